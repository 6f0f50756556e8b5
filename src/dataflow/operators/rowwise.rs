//! Filters, projections and numbering: each batch becomes another.

use crate::column::Batch;
use crate::dataflow::runtime::{Operator, Outlook, Worker};
use crate::error::Result;

pub struct Rowwise {
    input: Box<dyn Operator>,
    change: Box<dyn FnMut(Batch) -> Result<Batch>>,
}

impl Rowwise {
    pub fn over(input: Box<dyn Operator>, change: impl FnMut(Batch) -> Result<Batch> + 'static) -> Box<dyn Operator> {
        Box::new(Self { input, change: Box::new(change) })
    }
}

impl Operator for Rowwise {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        self.input.begin_round(worker)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        match self.input.next()? {
            Some(batch) if batch.rows > 0 => (self.change)(batch).map(Some),
            other => Ok(other),
        }
    }

    fn outlook(&self) -> Outlook {
        self.input.outlook()
    }
}
