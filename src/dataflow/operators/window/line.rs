//! Rows that lie in one line over all the workers, and the ways to reach those of another worker.
//!
//! Every method that takes a worker is a step of them all.

use std::ops::Range;
use std::sync::Arc;

use crate::column::{Batch, Column, mapped};
use crate::dataflow::runtime::{Figures, Worker, of_all_workers, shuffle};
use crate::error::Result;
use crate::query::{ColumnId, Value};

/// A row's place in the line, from 0.
pub type Position = i64;
pub const NOWHERE: Position = -1;
const LENT: ColumnId = ColumnId(0);

pub struct Line {
    /// Each worker's positions.
    shares: Vec<Range<Position>>,
    pub own: Range<Position>,
    /// Those of all the workers.
    pub all: Range<Position>,
}

/// The least range that holds all `positions`.
pub fn hull(positions: impl Iterator<Item = Position>) -> Range<Position> {
    let (least, greatest) = positions.fold((Position::MAX, NOWHERE), |(low, high), at| (low.min(at), high.max(at)));
    least.min(greatest + 1)..greatest + 1
}

impl Line {
    pub fn new(worker: &mut Worker, own_rows: usize) -> Result<Self> {
        Self::starting_at(worker, own_rows, 0)
    }

    pub fn starting_at(worker: &mut Worker, own_rows: usize, first: Position) -> Result<Self> {
        let mut shares = Vec::new();
        let mut end = first;
        for &rows in of_all_workers(worker, own_rows as Position)?.iter() {
            shares.push(end..end + rows);
            end += rows;
        }
        Ok(Self { own: shares[worker.context.number].clone(), shares, all: first..end })
    }

    /// This worker's rows among `positions`.
    pub fn own_part(&self, positions: &Range<Position>) -> Range<usize> {
        let row = |position: Position| (position.clamp(self.own.start, self.own.end) - self.own.start) as usize;
        row(positions.start)..row(positions.end)
    }

    /// How many workers have some of `positions`.
    pub fn holders(&self, positions: &Range<Position>) -> usize {
        self.shares.iter().filter(|share| share.start.max(positions.start) < share.end.min(positions.end)).count()
    }

    /// Puts each worker's `question` to all. Returns their answers to this one's, end to end, with the columns of `own`.
    pub fn ask<Q: Figures>(
        worker: &mut Worker,
        question: Q,
        own: &Batch,
        mut answer: impl FnMut(&Q) -> Vec<Batch>,
    ) -> Result<Batch> {
        let mut outgoing = Vec::new();
        for (asker, question) in of_all_workers(worker, question)?.iter().enumerate() {
            outgoing.extend(answer(question).into_iter().map(|batch| (asker, batch)));
        }
        let answers = shuffle(worker, outgoing)?;
        Ok(if answers.is_empty() { own.slice(0..0) } else { Batch::concat(answers) })
    }

    /// The rows at some ranges of positions, which rise. Each worker gives its `own` rows.
    pub fn borrow(&self, worker: &mut Worker, own: &Batch, ranges: &[Range<Position>]) -> Result<Batch> {
        let lend = |ranges: &Vec<Range<Position>>| ranges.iter().map(|range| own.slice(self.own_part(range))).collect();
        Self::ask(worker, ranges.to_vec(), own, lend)
    }

    pub fn borrow_column(
        &self,
        worker: &mut Worker,
        own: Arc<Column>,
        ranges: &[Range<Position>],
    ) -> Result<Arc<Column>> {
        let own = Batch::of_column(LENT, own);
        Ok(self.borrow(worker, &own, ranges)?.column(LENT).clone())
    }

    /// The value at each of `positions`, or NULL where that is off the line.
    pub fn fetch(&self, worker: &mut Worker, own: Arc<Column>, positions: &[Position]) -> Result<Column> {
        let within = |range: Range<Position>| hull(positions.iter().copied().filter(|at| range.contains(at)));
        let (before, after) = (within(self.all.start..self.own.start), within(self.own.end..self.all.end));
        let reached = self.borrow_column(worker, own, &[before.clone(), self.own.clone(), after.clone()])?;
        if reached.len() == 0 {
            return Ok(Column::filled(&Value::Null, reached.storage(), positions.len()));
        }
        let first_own = before.end - before.start;
        let first_after = first_own + self.own.end - self.own.start;
        let is_on_line = |at: Position| self.all.contains(&at);
        let rows = mapped(positions, |at| match at {
            _ if self.own.contains(&at) => (first_own + at - self.own.start) as u32,
            _ if !is_on_line(at) => 0,
            _ if at < self.own.start => (at - before.start) as u32,
            _ => (first_after + at - after.start) as u32,
        });
        let Column { values, valid } = reached.take(&rows);
        let mut is_present = mapped(positions, is_on_line);
        is_present.iter_mut().zip(valid.iter().flatten()).for_each(|(is_present, is_valid)| *is_present &= is_valid);
        Ok(Column::with_valid(values, is_present))
    }

    /// Like [`Self::fetch`] for numbers, with `beyond` at the end of the line.
    pub fn look_up(&self, worker: &mut Worker, own: Vec<i64>, positions: &[Position], beyond: i64) -> Result<Vec<i64>> {
        let found = self.fetch(worker, Arc::new(own.into()), positions)?;
        Ok(found
            .ints()
            .iter()
            .zip(positions)
            .map(|(&number, &at)| if at < self.all.end { number } else { beyond })
            .collect())
    }
}
