//! Decides how a join runs, on the coordinator, from the statistics of its inputs.
//!
//! A *range filter* drops the tuples that an inequality rules out for every partner: under `a.x < b.y`, those of `a`
//! above the greatest `b.y`. A *choice* is a point in the plan with two subplans that give the same rows. A join in its
//! primary plan may switch it to its *alternative plan*.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::statistics::{JoinStatistics, range_predicates};
use crate::column::{Bounds, Compact, Dictionary};
use crate::exec::join::{HeldTuples, TupleMaker, TupleSpec, dictionary_entries, dictionary_of};
use crate::exec::{Context, GlobalSize};
use crate::physical::join::PhysicalJoin;
use crate::physical::parts::ChoiceId;
use crate::physical::task::Task;
use crate::plan::{self, DictionaryPlan, JoinPlan, PlanningProblem};
use crate::query::{Alias, ColumnId, Comparison, JoinGraph, MAX_ALIASES, Operator};
use crate::report::{AliasNames, JoinNames, WorkerLog, describe_placement, describe_plan, describe_slow_loop};
use crate::rewrite::{branches_of_or, with_ranks};
use crate::spill::Pack;
use crate::stats::{KeyBound, SampledRows, Statistics};

#[derive(Clone, Serialize, Deserialize)]
pub enum Decision {
    Run(Arc<PlannedJoin>),
    /// The predicate at this position in the join graph is an OR. Each of its branches must be planned as a separate
    /// join.
    SplitOr(usize),
    /// Some comparisons have lossy keys, which must be replaced by their ranks in these sorted dictionaries of values.
    /// The join is then planned again.
    RankKeys(Vec<DictionaryPlan>),
    /// The join would enumerate too many matches, so it outputs no rows, and this choice switches to its alternative
    /// plan.
    TakeAlternative(ChoiceId),
}

#[derive(Serialize, Deserialize)]
pub struct PlannedJoin {
    pub plan: JoinPlan,
    /// Jobs are numbered across the whole query, and so are merges. This join's jobs start at `first_job`, and its
    /// merges start at `first_merge`.
    pub first_job: usize,
    pub first_merge: usize,
    /// Each entry is an alias and a bound on one of its keys. Before the first job, the alias drops its tuples that are
    /// outside the bound.
    pub range_filters: Vec<(Alias, KeyBound)>,
    /// The estimated number of output rows, `max(matches, rows of the largest preserved input)`. An input is preserved
    /// if its unmatched rows are output too, as in an outer join.
    pub estimated_rows: u64,
    /// Each entry is the size of one alias before the range filters. The sizes and `grant` determine whether the first
    /// job fits in memory.
    pub sizes: Vec<GlobalSize>,
    pub grant: u64,
}

/// Returns the anti join that replaces `join`, a LEFT JOIN under a filter such as `b.x IS NULL` (see
/// [`PhysicalJoin::null_test`]). Call it only if `b.x` has turned out to have no NULLs, so that the filter would drop
/// every match.
pub fn without_nulls(join: &PhysicalJoin) -> PhysicalJoin {
    let mut anti_join = join.clone();
    anti_join.stop_at_first_match();
    anti_join
}

pub struct JoinReplanner<'a> {
    pub task: &'a Task,
    pub context: &'a Context,
    pub join: &'a PhysicalJoin,
    /// The graph to plan is the join's own graph, as changed by any earlier decisions to split an OR or to rank keys.
    pub graph: &'a JoinGraph,
    pub held: &'a HeldTuples,
    /// An OR may be split into up to this many branches.
    pub most_branches: usize,
    pub sampling_started: Instant,
}

impl JoinReplanner<'_> {
    /// Returns the decision on how the join proceeds. If the decision is to run a plan, the plan is also written into
    /// the report.
    pub fn decide(self, statistics: JoinStatistics) -> Decision {
        let JoinStatistics { mut summaries, sizes, lossy, bounds, preserved_rows, grant } = statistics;
        for (summary, input) in summaries.iter_mut().zip(&self.held.inputs).filter(|(summary, _)| summary.rows == 0) {
            summary.rows = input.assumed_rows;
        }
        let range_filters = self.range_filters(&bounds, &mut summaries);
        let mut graph = self.graph.clone();
        graph.settle(&lossy);
        let estimates = Statistics::new(&graph, &summaries, self.task.topology.processes);
        let estimates = plan::corrected_statistics(&self.problem(&graph, &estimates, grant), &summaries);
        let problem = self.problem(&graph, &estimates, grant);

        let planning_started = Instant::now();
        let plan = plan::plan(&problem);
        let better = self.better_than(&plan, &problem, &summaries, &lossy);
        let WorkerLog { report, placements, .. } = &mut *self.context.log.borrow_mut();
        report.sample_seconds += (planning_started - self.sampling_started).as_secs_f64();
        report.plan_seconds += planning_started.elapsed().as_secs_f64();
        if let Some(decision) = better {
            return decision;
        }
        if let Some(warning) = describe_slow_loop(&problem, &plan) {
            self.context.process.warn(warning.clone());
            report.warnings.push(warning);
        }
        let (first_job, first_merge) = (report.jobs.len(), report.merges.len());
        let names = self.names(&problem);
        describe_plan(report, &names, &plan);
        placements.extend(describe_placement(&names, &plan, first_job).into_iter().map(|line| (names.stage, line)));
        let matches = if problem.demand.lists_matches() { problem.result_rows() } else { 0.0 };
        let estimated_rows = u64::max(matches as u64, preserved_rows);
        Decision::Run(PlannedJoin { plan, first_job, first_merge, range_filters, estimated_rows, sizes, grant }.into())
    }

    fn names<'a>(&'a self, problem: &'a PlanningProblem<'a>) -> JoinNames<'a> {
        let unseen = self.task.unseen_aliases(self.join);
        let mut aliases = Vec::new();
        for (alias, (operand, input)) in Alias::enumerate(self.join.operands.iter().zip(&self.held.inputs)) {
            aliases.push(AliasNames {
                name: &operand.alias,
                scan: operand.table().map(|table| &table.scan),
                filtered_by: input.filtered_by,
                is_unseen: unseen.has(alias),
            });
        }
        JoinNames { stage: self.join.stage.0, kind: self.join.kind, aliases, problem }
    }

    /// Returns a decision that is better than running `plan`, or `None` if `plan` should run.
    fn better_than(
        &self,
        plan: &JoinPlan,
        problem: &PlanningProblem,
        summaries: &[SampledRows],
        lossy: &BTreeSet<ColumnId>,
    ) -> Option<Decision> {
        let seconds_if_split = |or: usize| -> Option<Vec<f64>> {
            let branches = branches_of_or(self.graph, or, self.most_branches)?.into_iter();
            branches.map(|branch| self.branch_seconds(branch, problem, summaries, lossy, Vec::new())).collect()
        };
        let splits = (0..self.graph.conditions.len()).filter_map(|or| Some((or, seconds_if_split(or)?)));
        // Costing the split of an OR plans the join once per branch, so a join of many aliases tries only its first few
        // ORs.
        let most_ors = (MAX_ALIASES / self.graph.alias_count()).pow(2);
        if let Some(or) = plan::best_or_to_split(problem, plan, splits.take(most_ors)) {
            return Some(Decision::SplitOr(or));
        }
        let dictionary_plans = plan::dictionary_plans(problem, self.graph, lossy, summaries);
        if !dictionary_plans.is_empty() {
            return Some(Decision::RankKeys(dictionary_plans));
        }
        let choice = self.join.choice?;
        let has_too_many_matches = match choice {
            ChoiceId::SHARED_FORM => plan::prefers_inlining(problem, plan),
            _ => plan::prefers_alternative_plan(problem, plan),
        };
        has_too_many_matches.then_some(Decision::TakeAlternative(choice))
    }

    /// Returns the range filters that drop enough tuples to repay a pass over an alias's held tuples, and applies those
    /// filters to `summaries`. `bounds[i]` is the least and the greatest key on the right side of inequality `i` of
    /// [`range_predicates`].
    fn range_filters(&self, bounds: &[Bounds], summaries: &mut [SampledRows]) -> Vec<(Alias, KeyBound)> {
        let mut filters = Vec::new();
        let predicates = range_predicates(self.graph, self.held.streamed);
        let unseen = self.task.unseen_aliases(self.join);
        for (Comparison { left, operator, right, .. }, &(least, greatest)) in predicates.into_iter().zip(bounds) {
            if unseen.has(right.alias) {
                continue;
            }
            // Two different values may share a lossy key, so a tuple whose key equals the bound is kept.
            let bound = if operator.is_below() {
                KeyBound { key: left.key, operator: Operator::LessOrEqual, value: greatest }
            } else {
                KeyBound { key: left.key, operator: Operator::GreaterOrEqual, value: least }
            };
            if summaries[left.alias].narrow(bound) {
                filters.push((left.alias, bound));
            }
        }
        filters
    }

    fn problem<'a>(&'a self, graph: &'a JoinGraph, statistics: &'a Statistics, grant: u64) -> PlanningProblem<'a> {
        let task = self.task;
        PlanningProblem {
            graph,
            statistics,
            demand: &self.join.demand,
            columns: &task.plan.columns,
            streamed: self.held.streamed,
            collapsed: self.held.collapsed,
            workers: task.topology.workers,
            processes: task.topology.processes,
            largest_share: task.topology.largest_share(),
            batch_rows: task.batch_rows,
            grant: grant as f64,
            planner: task.planner,
            partitioner: task.partitioner,
            profile: &task.profile,
        }
    }

    /// Returns the predicted seconds of the join for one branch of an OR, estimated from the samples of the whole join.
    /// Returns `None` if evaluating the branch on the samples raises an error, as in `x = 0 OR y / x > 1`.
    fn branch_seconds(
        &self,
        mut branch: JoinGraph,
        whole: &PlanningProblem,
        whole_summaries: &[SampledRows],
        whole_lossy: &BTreeSet<ColumnId>,
        mut dictionaries: Vec<Arc<Dictionary>>,
    ) -> Option<f64> {
        let spec = TupleSpec { graph: self.graph, ..self.join.tuple_spec(self.context) };
        let mut lossy = whole_lossy.clone();
        let mut summaries = whole_summaries.to_vec();
        for (alias, summary) in Alias::enumerate(summaries.iter_mut()).filter(|(_, summary)| summary.sample.rows > 0) {
            if let Some(mut maker) = TupleMaker::refining(spec, &branch, alias, &dictionaries) {
                summary.keep_only(maker.tuples(summary.sample.clone()).ok()?);
                lossy.extend(maker.lossy);
            }
        }
        let mut settled = branch.clone();
        settled.settle(&lossy);
        let statistics = Statistics::new(&settled, &summaries, whole.processes);
        let problem = PlanningProblem { graph: &settled, statistics: &statistics, ..*whole };
        let dictionary_plans = plan::dictionary_plans(&problem, &branch, &lossy, &summaries);
        if dictionary_plans.is_empty() {
            return Some(plan::plan(&problem).predicted_seconds);
        }
        for dictionary_plan in dictionary_plans {
            let sample = Some(summaries[dictionary_plan.alias].sample.clone()).filter(|sample| sample.rows > 0);
            let sample = Vec::from_iter(sample.map(|sample| Pack::from(Compact::from(sample))));
            let entries = dictionary_entries(&branch, &dictionary_plan.keys, &sample, 1).ok()?;
            branch = with_ranks(branch, &dictionary_plan.comparisons, dictionaries.len(), dictionary_plan.is_partial());
            dictionaries.push(dictionary_of(vec![entries]).into());
        }
        self.branch_seconds(branch, whole, whole_summaries, whole_lossy, dictionaries)
    }
}
