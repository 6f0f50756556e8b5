//! Puts a plan into the report, in the query's own names.

use super::{AliasReport, EdgeReport, JobReport, JoinReport, MergeReport, Report, WorkerReport};
use crate::eval::describe_conjuncts;
use crate::join::{FoldMethod, Goal, JoinStep};
use crate::partition::{Partitioner, Partitioning};
use crate::plan::{Job, JobSource, JoinPlan, PlanningProblem};
use crate::query::{Alias, AliasSet, Expr, JoinKind, Scan};

/// This has what the report says of a join, besides its plan.
pub struct JoinNames<'a> {
    pub stage: usize,
    pub kind: JoinKind,
    pub aliases: Vec<AliasNames<'a>>,
    pub problem: &'a PlanningProblem<'a>,
}

pub struct AliasNames<'a> {
    pub name: &'a str,
    /// An alias has a scan if it is a table.
    pub scan: Option<&'a Scan>,
    pub filtered_by: AliasSet,
    pub is_unseen: bool,
}

impl JoinNames<'_> {
    fn aliases(&self, aliases: AliasSet) -> Vec<String> {
        aliases.iter().map(|alias| self.aliases[alias].name.to_owned()).collect()
    }

    fn conditions(&self, conditions: &[usize]) -> Vec<String> {
        let graph = self.problem.graph;
        describe_conjuncts(conditions.iter().map(|&condition| &graph.conditions[condition].1), self.problem.columns)
    }
}

pub fn describe_plan(report: &mut Report, names: &JoinNames, plan: &JoinPlan) {
    let (problem, join, first_job) = (names.problem, report.joins.len(), report.jobs.len());
    let alias = |(alias, own): (Alias, &AliasNames)| {
        let at_scan = own.scan.iter().flat_map(|scan| &scan.filters);
        AliasReport {
            name: own.name.to_owned(),
            runtime_filters: names.aliases(own.filtered_by),
            is_unseen: own.is_unseen,
            estimated_rows: problem.statistics.aliases[alias].rows,
            filters: describe_conjuncts(at_scan.chain(&problem.graph.filters[alias]), problem.columns),
            is_streamed: problem.streamed == Some(alias),
        }
    };
    let edge = |edge: &crate::stats::Edge| EdgeReport {
        relations: names.aliases(edge.aliases),
        conditions: names.conditions(&edge.conditions),
        selectivity: edge.selectivity,
        jobs: (first_job..)
            .zip(&plan.jobs)
            .filter(|(_, job)| job.conditions.contains(&edge.conditions[0]))
            .map(|(number, _)| number)
            .collect(),
    };
    let fetched = plan.merge_plan.iter().flat_map(|merge_plan| merge_plan.fetched.iter().flatten());
    report.joins.push(JoinReport {
        stage: Some(names.stage),
        kind: match names.kind {
            JoinKind::Inner => "inner",
            JoinKind::Left => "left outer",
            JoinKind::Full => "full outer",
            JoinKind::Mark(_) => "exists",
        }
        .into(),
        aliases: Alias::enumerate(&names.aliases).map(alias).collect(),
        edges: problem.statistics.edges.iter().map(edge).collect(),
        strategy: plan.strategy.clone(),
        predicted_seconds: plan.predicted_seconds,
        candidates_kept: plan.candidates_kept,
        candidates_pruned: plan.candidates_pruned,
        alternatives: plan.alternatives.clone(),
        fetched: fetched.filter_map(|column| Some(problem.columns.get(column.0 as usize)?.label.clone())).collect(),
    });
    report.jobs.extend(plan.jobs.iter().map(|job| {
        JobReport {
            join,
            relations: names.aliases(job.aliases()),
            conditions: names.conditions(&job.conditions),
            partitioner: match job.partitioning.partitioner() {
                _ if matches!(job.partitioning, Partitioning::Slabs(_)) => "slabs",
                Partitioner::HilbertRandom => "hilbert-random",
                Partitioner::Grid => "grid",
                _ => "hilbert",
            }
            .into(),
            local_join: local_join(job, names, first_job),
            estimated_rows: job.estimated_rows,
            predicted_start_seconds: job.predicted_start,
            predicted_seconds: job.predicted_seconds,
            workers: job.workers.iter().map(|&worker| WorkerReport { worker, ..WorkerReport::default() }).collect(),
            shape: job.shape,
            ..JobReport::default()
        }
    }));
    report.merges.extend(plan.merge_plan.iter().flat_map(|merge_plan| &merge_plan.merges).map(|merge| MergeReport {
        join,
        job: first_job + merge.job,
        on: names.aliases(merge.on),
        estimated_rows: merge.estimated_rows,
        shape: plan.merge_plan.as_ref().map(|merge_plan| merge_plan.shape).unwrap_or_default(),
        ..MergeReport::default()
    }));
}

fn local_join(job: &Job, names: &JoinNames, first_job: usize) -> Vec<String> {
    let name = |input: usize| match job.inputs[input].source {
        JobSource::Alias(alias) => names.aliases[alias].name.to_owned(),
        JobSource::Job(earlier) => format!("job {}", first_job + earlier),
    };
    let step = |step: &JoinStep| {
        let notes = [
            (!step.access.filters.is_empty(), ", filtered"),
            (!step.checks.is_empty(), ", checked as written"),
            (step.reduces.is_some(), ", after a semijoin"),
        ];
        let notes: String = notes.iter().filter(|(applies, _)| *applies).map(|(_, note)| *note).collect();
        format!("{} by {}{notes}", name(step.input), step.algorithm())
    };
    let collapsed = (0..job.inputs.len())
        .filter(|&input| job.inputs[input].is_measured && matches!(job.inputs[input].source, JobSource::Alias(_)))
        .map(|input| format!("collapse {} into weighted tuples", name(input)));
    let folds = job.local.folds.iter().map(|fold| {
        let method = match fold.method {
            FoldMethod::Ranges => "totals over ranges",
            FoldMethod::Listed => "totals of listed matches",
        };
        let method = format!("{method}{}", if fold.is_memoised { ", once for each distinct key" } else { "" });
        format!(
            "fold into {} ({method}): {}",
            name(fold.subtree.root),
            fold.subtree.steps.iter().map(step).collect::<Vec<_>>().join("; ")
        )
    });
    let root = job.local.core.root;
    let unshuffled = job.partitioning.unshuffled();
    let place = if unshuffled == Some(root) { ", where it was read" } else { "" };
    let morsels = unshuffled.filter(|&unshuffled| unshuffled != root);
    let morsels = morsels.map(|input| format!("index {} a morsel at a time, where it was read", name(input)));
    let verb = if job.local.goal == Goal::Matched { "find a first match in" } else { "join" };
    let core = job.local.core.steps.iter().map(|next| format!("{verb} {}", step(next)));
    let mut steps: Vec<String> = collapsed.chain(morsels).chain(folds).collect();
    steps.push(format!("start from {}{place}", name(root)));
    steps.extend(core);
    steps.extend(job.collapses.then(|| "collapse its rows into weighted ones".to_owned()));
    steps
}

/// A warning, if a plan tries so many pairs that it takes long.
pub fn describe_slow_loop(problem: &PlanningProblem, plan: &JoinPlan) -> Option<String> {
    /// Some seconds of work.
    const MANY_PAIRS: f64 = 1e9;
    const PAIRS_PER_TUPLE: f64 = 100.0;
    let steps =
        plan.jobs.iter().flat_map(|job| job.local.folds.iter().map(|fold| &fold.subtree).chain([&job.local.core]));
    let step = steps.flat_map(|listing| &listing.steps).max_by(|a, b| a.tried_pairs.total_cmp(&b.tried_pairs))?;
    let tuples: f64 = problem.statistics.aliases.iter().map(|alias| alias.rows).sum();
    if step.tried_pairs < MANY_PAIRS.max(PAIRS_PER_TUPLE * tuples) {
        return None;
    }
    let graph = problem.graph;
    let mut conditions: Vec<&Expr> = step.checks.iter().collect();
    if conditions.is_empty() {
        conditions.extend(step.access.filters.iter().map(|filter| &graph.conditions[filter.condition].1));
        conditions.dedup();
    }
    let mut core_steps = plan.jobs.iter().flat_map(|job| &job.local.core.steps);
    let billions = step.tried_pairs / 1e9;
    if conditions.is_empty() && problem.demand.goal == Goal::Totals && core_steps.any(|own| std::ptr::eq(own, step)) {
        let conditions = describe_conjuncts(graph.conditions.iter().map(|(_, condition)| condition), problem.columns);
        let conditions = conditions.join(" AND ");
        return Some(format!(
            "about {billions:.0} billion matches of {conditions} must be listed, since the groups or an aggregate need each one"
        ));
    }
    let conditions = describe_conjuncts(conditions, problem.columns).join(" AND ");
    (!conditions.is_empty()).then(|| {
        format!("about {billions:.0} billion pairs of rows must be tried for {conditions}, which no index narrows enough; an equality or a range beside it would")
    })
}
