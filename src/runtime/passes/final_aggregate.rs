//! The second phase of a hash aggregation, which shuffles the workers' partial groups and merges them, one range of
//! hashes at a time.
//!
//! A *group* is the set of rows with equal grouping columns, which this file calls *keys*. The partial groups come in
//! *streams* of rows: one for the groups' totals, and one more per aggregate that is not a total, such as a median.

use std::collections::VecDeque;

use super::footprint::Footprint;
use super::meter::PassMeter;
use super::quantiles::QuantileRows;
use super::ranges::{RangeKey, RangePartitioner};
use super::shard_key::shard_key;
use super::spill_partition::{MeasuredInputs, measure_inputs};
use crate::column::{BATCH_ROWS, Batch};
use crate::error::Result;
use crate::exec::GlobalSize;
use crate::exec::aggregate::{GroupLayout, PartialAggregate, PartialGroups};
use crate::physical::Distribution;
use crate::plan::Workspace;
use crate::query::ColumnId;
use crate::runtime::shuffle::distribute;
use crate::runtime::worker::Worker;
use crate::spill::{Holding, Pack, Reservation};

/// If a worker has more than this many batches of partial groups, they are merged in small passes even if memory is
/// plentiful. Small passes use the cache better, and reuse the same memory. Groups with texts are exempt, because each
/// pass would have to look up the texts again.
const MANY_BATCHES: u64 = 256;
const SMALL_PASS_BYTES_PER_THREAD: u64 = 64 << 20;
/// Between processes, small passes pay sooner and are smaller, because they also bound the network's buffers.
const MANY_BATCHES_ACROSS_PROCESSES: u64 = 16;
const MIN_PASS_BYTES_PER_THREAD: u64 = 24 << 20;

enum AggregatePass {
    /// The run has a single worker, whose hash table already holds all the groups.
    Merged(PartialGroups),
    /// `streams` holds this worker's packs of each stream. Merging the packs of all the workers takes `bytes` per
    /// process.
    Partial { streams: Vec<Vec<Pack>>, bytes: u64 },
}

pub struct FinalAggregate {
    layout: GroupLayout,
    distribution: Distribution,
    pending: VecDeque<AggregatePass>,
    passes: usize,
    memory: Reservation,
    meter: PassMeter,
}

impl FinalAggregate {
    /// Plans the passes that merge the groups of `partial`. `distribution` must send all the rows of a group to one
    /// worker.
    pub fn new(worker: &Worker, mut partial: PartialAggregate, mut distribution: Distribution) -> Result<Self> {
        partial.set_sent(worker.topology.processes > 1);
        let (layout, keys) = (partial.layout.clone(), partial.keys.clone());
        let mut memory = worker.context.memory.reservation();
        let pending: VecDeque<AggregatePass> = if worker.peers.is_alone() && !partial.has_overflowed() {
            let groups;
            (groups, memory) = partial.into_groups();
            [AggregatePass::Merged(groups)].into()
        } else if matches!(distribution, Distribution::Single) && layout.streams() == 1 {
            // Without a GROUP BY, each worker has at most one row of totals. Those rows always fit in memory, so their
            // size need not be measured.
            [AggregatePass::Partial { streams: partial.finish()?, bytes: 0 }].into()
        } else {
            fitting_passes(worker, partial.finish()?, keys, &layout, &mut distribution, &mut memory)?
        };
        Ok(Self { layout, distribution, passes: pending.len(), pending, memory, meter: PassMeter::new(worker) })
    }

    /// Returns a final aggregation that shuffles the groups by the hash of their grouping keys.
    pub fn by_hash(worker: &Worker, partial: PartialAggregate) -> Result<Self> {
        let distribution = Distribution::Hash(partial.keys.clone());
        Self::new(worker, partial, distribution)
    }

    /// Returns this worker's fully merged groups of the next pass, or `None` if no pass is left.
    pub fn next_pass(&mut self, worker: &Worker) -> Result<Option<PartialGroups>> {
        let (streams, bytes) = match self.pending.pop_front() {
            None => return Ok(None),
            Some(AggregatePass::Merged(groups)) => return Ok(Some(groups)),
            Some(AggregatePass::Partial { streams, bytes }) => (streams, bytes),
        };
        self.meter.begin_pass(1.0 / self.passes as f64);
        let mut received = Vec::new();
        for own in self.memory.open(streams, bytes)? {
            received.push(distribute(worker, own, &self.distribution, 0)?);
        }
        self.layout.merge(received, &worker.context).map(Some)
    }

    /// Runs all the passes, and calls `take` once per pass, with this worker's groups as rows.
    pub fn drain(mut self, worker: &Worker, mut take: impl FnMut(Batch) -> Result<()>) -> Result<()> {
        while let Some(groups) = self.next_pass(worker)? {
            take(groups.into_rows())?;
        }
        Ok(())
    }

    /// Runs all the passes, and returns this worker's groups as rows.
    pub fn collect(self, worker: &Worker, holding: Holding) -> Result<Vec<Pack>> {
        let mut spool = worker.context.spool(holding);
        self.drain(worker, |groups| spool.push(groups))?;
        spool.finish()
    }
}

/// Divides the partial groups by the hash of `keys` into passes that fit in memory. A worker without rows may not know
/// the key columns, and may pass an empty `keys`. `distribution` is changed if the groups have a [`shard_key`].
fn fitting_passes(
    worker: &Worker,
    streams: Vec<Vec<Pack>>,
    mut keys: Vec<ColumnId>,
    layout: &GroupLayout,
    distribution: &mut Distribution,
    memory: &mut Reservation,
) -> Result<VecDeque<AggregatePass>> {
    let MeasuredInputs { mut partitions, grant } = measure_inputs(worker, streams)?;
    // All the streams of a group are merged in one pass. Each may take half of an even part of the grant, because
    // groups are measured only by a sample.
    let group_bytes = grant / (2 * partitions.len() as u64);
    for (stream, rows) in partitions.iter_mut().enumerate() {
        if let Some(quantile) = layout.quantile_of(stream) {
            *rows = QuantileRows { quantile, keys: &keys, rows: std::mem::take(rows) }.shrunk(worker, group_bytes)?;
        }
    }
    let mut footprints = vec![Footprint::new(worker.topology, Workspace::PARTIALS); partitions.len()];
    footprints[0] = Footprint::new(worker.topology, Workspace::groups(layout.key_count()));
    // Only the first stream is sampled, so it must be the only one.
    if layout.streams() == 1
        && layout.key_count() > 1
        && matches!(distribution, Distribution::Hash(_))
        && let Some(key) = shard_key(worker, &partitions[0], &keys)?
    {
        *distribution = Distribution::Hash(vec![key]);
        // Passes cannot divide the rows of one value of the key, so they use it only if they are not needed for memory.
        if footprints[0].bytes(partitions[0].size) <= grant {
            keys = vec![key];
        }
    }
    let most_bytes = grant.min(most_useful_bytes(worker, partitions[0].size));
    let partitioner =
        RangePartitioner { key: RangeKey::Hash(keys), footprints: &footprints, most_bytes, grant: most_bytes };
    if !partitioner.fits(&partitions) {
        memory.raise_to_part(most_bytes)?;
    }
    let mut passes = VecDeque::new();
    for range in partitioner.partition(worker, partitions)? {
        let bytes = partitioner.bytes(&range.partitions);
        if bytes > grant {
            worker.context.process.check_fits("the rows of one group", bytes)?;
        }
        let streams = range.partitions.into_iter().map(|stream| stream.packs).collect();
        passes.push_back(AggregatePass::Partial { streams, bytes });
    }
    Ok(passes)
}

fn most_useful_bytes(worker: &Worker, groups: GlobalSize) -> u64 {
    let thread_bytes = match groups.busiest_rows.div_ceil(BATCH_ROWS as u64) {
        _ if groups.total.has_texts() => return u64::MAX,
        batches if batches > MANY_BATCHES => SMALL_PASS_BYTES_PER_THREAD,
        batches if batches > MANY_BATCHES_ACROSS_PROCESSES && worker.topology.processes > 1 => {
            MIN_PASS_BYTES_PER_THREAD
        }
        _ => return u64::MAX,
    };
    thread_bytes * worker.topology.threads_per_process() as u64
}
