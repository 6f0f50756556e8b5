//! A row id names a worker, and a position among that worker's rows of one alias.

use crate::column::{Batch, Column};
use crate::query::ColumnId;

/// The worker's number is above this many bits, and the position below.
const POSITION_BITS: u32 = 40;

/// The worker and the position that a row id names.
pub fn locate(id: i64) -> (usize, usize) {
    ((id >> POSITION_BITS) as usize, (id & ((1 << POSITION_BITS) - 1)) as usize)
}

/// Gives out one worker's ids, from its first.
pub struct RowIds {
    column: ColumnId,
    next: i64,
}

impl RowIds {
    pub fn new(column: ColumnId, worker: usize) -> Self {
        Self { column, next: (worker as i64) << POSITION_BITS }
    }

    /// A batch of the next ids.
    pub fn take(&mut self, rows: usize) -> Batch {
        let ids: Vec<i64> = (self.next..).take(rows).collect();
        self.next += rows as i64;
        Batch::of_column(self.column, Column::from(ids))
    }

    pub fn number(&mut self, rows: &mut Batch) {
        let ids = self.take(rows.rows);
        rows.columns.extend(ids.columns);
    }
}
