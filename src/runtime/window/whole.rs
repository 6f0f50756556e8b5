//! Computes a holistic aggregate, such as a median or a DISTINCT count, whose frame is the whole partition.
//!
//! Such a call is a GROUP BY on the partitions. A partition that lies on one worker is aggregated there. Only a worker's
//! first and last partitions can *span* several workers. Their rows go through an ordinary distributed aggregation,
//! which needs no worker to hold them all for a quantile or a DISTINCT total, and its few results are all-gathered.

use std::ops::Range;
use std::sync::Arc;

use super::positions::Position;
use super::slice::SortedSlice;
use crate::column::{Batch, Column};
use crate::error::Result;
use crate::exec::aggregate::Aggregation;
use crate::physical::Distribution;
use crate::query::{Aggregate, ColumnId, Expr, ReservedColumns, Type};
use crate::runtime::aggregate::Grouping;
use crate::totals::Partials;

/// A partition is identified by the position of its first row.
const PARTITION: ColumnId = ReservedColumns::Position.id(0);

/// Returns the aggregate of each row's partition. `id` is the output column of the window function call. All the rows
/// of the partitions must be loaded.
pub fn over_partitions(slice: &SortedSlice, id: ColumnId, aggregate: &Aggregate) -> Result<Arc<Column>> {
    let rows = slice.columns(aggregate.exprs());
    let (mut spanning, mut inner) = (Vec::new(), 0..rows.rows);
    for (partition, part) in slice.partitions.iter().filter(|(partition, part)| partition != part && !part.is_empty()) {
        let part = slice.positions.own_part(&part);
        if part.start == 0 {
            inner.start = part.end
        } else {
            inner.end = part.start
        }
        spanning.push((partition.start, part));
    }

    let first_inner = slice.positions.own.start + inner.start as Position;
    let mut frames = Vec::with_capacity(inner.len());
    for (partition, _) in slice.partitions.iter().filter(|(partition, part)| partition == part) {
        let frame = (partition.start - first_inner) as u32..(partition.end - first_inner) as u32;
        frames.extend(std::iter::repeat_n(frame.clone(), frame.len()));
    }
    let partials = Partials::new(aggregate);
    let values = partials.over_frames(&partials.of_rows(rows.slice(inner.clone()))?, &frames)?;
    if !slice.worker.peers.any(!spanning.is_empty())? {
        return Ok(values);
    }

    let shared = of_spanning(slice, id, aggregate, &rows, &spanning)?;
    let mut sources: Vec<u32> = (0..rows.rows).map(|row| row.saturating_sub(inner.start) as u32).collect();
    for (partition, part) in spanning {
        let found = shared.keys(PARTITION).iter().position(|&start| start == partition);
        let found = found.unwrap_or_else(|| unreachable!("a partition with a row has a group"));
        sources[part].fill((inner.len() + found) as u32);
    }
    let mut values = Arc::unwrap_or_clone(values);
    values.append(shared.column(id));
    Ok(Arc::new(values.take(&sources)))
}

/// Returns one row for each partition that spans workers, with its aggregate. `spanning` has the start of each such
/// partition of this worker, and the range of `rows` that lies in it.
fn of_spanning(
    slice: &SortedSlice,
    id: ColumnId,
    aggregate: &Aggregate,
    rows: &Batch,
    spanning: &[(Position, Range<usize>)],
) -> Result<Batch> {
    let worker = slice.worker;
    let key = (PARTITION, Expr::column(PARTITION, Type::BIGINT));
    let aggregation = Aggregation::new(&[key], &[(id, aggregate.clone())]);
    let mut grouping = Grouping::new(worker, &aggregation);
    grouping.expect_rows(spanning.iter().map(|(_, part)| part.len() as u64).sum());
    for (partition, part) in spanning {
        for start in part.clone().step_by(worker.task.batch_rows) {
            worker.context.check()?;
            let mut batch = rows.slice(start..part.end.min(start.saturating_add(worker.task.batch_rows)));
            batch.set(PARTITION, Column::from(vec![*partition; batch.rows]));
            grouping.add(batch)?;
        }
    }
    let mut passes = grouping.finish(worker, Distribution::Hash(vec![PARTITION]))?;
    let mut own = Vec::new();
    while let Some(groups) = passes.next_pass(worker)? {
        own.push(aggregation.result(groups)?);
    }
    own.retain(|results| results.rows > 0);
    Ok(Batch::concat(worker.peers.all_reduce(own, |parts| parts.concat())?))
}
