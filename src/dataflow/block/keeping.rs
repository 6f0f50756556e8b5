//! Keeps rows of a table while it is read, so that a later scan of it need not read it again.
//!
//! The later aliases of the same join always get their rows this way. A scan in a join further up is a *rider*: it gets
//! them only if its filters leave few, since many are better streamed from the file than held.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use super::reading::{Reading, named, positions};
use crate::column::{Batch, rows_with};
use crate::dataflow::runtime::{Context, Worker, combined};
use crate::error::Result;
use crate::eval;
use crate::plan::leaves_few;
use crate::query::{ColumnId, Scan};
use crate::spill::{Holding, Pack, Spool};

/// Keeps at least the rows that pass the filters of any of some scans. Each scan still applies its own.
pub struct Keeper {
    scans: Vec<Scan>,
    columns: BTreeSet<ColumnId>,
    spool: Spool,
    batch_rows: usize,
    seen_rows: u64,
    passed_rows: u64,
    /// Until the filters turn out to leave too many rows to be worth evaluating twice.
    is_thinning: bool,
}

impl Keeper {
    pub fn new(scans: Vec<Scan>, context: &Context) -> Self {
        Self {
            columns: positions(&scans),
            is_thinning: scans.iter().all(|scan| !scan.filters.is_empty()),
            scans,
            spool: context.spool(Holding::JoinInputs),
            batch_rows: context.task.batch_rows,
            seen_rows: 0,
            passed_rows: 0,
        }
    }

    pub fn add(&mut self, read: &Batch) -> Result<()> {
        let rows = read.only(&self.columns);
        if !self.is_thinning {
            return self.spool.push(rows);
        }
        // An error is for the scan itself to raise, if it gets that far.
        let Ok(passing) = self.passing(read) else {
            self.is_thinning = false;
            return self.spool.push(rows);
        };
        self.seen_rows += read.rows as u64;
        self.passed_rows += passing.len() as u64;
        self.is_thinning = leaves_few(self.passed_rows, self.seen_rows, self.batch_rows);
        self.spool.push(rows.keep(&passing))
    }

    fn passing(&self, read: &Batch) -> Result<Vec<u32>> {
        let mut passes = vec![false; read.rows];
        for scan in &self.scans {
            for row in eval::passing(&scan.filters, &named(scan, read))? {
                passes[row as usize] = true;
            }
        }
        Ok(rows_with(&passes, |passes| passes))
    }

    pub fn finish(mut self) -> Result<Vec<Pack>> {
        self.spool.finish()
    }
}

/// A filtered scan that the joins beneath its own may read for.
pub struct Rider {
    scan: Scan,
    state: RefCell<State>,
}

enum State {
    Waiting,
    Served(Served),
    /// It has taken its rows, or reads them itself.
    Gone,
}

pub struct Served {
    pub own: Vec<Pack>,
    /// On all the workers.
    pub all_rows: u64,
}

impl Rider {
    pub fn of(scan: &Scan) -> Option<Rc<Self>> {
        let rider = || Self { scan: scan.clone(), state: State::Waiting.into() };
        (!scan.filters.is_empty()).then(|| rider().into())
    }

    /// Its rows, if they have been read. No join reads for it afterwards.
    pub fn leave(&self) -> Option<Served> {
        match self.state.replace(State::Gone) {
            State::Served(served) => Some(served),
            State::Waiting | State::Gone => None,
        }
    }

    pub fn is_served(&self) -> bool {
        matches!(*self.state.borrow(), State::Served(_))
    }

    fn is_waiting(&self) -> bool {
        matches!(*self.state.borrow(), State::Waiting)
    }
}

/// A rider on one reading of its table.
pub struct Ride {
    rider: Rc<Rider>,
    keeper: Keeper,
}

impl Ride {
    /// For those of `riders` that need nothing but what `reading` reads anyway.
    pub fn all_on(reading: &Reading, riders: &[Rc<Rider>], context: &Context) -> Vec<Self> {
        let aboard = riders.iter().filter(|rider| rider.is_waiting() && reading.covers(&rider.scan));
        let ride =
            |rider: &Rc<Rider>| Self { rider: rider.clone(), keeper: Keeper::new(vec![rider.scan.clone()], context) };
        aboard.map(ride).collect()
    }

    pub fn add(&mut self, read: &Batch) -> Result<()> {
        if self.keeper.is_thinning { self.keeper.add(read) } else { Ok(()) }
    }

    /// All workers must finish it at the same point of the query.
    pub fn finish(self, worker: &mut Worker) -> Result<()> {
        let own_rows = self.keeper.is_thinning.then_some(self.keeper.passed_rows);
        let all_rows: Option<u64> = combined(worker, own_rows, |all| all.into_iter().sum())?;
        let state = match all_rows {
            Some(all_rows) => State::Served(Served { own: self.keeper.finish()?, all_rows }),
            None => State::Gone,
        };
        self.rider.state.replace(state);
        Ok(())
    }
}
