//! Jobs that run side by side, and the merges of their outputs.
//!
//! A job keeps the row ids of only those aliases that another job or the result looks at. No other job has its other
//! aliases, so those become its weights, and a merge multiplies them. A kept alias may be in several jobs, so if it is
//! collapsed, its own weight is applied once, in the end.

use std::collections::BTreeSet;

use super::candidate::{Candidate, Choice};
use super::cost::{Work, coldness, product};
use super::schedule::{Mode, schedule};
use super::variant::Purpose;
use super::workspace::repeats;
use super::{Demand, Finish, JobShape, Merge, Part, Plan, Problem, Workspace};
use crate::query::{AliasSet, ColumnId, Expr};
use crate::totals::Totals;

/// A row out of a merge is only written, while one into it is also exchanged and sorted.
const ROW_OUT: f64 = 0.25;

/// A job that gives weighted rows of ids.
pub struct IdJob<'a> {
    candidate: Candidate<'a>,
    kept: AliasSet,
    /// The quickest is last.
    choices: Vec<Choice>,
}

impl<'a> IdJob<'a> {
    /// `kept` has at least those of [`looked_at`].
    pub fn new(problem: &'a Problem<'a>, aliases: AliasSet, edges: Vec<usize>, kept: AliasSet) -> Self {
        let columns = kept.iter().map(|alias| problem.graph.row_id(alias)).collect();
        let candidate = Candidate::over_aliases(problem, aliases, edges, &Purpose::Kept { columns, unweighted: kept });
        Self { choices: candidate.choices(), candidate, kept }
    }

    pub fn quickest(&self) -> Choice {
        self.choices[self.choices.len() - 1]
    }

    /// The time to take its rows into a merge.
    pub fn merging_seconds(&self, problem: &Problem) -> f64 {
        problem.profile.merge * self.quickest().rows / problem.workers as f64 / 1e9
    }
}

/// Those of a job's aliases that the result or an edge outside the job looks at.
pub fn looked_at(problem: &Problem, aliases: AliasSet, edges: &[usize]) -> AliasSet {
    let outside = (0..problem.statistics.edges.len()).filter(|edge| !edges.contains(edge));
    outside.fold(problem.listed_aliases(), |all, edge| all | problem.edge(edge).aliases) & aliases
}

/// The paper's C(T): the schedule's makespan, then the merges.
pub fn side_by_side(problem: &Problem, jobs: &[&IdJob]) -> Plan {
    let mode = |choice: &Choice| Mode { workers: choice.workers, seconds: choice.seconds };
    let modes: Vec<Vec<Mode>> = jobs.iter().map(|job| job.choices.iter().map(mode).collect()).collect();
    let (slots, makespan) = schedule(&modes, problem.workers);
    let mut plan = Plan::default();
    let mut outputs = Vec::new();
    for slot in slots {
        let IdJob { candidate, kept, choices } = jobs[slot.job];
        let choice = choices[slot.mode];
        plan.jobs.push(candidate.job(choice, slot.workers, slot.start));
        outputs.push(Rows::of_job(problem, candidate, *kept, choice.rows));
    }
    let finish = finish(problem, &outputs);
    plan.predicted_seconds =
        makespan + finish.shape.seconds(problem.profile) * finish_repeats(problem, &finish, &outputs);
    plan.finish = Some(finish);
    plan
}

/// How many times the final dataflow does its work, in the passes that its memory calls for.
fn finish_repeats(problem: &Problem, finish: &Finish, outputs: &[Rows]) -> f64 {
    let mut axes = Vec::new();
    for (job, rows) in outputs.iter().enumerate() {
        let workspace = if job == finish.first_job { Workspace::OPENED } else { Workspace::ARRANGED };
        axes.push(workspace.estimate(rows.count, rows.kept.len() as f64));
    }
    for (columns, alias) in finish.fetched.iter().zip(&problem.statistics.aliases) {
        axes.push(Workspace::OPENED.estimate(alias.rows, problem.words(columns)));
    }
    repeats(&axes, problem.room * problem.processes as f64)
}

/// The output of a job or of a merge.
#[derive(Clone)]
struct Rows {
    aliases: AliasSet,
    kept: AliasSet,
    edges: Vec<usize>,
    count: f64,
    /// Its weighted rows over the combinations of tuples that they stand for.
    shrinkage: f64,
}

impl Rows {
    fn of_job(problem: &Problem, candidate: &Candidate, kept: AliasSet, count: f64) -> Self {
        let (aliases, edges) = (candidate.aliases(), candidate.edges.clone());
        let shrinkage = (count / problem.rows(aliases, &edges)).min(1.0);
        Self { aliases, kept, edges, count, shrinkage }
    }

    fn merged(&self, other: &Self, problem: &Problem) -> Self {
        let aliases = self.aliases | other.aliases;
        let mut edges = self.edges.clone();
        edges.extend(other.edges.iter().filter(|edge| !self.edges.contains(edge)));
        let shrinkage = self.shrinkage * other.shrinkage;
        let count = product([problem.rows(aliases, &edges), shrinkage]);
        Self { aliases, kept: self.kept | other.kept, edges, count, shrinkage }
    }
}

/// Starts with the smallest output, and always merges the job that leaves the fewest rows. A cross product comes last.
fn finish(problem: &Problem, outputs: &[Rows]) -> Finish {
    let mut finish = Finish { parts: outputs.iter().map(|rows| part(problem, rows)).collect(), ..Finish::default() };
    let is_applied = |edge: &usize| outputs.iter().any(|rows| rows.edges.contains(edge));
    for edge in (0..problem.statistics.edges.len()).filter(|edge| !is_applied(edge)) {
        let conditions = problem.edge(edge).conditions.iter();
        finish.checks.extend(conditions.map(|&condition| problem.graph.conditions[condition].1.clone()));
    }
    finish.fetched = fetched(problem, &finish.parts, &finish.checks);
    let wanted: AliasSet = (0..finish.fetched.len()).filter(|&alias| !finish.fetched[alias].is_empty()).collect();

    let mut waiting: Vec<usize> = (0..outputs.len()).collect();
    waiting.sort_by(|&a, &b| outputs[a].count.total_cmp(&outputs[b].count));
    finish.first_job = waiting.remove(0);
    let mut so_far = outputs[finish.first_job].clone();
    let mut merged_rows = 0.0;
    while let Some((job, merged)) = smallest_merge(problem, &so_far, outputs, &waiting) {
        waiting.retain(|&other| other != job);
        let kept = waiting.iter().fold(wanted, |kept, &later| kept | outputs[later].kept) & merged.aliases;
        finish.merges.push(Merge { job, on: so_far.kept & outputs[job].kept, kept, estimated_rows: merged.count });
        merged_rows += so_far.count + outputs[job].count + ROW_OUT * merged.count;
        so_far = merged;
    }
    let most_rows = finish.merges.iter().map(|merge| merge.estimated_rows).fold(0.0, f64::max);
    finish.fan_out = (most_rows / outputs[finish.first_job].count.max(1.0)).max(1.0);
    finish.shape = JobShape { merged: merged_rows, ..fetching(problem, &finish.fetched, so_far.count) };
    finish
}

fn smallest_merge(problem: &Problem, so_far: &Rows, outputs: &[Rows], waiting: &[usize]) -> Option<(usize, Rows)> {
    let is_any_linked = waiting.iter().any(|&job| so_far.kept.meets(outputs[job].kept));
    let choices = waiting.iter().filter(|&&job| !is_any_linked || so_far.kept.meets(outputs[job].kept));
    choices.map(|&job| (job, so_far.merged(&outputs[job], problem))).min_by(|a, b| a.1.count.total_cmp(&b.1.count))
}

/// The weight, and the measures of `aliases`.
fn totals_of(problem: &Problem, aliases: AliasSet) -> BTreeSet<ColumnId> {
    let measures = problem.demand.totals.measures.iter();
    let own = measures.filter(|measure| Demand::owner(measure, problem.graph).is_some_and(|owner| aliases.has(owner)));
    own.map(|measure| measure.id).chain([Totals::WEIGHT]).collect()
}

fn part(problem: &Problem, rows: &Rows) -> Part {
    let mut owners = problem.demand.totals.measures.iter().filter_map(|measure| Demand::owner(measure, problem.graph));
    Part { kept: rows.kept, stand_in: owners.find(|&owner| (rows.aliases - rows.kept).has(owner)) }
}

fn fetched(problem: &Problem, parts: &[Part], checks: &[Expr]) -> Vec<BTreeSet<ColumnId>> {
    let Problem { graph, demand, collapsed, .. } = *problem;
    let checked = Expr::columns_of(checks);
    let of_plain = &demand.all_columns() | &checked;
    let of_collapsed = &demand.listed(graph) | &checked;
    let mut fetched = vec![BTreeSet::new(); graph.aliases()];
    for part in parts {
        for alias in part.kept.iter() {
            fetched[alias] = if collapsed.has(alias) {
                &(&graph.columns[alias] & &of_collapsed) | &totals_of(problem, AliasSet::only(alias))
            } else {
                &graph.columns[alias] & &of_plain
            };
        }
        // The job dropped that alias, so its place is free for the totals of the job's own rows.
        if let Some(stand_in) = part.stand_in {
            fetched[stand_in] = demand.totals.columns();
        }
    }
    fetched
}

/// Each of the `rows` goes to the owner of each alias in turn, and grows by its columns.
fn fetching(problem: &Problem, fetched: &[BTreeSet<ColumnId>], rows: f64) -> JobShape {
    let hops = fetched.iter().filter(|columns| !columns.is_empty()).count() as f64;
    let words = problem.words(fetched.iter().flatten());
    let mut cold_probes = 0.0;
    for (columns, alias) in fetched.iter().zip(&problem.statistics.aliases) {
        cold_probes += rows * columns.len() as f64 * coldness(alias.rows / problem.workers as f64);
    }
    JobShape {
        mappers: problem.workers as f64,
        reducers: problem.workers as f64,
        routed: rows * hops,
        shuffled_words: rows * hops * (words + hops) / 2.0,
        crossing: 1.0 - 1.0 / problem.processes as f64,
        work: Work { cold_probes, rows, ..Work::default() },
        output_words: rows * words,
        output: problem.demand.output(),
        skew: 1.0,
        ..JobShape::default()
    }
}
