//! Has one join graph planned: every worker samples its tuples, and the first decides.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::keyer::Keyer;
use super::ranking::{dictionary_of, entries};
use super::request::{Held, Request};
use super::sieve::bounds_of;
use crate::column::{Bounds, Compact, Dictionary, mix, widest};
use crate::dataflow::passes::Extent;
use crate::dataflow::runtime::{Context, Worker, agree};
use crate::error::Result;
use crate::plan::{self, Plan, Problem, Ranking};
use crate::query::{AliasSet, ColumnId, Comparison, JoinGraph, MOST_ALIASES, Operator};
use crate::report::{Names, describe_plan, describe_slow_loop};
use crate::rewrite::{branches_of_or, with_ranks};
use crate::spill::Pack;
use crate::stats::{KeyBound, SAMPLE_ROWS, Statistics, Summary};

#[derive(Clone, Serialize, Deserialize)]
pub enum Decision {
    Run(Arc<Planned>),
    /// Plan the branches of the OR that is this condition instead.
    Split(usize),
    /// Plan again once these comparisons are between ranks.
    Rank(Vec<Ranking>),
    /// The GROUP BY above is quicker in its factored form.
    GiveUp,
}

#[derive(Serialize, Deserialize)]
pub struct Planned {
    pub plan: Plan,
    /// The number of its first job, and of its first merge, over the whole query.
    pub first_job: usize,
    pub first_merge: usize,
    /// The bounds by which aliases are first cut down.
    pub cuts: Vec<(usize, KeyBound)>,
    /// Of the result, or of its largest preserved input.
    pub expected_rows: u64,
    pub sizes: Sizes,
}

/// What the first job of a plan needs to know to tell whether it fits.
#[derive(Serialize, Deserialize)]
pub struct Sizes {
    /// By alias, before the cuts. The streamed one is empty.
    pub extents: Vec<Extent>,
    /// The bytes that a step may take in each process.
    pub room: u64,
}

/// What some workers tell the planner.
#[derive(Serialize, Deserialize)]
struct Findings {
    summaries: Vec<Summary>,
    lossy: BTreeSet<ColumnId>,
    /// The exact range of each key that [`bounding`] names.
    bounds: Vec<Bounds>,
    preserved_rows: u64,
    sizes: Sizes,
}

/// `graph` is that of `request` or a variant of it, and may become up to `most_branches` more.
pub fn decide(
    worker: &mut Worker,
    request: &Request,
    graph: &JoinGraph,
    held: &Held,
    most_branches: usize,
) -> Result<Decision> {
    let context = worker.context.clone();
    let sampling_started = Instant::now();
    let decide = |findings: Findings| {
        let room = findings.sizes.room;
        Ok(Decider { context: &context, request, graph, held, most_branches, room, sampling_started }.decide(findings))
    };
    agree(worker, findings(&context, graph, held)?, Findings::merge, decide).map(Arc::unwrap_or_clone)
}

impl Findings {
    fn merge(mut parts: Vec<Self>) -> Self {
        let mut summaries = Vec::new();
        for alias in 0..parts[0].summaries.len() {
            let own = parts.iter_mut().map(|part| std::mem::take(&mut part.summaries[alias]));
            summaries.push(Summary::merge(own.collect(), SAMPLE_ROWS));
        }
        let bounds = (0..parts[0].bounds.len()).map(|at| widest(parts.iter().map(|part| part.bounds[at]))).collect();
        let preserved_rows = parts.iter().map(|part| part.preserved_rows).sum();
        let extent =
            |alias: usize| parts.iter().map(|part| part.sizes.extents[alias]).fold(Extent::default(), Extent::beside);
        let room = parts.iter().map(|part| part.sizes.room).min().unwrap_or(0);
        let sizes = Sizes { extents: (0..summaries.len()).map(extent).collect(), room };
        Self {
            summaries,
            bounds,
            preserved_rows,
            sizes,
            lossy: parts.into_iter().flat_map(|part| part.lossy).collect(),
        }
    }
}

fn findings(context: &Context, graph: &JoinGraph, held: &Held) -> Result<Findings> {
    // Each offers twice its share, and a fair part in any case, since the rows may lie on few workers.
    let count = (2 * SAMPLE_ROWS / context.task.workers).clamp(SAMPLE_ROWS / 4, SAMPLE_ROWS);
    let mut summaries = Vec::new();
    for (alias, tuples) in held.tuples.iter().enumerate() {
        let seed = mix((context.number << 8 | alias) as u64);
        let mut summary = Summary::of(tuples, &graph.compared_columns(), count, seed)?;
        summary.scale(held.scales[alias]);
        summaries.push(summary);
    }
    let mut bounds = Vec::new();
    for comparison in bounding(graph, held.streamed) {
        let Comparison { left, right, .. } = comparison;
        // A pass over a key for its range is skipped where the sample shows that it would cut nothing.
        let is_useful = may_cut(&comparison, &summaries) || summaries[left.alias].rows == 0;
        let is_empty = held.tuples[right.alias].is_empty();
        bounds.push(if is_useful || is_empty {
            bounds_of(&held.tuples[right.alias], right.key)?
        } else {
            (i64::MIN, i64::MAX)
        });
    }
    let mut extents: Vec<Extent> = held.tuples.iter().map(|tuples| Extent::of(tuples)).collect();
    if let Some(streamed) = held.streamed {
        extents[streamed] = Extent::default();
    }
    let sizes = Sizes { extents, room: context.memory.room() };
    Ok(Findings { summaries, lossy: held.lossy.clone(), bounds, preserved_rows: held.preserved_rows, sizes })
}

/// The inequalities by which the range of one held input's key may cut down another, each with that other on its left.
fn bounding(graph: &JoinGraph, streamed: Option<usize>) -> Vec<Comparison> {
    let ranges = graph.comparisons.iter().filter(|comparison| {
        comparison.operator.is_range() && streamed.is_none_or(|alias| !comparison.aliases().has(alias))
    });
    ranges.flat_map(|&comparison| [comparison, comparison.seen_from(AliasSet::only(comparison.right.alias))]).collect()
}

/// Whether a sample suggests that the bound is worth finding exactly.
fn may_cut(comparison: &Comparison, summaries: &[Summary]) -> bool {
    let Comparison { left, operator, right, .. } = *comparison;
    let sampled = summaries[right.alias].keys(right.key).iter().copied();
    let value = if operator.is_below() { sampled.max() } else { sampled.min() };
    value.is_some_and(|value| summaries[left.alias].clone().narrow(KeyBound { key: left.key, operator, value }))
}

/// The first worker's part.
struct Decider<'a> {
    context: &'a Context,
    request: &'a Request,
    graph: &'a JoinGraph,
    held: &'a Held,
    most_branches: usize,
    room: u64,
    sampling_started: Instant,
}

impl Decider<'_> {
    fn decide(self, Findings { mut summaries, lossy, bounds, preserved_rows, sizes }: Findings) -> Decision {
        for (summary, &unseen) in summaries.iter_mut().zip(&self.held.unseen).filter(|(summary, _)| summary.rows == 0) {
            summary.rows = unseen;
        }
        let cuts = self.cuts(&bounds, &mut summaries);
        let mut graph = self.graph.clone();
        graph.settle(&lossy);
        let statistics = Statistics::new(&graph, &summaries);
        let statistics = plan::refined(&self.problem(&graph, &statistics), &summaries);
        let problem = self.problem(&graph, &statistics);

        let planning_started = Instant::now();
        let plan = plan::plan(&problem);
        let other_way = self.other_way(&problem, &plan, &summaries, &lossy);
        let report = &mut self.context.log.borrow_mut().report;
        report.sample_seconds += (planning_started - self.sampling_started).as_secs_f64();
        report.plan_seconds += planning_started.elapsed().as_secs_f64();
        if let Some(decision) = other_way {
            return decision;
        }
        if let Some(warning) = describe_slow_loop(&problem, &plan) {
            self.context.process.warn(warning.clone());
            report.warnings.push(warning);
        }
        let (first_job, first_merge) = (report.jobs.len(), report.merges.len());
        let Request { kind, names, scans, .. } = self.request;
        describe_plan(report, &Names { kind: *kind, aliases: names, scans, problem: &problem }, &plan);
        let matches = if problem.demand.lists_matches() { problem.result_rows() } else { 0.0 };
        let expected_rows = u64::max(matches as u64, preserved_rows);
        Decision::Run(Planned { plan, first_job, first_merge, cuts, expected_rows, sizes }.into())
    }

    /// What is better than running `plan`, if anything is.
    fn other_way(
        &self,
        problem: &Problem,
        plan: &Plan,
        summaries: &[Summary],
        lossy: &BTreeSet<ColumnId>,
    ) -> Option<Decision> {
        let ors = 0..self.graph.conditions.len();
        let splits = ors.filter_map(|or| Some((or, self.branch_seconds(or, summaries, lossy)?)));
        // Each is planned several times over, so a join of many aliases tries only its first.
        let most_ors = (MOST_ALIASES / self.graph.aliases()).pow(2);
        if let Some(or) = plan::best_split(problem, plan, splits.take(most_ors)) {
            return Some(Decision::Split(or));
        }
        let rankings = plan::rankings(problem, self.graph, lossy);
        if !rankings.is_empty() {
            return Some(Decision::Rank(rankings));
        }
        (self.request.give_up.is_some() && plan::lists_very_many(problem, plan)).then_some(Decision::GiveUp)
    }

    /// The bounds that drop enough tuples to be worth a pass. It narrows `summaries` by them.
    fn cuts(&self, bounds: &[Bounds], summaries: &mut [Summary]) -> Vec<(usize, KeyBound)> {
        let mut cuts = Vec::new();
        let comparisons = bounding(self.graph, self.held.streamed);
        for (Comparison { left, operator, .. }, &(least, greatest)) in comparisons.into_iter().zip(bounds) {
            // Lossy keys may tie where their values do not, so ties stay.
            let cut = if operator.is_below() {
                KeyBound { key: left.key, operator: Operator::LessOrEqual, value: greatest }
            } else {
                KeyBound { key: left.key, operator: Operator::GreaterOrEqual, value: least }
            };
            if summaries[left.alias].narrow(cut) {
                cuts.push((left.alias, cut));
            }
        }
        cuts
    }

    fn problem<'a>(&'a self, graph: &'a JoinGraph, statistics: &'a Statistics) -> Problem<'a> {
        let task = &self.context.task;
        Problem {
            graph,
            statistics,
            demand: &self.request.demand,
            columns: &task.query.columns,
            streamed: self.held.streamed,
            collapsed: self.held.collapsed,
            workers: task.workers,
            processes: task.processes,
            batch_rows: task.batch_rows,
            room: self.room as f64,
            planner: task.planner,
            partitioner: task.partitioner,
            profile: &task.profile,
        }
    }

    /// The predicted time of each branch of condition `or`, from the samples. `None` if it cannot be split.
    fn branch_seconds(&self, or: usize, summaries: &[Summary], lossy: &BTreeSet<ColumnId>) -> Option<Vec<f64>> {
        let branches = branches_of_or(self.graph, or, self.most_branches)?;
        branches.into_iter().map(|branch| self.seconds(branch, summaries, lossy, Vec::new())).collect()
    }

    /// `None` if it fails on the samples: a branch may need another to guard it.
    fn seconds(
        &self,
        mut branch: JoinGraph,
        whole: &[Summary],
        whole_lossy: &BTreeSet<ColumnId>,
        mut dictionaries: Vec<Arc<Dictionary>>,
    ) -> Option<f64> {
        let mut lossy = whole_lossy.clone();
        let mut summaries = whole.to_vec();
        for (alias, summary) in summaries.iter_mut().enumerate().filter(|(_, summary)| summary.sample.rows > 0) {
            if let Some(mut keyer) = Keyer::refining(self.request, self.graph, &branch, alias, &dictionaries) {
                summary.keep_only(keyer.tuples(summary.sample.clone()).ok()?);
                lossy.extend(keyer.lossy);
            }
        }
        let mut settled = branch.clone();
        settled.settle(&lossy);
        let statistics = Statistics::new(&settled, &summaries);
        let problem = self.problem(&settled, &statistics);
        let rankings = plan::rankings(&problem, &branch, &lossy);
        if rankings.is_empty() {
            return Some(plan::plan(&problem).predicted_seconds);
        }
        for ranking in rankings {
            let sample = Some(summaries[ranking.alias].sample.clone()).filter(|sample| sample.rows > 0);
            let sample = Vec::from_iter(sample.map(|sample| Pack::from(Compact::from(sample))));
            let entries = entries(&branch, &ranking.keys, &sample, 1).ok()?;
            branch = with_ranks(branch, &ranking.comparisons, dictionaries.len(), ranking.is_partial());
            dictionaries.push(dictionary_of(entries).into());
        }
        self.seconds(branch, whole, whole_lossy, dictionaries)
    }
}
