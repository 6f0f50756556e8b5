//! LIMIT and OFFSET. The workers of a process count together, so all stop once they have enough between them.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::sort::is_ordered;
use crate::column::Batch;
use crate::dataflow::runtime::{
    Collected, Collector, Context, OneRound, Operator, Outlook, Rounds, Worker, any_worker, drain, of_all_workers,
};
use crate::error::Result;
use crate::query::Node;
use crate::spill::{Holding, Pack};

/// Passes on the `rows` of `input`, the operator of `node`. Several processes each find enough, which are then cut down.
pub fn limit(mut input: Box<dyn Operator>, rows: Range<u64>, node: &Node, context: &Context) -> Box<dyn Operator> {
    if rows.is_empty() || !is_ordered(node) && context.task.processes == 1 {
        return Box::new(Limit::new(input, rows, context));
    }
    if !is_ordered(node) {
        input = Box::new(Limit::new(input, 0..rows.end, context));
    }
    // The count changes nothing here but the outlook.
    let count = rows.end - rows.start;
    Box::new(Limit::new(Box::new(Collected::new(input, Slice(rows))), 0..count, context))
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
        Ok(Some(part_within(&batch, first, &self.rows)))
    }

    fn outlook(&self) -> Outlook {
        self.outlook.unwrap_or_default()
    }
}

/// Some rows of an input, by their places among the first worker's, then the second's, and so on.
struct Slice(Range<u64>);

impl Collector for Slice {
    fn collect(self, input: &mut dyn Operator, worker: &mut Worker) -> Result<Box<dyn Rounds>> {
        let mut spool = worker.context.spool(Holding::Results);
        let mut count = 0;
        drain(input, worker, |batch| {
            if count >= self.0.end {
                return Ok(());
            }
            count += batch.rows as u64;
            spool.push(batch)
        })?;
        let mut next: u64 = of_all_workers(worker, count)?[..worker.context.number].iter().sum();
        let mut wanted_part = move |batch: Batch| {
            let first = next;
            next += batch.rows as u64;
            part_within(&batch, first, &self.0)
        };
        let batches = Pack::batches(spool.finish()?, worker.context.task.batch_rows);
        Ok(OneRound::of(Box::new(batches.map(move |batch| batch.map(&mut wanted_part))), None))
    }
}

/// Those of its rows that are among `places`, if the first is at `first`.
fn part_within(batch: &Batch, first: u64, places: &Range<u64>) -> Batch {
    let row = |place: u64| place.saturating_sub(first).min(batch.rows as u64) as usize;
    batch.slice(row(places.start)..row(places.end))
}
