//! Computes a window over a partition that exceeds memory. The partition is cut into consecutive *chunks*, and each
//! round computes the results of a few chunks.
//!
//! The neighbouring chunks are loaded too, because frames may extend into them. Of each other chunk, only its row
//! numbers and its *summary* are known. A summary has the chunk's partial aggregates and its number of peer groups
//! (sets of rows that tie in the ORDER BY), which is all that ranks and unbounded frames need. If a frame needs rows
//! beyond the loaded chunks, the round is repeated with twice as many neighbours.

use std::ops::Range;

use super::aggregate;
use super::calls::{WindowCalls, WindowResults};
use super::excerpt::{ChunkSummary, Excerpt};
use super::positions::Position;
use crate::error::Result;
use crate::exec::sort::SortedRows;
use crate::query::{Aggregate, AggregateFunction, FrameEdge, Value, WindowCall, WindowFunction};
use crate::runtime::passes::{Footprint, RangeKey, RangePartitioner, SpillPartition};
use crate::runtime::worker::Worker;
use crate::table::Batches;
use crate::topology::WorkerId;
use crate::totals::Partials;

/// A chunk may take `grant / CHUNKS_PER_GRANT` bytes. A round usually loads two or more neighbouring chunks whose
/// results it does not output. Small chunks keep that overhead a small part of the round.
const CHUNKS_PER_GRANT: u64 = 10;

struct Chunk {
    stored: SpillPartition,
    rows: Range<Position>,
    /// Usually the same as `rows`. If the chunk is part of a peer group that fills several chunks, it is the range of
    /// that whole peer group.
    peers: Range<Position>,
}

pub struct LargePartition {
    calls: WindowCalls,
    footprint: Footprint,
    grant: u64,
    chunks: Vec<Chunk>,
    /// One summary per chunk. The list is empty if no call needs summaries.
    summaries: Vec<ChunkSummary>,
    /// The first chunk whose results have not been output yet.
    next: usize,
    /// The number of neighbouring chunks that are loaded on each side.
    neighbours: usize,
}

/// Rewrites `first_value` or `last_value` as an aggregate, so that it can use chunk summaries. Returns `None` for any
/// other call.
fn as_aggregate(call: &WindowCall) -> Option<WindowCall> {
    let is_first =
        call.function == WindowFunction::NthValue && call.arguments[1].as_literal() == Some(&Value::Exact(1));
    if !is_first && call.function != WindowFunction::LastValue {
        return None;
    }
    let argument = &call.arguments[0];
    let aggregate = Aggregate {
        ties_to_last: !is_first,
        filter: call.ignores_nulls.then(|| argument.clone().not_null()),
        ..Aggregate::new(AggregateFunction::First, Some(argument.clone()), argument.ty)
    };
    Some(WindowCall { frame: call.frame.clone(), ..WindowCall::ranking(WindowFunction::Aggregate(aggregate.into())) })
}

/// Returns the aggregate of a window function call if chunk summaries must include it, and otherwise `None`. They must
/// include it if both of these hold:
///
/// - A frame extends to a boundary of the partition or of a peer group, and so may cover chunks that are not loaded.
/// - The aggregate's partial results can be merged.
fn summarised(call: &WindowCall) -> Option<&Aggregate> {
    let reaches_far = |edge: &FrameEdge| matches!(edge, FrameEdge::Unbounded | FrameEdge::Peers);
    let is_wide = reaches_far(&call.frame.start) || reaches_far(&call.frame.end);
    call.aggregate().filter(|aggregate| is_wide && Partials::can_merge(aggregate))
}

fn chunks(worker: &Worker, partitioner: &RangePartitioner, partition: SpillPartition) -> Result<Vec<Chunk>> {
    let mut chunks = Vec::new();
    let mut end = 0;
    for range in partitioner.partition(worker, vec![partition])? {
        let partition = range.into_partition();
        let peers = end..end + partition.size.rows() as Position;
        for partition in partitioner.blocks(worker, partition)? {
            let start = end;
            end += partition.size.rows() as Position;
            chunks.push(Chunk { stored: partition, rows: start..end, peers: peers.clone() });
        }
    }
    Ok(chunks)
}

impl LargePartition {
    /// Cuts `partition` into chunks, and summarises them if a call needs that. The caller must have reserved `grant`.
    pub fn new(
        worker: &Worker,
        calls: &WindowCalls,
        partition: SpillPartition,
        footprint: Footprint,
        grant: u64,
    ) -> Result<Self> {
        let mut calls = WindowCalls { plan: calls.plan.clone(), distribution: calls.plan.excerpt_distribution() };
        for (_, call) in &mut calls.plan.window.calls {
            *call = as_aggregate(call).unwrap_or_else(|| call.clone());
        }
        // Assume that one process gets all the loaded rows. That can happen because rows that tie may go to one worker,
        // and a round's results may all be sent to one worker too.
        let footprint = footprint.with_share(1.0);
        let key = RangeKey::Order(calls.plan.order_keys().to_vec());
        let partitioner =
            RangePartitioner { key, footprints: &[footprint], most_bytes: grant / CHUNKS_PER_GRANT, grant };
        let chunks = chunks(worker, &partitioner, partition)?;
        let mut large = Self { calls, footprint, grant, chunks, summaries: Vec::new(), next: 0, neighbours: 1 };
        let needs_summaries =
            |(_, call): &(_, WindowCall)| call.function == WindowFunction::DenseRank || summarised(call).is_some();
        if large.calls.plan.window.calls.iter().any(needs_summaries) {
            large.summaries =
                (0..large.chunks.len()).map(|chunk| large.summary(worker, chunk)).collect::<Result<_>>()?;
        }
        Ok(large)
    }

    pub fn is_done(&self) -> bool {
        self.next == self.chunks.len()
    }

    fn rows(&self, chunks: &Range<usize>) -> Range<Position> {
        self.chunks[chunks.start].rows.start..self.chunks[chunks.end - 1].rows.end
    }

    fn bytes(&self, chunks: Range<usize>) -> u64 {
        self.footprint.bytes(self.chunks[chunks].iter().map(|chunk| chunk.stored.size).sum())
    }

    fn with_neighbours(&self, wanted: &Range<usize>) -> Range<usize> {
        wanted.start.saturating_sub(self.neighbours)..self.chunks.len().min(wanted.end + self.neighbours)
    }

    fn excerpt(&self, loaded: &Range<usize>, wanted: &Range<usize>) -> Excerpt<'_> {
        Excerpt {
            rows: self.rows(loaded),
            wanted: self.rows(wanted),
            partition: self.rows(&(0..self.chunks.len())),
            peers: self.chunks[loaded.start].peers.start..self.chunks[loaded.end - 1].peers.end,
            before: self.summaries.get(..loaded.start).unwrap_or_default(),
            after: self.summaries.get(loaded.end..).unwrap_or_default(),
        }
    }

    fn sorted(&self, worker: &Worker, loaded: &Range<usize>) -> Result<SortedRows> {
        let packs = self.chunks[loaded.clone()].iter().flat_map(|chunk| &chunk.stored.packs);
        let own = packs.map(|pack| pack.load()).collect::<Result<_>>()?;
        let rows = self.rows(loaded);
        self.calls.sorted(worker, own, rows.end.abs_diff(rows.start))
    }

    fn summary(&self, worker: &Worker, chunk: usize) -> Result<ChunkSummary> {
        let loaded = chunk..chunk + 1;
        let (sorted, excerpt) = (self.sorted(worker, &loaded)?, self.excerpt(&loaded, &loaded));
        let mut slice = self.calls.slice(worker, &sorted, Some(&excerpt))?;
        let groups = slice.peers()?.numbered(slice.worker)?.positions.all.end;
        let mut summary = ChunkSummary { rows: self.rows(&loaded), groups, ..ChunkSummary::default() };
        for (id, call) in &self.calls.plan.window.calls {
            if let Some(aggregate) = summarised(call) {
                summary.partials.insert(*id, aggregate::summary(&mut slice, aggregate)?);
            }
        }
        Ok(summary)
    }

    /// Returns the chunks whose results the next round computes: as many as fit in the grant together with their
    /// neighbours. At least one chunk is returned, even if it does not fit. In that case, later chunks are included
    /// only if they are loaded anyway and need no further neighbours.
    fn next_chunks(&self) -> Range<usize> {
        let bytes_up_to = |end: usize| self.bytes(self.with_neighbours(&(self.next..end)));
        let most_bytes = self.grant.max(bytes_up_to(self.next + 1));
        let fitting = (self.next + 1..=self.chunks.len()).take_while(|&end| bytes_up_to(end) <= most_bytes);
        self.next..fitting.last().unwrap_or(self.next + 1)
    }

    /// Returns this worker's rows of the next round, and the round's row count over all the workers.
    pub fn next(&mut self, worker: &Worker) -> Result<(Batches, u64)> {
        loop {
            let wanted = self.next_chunks();
            let loaded = self.with_neighbours(&wanted);
            worker.context.process.check_fits("the rows of a window's frame", self.bytes(loaded.clone()))?;
            let (sorted, excerpt) = (self.sorted(worker, &loaded)?, self.excerpt(&loaded, &wanted));
            let computed = self.calls.compute(worker, sorted, Some(&excerpt))?;
            if worker.peers.any(computed.lacks_rows)? {
                self.neighbours *= 2;
                continue;
            }
            let rows = excerpt.wanted.end.abs_diff(excerpt.wanted.start);
            let batches = self.redistribute(worker, computed, &excerpt)?;
            self.next = wanted.end;
            return Ok((batches, rows));
        }
    }

    /// Returns the rows that this worker outputs in a round. A window without PARTITION BY must keep its rows in order
    /// across the workers, so the rows of the earliest rounds go to the first worker, those of the next rounds to the
    /// second, and so on.
    fn redistribute(&self, worker: &Worker, computed: WindowResults, excerpt: &Excerpt) -> Result<Batches> {
        let batches = computed.sorted.into_batches(computed.wanted, worker.task.batch_rows);
        if !self.calls.plan.window.partition.is_empty() || worker.peers.is_alone() {
            return Ok(batches);
        }
        let taker = (i128::from(excerpt.wanted.start) * worker.topology.workers as i128
            / i128::from(excerpt.partition.end)) as usize;
        let outgoing = batches.map(|batch| Ok((WorkerId(taker), batch?))).collect::<Result<_>>()?;
        Ok(Box::new(worker.peers.all_to_all_batches(outgoing)?.into_iter().map(Ok)))
    }
}
