//! Says how a join's inputs are spread over the processes, where the name of its partitioner does not: which inputs
//! every process holds whole, and which are divided in a way of their own.

use super::planned::JoinNames;
use crate::partition::Partitioning;
use crate::plan::{FIRST_PARTITIONED, Job, JobSource, JoinPlan};
use crate::query::KeyForm;

/// Returns some sentences about the jobs of `plan`, of which the first has the number `first_job`.
pub fn describe_placement(names: &JoinNames, plan: &JoinPlan, first_job: usize) -> Vec<String> {
    let mut lines = Vec::new();
    for (number, job) in (first_job..).zip(&plan.jobs) {
        let actions = [broadcast(names, job, first_job), slabs(job), dictionary(names, job)];
        lines.extend(actions.into_iter().flatten().map(|action| format!("Job {number}: {action}")));
    }
    lines
}

fn broadcast(names: &JoinNames, job: &Job, first_job: usize) -> Option<String> {
    let is_copied_to_all = |&input: &usize| job.needs[input].copies >= job.workers.len() as f64;
    let name = |input: usize| match job.inputs[input].source {
        JobSource::Alias(alias) => names.aliases[alias].name.to_owned(),
        JobSource::Job(earlier) => format!("the rows of job {}", first_job + earlier),
    };
    let inputs: Vec<String> = (0..job.inputs.len()).filter(is_copied_to_all).map(name).collect();
    let is_spread = names.problem.processes > 1 && job.workers.len() > 1 && slabs(job).is_none();
    (is_spread && !inputs.is_empty()).then(|| format!("broadcast {} to every process of the job", inputs.join(" and ")))
}

fn slabs(job: &Job) -> Option<String> {
    let is_cut = matches!(job.partitioning, Partitioning::Slabs(_));
    is_cut.then(|| "cut the inequalities into slabs, which hand on totals instead of rows".into())
}

fn dictionary(names: &JoinNames, job: &Job) -> Option<String> {
    let numbers = job.comparisons.iter().filter_map(|compared| match names.problem.graph.key(compared.left.key).form {
        KeyForm::Ranked { dictionary, .. } => Some(dictionary),
        _ => None,
    });
    let least = numbers.min().filter(|_| names.problem.processes > 1)?;
    let how = if least >= FIRST_PARTITIONED { "partitioned among the workers" } else { "broadcast to every process" };
    Some(format!("rank long keys in a dictionary that is {how}"))
}
