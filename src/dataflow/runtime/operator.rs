//! A source of rows that its parent pulls.
//!
//! Rows come in rounds. All workers begin a round together, and only then may they build dataflows and wait for each
//! other. Within a round each pulls its own batches at its own pace. So a parent can pull a sample, agree with the other
//! workers on a plan, and pull the rest; and a slow parent slows its inputs rather than filling memory.

use std::rc::Rc;

use super::context::Context;
use super::worker::Worker;
use crate::column::Batch;
use crate::error::Result;
use crate::spill::Reservation;
use crate::table::Batches;

pub trait Operator {
    /// False, on every worker, if there are no more rounds. The last round must have been pulled to its end.
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool>;

    /// This worker's next batch of the round. It does a bounded amount of work, so the batch may have no rows, and then
    /// perhaps no columns either.
    fn next(&mut self) -> Result<Option<Batch>>;

    /// Known once a first round has been asked for, and the same on every worker.
    fn outlook(&self) -> Outlook;
}

/// What an operator expects to give.
#[derive(Clone, Copy, Default)]
pub struct Outlook {
    /// Over all workers and rounds.
    pub rows: u64,
    /// False where the rows are held already, or where a worker's next batch waits for the others to pull theirs.
    pub may_stream: bool,
    /// Whether `rows` rests on the first rows of a stream.
    pub is_doubtful: bool,
}

/// Gives `take` all the batches that have rows.
pub fn drain(
    operator: &mut dyn Operator,
    worker: &mut Worker,
    mut take: impl FnMut(Batch) -> Result<()>,
) -> Result<()> {
    while operator.begin_round(worker)? {
        while let Some(batch) = operator.next()? {
            if batch.rows > 0 {
                take(batch)?;
            }
        }
    }
    Ok(())
}

/// A step that needs all its input before it can give a row.
pub trait Collector {
    /// Drains `input`.
    fn collect(self, input: &mut dyn Operator, worker: &mut Worker) -> Result<Box<dyn Rounds>>;
}

/// The rows of a [`Collector`], in as many rounds as its memory calls for.
pub trait Rounds {
    /// This worker's rows of the next round. `None`, on every worker, if there is none. The last round's have been dropped.
    fn next_round(&mut self, worker: &mut Worker) -> Result<Option<Batches>>;
}

pub struct OneRound {
    batches: Option<Batches>,
    _memory: Option<Reservation>,
}

impl OneRound {
    /// `memory` is that of the rows, unless they are packs.
    pub fn of(batches: Batches, memory: Option<Reservation>) -> Box<dyn Rounds> {
        Box::new(Self { batches: Some(batches), _memory: memory })
    }
}

impl Rounds for OneRound {
    fn next_round(&mut self, _: &mut Worker) -> Result<Option<Batches>> {
        Ok(self.batches.take())
    }
}

/// A [`Collector`] as an operator.
pub struct Collected<C> {
    pending: Option<(Box<dyn Operator>, C)>,
    expected_rows: u64,
    rounds: Option<Box<dyn Rounds>>,
    giving: Option<(Batches, Rc<Context>)>,
}

impl<C> Collected<C> {
    pub fn new(input: Box<dyn Operator>, collector: C) -> Self {
        Self { pending: Some((input, collector)), expected_rows: 0, rounds: None, giving: None }
    }
}

impl<C: Collector> Operator for Collected<C> {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        self.giving = None;
        if let Some((mut input, collector)) = self.pending.take() {
            self.rounds = Some(collector.collect(&mut *input, worker)?);
            self.expected_rows = input.outlook().rows;
        }
        let Some(rounds) = &mut self.rounds else { return Ok(false) };
        match rounds.next_round(worker)? {
            Some(batches) => self.giving = Some((batches, worker.context.clone())),
            None => self.rounds = None,
        }
        Ok(self.giving.is_some())
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        let Some((batches, context)) = &mut self.giving else { return Ok(None) };
        context.check()?;
        let batch = batches.next().transpose()?;
        if batch.is_none() {
            self.giving = None;
        }
        Ok(batch)
    }

    fn outlook(&self) -> Outlook {
        Outlook { rows: self.expected_rows, ..Outlook::default() }
    }
}
