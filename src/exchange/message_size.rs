//! Keeps messages from shrinking as the workers grow in number.
//!
//! A message to another process costs several system calls and wake-ups, however few rows it has. If each batch were
//! cut among all the workers, the messages would be quadratic in the workers. So every shuffle first concatenates
//! consecutive batches, until each part of the cut is worth a message.

use std::borrow::Borrow;

use super::communicator::Communicator;
use crate::column::{Compact, coalescing_groups};

/// A message should have about this many bytes once it is opened.
const MESSAGE_BYTES: u64 = 32 << 10;
/// Concatenating copies the rows, so a group may take only `share / GROUPS_PER_SHARE` bytes, where `share` is a worker's
/// part of the memory budget.
const GROUPS_PER_SHARE: u64 = 16;

impl Communicator {
    /// Returns the batches of `own` that have rows, in order and in groups. The caller should concatenate each group
    /// just before it cuts those rows into `parts` messages.
    pub fn groups_to_route<T: Borrow<Compact>>(&self, own: Vec<T>, parts: usize) -> Vec<Vec<T>> {
        let batches = own.into_iter().filter(|batch| batch.borrow().rows() > 0);
        if self.topology.processes == 1 {
            // Within one process a message is cheaper than a copy of its rows.
            return batches.map(|batch| vec![batch]).collect();
        }
        let wanted_bytes = MESSAGE_BYTES * parts as u64;
        coalescing_groups(batches, wanted_bytes.min(self.group.memory_share / GROUPS_PER_SHARE))
    }
}
