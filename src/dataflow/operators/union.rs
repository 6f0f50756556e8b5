//! Operators that give the rows of others: of all in turn, or of one of two.

use std::cell::Cell;
use std::collections::VecDeque;
use std::rc::Rc;

use crate::column::Batch;
use crate::dataflow::runtime::{Operator, Outlook, Worker};
use crate::error::Result;

pub struct Union {
    /// The first is at work. Those before it have been dropped, with all that they held.
    inputs: VecDeque<Box<dyn Operator>>,
    outlook: Outlook,
}

impl Union {
    pub fn new(inputs: VecDeque<Box<dyn Operator>>) -> Self {
        Self { inputs, outlook: Outlook::default() }
    }
}

impl Operator for Union {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        while let Some(input) = self.inputs.front_mut() {
            if input.begin_round(worker)? {
                self.outlook.rows = self.outlook.rows.max(input.outlook().rows);
                return Ok(true);
            }
            self.inputs.pop_front();
        }
        Ok(false)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        self.inputs.front_mut().map_or(Ok(None), |input| input.next())
    }

    fn outlook(&self) -> Outlook {
        self.outlook
    }
}

/// The plain form groups or sorts, so its joins have all been planned before it gives a row.
pub struct Either {
    pub number: usize,
    /// The plain form, until it is given up.
    pub chosen: Box<dyn Operator>,
    pub factored: Option<Box<dyn Operator>>,
    /// Set by a join of the plain form, on every worker alike.
    pub is_given_up: Rc<Cell<bool>>,
}

impl Operator for Either {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        let has_round = self.chosen.begin_round(worker)?;
        let Some(factored) = self.factored.take().filter(|_| self.is_given_up.get()) else { return Ok(has_round) };
        worker.context.log.borrow_mut().factored.insert(self.number);
        self.chosen = factored;
        self.chosen.begin_round(worker)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        self.chosen.next()
    }

    fn outlook(&self) -> Outlook {
        self.chosen.outlook()
    }
}
