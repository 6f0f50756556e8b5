//! The first rows of an order, of those that one worker has seen.

use crate::column::{Batch, RowOrder, rows_with, sort_order};
use crate::dataflow::runtime::Context;
use crate::error::Result;
use crate::plan::Workspace;
use crate::query::SortKey;
use crate::spill::Reservation;

pub struct Top<'a> {
    keys: &'a [SortKey],
    keep: usize,
    /// With more, it is cut down.
    most_rows: usize,
    batches: Vec<Batch>,
    rows: usize,
    bytes: usize,
    /// The last of `keep` rows in order. Only a row before it can still be among the first.
    last_kept: Option<Batch>,
    memory: Reservation,
}

impl<'a> Top<'a> {
    pub fn new(keys: &'a [SortKey], keep: u64, context: &Context) -> Self {
        let keep = usize::try_from(keep).unwrap_or(usize::MAX).max(1);
        let most_rows = keep.saturating_mul(2).max(context.task.batch_rows);
        let memory = context.memory.reservation();
        Self { keys, keep, most_rows, batches: Vec::new(), rows: 0, bytes: 0, last_kept: None, memory }
    }

    pub fn add(&mut self, mut batch: Batch) -> Result<()> {
        if let Some(last) = &self.last_kept {
            let places = RowOrder::new(&batch, self.keys).places_among(&RowOrder::new(last, self.keys));
            batch = batch.keep(&rows_with(&places, |place| place == 0));
        }
        if batch.rows > 0 {
            self.rows += batch.rows;
            self.bytes += batch.size();
            self.batches.push(batch);
        }
        self.cut_down_from(self.most_rows);
        self.memory.raise_to(self.working_bytes())
    }

    /// Those of cutting it down.
    fn working_bytes(&self) -> u64 {
        self.bytes as u64 + Workspace::sorted(self.keys.len()).bytes(self.rows as f64, self.bytes as f64) as u64
    }

    /// Whether so many rows are wanted that they are better sorted like all others. A batch's worth is always kept.
    pub fn is_too_large(&self) -> bool {
        self.most_rows == self.keep.saturating_mul(2) && self.working_bytes() > self.memory.allowance()
    }

    /// Keeps the first rows, if it has over `most_rows`.
    fn cut_down_from(&mut self, most_rows: usize) {
        if self.rows <= most_rows {
            return;
        }
        let all = Batch::concat(std::mem::take(&mut self.batches));
        let kept = all.take(&sort_order(&all, self.keys)[..self.keep]);
        self.last_kept = Some(kept.slice(self.keep - 1..self.keep));
        self.rows = self.keep;
        self.bytes = kept.size();
        self.batches = vec![kept];
    }

    pub fn finish(mut self) -> Vec<Batch> {
        self.cut_down_from(self.keep);
        self.batches
    }
}
