//! Reads a table in *lots* that the [broker](super::broker) hands out, so that hosts which are ahead take splits from a
//! host that is behind. Each worker's own splits are divided into the same number of lots.

use std::cell::Cell;
use std::rc::Rc;

use super::even_parts::even_part;
use super::questions::{Lot, LotRequest, Question, ScanKey};
use super::worker::{Asker, PendingAnswer, Worker};
use crate::error::Result;
use crate::table::Split;
use crate::topology::WorkerId;

/// More lots would balance the hosts better, but each costs the driver a message.
const MOST_LOTS_PER_WORKER: usize = 32;
/// A worker holds the lot that it reads and the next one, so with fewer there would be nothing to take from it.
const FEWEST_LOTS_PER_WORKER: usize = 3;
/// A table with fewer batches than this for each worker is read too soon for the messages to pay.
const FEWEST_BATCHES_PER_WORKER: u64 = 8;

pub struct BrokeredScan {
    asker: Asker,
    own: WorkerId,
    workers: usize,
    /// Each worker owns one consecutive part of these.
    splits: Vec<Split>,
    number: usize,
    lots_per_worker: usize,
    readings: Cell<usize>,
}

impl BrokeredScan {
    /// `splits` must have no homes. Returns `None` if they are better read without the broker.
    pub fn new(worker: &Worker, splits: &[Split]) -> Option<Rc<Self>> {
        let workers = worker.topology.workers;
        let lots_per_worker = splits.len().div_ceil(workers).min(MOST_LOTS_PER_WORKER);
        let rows: u64 = splits.iter().map(|split| split.rows).sum();
        let is_large = rows / workers as u64 / FEWEST_BATCHES_PER_WORKER >= worker.task.batch_rows as u64;
        if worker.topology.processes == 1 || lots_per_worker < FEWEST_LOTS_PER_WORKER || !is_large {
            return None;
        }
        Some(Rc::new(Self {
            asker: worker.asker(),
            own: worker.id,
            workers,
            splits: splits.to_vec(),
            number: worker.next_scan_number(),
            lots_per_worker,
            readings: Cell::new(0),
        }))
    }

    /// Returns the splits of each lot that this worker is to read. Every worker must make this call equally often.
    pub fn lots(self: Rc<Self>, steals_in_process: bool) -> impl Iterator<Item = Result<Vec<Split>>> {
        let scan = ScanKey { number: self.number, reading: self.readings.replace(self.readings.get() + 1) };
        let request = LotRequest { scan, asker: self.own, lots_per_worker: self.lots_per_worker, steals_in_process };
        let mut next = if self.own.0 < self.workers { Next::First } else { Next::Nothing };
        std::iter::from_fn(move || {
            let lot = self.advance(&mut next, request).transpose()?;
            Some(lot.map(|lot| self.splits_of(lot)))
        })
    }

    fn advance(&self, next: &mut Next, request: LotRequest) -> Result<Option<Lot>> {
        let own_lot = match std::mem::replace(next, Next::Nothing) {
            Next::Nothing => return Ok(None),
            Next::First => Some(Lot { owner: self.own, number: 0 }),
            Next::Own(answer) => answer.wait()?,
            Next::Other => None,
        };
        if own_lot.is_some() {
            // The round trip for the next lot is hidden behind the reading of this one.
            *next = Next::Own(self.asker.ask(Question::OwnLot(request))?);
            return Ok(own_lot);
        }
        let other_lot = self.asker.ask(Question::OtherLot(request))?.wait()?;
        if other_lot.is_some() {
            *next = Next::Other;
        }
        Ok(other_lot)
    }

    fn splits_of(&self, lot: Lot) -> Vec<Split> {
        let owned = even_part(&self.splits, lot.owner.0, self.workers);
        even_part(owned, lot.number, self.lots_per_worker).to_vec()
    }
}

/// Where a worker's next lot comes from.
enum Next {
    First,
    Own(PendingAnswer),
    Other,
    Nothing,
}
