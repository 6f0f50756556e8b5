//! Rows that are computed once and read several times. Each worker keeps its own.

use std::cell::RefCell;
use std::rc::Rc;

use crate::column::Batch;
use crate::dataflow::runtime::{Context, Operator, Outlook, Worker, drain, sum_over_workers};
use crate::error::Result;
use crate::eval::project;
use crate::query::{ColumnId, Expr};
use crate::spill::{Holding, Pack, Spool};
use crate::table::Batches;

pub struct Shared {
    /// Until the first replay drains it.
    input: Option<Box<dyn Operator>>,
    spool: Spool,
    packs: Vec<Pack>,
}

impl Shared {
    /// Without an input, its rows are added before the first replay begins.
    pub fn new(input: Option<Box<dyn Operator>>, context: &Context) -> Rc<RefCell<Self>> {
        Rc::new(RefCell::new(Self { input, spool: context.spool(Holding::Replays), packs: Vec::new() }))
    }

    pub fn add(&mut self, batch: Batch) -> Result<()> {
        self.spool.push(batch)
    }

    fn packs(&mut self, worker: &mut Worker) -> Result<Vec<Pack>> {
        if let Some(mut input) = self.input.take() {
            drain(&mut *input, worker, |batch| self.add(batch))?;
        }
        self.packs.extend(self.spool.finish()?);
        Ok(self.packs.clone())
    }
}

pub struct Replay {
    /// Until its one round, so that the rows are freed once the last replay has given them.
    shared: Option<Rc<RefCell<Shared>>>,
    columns: Vec<(ColumnId, Expr)>,
    pending: Batches,
    rows: u64,
}

impl Replay {
    pub fn new(shared: Rc<RefCell<Shared>>, columns: Vec<(ColumnId, Expr)>) -> Self {
        Self { shared: Some(shared), columns, pending: Box::new(std::iter::empty()), rows: 0 }
    }
}

impl Operator for Replay {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        let Some(shared) = self.shared.take() else { return Ok(false) };
        let packs = shared.borrow_mut().packs(worker)?;
        self.rows = sum_over_workers(worker, Pack::total(&packs).rows)?;
        self.pending = Pack::batches(packs, worker.context.task.batch_rows);
        Ok(true)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        self.pending.next().map(|batch| project(&self.columns, &batch?)).transpose()
    }

    fn outlook(&self) -> Outlook {
        Outlook { rows: self.rows, ..Outlook::default() }
    }
}
