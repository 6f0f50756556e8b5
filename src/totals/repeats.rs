//! Spells out weighted rows, for a query that asks for each of them.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Totals;
use crate::column::{BATCH_ROWS, Batch, Column};
use crate::query::ColumnId;

pub struct Repeats {
    weights: Arc<Column>,
    output: Batch,
    row: usize,
    /// The copies of `row` already made.
    done: i128,
}

impl Repeats {
    pub fn new(weighted: Batch, output: &BTreeSet<ColumnId>) -> Self {
        Self { weights: weighted.column(Totals::WEIGHT).clone(), output: weighted.only(output), row: 0, done: 0 }
    }

    pub fn next(&mut self) -> Option<Batch> {
        let mut rows = Vec::new();
        while self.row < self.output.rows && rows.len() < BATCH_ROWS {
            let weight = self.weights.exact(self.row);
            let copies = (weight - self.done).min((BATCH_ROWS - rows.len()) as i128);
            rows.resize(rows.len() + copies as usize, self.row as u32);
            self.done += copies;
            if self.done == weight {
                self.row += 1;
                self.done = 0;
            }
        }
        (!rows.is_empty()).then(|| self.output.take(&rows))
    }
}
