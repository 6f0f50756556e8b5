//! Top-k: keeps the first k rows in sort order, among the rows that one thread has seen.
//!
//! Rows are buffered until there are more than `max(2 * k, batch_rows)` of them. The buffer is then sorted and *cut
//! back* to its first k rows. The k-th row is a threshold that filters all later input, so most rows cost one
//! comparison.

use crate::column::{Batch, places_among, rows_with, sort_order};
use crate::error::Result;
use crate::exec::context::Context;
use crate::plan::Workspace;
use crate::query::SortKey;
use crate::spill::Reservation;

pub struct TopK<'a> {
    keys: &'a [SortKey],
    keep: usize,
    /// The buffer is cut back once it has more rows than this.
    most_rows: usize,
    batches: Vec<Batch>,
    rows: usize,
    bytes: usize,
    /// The threshold is the k-th row as of the latest cut. Only a row that sorts before it can still be among the first
    /// k.
    threshold: Option<Batch>,
    memory: Reservation,
}

impl<'a> TopK<'a> {
    pub fn new(keys: &'a [SortKey], keep: u64, context: &Context) -> Self {
        let keep = usize::try_from(keep).unwrap_or(usize::MAX).max(1);
        let most_rows = keep.saturating_mul(2).max(context.batch_rows);
        let memory = context.memory.reservation();
        Self { keys, keep, most_rows, batches: Vec::new(), rows: 0, bytes: 0, threshold: None, memory }
    }

    pub fn add(&mut self, mut batch: Batch) -> Result<()> {
        if let Some(last) = &self.threshold {
            let ranks = places_among(&batch, last, self.keys);
            batch = batch.keep(&rows_with(&ranks, |rank| rank == 0));
        }
        if batch.rows > 0 {
            self.rows += batch.rows;
            self.bytes += batch.size();
            self.batches.push(batch);
        }
        self.cut_down_from(self.most_rows);
        self.memory.raise_to(self.working_bytes())
    }

    /// Returns the bytes needed to hold the buffer and to sort it.
    fn working_bytes(&self) -> u64 {
        self.bytes as u64 + Workspace::sorted(self.keys.len()).bytes(self.rows as f64, self.bytes as f64) as u64
    }

    /// Returns true if the buffer needs more memory than it is allowed. The caller should then switch to a full sort,
    /// which can spill. It always returns false if `2 * k < batch_rows`, since the buffer then holds only about one
    /// batch.
    pub fn is_too_large(&self) -> bool {
        self.most_rows == self.keep.saturating_mul(2) && self.working_bytes() > self.memory.allowance()
    }

    /// Cuts the buffer back to the first k rows, if it has more than `most_rows`.
    fn cut_down_from(&mut self, most_rows: usize) {
        if self.rows <= most_rows {
            return;
        }
        let all = Batch::concat(std::mem::take(&mut self.batches));
        let kept = all.take(&sort_order(&all, self.keys)[..self.keep]);
        self.threshold = Some(kept.slice(self.keep - 1..self.keep));
        self.rows = self.keep;
        self.bytes = kept.size();
        self.batches = vec![kept];
    }

    pub fn finish(mut self) -> Vec<Batch> {
        self.cut_down_from(self.keep);
        self.batches
    }
}
