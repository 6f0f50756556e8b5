//! The report as `explain` prints it.

use std::fmt::{self, Display, Formatter};

use super::units::{count, duration, rows};
use super::work::{HOST_HEADER, STAGE_HEADER};
use super::{AliasReport, EdgeReport, JobReport, JoinReport, Report};
use crate::table::output::printable;

const TIMELINE_WIDTH: f64 = 40.0;

/// Such as `0-3, 6`.
pub fn worker_list(job: &JobReport) -> String {
    let runs = job.workers.chunk_by(|a, b| a.worker.0 + 1 == b.worker.0);
    let spelled = runs.map(|run| {
        if let [first, .., last] = run {
            format!("{}-{}", first.worker, last.worker)
        } else {
            run[0].worker.to_string()
        }
    });
    spelled.collect::<Vec<_>>().join(", ")
}

/// Such as `workers 0-3, 6` or `worker 0`.
pub fn named_workers(job: &JobReport) -> String {
    let noun = if job.workers.len() == 1 { "worker" } else { "workers" };
    format!("{noun} {}", worker_list(job))
}

impl Display for Report {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let joins_of = |stage: Option<usize>| -> Vec<String> {
            let joins = self.joins.iter().enumerate().filter(|(_, join)| join.stage == stage);
            joins.flat_map(|(number, join)| self.describe_join(number, join)).collect()
        };
        let mut lines = self.outline(|stage| {
            let branches = self.joins.iter().filter(|join| join.stage == Some(stage)).count();
            let heading = (branches > 1).then(|| format!("The OR is split into {branches} disjoint joins."));
            heading.into_iter().chain(joins_of(Some(stage))).collect()
        });
        let others = joins_of(None);
        if !self.stages.is_empty() && !others.is_empty() {
            lines.push("Joins of a primary plan that was given up".into());
        }
        lines.extend(others);
        if self.joins.is_empty() {
            lines.push(format!("Workers: {}", self.workers));
        }
        if self.shows_hosts() {
            lines.push("Hosts".into());
            lines.extend(aligned(HOST_HEADER, self.host_rows()));
            lines.push("Hosts by stage".into());
            lines.extend(aligned(STAGE_HEADER, self.stage_rows()));
        }
        if self.has_run {
            let [all, load, sample, plan] =
                [self.seconds, self.load_seconds, self.sample_seconds, self.plan_seconds].map(duration);
            lines.push(format!(
                "Result: {} rows in {all} (loading {load}, sampling {sample}, planning {plan})",
                self.rows
            ));
        }
        for process in self.processes.iter().filter(|process| process.spilled_bytes > 0) {
            lines.push(format!("Process {} spilled: {}", process.process, process.spilled_list()));
        }
        lines.iter().try_for_each(|line| writeln!(out, "{}", printable(line)))
    }
}

impl Report {
    fn worker_count(&self) -> String {
        if self.workers == 1 { "1 worker".into() } else { format!("{} workers", self.workers) }
    }

    fn actual(&self, text: String) -> String {
        if self.has_run { format!(", actual {text}") } else { String::new() }
    }

    /// Returns the lines of the stages, each followed by its `details`. A stored report may have only a tree instead.
    pub(super) fn outline(&self, details: impl Fn(usize) -> Vec<String>) -> Vec<String> {
        let indented = |line: &String| if line.is_empty() { String::new() } else { format!("  {line}") };
        let mut lines = Vec::new();
        for stage in &self.stages {
            lines.push(format!("Stage {}", stage.number));
            lines.extend(stage.steps.iter().map(indented));
            lines.push(format!("  Output: {}", stage.output));
            lines.push(String::new());
            lines.extend(details(stage.number).iter().map(indented));
        }
        if self.stages.is_empty() && !self.tree.is_empty() {
            lines.push("Query".into());
            lines.extend(self.tree.iter().map(indented));
            lines.push(String::new());
        }
        lines
    }

    fn describe_join(&self, number: usize, join: &JoinReport) -> Vec<String> {
        let mut lines = vec![format!("Join graph ({})", join.kind)];
        lines.extend(join.aliases.iter().map(|alias| format!("  {}", describe_alias(alias))));
        if join.aliases.iter().any(|alias| alias.is_unseen) {
            self.describe_provisional_plan(number, join, &mut lines);
        } else {
            self.describe_plan(number, join, &mut lines);
        }
        lines.push(String::new());
        lines
    }

    /// Without a sample of an input, the selectivities and times would be guesses, so they are left out.
    fn describe_provisional_plan(&self, number: usize, join: &JoinReport, lines: &mut Vec<String>) {
        lines.extend(join.edges.iter().map(|edge| format!("  {}", describe_edge(edge))));
        lines.push(format!("Provisional plan: {} on {}", join.strategy, self.worker_count()));
        lines.push("  The plan is chosen again, with its times, once the earlier joins have run.".into());
        self.jobs_of(number).for_each(|(number, job)| lines.extend(describe_method(number, job)));
    }

    fn describe_plan(&self, number: usize, join: &JoinReport, lines: &mut Vec<String>) {
        lines.extend(
            join.edges.iter().map(|edge| format!("  {}  [selectivity {:.1e}]", describe_edge(edge), edge.selectivity)),
        );
        lines.push(format!(
            "Plan: {} on {}, predicted {}",
            join.strategy,
            self.worker_count(),
            duration(join.predicted_seconds)
        ));
        lines.push(format!("  candidate jobs: {} kept, {} pruned", join.candidates_kept, join.candidates_pruned));
        if join.alternatives.len() > 1 {
            let costs: Vec<String> = join
                .alternatives
                .iter()
                .map(|(strategy, seconds)| format!("{strategy} {}", duration(*seconds)))
                .collect();
            lines.push(format!("  costed: {}", costs.join(", ")));
        }
        self.jobs_of(number).for_each(|(number, job)| self.describe_job(number, job, lines));
        lines.push("Schedule".into());
        lines.extend(timeline(
            self.jobs_of(number).map(|(number, job)| (number, job, job.predicted_start_seconds, job.predicted_seconds)),
        ));
        if self.has_run {
            lines.push("Schedule as run".into());
            lines.extend(timeline(
                self.jobs_of(number).map(|(number, job)| (number, job, job.start_seconds, job.seconds)),
            ));
        }
        for merge in self.merges.iter().filter(|merge| merge.join == number) {
            let on = if merge.on.is_empty() {
                "as a cross product".to_owned()
            } else {
                format!("on {}", merge.on.join(", "))
            };
            let actual = self.actual(format!("{} after {}", count(merge.rows as f64), duration(merge.seconds)));
            lines.push(format!("Merge job {} {on}: estimated {} rows{actual}", merge.job, count(merge.estimated_rows)));
        }
        lines.extend((!join.fetched.is_empty()).then(|| format!("Fetch by row id: {}", join.fetched.join(", "))));
    }

    fn describe_job(&self, number: usize, job: &JobReport, lines: &mut Vec<String>) {
        lines.extend(describe_method(number, job));
        lines.push(format!("  rows: estimated {}{}", count(job.estimated_rows), self.actual(count(job.rows as f64))));
        lines.push(format!(
            "  time: predicted {}{}",
            duration(job.predicted_seconds),
            self.actual(duration(job.seconds))
        ));
        lines.extend((job.passes > 1).then(|| format!("  passes: {}", job.passes)));
        lines.extend(self.has_run.then(|| {
            format!(
                "  load: {} tuples, {:.2} copies each; the busiest worker has {:.2} times the mean",
                count(job.tuples_in as f64),
                job.copies(),
                job.imbalance()
            )
        }));
    }
}

/// Returns the indented lines of a table.
fn aligned<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> Vec<String> {
    let rows: Vec<[String; N]> = std::iter::once(header.map(String::from)).chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; N] = std::array::from_fn(width);
    let line = |row: &[String; N]| row.iter().zip(widths).map(|(cell, width)| format!("  {cell:>width$}")).collect();
    rows.iter().map(line).collect()
}

fn describe_alias(alias: &AliasReport) -> String {
    let mut line = match alias.is_unseen {
        true => format!("{}: rows from an earlier join, not counted", alias.name),
        false => format!("{}: {}", alias.name, rows(alias.estimated_rows)),
    };
    if alias.is_streamed {
        line += ", streamed";
    }
    if !alias.filters.is_empty() {
        line += &format!(" where {}", alias.filters.join(" AND "));
    }
    if !alias.runtime_filters.is_empty() {
        line += &format!(", after a runtime filter from {}", alias.runtime_filters.join(" and "));
    }
    line
}

fn describe_edge(edge: &EdgeReport) -> String {
    format!("{}: {}", edge.relations.join(" - "), edge.conditions.join(" AND "))
}

/// Returns the lines that say what a job joins, and how.
fn describe_method(number: usize, job: &JobReport) -> Vec<String> {
    let mut lines = vec![format!("Job {number}: {}", job.relations.join(", "))];
    lines.extend((!job.conditions.is_empty()).then(|| format!("  conditions: {}", job.conditions.join(" AND "))));
    lines.push(format!("  partitioner: {}, on {}", job.partitioner, named_workers(job)));
    lines.extend(job.local_join.iter().map(|step| format!("  local: {step}")));
    lines
}

/// Each item is a job's number, the job, its start and its length.
fn timeline<'a>(spans: impl Iterator<Item = (usize, &'a JobReport, f64, f64)> + Clone) -> Vec<String> {
    let first = spans.clone().map(|span| span.2).fold(f64::INFINITY, f64::min);
    let whole = spans.clone().map(|span| span.2 + span.3 - first).fold(f64::MIN_POSITIVE, f64::max);
    let column = |time: f64| ((time - first) / whole * TIMELINE_WIDTH).round() as usize;
    let line = |(number, job, start, seconds): (usize, &JobReport, f64, f64)| {
        let bar = " ".repeat(column(start)) + &"#".repeat((column(start + seconds) - column(start)).max(1));
        format!(
            "  job {number:<2} |{bar:<width$}| {} on {}",
            duration(seconds),
            named_workers(job),
            width = TIMELINE_WIDTH as usize
        )
    };
    spans.map(line).collect()
}
