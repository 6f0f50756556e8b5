//! The first phase of a hash aggregation: one thread's hash table of groups, which is flushed to packs when it grows
//! too large.
//!
//! Partial results can be merged, so a group may safely be flushed several times. The method is Larson's, "Data
//! Reduction by Partial Preaggregation" (2002). A table that hardly reduces its input is flushed early, and is then
//! kept small enough to fit in the CPU cache. The rows of a DISTINCT are already partial results, so most of them then
//! bypass the table.
//!
//! In this file, a *group* is the set of rows with equal grouping columns, which are called *keys*. A flush writes
//! several *streams* of rows: one for the groups' totals, and one more per aggregate that is not a total.

use super::groups::{GroupLayout, PartialGroups};
use crate::column::Batch;
use crate::error::Result;
use crate::exec::context::Context;
use crate::query::ColumnId;
use crate::spill::{Holding, Pack, Reservation, Spool};

/// A table is flushed early if it has over `EARLY_FLUSH_BATCHES * batch_rows` groups, and nearly every group has only
/// one row. Such a table hardly reduces its input.
const EARLY_FLUSH_BATCHES: usize = 128;
/// After the first early flush, the threshold falls to `CACHED_BATCHES * batch_rows` groups, so that the table stays in
/// the CPU cache.
const CACHED_BATCHES: usize = 4;
const MIN_ROWS_PER_GROUP: f64 = 1.1;
/// Groups that are shuffled are hashed again by their receiver. So if a worker expects `rows` rows, its table is
/// flushed early from `rows / TRIAL_SHARES` groups. If random keys have hardly repeated by then, the whole table would
/// not halve the rows.
const TRIAL_SHARES: u64 = 8;
/// After each early flush, this many batches of a DISTINCT bypass the table. The table is then tried again, in case the
/// later rows repeat more.
const BYPASSING_BATCHES: usize = 64;

pub struct PartialAggregate {
    pub layout: GroupLayout,
    /// Rows are grouped by these columns. For weighted tuples the columns are taken from the first batch, so the list
    /// is empty until that batch arrives.
    pub keys: Vec<ColumnId>,
    /// The hash table is created when rows arrive. It is `None` at the start and after each flush.
    groups: Option<PartialGroups>,
    /// Flushed groups go to these spools, one per stream.
    flushed: Vec<Spool>,
    memory: Reservation,
    batch_rows: usize,
    rows_since_flush: usize,
    most_unreduced_groups: usize,
    /// The number of rows that this worker expects, if its groups will be shuffled. See [`Self::expect_rows`].
    expected_rows: Option<u64>,
    all_rows: u64,
    /// This many more rows bypass the table.
    bypassing_rows: usize,
    has_overflowed: bool,
    /// Whether flushed groups go to other processes, in which case they are always compressed.
    is_sent: bool,
}

impl PartialAggregate {
    pub fn new(layout: GroupLayout, context: &Context) -> Self {
        Self {
            keys: layout.key_ids(&Batch::default()),
            groups: None,
            flushed: (0..layout.streams()).map(|_| context.spool(Holding::Groups)).collect(),
            layout,
            memory: context.memory.reservation(),
            batch_rows: context.batch_rows,
            rows_since_flush: 0,
            most_unreduced_groups: context.batch_rows.saturating_mul(EARLY_FLUSH_BATCHES),
            expected_rows: None,
            all_rows: 0,
            bypassing_rows: 0,
            has_overflowed: false,
            is_sent: false,
        }
    }

    /// Says whether the groups will be sent to other processes.
    pub fn set_sent(&mut self, is_sent: bool) {
        self.is_sent = is_sent;
    }

    /// Says that about `rows` rows will be added, and that their groups will be shuffled among several workers. A table
    /// that hardly reduces the rows is then given up sooner.
    pub fn expect_rows(&mut self, rows: u64) {
        self.expected_rows = Some(rows);
    }

    pub fn add(&mut self, batch: &Batch) -> Result<()> {
        self.all_rows += batch.rows as u64;
        if self.bypassing_rows > 0 {
            self.bypassing_rows = self.bypassing_rows.saturating_sub(batch.rows);
            return self.flushed[0].push(batch.only(&self.keys.iter().copied().collect()));
        }
        self.groups_for(batch).add(batch)?;
        self.flush_if_full(batch.rows)
    }

    /// Adds the weights and measures in `batch` to the totals of its rows' groups. Measures that `batch` lacks, and
    /// aggregates that are not totals, are left unchanged.
    pub fn add_totals(&mut self, batch: &Batch) -> Result<()> {
        self.groups_for(batch).add_totals(batch);
        self.flush_if_full(batch.rows)
    }

    /// Creates the single group of an aggregation without GROUP BY, which exists even if the input has no rows.
    pub fn add_empty_group(&mut self) {
        let row = Batch::new(1);
        self.groups_for(&row).table.assign(&row);
    }

    /// Returns the number of groups in the hash table, which excludes any groups that have been flushed.
    pub fn group_count(&self) -> usize {
        self.groups.as_ref().map_or(0, |groups| groups.table.groups())
    }

    /// Returns true if some groups have been flushed, so that the hash table no longer holds every group.
    pub fn has_overflowed(&self) -> bool {
        self.has_overflowed
    }

    fn groups_for(&mut self, batch: &Batch) -> &mut PartialGroups {
        self.groups.get_or_insert_with(|| {
            self.keys = self.layout.key_ids(batch);
            self.layout.no_groups(batch, self.batch_rows)
        })
    }

    fn flush_if_full(&mut self, new_rows: usize) -> Result<()> {
        let Some(groups) = &self.groups else { return Ok(()) };
        let bytes = groups.size();
        self.memory.resize(bytes)?;
        self.rows_since_flush += new_rows;
        let can_bypass = matches!(self.layout, GroupLayout::Distinct(_));
        // A table with text keys is flushed early only if the next rows can bypass it on their way to another worker.
        // The next table would have to look up all the texts again, which costs more than keeping a large table.
        let is_kept = groups.table.has_text_keys() && !(can_bypass && self.expected_rows.is_some());
        let count = if is_kept { 0 } else { groups.table.groups() };
        let hardly_reduces = (self.rows_since_flush as f64) < MIN_ROWS_PER_GROUP * count as f64;
        let is_useless = count > self.trial_groups() && hardly_reduces;
        if is_useless {
            self.most_unreduced_groups = self.batch_rows.saturating_mul(CACHED_BATCHES);
            self.bypassing_rows = if can_bypass { self.batch_rows.saturating_mul(BYPASSING_BATCHES) } else { 0 };
        }
        if is_useless || bytes > self.memory.allowance() {
            self.has_overflowed = true;
            self.flush()?;
        }
        Ok(())
    }

    /// Returns the number of groups beyond which a table that hardly reduces its input is flushed.
    fn trial_groups(&self) -> usize {
        let Some(expected) = self.expected_rows.filter(|&rows| self.all_rows <= rows) else {
            return self.most_unreduced_groups;
        };
        let least = self.batch_rows.saturating_mul(CACHED_BATCHES);
        ((expected / TRIAL_SHARES) as usize).clamp(least, self.most_unreduced_groups)
    }

    fn flush(&mut self) -> Result<()> {
        let Some(groups) = self.groups.take() else { return Ok(()) };
        self.rows_since_flush = 0;
        for (rows, spool) in groups.into_streams(&self.keys).into_iter().zip(&mut self.flushed) {
            if self.has_overflowed || self.is_sent {
                spool.push(rows)?;
            } else {
                // The table is flushed only this once, and its rows are read back immediately, so compressing them
                // would not pay.
                self.memory.resize(0)?;
                spool.push_unpacked(rows)?;
            }
        }
        Ok(())
    }

    /// Flushes the table, and returns the packs of each stream.
    pub fn finish(mut self) -> Result<Vec<Vec<Pack>>> {
        self.flush()?;
        self.flushed.iter_mut().map(Spool::finish).collect()
    }

    /// Returns the hash table without flushing it, and the reservation for its memory. The aggregate must not have
    /// [overflowed](Self::has_overflowed).
    pub fn into_groups(self) -> (PartialGroups, Reservation) {
        let groups = self.groups.unwrap_or_else(|| self.layout.no_groups(&Batch::default(), self.batch_rows));
        (groups, self.memory)
    }
}
