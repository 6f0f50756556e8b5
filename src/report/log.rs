//! What each worker records, and the report that those records make together.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Latency, ProcessReport, Report, StageMeter, StageWork, VERSION};
use crate::topology::{ProcessId, WorkerId};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct JobLoad {
    /// This worker has routed this many tuples.
    pub tuples_in: u64,
    /// This worker has received this many tuples.
    pub tuples: u64,
    /// The map counts the rows that this worker found, by the worker that owned their box.
    pub results: BTreeMap<WorkerId, u64>,
    pub busy_seconds: f64,
}

/// What the ledger of a process has counted. The fields are those of [`ProcessReport`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct MemoryReport {
    pub memory_limit_bytes: u64,
    pub peak_held_bytes: u64,
    pub peak_stage: String,
    pub spilled: BTreeMap<String, u64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct WorkerLog {
    pub worker: WorkerId,
    /// The list has an entry for each job of the query.
    pub loads: Vec<JobLoad>,
    /// The list has an entry for each merge of the query.
    pub merged_rows: Vec<u64>,
    /// These choices took their alternative plans.
    pub alternatives_taken: BTreeSet<usize>,
    /// The coordinator notes here how it has spread the inputs of a stage: the stage's id, and a sentence.
    pub placements: Vec<(usize, String)>,
    /// Only the leader of each process has this.
    pub memory: Option<MemoryReport>,
    /// The worker's process, and what it did in each stage.
    pub stages: (ProcessId, Vec<StageWork>),
    /// This counts those figures while the worker runs.
    #[serde(skip)]
    pub meter: StageMeter,
    /// Every worker's report has its own rows and latencies. The coordinator's also has the plans and the times.
    pub report: Report,
}

impl Report {
    pub(crate) fn from_logs(mut logs: Vec<WorkerLog>, mut processes: Vec<ProcessReport>) -> Self {
        logs.sort_by_key(|log| log.worker);
        for (process, log) in processes.iter_mut().zip(&mut logs) {
            let memory = log.memory.take().unwrap_or_default();
            process.memory_limit_bytes = memory.memory_limit_bytes;
            process.peak_held_bytes = memory.peak_held_bytes;
            process.peak_stage = memory.peak_stage;
            process.spilled_bytes = memory.spilled.values().sum();
            process.spilled = memory.spilled;
        }
        for (process, stages) in logs.iter().map(|log| &log.stages) {
            stages.iter().for_each(|work| processes[*process].add_work(work.clone()));
        }
        let mut report = Self {
            version: VERSION,
            rows: logs.iter().map(|log| log.report.rows).sum(),
            processes,
            placements: logs[0].placements.clone(),
            ..logs[0].report.clone()
        };
        for (name, latency) in &mut report.latency {
            *latency = Latency::of(&Latency::merged(logs.iter().filter_map(|log| log.report.latency.get(name))));
        }
        for (number, job) in report.jobs.iter_mut().enumerate() {
            let load = |log: &WorkerLog| log.loads.get(number).cloned().unwrap_or_default();
            job.tuples_in = logs.iter().map(|log| load(log).tuples_in).sum();
            for worker in &mut job.workers {
                let JobLoad { tuples, busy_seconds, .. } = load(&logs[worker.worker.0]);
                let results = logs.iter().filter_map(|log| log.loads.get(number)?.results.get(&worker.worker)).sum();
                (worker.tuples, worker.results, worker.busy_seconds) = (tuples, results, busy_seconds);
                (job.tuples_shuffled, job.rows) = (job.tuples_shuffled + tuples, job.rows + results);
            }
        }
        for (number, merge) in report.merges.iter_mut().enumerate() {
            merge.rows = logs.iter().filter_map(|log| log.merged_rows.get(number)).sum();
        }
        report
    }
}
