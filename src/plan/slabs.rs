//! Recognises the jobs that can be cut into [slabs](crate::partition::Slabs), and estimates how often that copies each
//! tuple.

use std::collections::BTreeSet;

use super::PlanningProblem;
use super::layout::JobLayout;
use crate::join::FoldMethod;
use crate::partition::SlabPlan;
use crate::query::ColumnId;

/// If a key has at most this many distinct values, most tuples have a value that is frequent enough for a slab of its
/// own.
const FEW_KEYS: f64 = 4096.0;
/// This share of the tuples is assumed to have a rare value all the same.
const RARE_SHARE: f64 = 0.1;

/// Returns the plan for slabs, if the job has two inputs and folds one into the other under one or two inequalities and
/// nothing else. The inequalities must be on different keys of the folded input, since each is moved on its own.
pub fn slab_plan(problem: &PlanningProblem, layout: &JobLayout) -> Option<SlabPlan> {
    let ([fold], [_, _]) = (&layout.local.folds[..], &layout.inputs[..]) else { return None };
    let step = fold.subtree.steps.first().filter(|step| fold.method == FoldMethod::Ranges && step.checks.is_empty())?;
    let inequalities = step.access.range.filter(|range| range.first.operator.is_range())?;
    let keys: BTreeSet<ColumnId> = inequalities.comparisons().map(|comparison| comparison.left.key).collect();
    let is_all_that_it_tests = step.access.comparisons().count() == keys.len() && step.access.boxes.is_none();
    let is_all_that_it_carries = &layout.inputs[step.input].columns - &problem.demand.totals.columns() == keys;
    let plan = SlabPlan { folded: step.input, inequalities, reducers: Vec::new() };
    (is_all_that_it_tests && is_all_that_it_carries).then_some(plan)
}

/// Estimates the mean number of boxes that get each tuple.
pub fn slab_copies(problem: &PlanningProblem, plan: &SlabPlan) -> f64 {
    if plan.inequalities.second.is_none() {
        return 1.0;
    }
    let distinct = |key: ColumnId| problem.statistics.distinct_together([key].into_iter());
    let has_few_keys = plan.inequalities.comparisons().any(|comparison| distinct(comparison.left.key) <= FEW_KEYS);
    if has_few_keys { 1.0 + RARE_SHARE } else { 2.0 }
}
