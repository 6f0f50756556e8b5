//! Runs of rows with equal keys: partitions, or groups of peers. A run may span workers.

use std::ops::Range;

use super::line::{Line, Position};
use crate::column::{Batch, RowOrder};
use crate::dataflow::runtime::{Worker, of_all_workers};
use crate::error::Result;
use crate::query::SortKey;

pub struct Runs {
    /// Where each run that this worker has rows of starts, and then where the last ends.
    edges: Vec<Position>,
    own: Range<Position>,
}

/// For each of this worker's rows, whether its `keys` differ from those of the row before it in the line.
pub fn changes(worker: &mut Worker, line: &Line, rows: &Batch, keys: &[SortKey]) -> Result<Vec<bool>> {
    let order = RowOrder::new(rows, keys);
    let mut changes = order.changes();
    let previous = line.borrow(worker, rows, std::slice::from_ref(&(line.own.start - 1..line.own.start)))?;
    if let Some(first) = changes.first_mut().filter(|_| previous.rows > 0) {
        *first = order.compare(0, &RowOrder::new(&previous, keys), 0).is_ne();
    }
    Ok(changes)
}

impl Runs {
    /// `changes` marks this worker's rows that start a run. The line's first and last runs reach to the ends of `outer`.
    pub fn new(worker: &mut Worker, line: &Line, changes: &[bool], outer: &Range<Position>) -> Result<Self> {
        let own = line.own.clone();
        let mut edges: Vec<Position> =
            own.clone().zip(changes).filter(|(_, starts)| **starts).map(|(at, _)| at).collect();
        let outermost: Vec<Position> = edges.first().into_iter().chain(edges.last()).copied().collect();
        let known = of_all_workers(worker, outermost)?.concat();
        if changes.first() == Some(&false) {
            edges.insert(0, known.iter().copied().rfind(|&start| start < own.start).unwrap_or(line.all.start));
        }
        edges.push(known.into_iter().find(|&start| start >= own.end).unwrap_or(line.all.end));
        for edge in &mut edges {
            if *edge == line.all.start {
                *edge = outer.start;
            } else if *edge == line.all.end {
                *edge = outer.end;
            }
        }
        Ok(Self { edges, own })
    }

    /// Each run, and this worker's positions in it.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (Range<Position>, Range<Position>)> {
        self.edges.windows(2).map(|run| (run[0]..run[1], run[0].max(self.own.start)..run[1].min(self.own.end)))
    }

    /// `value` of each of this worker's rows, given the row, its position and its run.
    pub fn map<T>(&self, mut value: impl FnMut(usize, Position, &Range<Position>) -> T) -> Vec<T> {
        let mut values = Vec::with_capacity((self.own.end - self.own.start) as usize);
        for (run, own) in self.iter() {
            values.extend(own.map(|at| value((at - self.own.start) as usize, at, &run)));
        }
        values
    }

    pub fn starts(&self) -> Vec<Position> {
        self.map(|_, _, run| run.start)
    }

    pub fn ends(&self) -> Vec<Position> {
        self.map(|_, _, run| run.end)
    }

    /// The runs as a line of their own, each on the worker where it starts.
    pub fn numbered(&self, worker: &mut Worker) -> Result<Numbered> {
        let starts: Vec<Position> = self.edges.iter().copied().filter(|start| self.own.contains(start)).collect();
        let line = Line::new(worker, starts.len())?;
        let mut number = line.own.start - 1;
        let of_rows = self.map(|_, at, run| {
            number += Position::from(at == run.start);
            number
        });
        Ok(Numbered { line, starts, of_rows })
    }
}

pub struct Numbered {
    pub line: Line,
    /// Of the runs that start on this worker.
    pub starts: Vec<Position>,
    /// The number of each row's run.
    pub of_rows: Vec<Position>,
}
