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
use crate::error::Result;
use crate::exec::aggregate::{Aggregation, PartialAggregate};
use crate::table::Batches;

/// Once a worker has more groups than this, an out-of-memory error names the aggregation rather than the join that
/// feeds it.
const MANY_GROUPS: usize = 1 << 18;

pub fn start(worker: &Worker, mut input: StageRunner, aggregation: Arc<Aggregation>) -> Result<Started> {
    let context = &worker.context;
    let distribution = input.output.clone();
    let mut groups = PartialAggregate::new(aggregation.layout(), context);
    let mut distinct_values: Vec<_> = aggregation
        .distinct
        .iter()
        .map(|argument| (argument, PartialAggregate::new(argument.layout(), context)))
        .collect();
    let keeps_rows = !distinct_values.is_empty() || !aggregation.stateful.is_empty();
    while input.next_round(worker)? {
        let estimate = input.estimate();
        if !worker.peers.is_alone() && !estimate.is_doubtful {
            let tables = distinct_values.iter_mut().map(|(_, values)| values).chain([&mut groups]);
            tables.for_each(|table| table.expect_rows(estimate.rows / worker.topology.workers as u64));
        }
        while let Some(batch) = input.next()? {
            if batch.rows == 0 {
                continue;
            }
            if keeps_rows || groups.group_count() > MANY_GROUPS {
                context.process.begin(aggregation.activity());
            }
            let batch = aggregation.prepare(batch)?;
            groups.add(&batch)?;
            for (argument, values) in &mut distinct_values {
                values.add(&argument.values(&batch)?)?;
            }
        }
    }
    let estimate = input.estimate();
    drop(input);
    context.process.begin(aggregation.activity());
    for (argument, values) in distinct_values {
        FinalAggregate::by_hash(worker, values)?.drain(worker, |values| {
            let mut batches = values.into_chunks(context.batch_rows);
            batches.try_for_each(|values| groups.add_totals(&argument.measured(values)?))
        })?;
    }
    if aggregation.keys.is_empty() && worker.is_coordinator() {
        groups.add_empty_group();
    }
    let groups = FinalAggregate::new(worker, groups, distribution)?;
    let rows = if aggregation.keys.is_empty() { 1 } else { estimate.rows };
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
