//! A worker's table of groups, which is emptied into a spool when it has grown too large. Partial totals merge, so a group
//! may be there several times.

use crate::column::Batch;
use crate::dataflow::runtime::Context;
use crate::error::Result;
use crate::spill::{Holding, Pack, Reservation, Spool};
use crate::totals::GroupTable;

/// In batches. If nearly each of so many groups has one row, there are far more to come, and the table saves nothing.
const MANY_GROUPS: usize = 128;
/// In batches. Then it is kept this small, so that it stays in the cache.
const CACHED_GROUPS: usize = 4;
const FEWEST_ROWS_A_GROUP: f64 = 1.1;

/// Tells when to empty a table.
pub struct Gauge {
    memory: Reservation,
    batch_rows: usize,
    /// Since it was last emptied.
    rows: usize,
    most_single_groups: usize,
    has_overflowed: bool,
}

impl Gauge {
    pub fn new(context: &Context) -> Self {
        let batch_rows = context.task.batch_rows;
        Self {
            memory: context.memory.reservation(),
            batch_rows,
            rows: 0,
            most_single_groups: batch_rows.saturating_mul(MANY_GROUPS),
            has_overflowed: false,
        }
    }

    pub fn has_overflowed(&self) -> bool {
        self.has_overflowed
    }

    /// Whether the table must be emptied now that it has taken `rows` more. With all that belongs to it, it has `bytes`.
    pub fn overflows(&mut self, rows: usize, table: &GroupTable, bytes: u64) -> Result<bool> {
        // A new table would look up all its texts again, which costs more than a large one does.
        let groups = if table.has_text_keys() { 0 } else { table.groups() };
        self.rows += rows;
        self.memory.resize(bytes)?;
        let are_single = groups > self.most_single_groups && (self.rows as f64) < FEWEST_ROWS_A_GROUP * groups as f64;
        if are_single {
            self.most_single_groups = self.batch_rows.saturating_mul(CACHED_GROUPS);
        }
        let overflows = are_single || bytes > self.memory.allowance();
        if overflows {
            self.rows = 0;
            self.has_overflowed = true;
        }
        Ok(overflows)
    }

    pub fn into_memory(self) -> Reservation {
        self.memory
    }

    /// Spools what a table held.
    pub fn store(&mut self, spool: &mut Spool, rows: Batch) -> Result<()> {
        if self.has_overflowed {
            return spool.push(rows);
        }
        self.memory.resize(0)?;
        spool.push_unpacked(rows)
    }
}

/// A table with its gauge and its spool.
pub struct Tally {
    /// Made for the first rows since it was last emptied.
    table: Option<GroupTable>,
    /// What it keeps of a table.
    contents: fn(GroupTable) -> Batch,
    gauge: Gauge,
    spool: Spool,
}

impl Tally {
    pub fn new(context: &Context, contents: fn(GroupTable) -> Batch) -> Self {
        Self { table: None, contents, gauge: Gauge::new(context), spool: context.spool(Holding::Groups) }
    }

    pub fn has_overflowed(&self) -> bool {
        self.gauge.has_overflowed()
    }

    /// `add` puts `rows` rows in the table, which `new` makes if there is none.
    pub fn add(
        &mut self,
        rows: usize,
        new: impl FnOnce() -> GroupTable,
        add: impl FnOnce(&mut GroupTable) -> Vec<u32>,
    ) -> Result<()> {
        let table = self.table.get_or_insert_with(new);
        add(table);
        if self.gauge.overflows(rows, table, table.size())? {
            self.empty()?;
        }
        Ok(())
    }

    fn empty(&mut self) -> Result<()> {
        let Some(table) = self.table.take() else { return Ok(()) };
        self.gauge.store(&mut self.spool, (self.contents)(table))
    }

    pub fn finish(mut self) -> Result<Vec<Pack>> {
        self.empty()?;
        self.spool.finish()
    }
}
