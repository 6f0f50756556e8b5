//! Numbers rows so that no two in a run get the same id, without any communication.
//!
//! The high bits of an id name the row's *owner*, the worker that numbered it. The low bits are the row's position
//! among that owner's rows.

use super::pipeline::Operator;
use crate::column::{Batch, Column};
use crate::error::Result;
use crate::query::ColumnId;
use crate::topology::WorkerId;

const POSITION_BITS: u32 = 40;

pub struct RowIds {
    column: ColumnId,
    next: i64,
}

impl RowIds {
    pub fn new(column: ColumnId, owner: WorkerId) -> Self {
        Self { column, next: Self::first_of(owner) }
    }

    /// Returns the id of the first row that `owner` numbers.
    pub fn first_of(owner: WorkerId) -> i64 {
        (owner.0 as i64) << POSITION_BITS
    }

    /// Returns the owner and the position that are encoded in `id`.
    pub fn locate(id: i64) -> (WorkerId, usize) {
        (WorkerId((id >> POSITION_BITS) as usize), (id & ((1 << POSITION_BITS) - 1)) as usize)
    }

    /// Adds a column to `batch` that gives each row the next unused id.
    pub fn number(&mut self, batch: &mut Batch) {
        let ids: Vec<i64> = (self.next..).take(batch.rows).collect();
        self.next += batch.rows as i64;
        batch.set(self.column, Column::from(ids));
    }
}

impl Operator for RowIds {
    fn apply(&mut self, mut batch: Batch) -> Result<Batch> {
        self.number(&mut batch);
        Ok(batch)
    }
}
