//! Puts a plan into the report, in the query's own names.

use super::{AliasReport, EdgeReport, JobReport, JoinReport, MergeReport, Report, WorkerReport};
use crate::column::describe;
use crate::join::{FoldMethod, Goal, Step};
use crate::partition::{Partitioner, Partitioning};
use crate::plan::{Job, Plan, Problem, Source};
use crate::query::{AliasSet, Join, JoinKind, Node};

/// The parts of a query that name things.
pub struct Names<'a> {
    pub join: &'a Join,
    pub problem: &'a Problem<'a>,
}

impl Names<'_> {
    fn aliases(&self, aliases: AliasSet) -> Vec<String> {
        aliases.iter().map(|alias| self.join.inputs[alias].alias.clone()).collect()
    }

    fn conditions(&self, conditions: &[usize]) -> Vec<String> {
        conditions
            .iter()
            .map(|&condition| describe(&self.problem.graph.conditions[condition].1, self.problem.columns))
            .collect()
    }
}

pub fn describe_plan(report: &mut Report, names: &Names, plan: &Plan) {
    let (problem, join, first_job) = (names.problem, report.joins.len(), report.jobs.len());
    let alias = |(alias, input): (usize, &crate::query::JoinInput)| {
        let at_scan = if let Node::Scan(scan) = &input.node { &scan.filters[..] } else { &[] };
        AliasReport {
            name: input.alias.clone(),
            estimated_rows: problem.statistics.aliases[alias].rows,
            filters: at_scan
                .iter()
                .chain(&problem.graph.filters[alias])
                .map(|filter| describe(filter, problem.columns))
                .collect(),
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
    let fetched = plan.finish.iter().flat_map(|finish| finish.fetched.iter().flatten());
    report.joins.push(JoinReport {
        kind: match names.join.kind {
            JoinKind::Inner => "inner",
            JoinKind::Left => "left outer",
            JoinKind::Full => "full outer",
            JoinKind::Mark(_) => "exists",
        }
        .into(),
        aliases: names.join.inputs.iter().enumerate().map(alias).collect(),
        edges: problem.statistics.edges.iter().map(edge).collect(),
        strategy: plan.strategy.clone(),
        predicted_seconds: plan.predicted_seconds,
        candidates_kept: plan.candidates_kept,
        candidates_pruned: plan.candidates_pruned,
        alternatives: plan.alternatives.clone(),
        fetched: fetched.map(|column| problem.columns[column.0 as usize].label.clone()).collect(),
    });
    report.jobs.extend(plan.jobs.iter().map(|job| {
        JobReport {
            join,
            relations: names.aliases(job.aliases()),
            conditions: names.conditions(&job.conditions),
            partitioner: match job.partitioning.partitioner() {
                Partitioner::HilbertRandom => "hilbert-random",
                Partitioner::Grid => "grid",
                _ => "hilbert",
            }
            .into(),
            local_join: local_join(job, names, first_job),
            estimated_rows: job.estimated_rows,
            predicted_start_seconds: job.predicted_start,
            predicted_seconds: job.predicted_seconds,
            workers: job
                .workers
                .iter()
                .map(|&worker| WorkerReport { worker, process: worker % problem.processes, ..WorkerReport::default() })
                .collect(),
            shape: job.shape,
            ..JobReport::default()
        }
    }));
    report.merges.extend(plan.finish.iter().flat_map(|finish| &finish.merges).map(|merge| MergeReport {
        join,
        job: first_job + merge.job,
        on: names.aliases(merge.on),
        estimated_rows: merge.estimated_rows,
        ..MergeReport::default()
    }));
}

fn local_join(job: &Job, names: &Names, first_job: usize) -> Vec<String> {
    let name = |input: usize| match job.inputs[input].source {
        Source::Alias(alias) => names.join.inputs[alias].alias.clone(),
        Source::Job(earlier) => format!("job {}", first_job + earlier),
    };
    let step = |step: &Step| {
        let notes = [
            (!step.access.filters.is_empty(), ", filtered"),
            (!step.checks.is_empty(), ", checked as written"),
            (step.reduces.is_some(), ", after a semijoin"),
        ];
        let notes: String = notes.iter().filter(|(applies, _)| *applies).map(|(_, note)| *note).collect();
        format!("{} by {}{notes}", name(step.input), step.algorithm())
    };
    let collapsed = (0..job.inputs.len())
        .filter(|&input| job.inputs[input].is_collapsed)
        .map(|input| format!("collapse {} into weighted tuples", name(input)));
    let folds = job.local.folds.iter().map(|fold| {
        let method = match fold.method {
            FoldMethod::Ranges => "totals over ranges",
            FoldMethod::Listed => "totals of listed matches",
        };
        let method = format!("{method}{}", if fold.is_memoised { ", once for each distinct key" } else { "" });
        format!(
            "fold into {} ({method}): {}",
            name(fold.branch.root),
            fold.branch.steps.iter().map(step).collect::<Vec<_>>().join("; ")
        )
    });
    let place = if matches!(job.partitioning, Partitioning::InPlace(_)) { ", where it was read" } else { "" };
    let verb = if job.local.goal == Goal::Matched { "find a first match in" } else { "join" };
    let core = job.local.core.steps.iter().map(|next| format!("{verb} {}", step(next)));
    collapsed.chain(folds).chain([format!("start from {}{place}", name(job.local.core.root))]).chain(core).collect()
}
