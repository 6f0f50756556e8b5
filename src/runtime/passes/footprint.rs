//! Estimates the *footprint* of one input of a step: the memory that it takes in the busiest process. The estimates err
//! on the high side.

use crate::exec::GlobalSize;
use crate::plan::Workspace;
use crate::topology::Topology;

/// Rows that are sent to another process take memory twice: in the sender's buffer, and then in the receiver's.
const COPIES_ON_THE_WIRE: f64 = 2.0;
/// A shuffle within one process takes memory for this many copies of the rows. Each pack is freed as its rows are
/// passed on, but the new packs cannot reuse all of the freed memory.
const COPIES_PER_PROCESS: f64 = 1.5;

#[derive(Clone, Copy)]
pub struct Footprint {
    threads: u64,
    crosses_processes: bool,
    /// The fraction of the rows that one process works on.
    share: f64,
    workspace: Workspace,
}

impl Footprint {
    /// Returns the footprint of rows that are shared evenly among the workers.
    pub fn new(topology: Topology, workspace: Workspace) -> Self {
        let threads = topology.threads_per_process();
        let share = topology.largest_share();
        Self { threads: threads as u64, crosses_processes: topology.processes > 1, share, workspace }
    }

    /// Returns this footprint with a different `share`, the fraction of the rows that one process gets. The share may
    /// exceed 1 if several workers of the process get the same row.
    pub fn with_share(self, share: f64) -> Self {
        Self { share, ..self }
    }

    /// Returns the bytes of the workspace alone, without the rows in their compact form.
    pub fn worked_bytes(&self, GlobalSize { total: size, .. }: GlobalSize) -> u64 {
        (self.share * self.workspace.bytes(size.rows as f64, size.opened(self.crosses_processes) as f64)).ceil() as u64
    }

    pub fn bytes(&self, all @ GlobalSize { total: size, busiest_rows }: GlobalSize) -> u64 {
        let held_share = ((busiest_rows * self.threads) as f64 / size.rows.max(1) as f64).min(1.0);
        let held = held_share * size.stored as f64;
        let moved = match self.crosses_processes {
            true => held + self.share * COPIES_ON_THE_WIRE * size.sent() as f64,
            false => held.max(self.share * size.stored as f64) * COPIES_PER_PROCESS,
        };
        moved.ceil() as u64 + self.worked_bytes(all)
    }

    /// Returns the total bytes that several inputs take, given the footprint and the size of each.
    pub fn together(footprints: &[Self], sizes: impl IntoIterator<Item = GlobalSize>) -> u64 {
        footprints.iter().zip(sizes).map(|(footprint, size)| footprint.bytes(size)).sum()
    }
}
