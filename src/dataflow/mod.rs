//! Runs a query on timely workers.
//!
//! Every worker runs the same program: it walks the query's tree, and builds the same dataflows in the same order.
//! Threads, local processes and a cluster differ only in the allocators that [`run`] is given.
//!
//! | File | Its step |
//! |---|---|
//! | [`nodes`] | Walks the tree; filters, projections and limits |
//! | [`load`] | Reads a join's inputs and computes their keys |
//! | [`block`] | Samples, plans on the first worker, and runs the schedule |
//! | [`job`] | One job: scan, bounds, route, exchange, local join |
//! | [`merge`] | The final dataflow: merges on row ids, then fetches columns |
//! | [`outer`], [`aggregate`], [`sort`], [`result`] | What follows a join |

mod aggregate;
mod block;
mod collective;
mod inputs;
mod job;
mod keyer;
mod load;
mod memory;
mod merge;
mod nodes;
mod outer;
mod parcel;
mod process;
mod read_ahead;
mod reduce;
mod result;
mod route;
mod runner;
mod scan;
mod share;
mod sieve;
mod sort;
mod stream;
mod wire;

pub use memory::peak_memory;
pub use process::{Event, Progress, local_allocators, run};
use serde::{Deserialize, Serialize};

use crate::partition::Partitioner;
use crate::plan::{Planner, Profile};
use crate::query::Query;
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
    /// In bytes, for each process; `None` for most of what is available.
    pub memory_limit: Option<u64>,
    /// `None` to plan the joins without running them.
    pub format: Option<Format>,
    /// The seconds of the run that passed before this task began.
    pub elapsed: f64,
}

impl Task {
    /// Timely wants the same number in each process. Those numbered from `workers` up get no work.
    pub fn threads_a_process(&self) -> usize {
        self.workers.div_ceil(self.processes)
    }

    /// Workers are dealt to the processes in turn, while timely numbers one process's threads together.
    fn peer_of(&self, worker: usize) -> usize {
        worker % self.processes * self.threads_a_process() + worker / self.processes
    }

    fn worker_at(&self, peer: usize) -> usize {
        peer % self.threads_a_process() * self.processes + peer / self.threads_a_process()
    }
}
