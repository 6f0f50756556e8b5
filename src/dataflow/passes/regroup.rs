//! Brings all the workers' partial groups to their owners, a range of hashes at a time.

use std::collections::VecDeque;
use std::rc::Rc;

use super::footprint::Footprint;
use super::meter::Meter;
use super::pile::{Extent, Measured, measure};
use super::ranges::{Divider, RangeKey};
use crate::column::{BATCH_ROWS, Compact};
use crate::dataflow::runtime::{Context, Worker, shuffle_by_hash};
use crate::error::Result;
use crate::plan::Workspace;
use crate::query::ColumnId;
use crate::spill::{Pack, Reservation};

/// In batches. With more partial groups on a worker, they are merged in small passes even where memory is plenty: those
/// stay near the cache, and use the same memory again. That does not hold for texts, which each pass looks up anew.
const MANY_GROUPS: u64 = 256;
const SMALL_PASS_BYTES_A_THREAD: u64 = 64 << 20;

/// By input.
struct Share {
    packs: Vec<Vec<Pack>>,
    bytes: u64,
}

pub struct Regrouping {
    keys: Vec<ColumnId>,
    pending: VecDeque<Share>,
    count: usize,
    memory: Reservation,
    meter: Meter,
}

impl Regrouping {
    /// The first input has the groups, and any others have partial results with the same `keys`. A worker without rows need
    /// not know those, but all must give the same `key_count`.
    pub fn new(worker: &mut Worker, inputs: Vec<Vec<Pack>>, keys: Vec<ColumnId>, key_count: usize) -> Result<Self> {
        let context = worker.context.clone();
        let Measured { piles, room } = measure(worker, inputs)?;
        let mut footprints = vec![Footprint::new(&context.task, Workspace::PARTIALS); piles.len()];
        footprints[0] = Footprint::new(&context.task, Workspace::groups(key_count));
        let most_bytes = room.min(most_useful_bytes(&context, piles[0].extent));
        let divider =
            Divider { key: RangeKey::Hash(keys.clone()), footprints: &footprints, most_bytes, room: most_bytes };
        let mut regrouping = Self::of(&context, keys);
        if !divider.fits(&piles) {
            regrouping.memory.raise_to_part(most_bytes)?;
        }
        for range in divider.divide(worker, piles)? {
            let bytes = divider.bytes(&range.piles);
            if bytes > room {
                context.process.insist("the rows of one group", bytes)?;
            }
            regrouping.push(Share { packs: range.piles.into_iter().map(|pile| pile.packs).collect(), bytes });
        }
        Ok(regrouping)
    }

    /// For inputs that are known to be small, which spares the workers an agreement.
    pub fn at_once(context: &Rc<Context>, packs: Vec<Vec<Pack>>, keys: Vec<ColumnId>) -> Self {
        let mut regrouping = Self::of(context, keys);
        regrouping.push(Share { packs, bytes: 0 });
        regrouping
    }

    fn of(context: &Rc<Context>, keys: Vec<ColumnId>) -> Self {
        let memory = context.memory.reservation();
        Self { keys, pending: VecDeque::new(), count: 0, memory, meter: Meter::new(context) }
    }

    fn push(&mut self, share: Share) {
        self.pending.push_back(share);
        self.count += 1;
    }

    /// By input: the rows of the next pass that this worker owns, the first worker's first.
    pub fn next(&mut self, worker: &mut Worker) -> Result<Option<Vec<Vec<Compact>>>> {
        let Some(Share { packs, bytes }) = self.pending.pop_front() else { return Ok(None) };
        self.meter.begin_pass(1.0 / self.count as f64);
        let mut received = Vec::new();
        for own in self.memory.open(packs, bytes)? {
            received.push(shuffle_by_hash(worker, own, &self.keys)?);
        }
        Ok(Some(received))
    }
}

fn most_useful_bytes(context: &Context, groups: Extent) -> u64 {
    let are_many = groups.busiest_rows > MANY_GROUPS * BATCH_ROWS as u64 && !groups.total.has_texts();
    if are_many { SMALL_PASS_BYTES_A_THREAD * context.task.threads_a_process() as u64 } else { u64::MAX }
}
