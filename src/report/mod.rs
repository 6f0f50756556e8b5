//! What was planned and what happened, and its forms: JSON, text, Graphviz and HTML.

mod chart;
mod escape;
mod graphviz;
mod html;
mod latency;
mod log;
mod meter;
mod pictures;
mod placement;
mod planned;
mod stragglers;
mod text;
mod units;
mod work;

use std::collections::BTreeMap;

pub use chart::{Axis, Chart};
pub use escape::escaped;
pub use latency::{Latencies, Latency, Timed};
pub use log::{JobLoad, MemoryReport, WorkerLog};
pub use meter::{Reading, StageMeter};
pub use placement::describe_placement;
pub use planned::{AliasNames, JoinNames, describe_plan, describe_slow_loop};
use serde::{Deserialize, Serialize};
pub use units::{bytes, count, duration};
pub use work::StageWork;

use crate::plan::JobShape;
use crate::topology::{ProcessId, WorkerId};

const VERSION: u32 = 1;

/// The plan of a query and, once it has run, its measurements. It displays as `thetaflow explain` prints it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    pub(crate) version: u32,
    pub(crate) sql: String,
    /// The plan as one tree: each line is an operator, indented under the one that reads it.
    pub(crate) tree: Vec<String>,
    pub(crate) stages: Vec<StageReport>,
    /// False for `explain`, where every measured field is zero.
    pub(crate) has_run: bool,
    pub(crate) rows: u64,
    pub(crate) seconds: f64,
    /// Reading the joins' inputs into memory.
    pub(crate) load_seconds: f64,
    /// Drawing samples and estimating from them.
    pub(crate) sample_seconds: f64,
    pub(crate) plan_seconds: f64,
    pub(crate) attempts: u32,
    pub(crate) workers: usize,
    pub(crate) joins: Vec<JoinReport>,
    pub(crate) jobs: Vec<JobReport>,
    pub(crate) merges: Vec<MergeReport>,
    pub(crate) processes: Vec<ProcessReport>,
    pub(crate) latency: BTreeMap<String, Latency>,
    pub(crate) warnings: Vec<String>,
    /// The coordinator's [`WorkerLog::placements`], until they become steps of their stages.
    #[serde(skip)]
    pub(crate) placements: Vec<(usize, String)>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct StageReport {
    pub number: usize,
    /// The numbers of the stages that this stage reads.
    pub inputs: Vec<usize>,
    /// The lines are the stage's source, its inputs, and then its operators in the order in which rows pass them.
    /// Any later lines say how the source's inputs are spread over the processes.
    pub steps: Vec<String>,
    /// This says what the stage gives, and where that goes.
    pub output: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct JoinReport {
    /// The join is the source of this stage. It has none if it belonged to a plan that was given up for its alternative.
    pub stage: Option<usize>,
    pub kind: String,
    pub aliases: Vec<AliasReport>,
    pub edges: Vec<EdgeReport>,
    pub strategy: String,
    pub predicted_seconds: f64,
    pub candidates_kept: usize,
    pub candidates_pruned: usize,
    pub alternatives: Vec<(String, f64)>,
    /// The columns that the final dataflow fetches by row id.
    pub fetched: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct AliasReport {
    pub name: String,
    pub estimated_rows: f64,
    pub filters: Vec<String>,
    pub is_streamed: bool,
    /// The keys of these aliases filtered this one as it was read.
    pub runtime_filters: Vec<String>,
    /// This is true if the rows come from another join, which `explain` does not run. The join's plan is then provisional.
    pub is_unseen: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct EdgeReport {
    pub relations: Vec<String>,
    pub conditions: Vec<String>,
    pub selectivity: f64,
    /// The jobs that evaluate it.
    pub jobs: Vec<usize>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct JobReport {
    /// Its position in [`Report::joins`].
    pub join: usize,
    pub relations: Vec<String>,
    pub conditions: Vec<String>,
    pub partitioner: String,
    /// One line for each step of the local join.
    pub local_join: Vec<String>,
    pub estimated_rows: f64,
    pub predicted_start_seconds: f64,
    pub predicted_seconds: f64,
    pub start_seconds: f64,
    pub seconds: f64,
    pub rows: u64,
    pub tuples_in: u64,
    pub tuples_shuffled: u64,
    /// More than one where its inputs did not fit in memory together.
    pub passes: u64,
    pub workers: Vec<WorkerReport>,
    /// What the prediction was computed from.
    pub shape: JobShape,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct WorkerReport {
    pub worker: WorkerId,
    pub process: ProcessId,
    pub tuples: u64,
    pub results: u64,
    pub busy_seconds: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct MergeReport {
    pub join: usize,
    /// The job whose output it adds.
    pub job: usize,
    pub on: Vec<String>,
    pub estimated_rows: f64,
    pub rows: u64,
    /// Merges are pipelined, so this runs from the start of the final dataflow to the merge's last row.
    pub seconds: f64,
    /// What the time of the whole final dataflow was predicted from.
    pub shape: JobShape,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ProcessReport {
    pub process: ProcessId,
    pub host: String,
    /// The process ran this many of the query's workers.
    pub workers: usize,
    /// The CPU time of all its threads, in user and in system mode.
    pub cpu_seconds: f64,
    /// To the other worker processes.
    pub bytes_sent: u64,
    pub links: Vec<LinkReport>,
    pub stages: Vec<StageWork>,
    /// As the system tells it.
    pub peak_memory_bytes: u64,
    pub memory_limit_bytes: u64,
    /// The most that its operators held or had reserved, and what it was doing then.
    pub peak_held_bytes: u64,
    pub peak_stage: String,
    /// Written to scratch files: in all, and by what the rows were.
    pub spilled_bytes: u64,
    pub spilled: BTreeMap<String, u64>,
}

/// What one process sent to another.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LinkReport {
    pub peer: ProcessId,
    pub bytes_sent: u64,
    /// The sender had bytes to write, and the connection would not take them, for this long.
    pub blocked_seconds: f64,
}

impl Report {
    /// The rows of the result.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// What the user should know although the query succeeded, such as a guessed encoding or a lost host.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Every field, as `--report run.json` writes it.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).unwrap_or_default() + "\n"
    }

    /// The jobs of one join, with their numbers.
    fn jobs_of(&self, join: usize) -> impl Iterator<Item = (usize, &JobReport)> + Clone {
        self.jobs.iter().enumerate().filter(move |(_, job)| job.join == join)
    }
}

impl ProcessReport {
    /// Such as `groups 1.20GB, sorts 300MB`.
    fn spilled_list(&self) -> String {
        let parts: Vec<String> =
            self.spilled.iter().map(|(what, &amount)| format!("{what} {}", bytes(amount))).collect();
        parts.join(", ")
    }
}

impl WorkerReport {
    pub fn load(&self) -> u64 {
        self.tuples + self.results
    }
}

impl JobReport {
    pub fn copies(&self) -> f64 {
        self.tuples_shuffled as f64 / self.tuples_in.max(1) as f64
    }

    /// The busiest worker's tuples plus results, over the mean.
    pub fn imbalance(&self) -> f64 {
        let loads = self.workers.iter().map(WorkerReport::load);
        loads.clone().max().unwrap_or(0).max(1) as f64 * self.workers.len() as f64
            / loads.sum::<u64>().max(self.workers.len() as u64) as f64
    }
}
