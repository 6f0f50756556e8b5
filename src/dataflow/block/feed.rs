//! The rows of a join's input, whatever they come from, with a way to look at the first ones.

use std::collections::VecDeque;

use crate::column::Batch;
use crate::dataflow::runtime::{Operator, Worker};
use crate::error::Result;
use crate::table::Batches;

/// A join may find nothing for a long time. Looking ahead gives up after this many pulls, which are a few tens of
/// milliseconds, and the plan then goes by the sizes alone.
const MOST_PULLS: usize = 256;

enum Source {
    Batches(Batches),
    /// In one of its rounds, unless it has had them all.
    Operator(Box<dyn Operator>),
}

pub struct Feed {
    source: Source,
    /// Looked at, and still to be given.
    seen: VecDeque<Batch>,
    has_round_ended: bool,
}

impl Feed {
    pub fn of_batches(batches: Batches) -> Self {
        Self { source: Source::Batches(batches), seen: VecDeque::new(), has_round_ended: false }
    }

    /// Its first round has begun.
    pub fn of_operator(operator: Box<dyn Operator>) -> Self {
        Self { source: Source::Operator(operator), seen: VecDeque::new(), has_round_ended: false }
    }

    /// The first batches that have rows, until they have `rows` between them.
    pub fn look_ahead(&mut self, rows: usize) -> Result<Vec<Batch>> {
        for _ in 0..MOST_PULLS {
            if self.seen.iter().map(|batch| batch.rows).sum::<usize>() >= rows {
                break;
            }
            match self.pull()? {
                Some(batch) if batch.rows > 0 => self.seen.push_back(batch),
                Some(_) => {}
                None => break,
            }
        }
        Ok(self.seen.iter().cloned().collect())
    }

    fn pull(&mut self) -> Result<Option<Batch>> {
        let batch = match &mut self.source {
            _ if self.has_round_ended => None,
            Source::Batches(batches) => batches.next().transpose()?,
            Source::Operator(operator) => operator.next()?,
        };
        self.has_round_ended = batch.is_none();
        Ok(batch)
    }

    /// As [`Operator::next`].
    pub fn next(&mut self) -> Result<Option<Batch>> {
        match self.seen.pop_front() {
            Some(batch) => Ok(Some(batch)),
            None => self.pull(),
        }
    }

    /// As [`Operator::begin_round`], for the rounds after the first.
    pub fn next_round(&mut self, worker: &mut Worker) -> Result<bool> {
        let Source::Operator(operator) = &mut self.source else { return Ok(false) };
        self.has_round_ended = !operator.begin_round(worker)?;
        Ok(!self.has_round_ended)
    }

    /// Gives `take` all the batches that have rows.
    pub fn drain(mut self, worker: &mut Worker, mut take: impl FnMut(Batch) -> Result<()>) -> Result<()> {
        loop {
            worker.context.check()?;
            match self.next()? {
                Some(batch) if batch.rows > 0 => take(batch)?,
                Some(_) => {}
                None if self.next_round(worker)? => {}
                None => return Ok(()),
            }
        }
    }
}
