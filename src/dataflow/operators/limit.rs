//! LIMIT and OFFSET. The workers of a process count together, so all stop once they have enough between them.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::sort::is_ordered;
use crate::column::Batch;
use crate::dataflow::runtime::{
    Collected, Collector, Context, Operator, Outlook, Worker, any_worker, drain, of_all_workers, shuffle,
};
use crate::error::Result;
use crate::query::Node;

/// Passes on the `rows` of `input`, the operator of `node`. Several processes each find enough, and the first worker then cuts those down.
pub fn limit(input: Box<dyn Operator>, rows: Range<u64>, node: &Node, context: &Context) -> Box<dyn Operator> {
    if is_ordered(node) && !rows.is_empty() {
        // The count changes nothing here but the outlook.
        let count = rows.end - rows.start;
        return Box::new(Limit::new(Box::new(Collected::new(input, Slice(rows))), 0..count, context));
    }
    if context.task.processes == 1 || rows.is_empty() {
        return Box::new(Limit::new(input, rows, context));
    }
    let enough = Box::new(Limit::new(input, 0..rows.end, context));
    Box::new(Limit::new(Box::new(Collected::new(enough, Gather)), rows, context))
}

struct Limit {
    /// Dropped once there are enough rows, which ends its work.
    input: Option<Box<dyn Operator>>,
    rows: Range<u64>,
    /// The rows that have reached the workers of this process.
    counter: Arc<AtomicU64>,
    /// Set by the first round.
    outlook: Option<Outlook>,
}

impl Limit {
    fn new(input: Box<dyn Operator>, rows: Range<u64>, context: &Context) -> Self {
        let is_needed = !rows.is_empty() || context.task.only_plans();
        Self { input: is_needed.then_some(input), rows, counter: context.share(), outlook: None }
    }
}

impl Operator for Limit {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        if self.outlook.is_some() && any_worker(worker, self.input.is_none())? {
            self.input = None;
        }
        let Some(input) = &mut self.input else { return Ok(false) };
        let has_round = input.begin_round(worker)?;
        let Outlook { rows, may_stream, is_doubtful } = input.outlook();
        self.outlook = Some(Outlook { rows: rows.min(self.rows.end), may_stream, is_doubtful });
        Ok(has_round)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        if self.counter.load(Relaxed) >= self.rows.end.max(1) {
            self.input = None;
        }
        let Some(input) = &mut self.input else { return Ok(None) };
        let Some(batch) = input.next()? else { return Ok(None) };
        let first = self.counter.fetch_add(batch.rows as u64, Relaxed);
        let within = |row: u64| row.saturating_sub(first).min(batch.rows as u64) as usize;
        Ok(Some(batch.slice(within(self.rows.start)..within(self.rows.end))))
    }

    fn outlook(&self) -> Outlook {
        self.outlook.unwrap_or_default()
    }
}

/// Some rows of an input that has an order, by their places in it.
struct Slice(Range<u64>);

impl Collector for Slice {
    fn collect(self, input: &mut dyn Operator, worker: &mut Worker) -> Result<Batch> {
        let mut batches = Vec::new();
        let mut count = 0;
        drain(input, worker, |batch| {
            if count < self.0.end {
                count += batch.rows as u64;
                batches.push(batch);
            }
            Ok(())
        })?;
        let earlier: u64 = of_all_workers(worker, count)?[..worker.context.number].iter().sum();
        let own = |place: u64| place.saturating_sub(earlier).min(count) as usize;
        Ok(Batch::concat(batches).slice(own(self.0.start)..own(self.0.end)))
    }
}

/// Brings all rows to the first worker.
struct Gather;

impl Collector for Gather {
    fn collect(self, input: &mut dyn Operator, worker: &mut Worker) -> Result<Batch> {
        let mut found = Vec::new();
        drain(input, worker, |batch| {
            found.push((0, batch));
            Ok(())
        })?;
        Ok(Batch::concat(shuffle(worker, found)?))
    }
}
