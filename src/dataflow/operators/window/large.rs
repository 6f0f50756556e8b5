//! A partition that exceeds memory. It is cut into *chunks* in its order, and a round computes the results of a few.
//!
//! Their neighbours are loaded with them, for frames to reach into. The other chunks are known by their positions and their
//! digests, which is all that ranks and unbounded frames need. If a frame reaches further even so, the round is done again
//! with twice the neighbours.

use std::ops::Range;

use super::aggregate;
use super::calls::{Calls, Computed};
use super::excerpt::{Digest, Excerpt};
use super::line::Position;
use crate::dataflow::operators::sorted::Sorted;
use crate::dataflow::passes::{Divider, Footprint, Pile, RangeKey};
use crate::dataflow::runtime::{Worker, any_worker, shuffle};
use crate::error::Result;
use crate::query::{Aggregate, AggregateFunction, FrameEdge, Value, WindowCall, WindowFunction};
use crate::table::Batches;
use crate::totals::Partials;

/// Two of each round's chunks are only neighbours, so it should have many.
const CHUNKS_A_ROOM: u64 = 10;

struct Chunk {
    pile: Pile,
    rows: Range<Position>,
    /// Wider than `rows` where all of those tie with rows of other chunks.
    peers: Range<Position>,
}

pub struct LargePartition {
    calls: Calls,
    footprint: Footprint,
    room: u64,
    chunks: Vec<Chunk>,
    /// For each chunk, or for none.
    digests: Vec<Digest>,
    /// The first chunk whose results have not been given.
    next: usize,
    /// The chunks that are loaded on each side.
    neighbours: usize,
}

/// `first_value` and `last_value` as the aggregate that they are, which digests can serve.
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

/// That of a call whose frames may take in whole chunks that are not loaded.
fn digested(call: &WindowCall) -> Option<&Aggregate> {
    let reaches_far = |edge: &FrameEdge| matches!(edge, FrameEdge::Unbounded | FrameEdge::Peers);
    let is_wide = reaches_far(&call.frame.start) || reaches_far(&call.frame.end);
    call.aggregate().filter(|aggregate| is_wide && Partials::can_merge(aggregate))
}

fn chunks(worker: &mut Worker, divider: &Divider, pile: Pile) -> Result<Vec<Chunk>> {
    let mut chunks = Vec::new();
    let mut end = 0;
    for range in divider.divide(worker, vec![pile])? {
        let pile = range.into_pile();
        let peers = end..end + pile.extent.rows() as Position;
        for pile in divider.stretches(worker, 0, pile)? {
            let start = end;
            end += pile.extent.rows() as Position;
            chunks.push(Chunk { pile, rows: start..end, peers: peers.clone() });
        }
    }
    Ok(chunks)
}

impl LargePartition {
    /// The caller has reserved `room`.
    pub fn new(worker: &mut Worker, calls: &Calls, pile: Pile, footprint: Footprint, room: u64) -> Result<Self> {
        let mut calls = calls.clone();
        for (_, call) in &mut calls.window.calls {
            *call = as_aggregate(call).unwrap_or_else(|| call.clone());
        }
        // Rows that tie all meet on one worker, and so do the results of a round.
        let footprint = footprint.with_share(1.0);
        let key = RangeKey::Order(calls.order_keys().to_vec());
        let divider = Divider { key, footprints: &[footprint], most_bytes: room / CHUNKS_A_ROOM, room };
        let chunks = chunks(worker, &divider, pile)?;
        let mut large = Self { calls, footprint, room, chunks, digests: Vec::new(), next: 0, neighbours: 1 };
        let needs_digests =
            |(_, call): &(_, WindowCall)| call.function == WindowFunction::DenseRank || digested(call).is_some();
        if large.calls.window.calls.iter().any(needs_digests) {
            large.digests = (0..large.chunks.len()).map(|chunk| large.digest(worker, chunk)).collect::<Result<_>>()?;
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
        self.footprint.bytes(self.chunks[chunks].iter().map(|chunk| chunk.pile.extent).sum())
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
            before: self.digests.get(..loaded.start).unwrap_or_default(),
            after: self.digests.get(loaded.end..).unwrap_or_default(),
        }
    }

    fn sorted(&self, worker: &mut Worker, loaded: &Range<usize>) -> Result<Sorted> {
        let packs = self.chunks[loaded.clone()].iter().flat_map(|chunk| &chunk.pile.packs);
        let own = packs.map(|pack| pack.load()).collect::<Result<_>>()?;
        let rows = self.rows(loaded);
        self.calls.sorted(worker, own, rows.end.abs_diff(rows.start))
    }

    fn digest(&self, worker: &mut Worker, chunk: usize) -> Result<Digest> {
        let loaded = chunk..chunk + 1;
        let (sorted, excerpt) = (self.sorted(worker, &loaded)?, self.excerpt(&loaded, &loaded));
        let mut stretch = self.calls.stretch(worker, &sorted, Some(&excerpt))?;
        let groups = stretch.peers()?.numbered(stretch.worker)?.line.all.end;
        let mut digest = Digest { rows: self.rows(&loaded), groups, ..Digest::default() };
        for (id, call) in &self.calls.window.calls {
            if let Some(aggregate) = digested(call) {
                digest.partials.insert(*id, aggregate::digest(&mut stretch, aggregate)?);
            }
        }
        Ok(digest)
    }

    /// As many chunks as fit with their neighbours. Where those alone overflow, all that would be loaded anyway.
    fn next_chunks(&self) -> Range<usize> {
        let bytes_up_to = |end: usize| self.bytes(self.with_neighbours(&(self.next..end)));
        let most_bytes = self.room.max(bytes_up_to(self.next + 1));
        let fitting = (self.next + 1..=self.chunks.len()).take_while(|&end| bytes_up_to(end) <= most_bytes);
        self.next..fitting.last().unwrap_or(self.next + 1)
    }

    /// This worker's rows of the next round, and how many all the workers have.
    pub fn next(&mut self, worker: &mut Worker) -> Result<(Batches, u64)> {
        loop {
            let wanted = self.next_chunks();
            let loaded = self.with_neighbours(&wanted);
            worker.context.process.insist("the rows of a window's frame", self.bytes(loaded.clone()))?;
            let (sorted, excerpt) = (self.sorted(worker, &loaded)?, self.excerpt(&loaded, &wanted));
            let computed = self.calls.compute(worker, sorted, Some(&excerpt))?;
            if any_worker(worker, computed.lacks_rows)? {
                self.neighbours *= 2;
                continue;
            }
            let rows = excerpt.wanted.end.abs_diff(excerpt.wanted.start);
            let batches = self.in_turn(worker, computed, &excerpt)?;
            self.next = wanted.end;
            return Ok((batches, rows));
        }
    }

    /// A window with no PARTITION BY gives its rows in order, so the first rounds' go to the first worker, and so on.
    fn in_turn(&self, worker: &mut Worker, computed: Computed, excerpt: &Excerpt) -> Result<Batches> {
        let task = worker.context.task.clone();
        let batches = computed.sorted.into_batches(computed.places, task.batch_rows);
        if !self.calls.window.partition.is_empty() || worker.is_alone() {
            return Ok(batches);
        }
        let taker =
            (i128::from(excerpt.wanted.start) * task.workers as i128 / i128::from(excerpt.partition.end)) as usize;
        let outgoing = batches.map(|batch| Ok((taker, batch?))).collect::<Result<_>>()?;
        Ok(Box::new(shuffle(worker, outgoing)?.into_iter().map(Ok)))
    }
}
