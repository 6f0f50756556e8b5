//! GROUP BY and DISTINCT: each worker aggregates its own rows, and the partial groups are then shuffled and merged.
//!
//! For an aggregate such as `count(DISTINCT x)`, an extra aggregation first deduplicates the rows on the GROUP BY
//! columns and `x`. Each distinct `x` of a GROUP BY group then lies on exactly one worker, which adds it to its own
//! partial groups.

use std::sync::Arc;

use super::passes::FinalAggregate;
use super::producer::{CardinalityEstimate, Producer, Rounds, Started};
use super::stage::StageRunner;
use super::worker::Worker;
use crate::column::Batch;
use crate::error::Result;
use crate::exec::aggregate::{Aggregation, PartialAggregate};
use crate::physical::Distribution;
use crate::table::Batches;

/// Once a worker has more groups than this, an out-of-memory error names the aggregation rather than the join that
/// feeds it.
const MANY_GROUPS: usize = 1 << 18;

/// One worker's part of an aggregation, while rows are being added to it.
pub struct Grouping<'a> {
    aggregation: &'a Aggregation,
    groups: PartialAggregate,
    /// The distinct values of each of [`Aggregation::distinct`].
    distinct_values: Vec<PartialAggregate>,
}

impl<'a> Grouping<'a> {
    pub fn new(worker: &Worker, aggregation: &'a Aggregation) -> Self {
        let table = |layout| PartialAggregate::new(layout, &worker.context);
        let distinct_values = aggregation.distinct.iter().map(|argument| table(argument.layout())).collect();
        Self { aggregation, groups: table(aggregation.layout()), distinct_values }
    }

    /// See [`PartialAggregate::expect_rows`].
    pub fn expect_rows(&mut self, rows: u64) {
        self.distinct_values.iter_mut().chain([&mut self.groups]).for_each(|table| table.expect_rows(rows));
    }

    pub fn add(&mut self, batch: Batch) -> Result<()> {
        let batch = self.aggregation.prepare(batch)?;
        self.groups.add(&batch)?;
        for (argument, values) in self.aggregation.distinct.iter().zip(&mut self.distinct_values) {
            values.add(&argument.values(&batch)?)?;
        }
        Ok(())
    }

    /// Deduplicates the distinct values across the workers, and returns the passes that merge the groups.
    pub fn finish(mut self, worker: &Worker, distribution: Distribution) -> Result<FinalAggregate> {
        for (argument, values) in self.aggregation.distinct.iter().zip(self.distinct_values) {
            FinalAggregate::by_hash(worker, values)?.drain(worker, |values| {
                let mut batches = values.into_chunks(worker.task.batch_rows);
                batches.try_for_each(|values| self.groups.add_totals(&argument.measured(values)?))
            })?;
        }
        if self.aggregation.keys.is_empty() && worker.is_coordinator() {
            self.groups.add_empty_group();
        }
        FinalAggregate::new(worker, self.groups, distribution)
    }
}

pub fn start(worker: &Worker, mut input: StageRunner, aggregation: Arc<Aggregation>) -> Result<Started> {
    let process = &worker.context.process;
    let distribution = input.output.clone();
    let mut grouping = Grouping::new(worker, &aggregation);
    let keeps_rows = !aggregation.distinct.is_empty() || !aggregation.stateful.is_empty();
    while input.next_round(worker)? {
        let estimate = input.estimate();
        if !worker.peers.is_alone() && !estimate.is_doubtful {
            grouping.expect_rows(estimate.rows / worker.topology.workers as u64);
        }
        while let Some(batch) = input.next()? {
            if batch.rows == 0 {
                continue;
            }
            if keeps_rows || grouping.groups.group_count() > MANY_GROUPS {
                process.begin(aggregation.activity());
            }
            grouping.add(batch)?;
        }
    }
    let rows = if aggregation.keys.is_empty() { 1 } else { input.estimate().rows };
    drop(input);
    process.begin(aggregation.activity());
    let groups = grouping.finish(worker, distribution)?;
    Ok((Box::new(AggregateRounds { aggregation, groups }), CardinalityEstimate::of_held(rows)))
}

/// The source of the aggregation's result rows. Each pass that merges partial groups is one round.
struct AggregateRounds {
    aggregation: Arc<Aggregation>,
    groups: FinalAggregate,
}

impl Rounds for AggregateRounds {
    fn next_round(&mut self, worker: &Worker) -> Result<Option<Batches>> {
        worker.context.process.begin(self.aggregation.activity());
        let Some(groups) = self.groups.next_pass(worker)? else { return Ok(None) };
        let result = self.aggregation.result(groups)?;
        Ok(Some(Box::new(result.into_chunks(worker.task.batch_rows).map(Ok))))
    }
}
