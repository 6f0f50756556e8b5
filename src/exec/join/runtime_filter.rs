//! A runtime filter drops the tuples of a large input whose equality key does not occur in a small input.
//!
//! The filter is a bitmap or a Bloom filter of the small input's keys, as in the Bloomjoin of Mackert and Lohman, "R*
//! Optimizer Validation and Performance Evaluation for Distributed Queries" (1986). The join would drop those tuples
//! anyway, so a filter that is not selective enough can be skipped.

use std::sync::Arc;

use crate::column::{Batch, Bounds, widest};
use crate::error::Result;
use crate::query::ColumnId;
use crate::spill::{Pack, Reservation};
use crate::stats::KeyFilter;

/// A filter is applied to a batch only if at most this fraction of the rows pass, because the passing rows must be
/// copied.
const MAX_PASSING: f64 = 0.75;
/// After a batch in which too many rows pass, the filter is skipped for this many batches and then tried again.
/// Retrying this rarely costs little, and still notices when the selectivity changes along a sorted file.
const SKIPPED_BATCHES: usize = 16;

pub struct RuntimeFilter {
    /// The filter tests this key.
    pub key: ColumnId,
    /// The least and the greatest key of the small input. No key outside this range passes.
    pub bounds: Bounds,
    keys: Arc<KeyFilter>,
    batches_to_skip: usize,
    _memory: Reservation,
}

/// Returns the least and the greatest value of `key` in `packs`.
pub fn key_bounds(packs: &[Pack], key: ColumnId) -> Result<Bounds> {
    let of_packs: Vec<Bounds> = packs.iter().map(|pack| pack.load()?.bounds(key)).collect::<Result<_>>()?;
    Ok(widest(of_packs))
}

impl RuntimeFilter {
    pub fn new(key: ColumnId, bounds: Bounds, keys: Arc<KeyFilter>, memory: Reservation) -> Self {
        Self { key, bounds, keys, batches_to_skip: 0, _memory: memory }
    }

    pub fn apply(&mut self, batch: Batch) -> Batch {
        match self.passing(&batch) {
            Some(rows) => batch.keep(&rows),
            None => batch,
        }
    }

    /// Returns the positions of the rows that pass, or `None` if the filter is skipped and the whole batch should be
    /// kept.
    pub fn passing(&mut self, batch: &Batch) -> Option<Vec<u32>> {
        if let Some(fewer) = self.batches_to_skip.checked_sub(1) {
            self.batches_to_skip = fewer;
            return None;
        }
        let passing = self.keys.passing(batch.keys(self.key));
        if passing.len() as f64 <= MAX_PASSING * batch.rows as f64 {
            return Some(passing);
        }
        self.batches_to_skip = SKIPPED_BATCHES;
        None
    }
}
