//! Steps of all the workers, for rows that have an order: the first worker's, then the second's, and so on.

use crate::column::{Batch, Compact, RowOrder, mix, sort_batch};
use crate::dataflow::runtime::{Worker, rows_by_destination, shuffle, shuffle_compact};
use crate::error::Result;
use crate::query::SortKey;

/// With this many samples of its rows, a worker's share is within a few percent of even.
const SAMPLES_A_WORKER: usize = 1024;
const MOST_SAMPLES: usize = 1 << 16;

/// Gives each worker one range of `keys`, and returns its rows, unsorted. Rows that tie meet, and keep their order. The
/// workers have `all_rows` between them.
pub fn spread(worker: &mut Worker, own: Vec<Compact>, keys: &[SortKey], all_rows: u64) -> Result<Vec<Compact>> {
    if worker.is_alone() {
        return Ok(own);
    }
    let Some(splitters) = splitters(worker, &own, keys, all_rows as usize)? else {
        return shuffle_compact(worker, own.into_iter().map(|rows| (0, rows)).collect());
    };
    let splitters = RowOrder::new(&splitters, keys);
    let columns = keys.iter().map(|key| key.column).collect();
    let mut outgoing = Vec::new();
    for whole in own {
        worker.context.check()?;
        let places = RowOrder::new(&whole.open(&columns)?, keys).places_among(&splitters);
        let shares = rows_by_destination(places.into_iter(), worker.context.task.workers);
        outgoing.extend(
            shares.iter().enumerate().filter(|(_, rows)| !rows.is_empty()).map(|(to, rows)| (to, whole.keep(rows))),
        );
    }
    shuffle_compact(worker, outgoing)
}

/// The keys at which each worker's range but the first begins. `None` if the rows are too few to share.
fn splitters(worker: &mut Worker, own: &[Compact], keys: &[SortKey], all_rows: usize) -> Result<Option<Batch>> {
    let task = worker.context.task.clone();
    if keys.is_empty() || all_rows <= task.batch_rows {
        return Ok(None);
    }
    let stride = all_rows.div_ceil((SAMPLES_A_WORKER * task.workers).min(MOST_SAMPLES));
    let samples = shuffle(worker, vec![(0, sample(own, keys, stride)?)])?;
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
fn sample(batches: &[Compact], keys: &[SortKey], stride: usize) -> Result<Batch> {
    let columns = keys.iter().map(|key| key.column).collect();
    let (mut next, mut steps) = (0, 0);
    let mut samples = Vec::new();
    for batch in batches {
        let mut rows = Vec::new();
        while next < batch.rows() {
            rows.push(next as u32);
            steps += 1;
            next += 1 + (mix(steps) >> 32) as usize % (2 * stride - 1);
        }
        next -= batch.rows();
        samples.push(batch.only(&columns).take(&rows));
    }
    Compact::concat_all(&samples)
}
