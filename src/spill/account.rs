//! One worker's dealings with the ledger.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use bytes::Bytes;

use super::ledger::{Holding, Ledger};
use super::pack::{Pack, Rows};
use super::scratch::Scratch;
use super::stored::Stored;
use crate::column::{Compact, Size};
use crate::error::Result;

/// A step takes this share of what is not reserved, and leaves the rest to those that take its rows.
const STEP_SHARE: f64 = 0.7;
/// However much is reserved, a step gets this share of the budget, so that it gets on.
const LEAST_SHARE: f64 = 1.0 / 16.0;
/// What grows as rows arrive may take this share of the budget, since the step that gives them has the rest.
const GROWING_SHARE: f64 = 0.25;
/// What a column takes besides its values. That matters only in packs of many columns and few rows.
const BYTES_A_COLUMN: u64 = 160;
const FREE_COLUMNS: usize = 32;

pub struct Account {
    ledger: Arc<Ledger>,
    file: Arc<Scratch>,
    reserved: Cell<u64>,
}

/// Memory that a worker works in, until this is dropped.
pub struct Reservation {
    account: Rc<Account>,
    bytes: u64,
}

impl Account {
    /// `thread` counts within the process.
    pub fn new(ledger: Arc<Ledger>, thread: usize) -> Rc<Self> {
        Rc::new(Self { file: ledger.file(thread), ledger, reserved: Cell::new(0) })
    }

    /// This worker's part of some bytes that the whole process takes.
    pub fn part_of(&self, bytes: u64) -> u64 {
        bytes / self.ledger.budget.threads as u64
    }

    /// Its part of the whole budget.
    pub fn share(&self) -> u64 {
        self.part_of(self.ledger.budget.bytes)
    }

    /// The bytes that the next step may take in the whole process, if each worker has reserved what this one has.
    pub fn room(&self) -> u64 {
        self.room_beside(self.reserved.get())
    }

    fn room_beside(&self, reserved: u64) -> u64 {
        let budget = self.ledger.budget;
        let taken = reserved * budget.threads as u64 + self.ledger.texts.bytes() as u64;
        let room = budget.bytes.saturating_sub(taken) as f64 * STEP_SHARE;
        (room.max(budget.bytes as f64 * LEAST_SHARE) as u64).max(1)
    }

    /// Of no bytes yet.
    pub fn reservation(self: &Rc<Self>) -> Reservation {
        Reservation { account: self.clone(), bytes: 0 }
    }

    /// This worker's part of `bytes`.
    pub fn reserve_part(self: &Rc<Self>, bytes: u64) -> Result<Reservation> {
        let mut reservation = self.reservation();
        reservation.resize(self.part_of(bytes))?;
        Ok(reservation)
    }

    pub fn hold(&self, holding: Holding, rows: Compact) -> Result<Pack> {
        let size = Size::of(&rows);
        let overhead = rows.ids().count().saturating_sub(FREE_COLUMNS) as u64 * BYTES_A_COLUMN;
        let stored = Stored::new(rows, size.stored + overhead, holding, &self.ledger, self.file.clone())?;
        Ok(Pack { size, holding, rows: Rows::Stored(stored) })
    }

    pub fn hold_bytes(&self, holding: Holding, bytes: Bytes) -> Result<Stored<Bytes>> {
        let length = bytes.len() as u64;
        Stored::new(bytes, length, holding, &self.ledger, self.file.clone())
    }

    /// Replaces each pack by what `change` makes of it, if anything, and drops those that are left with no rows.
    pub fn change(
        &self,
        packs: &mut Vec<Pack>,
        mut change: impl FnMut(Compact) -> Result<Option<Compact>>,
    ) -> Result<()> {
        for pack in std::mem::take(packs) {
            match change(pack.load()?)? {
                None => packs.push(pack),
                Some(changed) if changed.rows() == 0 => {}
                Some(changed) => {
                    let holding = pack.holding;
                    drop(pack);
                    packs.push(self.hold(holding, changed)?);
                }
            }
        }
        Ok(())
    }
}

impl Reservation {
    pub fn resize(&mut self, bytes: u64) -> Result<()> {
        let grows = bytes > self.bytes;
        self.set(bytes);
        if grows { self.account.ledger.balance() } else { Ok(()) }
    }

    fn set(&mut self, bytes: u64) {
        if bytes != self.bytes {
            self.account.reserved.set(self.account.reserved.get() + bytes - self.bytes);
            self.account.ledger.change_reserved(self.bytes, bytes);
            self.bytes = bytes;
        }
    }

    pub fn raise_to(&mut self, bytes: u64) -> Result<()> {
        self.resize(self.bytes.max(bytes))
    }

    /// To at least this worker's part of `bytes`.
    pub fn raise_to_part(&mut self, bytes: u64) -> Result<()> {
        self.raise_to(self.account.part_of(bytes))
    }

    /// The most that it should come to, for something that grows as rows arrive.
    pub fn allowance(&self) -> u64 {
        let account = &self.account;
        let free = account.part_of(account.room_beside(account.reserved.get() - self.bytes));
        free.min((account.share() as f64 * GROWING_SHARE) as u64)
    }

    /// Loads the packs of a step that takes `bytes` in the process, those of the packs included.
    ///
    /// Packs in memory are not reserved for until they have left the ledger, so a step that fits evicts nothing.
    pub fn open(&mut self, inputs: Vec<Vec<Pack>>, bytes: u64) -> Result<Vec<Vec<Compact>>> {
        let on_disk = inputs.iter().flatten().filter(|pack| pack.is_on_disk());
        self.raise_to(on_disk.map(|pack| pack.size.stored).sum())?;
        let load_all = |packs: Vec<Pack>| packs.into_iter().map(|pack| pack.load()).collect();
        let loaded = inputs.into_iter().map(load_all).collect::<Result<_>>()?;
        self.raise_to_part(bytes)?;
        Ok(loaded)
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.set(0);
    }
}
