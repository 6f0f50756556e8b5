//! ORDER BY as a sample sort: each worker gets one range of the keys, and sorts it. Rows that tie keep their order.
//! They may be divided among consecutive workers, so the ranges are equal however few values the keys have.
//!
//! If the rows do not fit in memory, they are first divided into many ranges that do fit, as in an external
//! distribution sort. Each worker then gets consecutive ranges, and sorts one of them per round.

use std::collections::VecDeque;

use super::passes::{Footprint, MeasuredInputs, PassMeter, RangeKey, RangePartitioner, SpillPartition, measure_inputs};
use super::producer::{CardinalityEstimate, OneRound, Rounds, Started};
use super::shuffle::distribute;
use super::stage::StageRunner;
use super::worker::Worker;
use crate::column::Compact;
use crate::error::Result;
use crate::exec::Activity;
use crate::exec::sort::{SortedRows, TopK};
use crate::plan::Workspace;
use crate::query::SortKey;
use crate::spill::{Holding, Pack, Reservation};
use crate::table::Batches;
use crate::topology::WorkerId;

/// Drains `input`, and returns its rows in sorted order. `keep` says that only the first `keep` rows are needed, as in
/// a top-k query, but the output may still have more rows than that.
pub fn start(worker: &Worker, input: StageRunner, keys: Vec<SortKey>, keep: Option<u64>) -> Result<Started> {
    let distribution = input.output.clone();
    let (own, estimate) = own_rows(worker, input, &keys, keep)?;
    let MeasuredInputs { mut partitions, grant } = measure_inputs(worker, vec![own])?;
    let rows = partitions.remove(0);
    let footprint = Footprint::new(worker.topology, Workspace::sorted(keys.len()));
    let bytes = footprint.bytes(rows.size);
    let mut memory = worker.context.memory.reservation();
    if bytes <= grant {
        let own = memory.open(vec![rows.packs], bytes)?.remove(0);
        let received = distribute(worker, own, &distribution, rows.size.rows())?;
        return Ok((OneRound::of(sorted(worker, received, &keys)?, Some(memory)), estimate));
    }
    memory.raise_to_part(grant)?;
    let ranges = fitting_ranges(worker, rows, &keys, footprint, grant)?;
    let (count, workers) = (ranges.len(), worker.topology.workers);
    let mut pending = vec![VecDeque::new(); workers];
    for (position, range) in ranges.into_iter().enumerate() {
        pending[position * workers / count].push_back(range.packs);
    }
    let rounds = count.div_ceil(workers);
    Ok((Box::new(ExternalSort { keys, pending, rounds, meter: PassMeter::new(worker), _memory: memory }), estimate))
}

fn own_rows(
    worker: &Worker,
    input: StageRunner,
    keys: &[SortKey],
    keep: Option<u64>,
) -> Result<(Vec<Pack>, CardinalityEstimate)> {
    let context = &worker.context;
    let mut spool = context.spool(Holding::Sorts);
    let mut top = keep.map(|keep| TopK::new(keys, keep, context));
    let estimate = input.drain(worker, |batch| {
        context.process.begin(Activity::Sorting);
        let Some(kept) = &mut top else { return spool.push(batch) };
        kept.add(batch)?;
        let given_up = top.take_if(|top| top.is_too_large());
        given_up.into_iter().flat_map(TopK::finish).try_for_each(|batch| spool.push(batch))
    })?;
    context.process.begin(Activity::Sorting);
    top.into_iter().flat_map(TopK::finish).try_for_each(|batch| spool.push(batch))?;
    Ok((spool.finish()?, CardinalityEstimate::of_held(estimate.rows)))
}

/// Divides the rows into ranges of the sort keys, each small enough for one worker to sort within its part of the
/// grant. If too many rows have equal keys, they are divided by position.
fn fitting_ranges(
    worker: &Worker,
    rows: SpillPartition,
    keys: &[SortKey],
    footprint: Footprint,
    grant: u64,
) -> Result<Vec<SpillPartition>> {
    let footprints = &[footprint.with_share(1.0)];
    let most_bytes = worker.context.memory.part_of(grant);
    let partitioner = RangePartitioner { key: RangeKey::Order(keys.to_vec()), footprints, most_bytes, grant };
    let mut ranges = Vec::new();
    for range in partitioner.partition(worker, vec![rows])? {
        ranges.extend(partitioner.blocks(worker, range.into_partition())?);
    }
    Ok(ranges)
}

fn sorted(worker: &Worker, rows: Vec<Compact>, keys: &[SortKey]) -> Result<Batches> {
    let unsorted = Compact::concat_all(&rows)?;
    drop(rows);
    let positions = 0..unsorted.rows;
    Ok(SortedRows::new(unsorted, keys)?.into_batches(positions, worker.task.batch_rows))
}

struct ExternalSort {
    keys: Vec<SortKey>,
    /// `pending[w]` has one entry for each range that worker `w` has yet to sort. The entry holds this worker's rows of
    /// that range.
    pending: Vec<VecDeque<Vec<Pack>>>,
    rounds: usize,
    meter: PassMeter,
    _memory: Reservation,
}

impl Rounds for ExternalSort {
    fn next_round(&mut self, worker: &Worker) -> Result<Option<Batches>> {
        if self.pending.iter().all(VecDeque::is_empty) {
            return Ok(None);
        }
        worker.context.process.begin(Activity::Sorting);
        self.meter.begin_pass(1.0 / self.rounds as f64);
        let mut outgoing = Vec::new();
        for (sorter, ranges) in self.pending.iter_mut().enumerate() {
            for pack in ranges.pop_front().unwrap_or_default() {
                outgoing.push((WorkerId(sorter), pack.load()?));
            }
        }
        sorted(worker, worker.peers.all_to_all(outgoing)?, &self.keys).map(Some)
    }
}
