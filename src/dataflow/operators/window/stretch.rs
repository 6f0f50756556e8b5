//! One worker's stretch of a window's sorted rows, with what all the calls want to know of it.

use std::rc::Rc;
use std::sync::Arc;

use super::excerpt::Excerpt;
use super::line::Line;
use super::runs::{Runs, changes};
use crate::column::{Batch, Column};
use crate::dataflow::operators::sorted::Sorted;
use crate::dataflow::runtime::Worker;
use crate::error::Result;
use crate::eval::evaluate;
use crate::query::{Expr, SortKey};

pub struct Stretch<'a> {
    pub worker: &'a mut Worker,
    pub line: Line,
    pub partitions: Runs,
    pub order: &'a [SortKey],
    /// Where the line is only part of one partition.
    pub excerpt: Option<&'a Excerpt<'a>>,
    /// Whether a result that is wanted depends on rows that are not in the excerpt, and so is void.
    pub lacks_rows: bool,
    sorted: &'a Sorted,
    starts_partition: Vec<bool>,
    /// Once a call has asked for them.
    peers: Option<Rc<Runs>>,
}

fn key_columns(sorted: &Sorted, keys: &[SortKey]) -> Batch {
    sorted.columns(&keys.iter().map(|key| key.column).collect())
}

impl<'a> Stretch<'a> {
    pub fn new(
        worker: &'a mut Worker,
        sorted: &'a Sorted,
        partition: &[SortKey],
        order: &'a [SortKey],
        excerpt: Option<&'a Excerpt<'a>>,
    ) -> Result<Self> {
        let line = Line::starting_at(worker, sorted.rows(), excerpt.map_or(0, |excerpt| excerpt.rows.start))?;
        let starts_partition = changes(worker, &line, &key_columns(sorted, partition), partition)?;
        let partitions =
            Runs::new(worker, &line, &starts_partition, excerpt.map_or(&line.all, |excerpt| &excerpt.partition))?;
        Ok(Self { worker, line, partitions, order, excerpt, lacks_rows: false, sorted, starts_partition, peers: None })
    }

    /// The runs of rows that tie in the window's order.
    pub fn peers(&mut self) -> Result<Rc<Runs>> {
        if let Some(peers) = &self.peers {
            return Ok(peers.clone());
        }
        let mut starts = changes(self.worker, &self.line, &key_columns(self.sorted, self.order), self.order)?;
        starts.iter_mut().zip(&self.starts_partition).for_each(|(starts, is_first)| *starts |= is_first);
        let outer = self.excerpt.map_or(&self.line.all, |excerpt| &excerpt.peers);
        let peers = Runs::new(self.worker, &self.line, &starts, outer)?;
        Ok(self.peers.insert(peers.into()).clone())
    }

    /// In an excerpt, notes whether any of this worker's wanted rows `reaches_out` of it.
    pub fn note_if(&mut self, reaches_out: impl Fn(usize, &Excerpt) -> bool) {
        if let Some(excerpt) = self.excerpt {
            self.lacks_rows |= self.line.own_part(&excerpt.wanted).any(|row| reaches_out(row, excerpt));
        }
    }

    /// Those that `exprs` read.
    pub fn columns<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> Batch {
        self.sorted.columns(&Expr::columns_of(exprs))
    }

    pub fn values(&self, expr: &Expr) -> Result<Arc<Column>> {
        evaluate(expr, &self.columns([expr]))
    }
}
