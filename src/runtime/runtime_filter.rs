//! Builds a runtime filter, which is a bitmap or a Bloom filter of a join's build-side keys. The keys are spread over
//! all the workers, and each process gets one copy of the finished filter.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::worker::Worker;
use crate::column::{Batch, Bounds, Column, Compact, widest};
use crate::error::Result;
use crate::exchange::Routing;
use crate::exec::join::{RuntimeFilter, key_bounds};
use crate::query::ColumnId;
use crate::spill::Pack;
use crate::stats::KeyFilter;

/// Building a filter may take at most `grant / GRANT_DIVISOR` bytes, because the filter stays in memory while other
/// steps run.
const GRANT_DIVISOR: u64 = 2;
/// Every process holds a whole filter, but tests only its own part of the rows. So a filter may take at most
/// `most_keys * BYTES_PER_KEY / processes` bytes, which is about what the keys of that part take. A single process
/// never reaches this limit.
const BYTES_PER_KEY: u64 = 8;
/// A filter of up to this size is cheap however many processes hold it.
const SMALL_BYTES: u64 = 4 << 20;
const WORDS: ColumnId = ColumnId(0);

/// A summary of the build side on one or more workers: the number of keys, their bounds, and the smallest memory grant
/// of those workers.
#[derive(Clone, Serialize, Deserialize)]
struct BuildSide {
    count: u64,
    bounds: Bounds,
    grant: u64,
}

impl BuildSide {
    fn merge(parts: Vec<Self>) -> Self {
        Self {
            count: parts.iter().map(|part| part.count).sum(),
            bounds: widest(parts.iter().map(|part| part.bounds)),
            grant: parts.iter().map(|part| part.grant).min().unwrap_or(0),
        }
    }
}

/// Returns a filter that tests `key` against the values of `build_key` in every worker's `packs`. Returns `None` if
/// there are more than `most_keys` such values, or if the filter would be too large.
pub fn build_runtime_filter(
    worker: &Worker,
    key: ColumnId,
    packs: &[Pack],
    build_key: ColumnId,
    most_keys: u64,
) -> Result<Option<RuntimeFilter>> {
    let account = &worker.context.memory;
    let own =
        BuildSide { count: Pack::total(packs).rows, bounds: key_bounds(packs, build_key)?, grant: account.grant() };
    let BuildSide { count, bounds, grant } = worker.peers.all_reduce(own, BuildSide::merge)?;
    let bytes = KeyFilter::bytes(count, bounds);
    // Each worker fills its own copy of the filter. Combining the filters of several processes takes the memory of two
    // more copies, for the parts that are sent and received.
    let copies = worker.topology.threads_per_process() as u64 + if worker.topology.processes > 1 { 2 } else { 0 };
    let most_bytes = SMALL_BYTES.max(most_keys.saturating_mul(BYTES_PER_KEY) / worker.topology.processes as u64);
    if count > most_keys || bytes > most_bytes || bytes * copies > grant / GRANT_DIVISOR {
        return Ok(None);
    }
    let mut memory = account.reserve_part(bytes * copies)?;
    let mut own = None;
    for pack in packs {
        let filter = own.get_or_insert_with(|| KeyFilter::new(count, bounds));
        filter.add(pack.load()?.open(&[build_key].into())?.keys(build_key));
    }
    let of_process = worker.peers.reduce_in_process(own, |all| {
        Ok(all.into_iter().flatten().reduce(KeyFilter::merge).unwrap_or_else(|| KeyFilter::new(count, bounds)))
    })?;
    let keys = if worker.topology.processes == 1 { of_process } else { union_of_processes(worker, &of_process)? };
    memory.resize(account.part_of(bytes))?;
    Ok(Some(RuntimeFilter::new(key, bounds, keys, memory)))
}

/// Returns the union of the filters of all the processes.
///
/// The all-reduce is a reduce-scatter followed by an all-gather, as in Rabenseifner, "Optimization of Collective
/// Reduction Operations" (2004). Each process ORs one slice of the filter's words, so it sends and receives only about
/// twice the size of a filter, however many processes there are.
fn union_of_processes(worker: &Worker, own: &KeyFilter) -> Result<Arc<KeyFilter>> {
    let (words, processes) = (own.words(), worker.topology.processes);
    let start = |process: usize| process * words.len() / processes;
    let mut slices = Vec::new();
    if worker.peers.is_leader() {
        for process in worker.topology.all_processes() {
            slices.push((process.leader(), as_batch(&words[start(process.0)..start(process.0 + 1)])));
        }
    }
    let mut united = Vec::new();
    for slice in worker.peers.all_to_all_batches(slices)? {
        united.resize(slice.rows, 0);
        united.iter_mut().zip(slice.keys(WORDS)).for_each(|(word, &other)| *word |= other as u64);
    }
    let slices = worker.peers.shuffle(vec![as_batch(&united).into()], Routing::Broadcast)?;
    worker.peers.reduce_in_process((), |_| {
        let words = Compact::concat_all(&slices)?;
        Ok(own.with_words(words.keys(WORDS).iter().map(|&word| word as u64).collect()))
    })
}

fn as_batch(words: &[u64]) -> Batch {
    let words: Vec<i64> = words.iter().map(|&word| word as i64).collect();
    Batch::of_column(WORDS, Column::from(words))
}
