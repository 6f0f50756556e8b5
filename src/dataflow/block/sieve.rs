//! Passes the keys of a small input to the scan of a large one that it must equal.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::column::{Batch, Bounds, Column, widest};
use crate::dataflow::runtime::{Worker, combined, meet, shuffle};
use crate::error::Result;
use crate::query::ColumnId;
use crate::spill::{Pack, Reservation};
use crate::stats::KeyFilter;

/// Copying the rows that pass costs about as much as the later steps save on a quarter of them.
const MOST_PASSING: f64 = 0.75;
/// A sieve that lets more through is tried on only one batch in this many: seldom enough to cost little, and often enough
/// to notice where a sorted file changes.
const RETRY_EVERY: usize = 16;
/// A filter stays while other steps run, so it may take one part in this many of their room.
const ROOM_SHARES: u64 = 2;
const WORDS: ColumnId = ColumnId(0);

pub struct Sieve {
    /// The key that it tests.
    pub key: ColumnId,
    /// The range of the keys that pass.
    pub bounds: Bounds,
    filter: Arc<KeyFilter>,
    batches_to_skip: usize,
    _memory: Reservation,
}

pub fn bounds_of(packs: &[Pack], key: ColumnId) -> Result<Bounds> {
    Ok(widest(packs.iter().map(|pack| pack.load()?.bounds(key)).collect::<Result<Vec<_>>>()?.into_iter()))
}

impl Sieve {
    pub fn apply(&mut self, batch: Batch) -> Batch {
        match self.passing(&batch) {
            Some(rows) => batch.keep(&rows),
            None => batch,
        }
    }

    /// Dropping a tuple with no partner is never needed, so this is `None`, for all of them, where it is not paying.
    pub fn passing(&mut self, batch: &Batch) -> Option<Vec<u32>> {
        if let Some(fewer) = self.batches_to_skip.checked_sub(1) {
            self.batches_to_skip = fewer;
            return None;
        }
        let passing = self.filter.passing(batch.keys(self.key));
        if passing.len() as f64 <= MOST_PASSING * batch.rows as f64 {
            return Some(passing);
        }
        self.batches_to_skip = RETRY_EVERY;
        None
    }

    /// A sieve on `key` from every worker's values of `source` in `packs`, unless there are more than `most_keys`, or than
    /// fit in memory.
    pub fn gather(
        worker: &mut Worker,
        key: ColumnId,
        packs: &[Pack],
        source: ColumnId,
        most_keys: u64,
    ) -> Result<Option<Self>> {
        let context = worker.context.clone();
        let own =
            Keys { count: Pack::total(packs).rows, bounds: bounds_of(packs, source)?, room: context.memory.room() };
        let Keys { count, bounds, room } = combined(worker, own, Keys::merge)?;
        let bytes = KeyFilter::bytes(count, bounds);
        // Each worker fills a filter of its own, and the slices of other processes make two more.
        let copies = context.task.threads_a_process() as u64 + if context.task.processes > 1 { 2 } else { 0 };
        if count > most_keys || bytes * copies > room / ROOM_SHARES {
            return Ok(None);
        }
        let mut memory = context.memory.reserve_part(bytes * copies)?;
        let mut own = None;
        for pack in packs {
            let filter = own.get_or_insert_with(|| KeyFilter::new(count, bounds));
            filter.add(pack.load()?.open(&[source].into())?.keys(source));
        }
        let filter = united(worker, own, || KeyFilter::new(count, bounds))?;
        memory.resize(context.memory.part_of(bytes))?;
        Ok(Some(Self { key, bounds, filter, batches_to_skip: 0, _memory: memory }))
    }
}

/// What some workers have to put in a filter, and the least room of any of them.
#[derive(Clone, Serialize, Deserialize)]
struct Keys {
    count: u64,
    bounds: Bounds,
    room: u64,
}

impl Keys {
    fn merge(parts: Vec<Self>) -> Self {
        Self {
            count: parts.iter().map(|part| part.count).sum(),
            bounds: widest(parts.iter().map(|part| part.bounds)),
            room: parts.iter().map(|part| part.room).min().unwrap_or(0),
        }
    }
}

/// The union of all the workers' filters, once in each process.
///
/// Each process unites one slice of the words for all the others. So each sends and receives two filters' worth, however
/// many processes there are.
fn united(worker: &mut Worker, own: Option<KeyFilter>, empty: impl Fn() -> KeyFilter) -> Result<Arc<KeyFilter>> {
    let context = worker.context.clone();
    let processes = context.task.processes;
    let of_process =
        meet(worker, own, |_, all| Ok(all.into_iter().flatten().reduce(KeyFilter::merge).unwrap_or_else(&empty)))?;
    if processes == 1 {
        return Ok(of_process);
    }
    let leaders = if context.is_leader() { 0..processes } else { 0..0 };
    let words = of_process.words();
    let slice = |process: usize| &words[process * words.len() / processes..(process + 1) * words.len() / processes];
    let slices = leaders.clone().map(|process| (process, as_batch(slice(process).to_vec()))).collect();
    let mut own_slice = Vec::new();
    for slice in shuffle(worker, slices)? {
        own_slice.resize(slice.rows, 0);
        own_slice.iter_mut().zip(slice.keys(WORDS)).for_each(|(word, &other)| *word |= other as u64);
    }
    let own_slice = as_batch(own_slice);
    let slices = shuffle(worker, leaders.map(|process| (process, own_slice.clone())).collect())?;
    let words = || slices.iter().flat_map(|slice| slice.keys(WORDS)).map(|&word| word as u64).collect();
    meet(worker, (), |_, _| Ok(of_process.with_words(words())))
}

fn as_batch(words: Vec<u64>) -> Batch {
    let words: Vec<i64> = words.into_iter().map(|word| word as i64).collect();
    Batch::of_column(WORDS, Column::from(words))
}
