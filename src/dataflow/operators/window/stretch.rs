//! One worker's stretch of a window's sorted rows, with what all the calls want to know of it.

use std::rc::Rc;
use std::sync::Arc;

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
    ) -> Result<Self> {
        let line = Line::new(worker, sorted.rows())?;
        let starts_partition = changes(worker, &line, &key_columns(sorted, partition), partition)?;
        let partitions = Runs::new(worker, &line, &starts_partition)?;
        Ok(Self { worker, line, partitions, order, sorted, starts_partition, peers: None })
    }

    /// The runs of rows that tie in the window's order.
    pub fn peers(&mut self) -> Result<Rc<Runs>> {
        if let Some(peers) = &self.peers {
            return Ok(peers.clone());
        }
        let mut starts = changes(self.worker, &self.line, &key_columns(self.sorted, self.order), self.order)?;
        starts.iter_mut().zip(&self.starts_partition).for_each(|(starts, is_first)| *starts |= is_first);
        let peers = Runs::new(self.worker, &self.line, &starts)?;
        Ok(self.peers.insert(peers.into()).clone())
    }

    /// Those that `exprs` read.
    pub fn columns<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> Batch {
        self.sorted.columns(&Expr::columns_of(exprs))
    }

    pub fn values(&self, expr: &Expr) -> Result<Arc<Column>> {
        evaluate(expr, &self.columns([expr]))
    }
}
