//! ORDER BY: each worker gets one range of the keys and sorts it. Rows that tie keep the order in which they came.

use super::exchange::spread;
use super::sorted::{InOrder, Sorted};
use crate::column::{Batch, RowOrder, rows_with, sort_order};
use crate::dataflow::runtime::{Operator, Stage, Worker, drain};
use crate::error::Result;
use crate::query::{Node, SortKey};

/// Whether the node's rows have an order to keep: the first worker's, then the second's, and so on.
pub fn is_ordered(node: &Node) -> bool {
    match node {
        Node::Sort { .. } => true,
        Node::Window { window, .. } => window.partition.is_empty(),
        Node::Filter { input, .. } | Node::Project { input, .. } | Node::Limit { input, .. } => is_ordered(input),
        Node::With { body: input, .. } | Node::Either { plain: input, .. } => is_ordered(input),
        _ => false,
    }
}

pub struct Sort {
    keys: Vec<SortKey>,
    keep: usize,
    batches: Vec<Batch>,
    rows: usize,
    /// The last of `keep` rows in order. Only a row before it can still be among the first.
    last_kept: Option<Batch>,
}

impl Sort {
    /// Only the first `keep` rows are needed; some later ones may follow them.
    pub fn over(input: Box<dyn Operator>, keys: Vec<SortKey>, keep: Option<u64>) -> InOrder {
        let keep = keep.and_then(|keep| usize::try_from(keep).ok()).unwrap_or(usize::MAX).max(1);
        let sort = Self { keys, keep, batches: Vec::new(), rows: 0, last_kept: None };
        InOrder::new(input, Box::new(|input, worker| sort.collect(input, worker)))
    }

    fn collect(mut self, input: &mut dyn Operator, worker: &mut Worker) -> Result<Sorted> {
        let context = worker.context.clone();
        let most_rows = self.keep.saturating_mul(2).max(context.task.batch_rows);
        drain(input, worker, |batch| {
            context.process.enter(Stage::Sorting);
            self.add(batch);
            self.cut_down_from(most_rows);
            Ok(())
        })?;
        context.process.enter(Stage::Sorting);
        self.cut_down_from(self.keep);
        Sorted::new(Batch::concat(spread(worker, self.batches, &self.keys)?), &self.keys)
    }

    fn add(&mut self, mut batch: Batch) {
        if let Some(last) = &self.last_kept {
            let places = RowOrder::new(&batch, &self.keys).places_among(&RowOrder::new(last, &self.keys));
            batch = batch.keep(&rows_with(&places, |place| place == 0));
        }
        if batch.rows > 0 {
            self.rows += batch.rows;
            self.batches.push(batch);
        }
    }

    /// Keeps the first rows, if it has over `most_rows`.
    fn cut_down_from(&mut self, most_rows: usize) {
        if self.rows <= most_rows {
            return;
        }
        let all = Batch::concat(std::mem::take(&mut self.batches));
        let kept = all.take(&sort_order(&all, &self.keys)[..self.keep]);
        self.last_kept = Some(kept.slice(self.keep - 1..self.keep));
        self.batches = vec![kept];
        self.rows = self.keep;
    }
}
