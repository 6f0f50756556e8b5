//! Plans the jobs of a cover to run side by side, and orders the merges of their outputs (the paper's section 4.2,
//! figure 4).
//!
//! A merge is an equi-join of two outputs on the row ids of the aliases that both have. The paper merges on primary
//! keys, but no column is known to be a primary key here. The order of the merges is greedy: the merge with the
//! smallest result comes next. After the last merge comes the *fetch*: each row visits the workers that own its row
//! ids, which add the columns (late materialisation).
//!
//! A job *keeps* an alias, by outputting its row ids, only if another job or the result reads that alias. The job
//! *drops* its other aliases: each output row has only a weight, which counts the row's matches among them. A merge can
//! simply multiply these weights, because no other job has a dropped alias.
//!
//! A kept alias may be in several jobs. If it is collapsed, its tuples' weights must still count only once, so the jobs
//! ignore them and the fetch applies them. The fetch also adds the sums, minima and maxima of the dropped aliases: see
//! [`MergeInput::stand_in`].

use std::collections::BTreeSet;

use super::candidate::{CandidateJob, JobChoice};
use super::cost::{Work, coldness, product};
use super::layout::JobPurpose;
use super::schedule::{Allotment, schedule};
use super::workspace::rework_factor;
use super::{Demand, JobShape, JoinPlan, MergeInput, MergePlan, MergeStep, PlanningProblem, Workspace};
use crate::query::{Alias, AliasSet, ColumnId, Expr};
use crate::totals::Totals;

/// An output row of a merge costs this fraction of an input row. An input row costs more because it is also exchanged
/// and sorted.
const ROW_OUT: f64 = 0.25;

/// A job that a cover might contain. Its output rows have only row ids and a weight.
pub struct RowIdJob<'a> {
    candidate: CandidateJob<'a>,
    kept: AliasSet,
    /// The ways to run the job, one for each number of workers that is worth using. The list is never empty, and the
    /// quickest way is last.
    choices: Vec<JobChoice>,
}

impl<'a> RowIdJob<'a> {
    /// Creates a job that keeps the row ids of `kept`, which must include the aliases that [`needed_outside`] returns.
    pub fn new(problem: &'a PlanningProblem<'a>, aliases: AliasSet, edges: Vec<usize>, kept: AliasSet) -> Self {
        let columns = kept.iter().map(|alias| problem.graph.row_id(alias)).collect();
        let candidate =
            CandidateJob::over_aliases(problem, aliases, edges, &JobPurpose::Kept { columns, unweighted: kept });
        Self { choices: candidate.choices(), candidate, kept }
    }

    pub fn quickest(&self) -> JobChoice {
        self.choices[self.choices.len() - 1]
    }

    /// Estimates the time that a merge takes to read the job's rows.
    pub fn merging_seconds(&self, problem: &PlanningProblem) -> f64 {
        problem.profile.merge * self.quickest().rows / problem.workers as f64 / 1e9
    }
}

/// Returns the members of `aliases` that are needed outside their job, which evaluates `edges`. An alias is needed if
/// the result reads it row by row, or if it is in an edge that the job does not evaluate.
pub fn needed_outside(problem: &PlanningProblem, aliases: AliasSet, edges: &[usize]) -> AliasSet {
    let outside = (0..problem.statistics.edges.len()).filter(|edge| !edges.contains(edge));
    outside.fold(problem.listed_aliases(), |all, edge| all | problem.edge(edge).aliases) & aliases
}

/// Returns the plan that schedules `jobs` and merges their outputs. Its predicted time is the paper's C(T): the
/// makespan of the jobs plus the time of the merges and fetches.
pub fn merged_plan(problem: &PlanningProblem, jobs: &[&RowIdJob]) -> JoinPlan {
    let allotment = |choice: &JobChoice| Allotment { worker_count: choice.worker_count, seconds: choice.seconds };
    let allotments: Vec<Vec<Allotment>> = jobs.iter().map(|job| job.choices.iter().map(allotment).collect()).collect();
    let (slots, makespan) = schedule(&allotments, problem.workers);
    let mut plan = JoinPlan::default();
    let mut outputs = Vec::new();
    for slot in slots {
        let RowIdJob { candidate, kept, choices } = jobs[slot.job];
        let choice = choices[slot.allotment];
        plan.jobs.push(candidate.job(choice, slot.workers, slot.start));
        outputs.push(OutputEstimate::of_job(problem, candidate, *kept, choice.rows));
    }
    let merge_plan = finish(problem, &outputs);
    let finish_seconds =
        merge_plan.shape.seconds(problem.profile) * finish_rework_factor(problem, &merge_plan, &outputs);
    plan.predicted_seconds = makespan + finish_seconds;
    plan.merge_plan = Some(merge_plan);
    plan
}

/// Estimates the factor by which the work of the merges and fetches grows if they exceed memory and run in passes.
fn finish_rework_factor(problem: &PlanningProblem, merge_plan: &MergePlan, outputs: &[OutputEstimate]) -> f64 {
    let mut axes = Vec::new();
    for (job, rows) in outputs.iter().enumerate() {
        let workspace = if job == merge_plan.first_job { Workspace::OPENED } else { Workspace::ARRANGED };
        axes.push(workspace.estimate(rows.count, rows.kept.len() as f64));
    }
    for (columns, alias) in merge_plan.fetched.iter().zip(&problem.statistics.aliases) {
        axes.push(Workspace::OPENED.estimate(alias.rows, problem.words(columns)));
    }
    rework_factor(&axes, problem.grant / problem.largest_share)
}

/// The estimated output of a job or of a merge.
#[derive(Clone)]
struct OutputEstimate {
    aliases: AliasSet,
    kept: AliasSet,
    edges: Vec<usize>,
    count: f64,
    /// `count / cardinality`, where `cardinality` is the number of rows that the same join would have without weights.
    /// It is below 1 if one weighted row stands for several rows.
    shrinkage: f64,
}

impl OutputEstimate {
    fn of_job(problem: &PlanningProblem, candidate: &CandidateJob, kept: AliasSet, count: f64) -> Self {
        let (aliases, edges) = (candidate.aliases(), candidate.edges.clone());
        let shrinkage = (count / problem.cardinality(aliases, &edges)).min(1.0);
        Self { aliases, kept, edges, count, shrinkage }
    }

    fn merged(&self, other: &Self, problem: &PlanningProblem) -> Self {
        let aliases = self.aliases | other.aliases;
        let mut edges = self.edges.clone();
        edges.extend(other.edges.iter().filter(|edge| !self.edges.contains(edge)));
        let shrinkage = self.shrinkage * other.shrinkage;
        let count = product([problem.cardinality(aliases, &edges), shrinkage]);
        Self { aliases, kept: self.kept | other.kept, edges, count, shrinkage }
    }
}

/// Plans the merges and fetches. The merges start from the smallest output.
fn finish(problem: &PlanningProblem, outputs: &[OutputEstimate]) -> MergePlan {
    let mut merge_plan =
        MergePlan { parts: outputs.iter().map(|rows| part(problem, rows)).collect(), ..MergePlan::default() };
    let is_applied = |edge: &usize| outputs.iter().any(|rows| rows.edges.contains(edge));
    for edge in (0..problem.statistics.edges.len()).filter(|edge| !is_applied(edge)) {
        let conditions = problem.edge(edge).conditions.iter();
        merge_plan.checks.extend(conditions.map(|&condition| problem.graph.conditions[condition].1.clone()));
    }
    merge_plan.fetched = fetched(problem, &merge_plan.parts, &merge_plan.checks);
    let wanted: AliasSet =
        Alias::all(merge_plan.fetched.len()).filter(|&alias| !merge_plan.fetched[alias].is_empty()).collect();

    let mut waiting: Vec<usize> = (0..outputs.len()).collect();
    waiting.sort_by(|&a, &b| outputs[a].count.total_cmp(&outputs[b].count));
    merge_plan.first_job = waiting.remove(0);
    let mut so_far = outputs[merge_plan.first_job].clone();
    let mut merged_rows = 0.0;
    while let Some((job, merged)) = smallest_merge(problem, &so_far, outputs, &waiting) {
        waiting.retain(|&other| other != job);
        let kept = waiting.iter().fold(wanted, |kept, &later| kept | outputs[later].kept) & merged.aliases;
        merge_plan.merges.push(MergeStep {
            job,
            on: so_far.kept & outputs[job].kept,
            kept,
            estimated_rows: merged.count,
        });
        merged_rows += so_far.count + outputs[job].count + ROW_OUT * merged.count;
        so_far = merged;
    }
    let most_rows = merge_plan.merges.iter().map(|merge| merge.estimated_rows).fold(0.0, f64::max);
    merge_plan.fan_out = (most_rows / outputs[merge_plan.first_job].count.max(1.0)).max(1.0);
    merge_plan.shape = JobShape { merged: merged_rows, ..fetching(problem, &merge_plan.fetched, so_far.count) };
    merge_plan
}

/// Picks the job in `waiting` whose merge with `so_far` has the fewest rows. Returns that job and the merge's output,
/// or `None` if `waiting` is empty. A cross product is chosen only if no waiting job shares an alias with `so_far`.
fn smallest_merge(
    problem: &PlanningProblem,
    so_far: &OutputEstimate,
    outputs: &[OutputEstimate],
    waiting: &[usize],
) -> Option<(usize, OutputEstimate)> {
    let is_any_linked = waiting.iter().any(|&job| so_far.kept.meets(outputs[job].kept));
    let choices = waiting.iter().filter(|&&job| !is_any_linked || so_far.kept.meets(outputs[job].kept));
    choices.map(|&job| (job, so_far.merged(&outputs[job], problem))).min_by(|a, b| a.1.count.total_cmp(&b.1.count))
}

/// Returns the weight column, and the columns of the measures that are computed on `aliases` before the join (see
/// [`Demand::owner`]).
fn totals_of(problem: &PlanningProblem, aliases: AliasSet) -> BTreeSet<ColumnId> {
    let measures = problem.demand.totals.measures.iter();
    let own = measures.filter(|measure| Demand::owner(measure, problem.graph).is_some_and(|owner| aliases.has(owner)));
    own.map(|measure| measure.id).chain([Totals::WEIGHT]).collect()
}

fn part(problem: &PlanningProblem, rows: &OutputEstimate) -> MergeInput {
    let mut owners = problem.demand.totals.measures.iter().filter_map(|measure| Demand::owner(measure, problem.graph));
    MergeInput { kept: rows.kept, stand_in: owners.find(|&owner| (rows.aliases - rows.kept).has(owner)) }
}

/// Returns the columns to fetch after the merges, with one entry for each alias.
fn fetched(problem: &PlanningProblem, parts: &[MergeInput], checks: &[Expr]) -> Vec<BTreeSet<ColumnId>> {
    let PlanningProblem { graph, demand, collapsed, .. } = *problem;
    let checked = Expr::columns_of(checks);
    let of_plain = &demand.all_columns() | &checked;
    let of_collapsed = &demand.listed(graph) | &checked;
    let mut fetched = vec![BTreeSet::new(); graph.alias_count()];
    for part in parts {
        for alias in part.kept.iter() {
            fetched[alias] = if collapsed.has(alias) {
                &(&graph.columns[alias] & &of_collapsed) | &totals_of(problem, AliasSet::only(alias))
            } else {
                &graph.columns[alias] & &of_plain
            };
        }
        // The job dropped the stand-in alias, so none of that alias's columns is fetched. Its entry is used instead to
        // fetch the totals of the job's output rows.
        if let Some(stand_in) = part.stand_in {
            fetched[stand_in] = demand.totals.columns();
        }
    }
    fetched
}

/// Returns the cost model's quantities for the fetches of `rows` merged rows. Each row makes one hop per fetched alias,
/// to the worker that owns its row id, and gains that alias's columns there.
fn fetching(problem: &PlanningProblem, fetched: &[BTreeSet<ColumnId>], rows: f64) -> JobShape {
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
