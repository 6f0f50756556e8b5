//! The rules that say which worker gets each row of a shuffle. A job's tuples are routed by [`super::hypercube`]
//! instead.

use crate::column::{BATCH_ROWS, Compact, rows_by_destination};
use crate::error::Result;
use crate::partition::{Borders, Splitters};
use crate::query::ColumnId;
use crate::topology::{Topology, WorkerId};
use crate::totals::hash_rows;

#[derive(Clone, Copy)]
pub enum Routing<'a> {
    /// One worker gets all the rows.
    Single(WorkerId),
    /// The leader of every process gets all the rows.
    Broadcast,
    /// Rows that are equal in these columns go to the same worker.
    Hash(&'a [ColumnId]),
    /// The rows are range-partitioned by these splitters. The first worker gets the first range, and so on.
    Range(&'a Splitters),
    /// As for `Range`, but rows that tie are divided by position. The rows' positions start at `first_position`, so
    /// this routing serves a single batch.
    EvenRange { borders: &'a Borders, first_position: i64 },
    /// Each row goes to the worker whose number is in the low `bits` of an integer column.
    Owner { column: ColumnId, bits: u32 },
}

impl Routing<'_> {
    /// Returns the most parts that a batch is cut into.
    pub fn parts(self, topology: Topology) -> usize {
        match self {
            Self::Single(_) | Self::Broadcast => 1,
            Self::Hash(_) | Self::Range(_) | Self::EvenRange { .. } | Self::Owner { .. } => topology.workers,
        }
    }

    /// Partitions `rows`, and returns each part with the worker that gets it. The rows of a part keep their order.
    pub fn route(self, rows: Compact, topology: Topology) -> Result<Vec<(WorkerId, Compact)>> {
        match self {
            Self::Single(worker) => Ok(vec![(worker, rows)]),
            Self::Broadcast => Ok(topology.all_processes().map(|process| (process.leader(), rows.clone())).collect()),
            Self::Hash(columns) => by_hash(&rows, columns, topology.workers),
            Self::Range(splitters) => {
                let keys = rows.open(&splitters.keys().iter().map(|key| key.column).collect())?;
                let ranges = splitters.parts(&keys, topology.workers).into_iter().map(usize::from);
                Ok(scatter(&rows, 0, ranges, topology.workers))
            }
            Self::EvenRange { borders, first_position } => {
                let keys = rows.open(&borders.keys().iter().map(|key| key.column).collect())?;
                Ok(scatter(&rows, 0, borders.parts(&keys, first_position), topology.workers))
            }
            Self::Owner { column, bits } => {
                let ids = rows.open(&[column].into())?;
                let owners = ids.keys(column).iter().map(|&id| id as usize & ((1 << bits) - 1));
                Ok(scatter(&rows, 0, owners, topology.workers))
            }
        }
    }
}

fn by_hash(rows: &Compact, columns: &[ColumnId], workers: usize) -> Result<Vec<(WorkerId, Compact)>> {
    let mut parts = Vec::new();
    let mut first = 0;
    // The rows are hashed a slice at a time, so that the hashes stay in the cache.
    for slice in rows.batches(&columns.iter().copied().collect(), BATCH_ROWS.saturating_mul(workers)) {
        let hashes = hash_rows(&slice?, columns);
        let owners = hashes.iter().map(|hash| (((hash >> 32) * workers as u64) >> 32) as usize);
        parts.extend(scatter(rows, first, owners, workers));
        first += hashes.len() as u32;
    }
    Ok(parts)
}

/// Groups rows by their receiver, and returns each receiver with its rows. `receivers` yields one worker number per
/// row, starting at row `first`.
fn scatter(
    rows: &Compact,
    first: u32,
    receivers: impl Iterator<Item = usize>,
    workers: usize,
) -> Vec<(WorkerId, Compact)> {
    let mut parts = Vec::new();
    for (receiver, mut chosen) in rows_by_destination(receivers, workers).into_iter().enumerate() {
        if !chosen.is_empty() {
            chosen.iter_mut().for_each(|row| *row += first);
            parts.push((WorkerId(receiver), rows.keep(&chosen)));
        }
    }
    parts
}
