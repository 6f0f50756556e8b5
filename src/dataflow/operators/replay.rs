//! Rows that are computed once and read several times. Each worker keeps its own.

use std::cell::RefCell;
use std::rc::Rc;

use crate::column::Batch;
use crate::dataflow::runtime::{Operator, Outlook, Worker, drain, sum_over_workers};
use crate::error::Result;
use crate::eval::project;
use crate::query::{ColumnId, Expr};

pub struct Shared {
    /// Until the first replay drains it.
    input: Option<Box<dyn Operator>>,
    batches: Vec<Batch>,
}

impl Shared {
    /// Without an input, its rows are added before the first replay begins.
    pub fn new(input: Option<Box<dyn Operator>>) -> Rc<RefCell<Self>> {
        Rc::new(RefCell::new(Self { input, batches: Vec::new() }))
    }

    pub fn add(&mut self, batch: Batch) {
        self.batches.extend((batch.rows > 0).then_some(batch));
    }

    fn fill(&mut self, worker: &mut Worker) -> Result<()> {
        let Some(mut input) = self.input.take() else { return Ok(()) };
        drain(&mut *input, worker, |batch| {
            self.add(batch);
            Ok(())
        })
    }
}

pub struct Replay {
    /// Until its one round, so that the rows are freed once the last replay has given them.
    shared: Option<Rc<RefCell<Shared>>>,
    columns: Vec<(ColumnId, Expr)>,
    pending: std::vec::IntoIter<Batch>,
    rows: u64,
}

impl Replay {
    pub fn new(shared: Rc<RefCell<Shared>>, columns: Vec<(ColumnId, Expr)>) -> Self {
        Self { shared: Some(shared), columns, pending: Vec::new().into_iter(), rows: 0 }
    }
}

impl Operator for Replay {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        let Some(shared) = self.shared.take() else { return Ok(false) };
        let mut shared = shared.borrow_mut();
        shared.fill(worker)?;
        self.pending = shared.batches.clone().into_iter();
        self.rows = sum_over_workers(worker, shared.batches.iter().map(|batch| batch.rows as u64).sum())?;
        Ok(true)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        self.pending.next().map(|batch| project(&self.columns, &batch)).transpose()
    }

    fn outlook(&self) -> Outlook {
        Outlook { rows: self.rows, ..Outlook::default() }
    }
}
