//! Moves rows between the workers as a stage's [`Distribution`] says.

use super::worker::Worker;
use crate::column::{Batch, Column, Compact, mix};
use crate::error::Result;
use crate::exchange::Routing;
use crate::exec::RowIds;
use crate::partition::{Borders, Splitters};
use crate::physical::{Distribution, Ties};
use crate::query::{ColumnId, ReservedColumns, SortKey};
use crate::topology::WorkerId;

/// Range partitioning samples this many rows per worker, which makes the workers' ranges equal to within a few percent.
const SAMPLES_PER_WORKER: usize = 1024;
const MAX_SAMPLES: usize = 1 << 16;
/// If ties stay together, range partitioning makes this many buckets per worker. A worker's range consists of whole
/// buckets, so several small buckets balance better than one large bucket.
const BUCKETS_PER_WORKER: usize = 8;
/// This column of a sample numbers all the rows: first those of the first worker, then those of the second, and so on.
const POSITION: ColumnId = ReservedColumns::Position.id(0);

/// Shuffles this worker's rows, `own`, and returns the rows that it receives. `all_rows` is the row count over all the
/// workers. The received rows are ordered by sender, and each sender's rows keep their order.
pub fn distribute(
    worker: &Worker,
    own: Vec<Compact>,
    distribution: &Distribution,
    all_rows: u64,
) -> Result<Vec<Compact>> {
    if worker.peers.is_alone() {
        return Ok(own);
    }
    match distribution {
        Distribution::Local => Ok(own),
        Distribution::Hash(columns) => worker.peers.shuffle(own, Routing::Hash(columns)),
        Distribution::Range(keys, ties) if !keys.is_empty() && all_rows > worker.task.batch_rows as u64 => {
            by_range(worker, own, keys, *ties, all_rows as usize)
        }
        // Rows that fit in one batch are not worth range-partitioning, so they go to the coordinator too.
        Distribution::Single | Distribution::Range(..) => {
            worker.peers.shuffle(own, Routing::Single(WorkerId::COORDINATOR))
        }
        Distribution::ByConsumer | Distribution::Client { .. } => {
            unreachable!("the consumer of these rows moves them itself")
        }
    }
}

/// Range-partitions the rows as a sample sort does, and returns this worker's range. The coordinator picks splitters
/// from a sample, and broadcasts them.
fn by_range(worker: &Worker, own: Vec<Compact>, keys: &[SortKey], ties: Ties, all_rows: usize) -> Result<Vec<Compact>> {
    let workers = worker.topology.workers;
    let stride = all_rows.div_ceil((SAMPLES_PER_WORKER * workers).min(MAX_SAMPLES));
    let concatenate = |mut samples: Vec<Batch>| {
        samples.retain(|sample| sample.rows > 0);
        Batch::concat(samples)
    };
    let mut first_position = RowIds::first_of(worker.id);
    let sample = sample(&own, keys, stride, first_position)?;
    if ties == Ties::Together {
        let choose = |sample: Batch| Ok(Splitters::new(&sample, keys.to_vec(), BUCKETS_PER_WORKER * workers));
        let splitters = worker.peers.reduce_and_broadcast(sample, concatenate, choose)?;
        return worker.peers.shuffle(own, Routing::Range(&splitters));
    }
    let choose = |sample: Batch| Ok(Borders::new(&sample, keys.to_vec(), POSITION, workers));
    let borders = worker.peers.reduce_and_broadcast(sample, concatenate, choose)?;
    let mut outgoing = Vec::new();
    for group in worker.peers.groups_to_route(own, workers) {
        worker.context.check()?;
        let rows = Compact::merged_all(group);
        let routing = Routing::EvenRange { borders: &borders, first_position };
        first_position += rows.rows() as i64;
        outgoing.extend(routing.route(rows, worker.topology)?);
    }
    worker.peers.all_to_all(outgoing)
}

/// Returns the sort keys and the position of the first row, and of about one in every `stride` later rows. The gaps
/// between sampled rows vary, in case the keys are periodic.
fn sample(batches: &[Compact], keys: &[SortKey], stride: usize, mut first_position: i64) -> Result<Batch> {
    let columns = keys.iter().map(|key| key.column).collect();
    let (mut next, mut steps) = (0, 0);
    let (mut samples, mut positions) = (Vec::new(), Vec::new());
    for batch in batches {
        let mut rows = Vec::new();
        while next < batch.rows() {
            rows.push(next as u32);
            positions.push(first_position + next as i64);
            steps += 1;
            next += 1 + (mix(steps) >> 32) as usize % (2 * stride - 1);
        }
        next -= batch.rows();
        first_position += batch.rows() as i64;
        samples.push(batch.only(&columns).take(&rows));
    }
    let mut sample = Compact::concat_all(&samples)?;
    sample.set(POSITION, Column::from(positions));
    Ok(sample)
}
