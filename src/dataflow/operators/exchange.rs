//! Steps of all the workers, for rows that have an order: the first worker's, then the second's, and so on.

use crate::column::{Batch, RowOrder, mix, sort_batch};
use crate::dataflow::runtime::{Worker, rows_by_destination, shuffle, sum_over_workers};
use crate::error::Result;
use crate::query::SortKey;

/// With this many samples of its rows, a worker's share is within a few percent of even.
const SAMPLES_A_WORKER: usize = 1024;
const MOST_SAMPLES: usize = 1 << 16;

/// Gives each worker one range of `keys`, and returns its rows, unsorted. Rows that tie meet, and keep their order.
pub fn spread(worker: &mut Worker, batches: Vec<Batch>, keys: &[SortKey]) -> Result<Vec<Batch>> {
    if worker.is_alone() {
        return Ok(batches);
    }
    let Some(splitters) = splitters(worker, &batches, keys)? else {
        return shuffle(worker, batches.into_iter().map(|batch| (0, batch)).collect());
    };
    let splitters = RowOrder::new(&splitters, keys);
    let mut outgoing = Vec::new();
    for batch in batches {
        worker.context.check()?;
        let places = RowOrder::new(&batch, keys).places_among(&splitters);
        let shares = rows_by_destination(places.into_iter(), worker.context.task.workers);
        outgoing.extend(
            shares.iter().enumerate().filter(|(_, rows)| !rows.is_empty()).map(|(to, rows)| (to, batch.keep(rows))),
        );
    }
    shuffle(worker, outgoing)
}

/// The keys at which each worker's range but the first begins. `None` if the rows are too few to share.
fn splitters(worker: &mut Worker, batches: &[Batch], keys: &[SortKey]) -> Result<Option<Batch>> {
    let task = worker.context.task.clone();
    let own_rows: usize = batches.iter().map(|batch| batch.rows).sum();
    let all_rows = sum_over_workers(worker, own_rows as u64)? as usize;
    if keys.is_empty() || all_rows <= task.batch_rows {
        return Ok(None);
    }
    let stride = all_rows.div_ceil((SAMPLES_A_WORKER * task.workers).min(MOST_SAMPLES));
    let samples = shuffle(worker, vec![(0, sample(batches, keys, stride))])?;
    let samples = sort_batch(&Batch::concat(samples), keys);
    let mut outgoing = Vec::new();
    if samples.rows > 0 {
        let rows: Vec<u32> = (1..task.workers).map(|next| (next * samples.rows / task.workers) as u32).collect();
        let splitters = samples.take(&rows);
        outgoing.extend((0..task.workers).map(|to| (to, splitters.clone())));
    }
    // A surplus worker gets none, and has no rows; but it must take part in what follows.
    Ok(shuffle(worker, outgoing)?.pop())
}

/// The keys of about one row in `stride`, at uneven steps in case they are periodic.
fn sample(batches: &[Batch], keys: &[SortKey], stride: usize) -> Batch {
    let columns = keys.iter().map(|key| key.column).collect();
    let (mut next, mut steps) = (0, 0);
    let mut samples = Vec::new();
    for batch in batches {
        let mut rows = Vec::new();
        while next < batch.rows {
            rows.push(next as u32);
            steps += 1;
            next += 1 + (mix(steps) >> 32) as usize % (2 * stride - 1);
        }
        next -= batch.rows;
        samples.push(batch.only(&columns).take(&rows));
    }
    Batch::concat(samples)
}
