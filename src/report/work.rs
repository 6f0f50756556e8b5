//! What each host did in each stage, and the tables in which the page and `explain --analyze` show it.

use serde::{Deserialize, Serialize};

use super::units::{bytes, count, duration};
use super::{ProcessReport, Report};

pub const HOST_HEADER: [&str; 7] = ["Process", "Host", "Workers", "CPU time", "Work", "Wait", "Sent"];
pub const STAGE_HEADER: [&str; 6] = ["Stage", "Process", "Work", "Wait", "Sent", "Rows"];

/// The sums over the workers of one process. The time of the stages that a stage reads is not part of its own.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct StageWork {
    /// This is `None` for the stages of a plan that was given up for its alternative.
    pub stage: Option<usize>,
    /// The workers' CPU time.
    pub work_seconds: f64,
    /// The wall time for which they waited for other workers, or for the output to be written.
    pub wait_seconds: f64,
    /// The rest of their wall time. It exceeds their work if they had to wait for a core or a disk.
    pub busy_seconds: f64,
    /// The most of that which any one worker had.
    pub longest_busy_seconds: f64,
    /// To other processes. A stage exchanges the rows that it reads, so they count here and not in their own stage.
    pub bytes_sent: u64,
    /// The rows that the stage gave.
    pub rows: u64,
}

impl StageWork {
    fn add(&mut self, other: &Self) {
        self.work_seconds += other.work_seconds;
        self.wait_seconds += other.wait_seconds;
        self.busy_seconds += other.busy_seconds;
        self.longest_busy_seconds = self.longest_busy_seconds.max(other.longest_busy_seconds);
        self.bytes_sent += other.bytes_sent;
        self.rows += other.rows;
    }
}

impl ProcessReport {
    /// Keeps one entry for each stage, in their order.
    pub(super) fn add_work(&mut self, work: StageWork) {
        match self.stages.binary_search_by_key(&work.stage, |own| own.stage) {
            Ok(position) => self.stages[position].add(&work),
            Err(position) => self.stages.insert(position, work),
        }
    }

    pub(super) fn total(&self, figure: impl Fn(&StageWork) -> f64) -> f64 {
        self.stages.iter().map(figure).fold(0.0, |total, own| total + own)
    }
}

impl Report {
    /// Gives the stages in the figures the numbers under which they are shown, and warns of a host or a link that held
    /// the others up. Until then, the figures have the stages' positions in the plan.
    pub(crate) fn judge_hosts(&mut self, number: impl Fn(usize) -> Option<usize>) {
        for process in &mut self.processes {
            for work in std::mem::take(&mut process.stages) {
                process.add_work(StageWork { stage: work.stage.and_then(&number), ..work });
            }
        }
        self.warnings.extend([self.slow_host(), self.slow_link()].into_iter().flatten());
    }

    /// One process has no hosts to compare, and a stored report may lack the figures.
    pub(super) fn shows_hosts(&self) -> bool {
        self.has_run && self.processes.len() > 1 && self.processes.iter().any(|process| !process.stages.is_empty())
    }

    pub(super) fn host_rows(&self) -> impl Iterator<Item = [String; 7]> {
        self.processes.iter().map(|process| {
            [
                process.process.to_string(),
                process.host.clone(),
                process.workers.to_string(),
                duration(process.cpu_seconds),
                duration(process.total(|work| work.work_seconds)),
                duration(process.total(|work| work.wait_seconds)),
                bytes(process.bytes_sent),
            ]
        })
    }

    pub(super) fn stage_rows(&self) -> impl Iterator<Item = [String; 6]> {
        let by_process = self.processes.iter().map(|own| own.stages.iter().map(|work| (work, own.process)));
        let mut entries: Vec<_> = by_process.flatten().collect();
        entries.sort_by_key(|(work, _)| work.stage);
        entries.into_iter().map(|(work, process)| {
            [
                work.stage.map_or_else(|| "given up".into(), |stage| stage.to_string()),
                process.to_string(),
                duration(work.work_seconds),
                duration(work.wait_seconds),
                bytes(work.bytes_sent),
                count(work.rows as f64),
            ]
        })
    }
}
