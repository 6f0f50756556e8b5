//! A query, ready for the workers.

use serde::{Deserialize, Serialize};

use crate::partition::Partitioner;
use crate::plan::{Planner, Profile};
use crate::query::Query;
use crate::spill::MemoryRules;
use crate::table::Table;
use crate::table::output::Format;

/// All that a worker needs to run a query, apart from its number.
#[derive(Debug, Serialize, Deserialize)]
pub struct Task {
    pub query: Query,
    pub tables: Vec<Table>,
    /// The paper's k_P.
    pub workers: usize,
    pub processes: usize,
    pub planner: Planner,
    pub partitioner: Partitioner,
    pub profile: Profile,
    pub batch_rows: usize,
    pub memory: MemoryRules,
    /// `None` to plan the joins without running them.
    pub format: Option<Format>,
    /// The seconds of the run that passed before this task began.
    pub elapsed: f64,
}

impl Task {
    /// The rows that a scan decodes at a time.
    pub fn decoded_rows(&self) -> usize {
        crate::column::BATCH_ROWS / self.memory.batch_divisor
    }

    /// For `explain`: the joins read their inputs and are planned, but give no rows.
    pub fn only_plans(&self) -> bool {
        self.format.is_none()
    }

    /// Timely wants the same number in each process. Those numbered from `workers` up get no work.
    pub fn threads_a_process(&self) -> usize {
        self.workers.div_ceil(self.processes)
    }

    /// In all processes.
    pub fn threads(&self) -> usize {
        self.threads_a_process() * self.processes
    }

    /// Those of one process, or all.
    pub fn workers_of(&self, process: Option<usize>) -> impl ExactSizeIterator<Item = usize> {
        match process {
            Some(process) => (process..self.workers).step_by(self.processes),
            None => (0..self.workers).step_by(1),
        }
    }

    /// Workers are dealt to the processes in turn, while timely numbers one process's threads together.
    pub fn peer_of(&self, worker: usize) -> usize {
        worker % self.processes * self.threads_a_process() + worker / self.processes
    }

    pub fn worker_at(&self, peer: usize) -> usize {
        peer % self.threads_a_process() * self.processes + peer / self.threads_a_process()
    }
}
