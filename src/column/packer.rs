//! Packs batches, several to a [`Compact`]: the larger those are, the longer the stretches that a box takes from each.

use std::sync::Arc;

use super::{Batch, Compact, Formula};

/// Larger packs give a box longer stretches of each; smaller ones have narrower offsets. Four batches make one tile.
pub const BATCHES_A_PACK: usize = 4;

#[derive(Default)]
pub struct Packer {
    derived: Vec<Arc<Formula>>,
    most_rows: usize,
    open: Vec<Batch>,
    open_rows: usize,
    packed: Vec<Compact>,
}

impl Packer {
    /// The batches will have the source of each derived key, and not the key.
    pub fn new(batch_rows: usize, derived: Vec<Arc<Formula>>) -> Self {
        Self { derived, most_rows: batch_rows.saturating_mul(BATCHES_A_PACK), ..Self::default() }
    }

    pub fn push(&mut self, batch: Batch) {
        if self.open_rows + batch.rows > self.most_rows {
            self.close();
        }
        self.open_rows += batch.rows;
        self.open.extend((batch.rows > 0).then_some(batch));
    }

    fn close(&mut self) {
        if std::mem::take(&mut self.open_rows) > 0 {
            self.packed.push(Compact::packed(&std::mem::take(&mut self.open), self.derived.clone()));
        }
    }

    /// All that was pushed since the last call. None is empty.
    pub fn finish(&mut self) -> Vec<Compact> {
        self.close();
        std::mem::take(&mut self.packed)
    }
}
