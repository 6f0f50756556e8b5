//! A spool buffers batches as they arrive, and concatenates several of them into each pack.
//!
//! Large packs pay off when the rows are partitioned, because each partition then takes a long run of rows from each
//! pack.

use std::rc::Rc;
use std::sync::Arc;

use super::account::Account;
use super::ledger::Holding;
use super::pack::Pack;
use crate::column::{BATCHES_PER_PACK, Batch, Column, Compact, Formula};
use crate::error::Result;

/// A spool starts a new pack once its buffered batches exceed `share / PACKS_PER_SHARE` bytes, where `share` is the
/// process's memory budget divided by its number of workers. Packs must stay small because each is loaded whole.
const PACKS_PER_SHARE: u64 = 16;

pub struct Spool {
    account: Rc<Account>,
    holding: Holding,
    derived: Vec<Arc<Formula>>,
    batch_rows: usize,
    /// These batches will form the next pack.
    open: Vec<Batch>,
    open_rows: usize,
    open_bytes: u64,
    packs: Vec<Pack>,
}

/// Returns true if two batches have the same columns with the same storage, so that one pack can hold both.
fn are_alike(a: &Batch, b: &Batch) -> bool {
    let is_in_b = |(id, own): &(_, Arc<Column>)| b.find(*id).is_some_and(|other| other.storage() == own.storage());
    a.columns.len() == b.columns.len() && a.columns.iter().all(is_in_b)
}

impl Spool {
    pub fn new(account: Rc<Account>, holding: Holding, batch_rows: usize) -> Self {
        let (derived, open, packs) = Default::default();
        Self { account, holding, derived, batch_rows, open, open_rows: 0, open_bytes: 0, packs }
    }

    /// Returns a spool whose packs save memory by not storing the `derived` keys. Each such key is computed from
    /// another column whenever it is read. Every pushed batch must have those other columns, and need not have
    /// the keys themselves.
    pub fn deriving(self, derived: Vec<Arc<Formula>>) -> Self {
        Self { derived, ..self }
    }

    pub fn push(&mut self, batch: Batch) -> Result<()> {
        let most_rows = self.batch_rows.saturating_mul(BATCHES_PER_PACK);
        if batch.rows > most_rows {
            return batch.chunks(most_rows).try_for_each(|part| self.push(part));
        }
        if batch.rows == 0 {
            return Ok(());
        }
        let is_full =
            self.open_rows + batch.rows > most_rows || self.open_bytes > self.account.share() / PACKS_PER_SHARE;
        if is_full || self.open.first().is_some_and(|first| !are_alike(first, &batch)) {
            self.close()?;
        }
        self.open_rows += batch.rows;
        self.open_bytes += batch.size() as u64;
        self.open.push(batch);
        Ok(())
    }

    /// Makes a pack of `batch` without compressing its columns. That saves time if the rows are likely to be loaded
    /// again at once.
    pub fn push_unpacked(&mut self, batch: Batch) -> Result<()> {
        self.close()?;
        if batch.rows > 0 {
            self.packs.push(self.account.hold(self.holding, batch.into())?);
        }
        Ok(())
    }

    fn close(&mut self) -> Result<()> {
        if self.open.is_empty() {
            return Ok(());
        }
        let packed = Compact::packed(&std::mem::take(&mut self.open), self.derived.clone());
        self.open_rows = 0;
        self.open_bytes = 0;
        self.packs.push(self.account.hold(self.holding, packed)?);
        Ok(())
    }

    /// Returns the packs of all the rows that were pushed since the last call, in order. No pack is empty.
    pub fn finish(&mut self) -> Result<Vec<Pack>> {
        self.close()?;
        Ok(std::mem::take(&mut self.packs))
    }
}
