//! ORDER BY: each worker sorts its own rows, and the first worker merges them.

use std::cmp::Ordering;

use crate::column::{BATCH_ROWS, Batch, order_keys};
use crate::dataflow::runtime::{Collected, Collector, Operator, Stage, Worker, drain, shuffle};
use crate::error::Result;
use crate::query::SortKey;

/// With a LIMIT, rows are sorted and cut down once there are this many, which bounds memory and keeps the sort in the cache.
const LEAST_CUT: usize = 4 * BATCH_ROWS;

/// The first `keep` rows in order. The sort is a merge sort, so batches that are sorted already cost only their merging.
fn sorted(batches: Vec<Batch>, keys: &[SortKey], keep: usize) -> Batch {
    let all = Batch::concat(batches);
    if all.rows == 0 {
        return all;
    }
    let columns: Vec<_> = keys.iter().map(|key| (key, all.column(key.column))).collect();
    let compare = |a: u32, b: u32| {
        let by = |(key, column): &(&SortKey, &std::sync::Arc<crate::column::Column>)| match (
            column.is_valid(a as usize),
            column.is_valid(b as usize),
        ) {
            (true, true) if key.descending => column.compare(b as usize, column, a as usize),
            (true, true) => column.compare(a as usize, column, b as usize),
            (a_is_valid, b_is_valid) if key.nulls_first => a_is_valid.cmp(&b_is_valid),
            (a_is_valid, b_is_valid) => b_is_valid.cmp(&a_is_valid),
        };
        columns.iter().map(by).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    };
    // A 64-bit key of the first column decides most comparisons without a look at the columns.
    let (first, column) = columns[0];
    let (flip, null) = (-i64::from(first.descending), if first.nulls_first { i64::MIN } else { i64::MAX });
    let rough = order_keys(column, false).0.into_iter().zip(0_u32..);
    let mut order: Vec<(i64, u32)> =
        rough.map(|(key, row)| (if column.is_valid(row as usize) { key ^ flip } else { null }, row)).collect();
    let in_order = |a: &(i64, u32), b: &(i64, u32)| a.0.cmp(&b.0).then_with(|| compare(a.1, b.1));
    if keep < order.len() {
        order.select_nth_unstable_by(keep, in_order);
        order.truncate(keep);
    }
    order.sort_by(in_order);
    all.take(&order.into_iter().map(|(_, row)| row).collect::<Vec<_>>())
}

pub struct Sort {
    keys: Vec<SortKey>,
    keep: usize,
}

impl Sort {
    /// Only the first `keep` rows are given.
    pub fn over(input: Box<dyn Operator>, keys: Vec<SortKey>, keep: Option<u64>) -> Collected<Self> {
        let keep = keep.and_then(|keep| usize::try_from(keep).ok()).unwrap_or(usize::MAX);
        Collected::new(input, Self { keys, keep })
    }
}

impl Collector for Sort {
    fn collect(self, input: &mut dyn Operator, worker: &mut Worker) -> Result<Batch> {
        let Self { keys, keep } = self;
        let process = worker.context.process.clone();
        let mut batches = Vec::new();
        let mut rows = 0;
        drain(input, worker, |batch| {
            process.enter(Stage::Sorting);
            rows += batch.rows;
            batches.push(batch);
            if rows > keep.saturating_mul(2).max(LEAST_CUT) {
                batches = vec![sorted(std::mem::take(&mut batches), &keys, keep)];
                rows = keep;
            }
            Ok(())
        })?;
        process.enter(Stage::Sorting);
        let runs = shuffle(worker, "Sort", vec![(0, sorted(batches, &keys, keep))])?;
        Ok(if runs.len() > 1 { sorted(runs, &keys, keep) } else { Batch::concat(runs) })
    }
}
