//! ORDER BY: each worker gets one range of the keys and sorts it. Rows that tie keep the order in which they came.
//!
//! Rows that do not fit are divided into ranges that do. Each worker then gets a run of those, and sorts one in each round.

use std::collections::VecDeque;

use super::exchange::spread;
use super::sorted::Sorted;
use super::top::Top;
use crate::column::Compact;
use crate::dataflow::passes::{Divider, Footprint, Measured, Meter, Pile, RangeKey, measure};
use crate::dataflow::runtime::{Collector, OneRound, Operator, Rounds, Stage, Worker, drain, shuffle_compact};
use crate::error::Result;
use crate::plan::Workspace;
use crate::query::{Node, SortKey};
use crate::spill::{Holding, Pack, Reservation};
use crate::table::Batches;

/// Whether the node's rows have an order to keep: the first worker's, then the second's, and so on.
pub fn is_ordered(node: &Node) -> bool {
    match node {
        Node::Sort { .. } => true,
        Node::Window { window, .. } => window.partition.is_empty(),
        Node::Filter { input, .. } | Node::Project { input, .. } | Node::Limit { input, .. } => is_ordered(input),
        Node::With { body: input, .. } | Node::Either { plain: input, .. } => is_ordered(input),
        _ => false,
    }
}

pub struct Sort {
    pub keys: Vec<SortKey>,
    /// Only so many of the first rows are needed; some later ones may follow them.
    pub keep: Option<u64>,
}

impl Sort {
    fn own_rows(&self, input: &mut dyn Operator, worker: &mut Worker) -> Result<Vec<Pack>> {
        let context = worker.context.clone();
        let mut spool = context.spool(Holding::Sorts);
        let mut top = self.keep.map(|keep| Top::new(&self.keys, keep, &context));
        drain(input, worker, |batch| {
            context.process.enter(Stage::Sorting);
            let Some(kept) = &mut top else { return spool.push(batch) };
            kept.add(batch)?;
            let given_up = top.take_if(|top| top.is_too_large());
            given_up.into_iter().flat_map(Top::finish).try_for_each(|batch| spool.push(batch))
        })?;
        context.process.enter(Stage::Sorting);
        top.into_iter().flat_map(Top::finish).try_for_each(|batch| spool.push(batch))?;
        spool.finish()
    }

    /// Each fits the room of one worker.
    fn ranges(&self, worker: &mut Worker, pile: Pile, footprint: Footprint, room: u64) -> Result<Vec<Pile>> {
        let footprints = &[footprint.with_share(1.0)];
        let most_bytes = worker.context.memory.part_of(room);
        let divider = Divider { key: RangeKey::Order(self.keys.clone()), footprints, most_bytes, room };
        let mut ranges = Vec::new();
        for range in divider.divide(worker, vec![pile])? {
            ranges.extend(divider.stretches(worker, 0, range.into_pile())?);
        }
        Ok(ranges)
    }
}

impl Collector for Sort {
    fn collect(self, input: &mut dyn Operator, worker: &mut Worker) -> Result<Box<dyn Rounds>> {
        let context = worker.context.clone();
        let own = self.own_rows(input, worker)?;
        let Measured { mut piles, room } = measure(worker, vec![own])?;
        let pile = piles.remove(0);
        let footprint = Footprint::new(&context.task, Workspace::sorted(self.keys.len()));
        let bytes = footprint.bytes(pile.extent);
        let mut memory = context.memory.reservation();
        if bytes <= room {
            let own = memory.open(vec![pile.packs], bytes)?.remove(0);
            let received = spread(worker, own, &self.keys, pile.extent.rows())?;
            return Ok(OneRound::of(in_order(received, &self.keys, worker)?, Some(memory)));
        }
        memory.raise_to_part(room)?;
        let ranges = self.ranges(worker, pile, footprint, room)?;
        let (count, workers) = (ranges.len(), context.task.workers);
        let mut runs = vec![VecDeque::new(); workers];
        for (place, range) in ranges.into_iter().enumerate() {
            runs[place * workers / count].push_back(range.packs);
        }
        let rounds = count.div_ceil(workers);
        Ok(Box::new(InRanges { keys: self.keys, runs, rounds, meter: Meter::new(&context), _memory: memory }))
    }
}

fn in_order(rows: Vec<Compact>, keys: &[SortKey], worker: &Worker) -> Result<Batches> {
    let unsorted = Compact::concat_all(&rows)?;
    drop(rows);
    let places = 0..unsorted.rows;
    Ok(Sorted::new(unsorted, keys)?.into_batches(places, worker.context.task.batch_rows))
}

struct InRanges {
    keys: Vec<SortKey>,
    /// For each worker: this one's rows of each range that it has yet to sort.
    runs: Vec<VecDeque<Vec<Pack>>>,
    rounds: usize,
    meter: Meter,
    _memory: Reservation,
}

impl Rounds for InRanges {
    fn next_round(&mut self, worker: &mut Worker) -> Result<Option<Batches>> {
        if self.runs.iter().all(VecDeque::is_empty) {
            return Ok(None);
        }
        worker.context.process.enter(Stage::Sorting);
        self.meter.begin_pass(1.0 / self.rounds as f64);
        let mut outgoing = Vec::new();
        for (sorter, run) in self.runs.iter_mut().enumerate() {
            for pack in run.pop_front().unwrap_or_default() {
                outgoing.push((sorter, pack.load()?));
            }
        }
        let received = shuffle_compact(worker, outgoing)?;
        in_order(received, &self.keys, worker).map(Some)
    }
}
