//! Replaces long keys by their ranks in a dictionary that is range-partitioned among the workers, so that no process
//! holds all of it.
//!
//! Splitters from a sample give each worker one range of the values, and the worker sorts the dictionary's entries in
//! that range. Every value is then sent to the worker of its range, which replies with its rank. A rank within a range
//! is offset by the ranks of the earlier ranges, so ranks compare as they would in one whole dictionary.
//!
//! If the entries exceed memory, they are cut into blocks by position, and each pass makes a dictionary of one block. A
//! value's key is the sum of its ranks in all of these. No rank falls as the value rises, and an entry's rank in its own
//! block differs from that of every other value. So an entry's sum lies strictly between the sums of smaller and of larger
//! values, as a rank does.

use std::sync::Arc;

use crate::column::{Batch, Column, Compact, Dictionary, Values, rows_by_destination};
use crate::error::Result;
use crate::eval::{key_values, with_null_keys};
use crate::exec::cut_packs_evenly;
use crate::exec::join::{HeldTuples, dictionary_entries, dictionary_of};
use crate::plan::DictionaryPlan;
use crate::query::{Alias, ColumnId, Expr, JoinGraph, Key, KeyForm};
use crate::runtime::worker::Worker;
use crate::spill::{Holding, Pack, Reservation};
use crate::stats::{SampledRows, by_input};
use crate::topology::WorkerId;

/// A batch of values, or of their ranks, has them in this column.
const VALUES: ColumnId = ColumnId(0);
/// This column of a request names the worker that asks.
const ASKER: ColumnId = ColumnId(1);
/// Each worker samples this many of its values of each key.
const SAMPLES_PER_KEY: usize = 256;
/// Sorting the entries of a range takes this many times their bytes.
const COPIES_WHILE_SORTING: u64 = 3;

/// One worker's range of a dictionary.
struct DictionaryPart {
    /// A value's range is the number of splitters that are at most the value.
    splitters: Dictionary,
    entries: Dictionary,
    first_rank: i64,
    _memory: Reservation,
}

/// Adds `keys` to the held tuples of their aliases. They are ranks in the dictionary that `plan` asks for.
pub fn add_ranks(
    worker: &Worker,
    graph: &JoinGraph,
    held: &mut HeldTuples,
    plan: &DictionaryPlan,
    keys: &[Key],
) -> Result<()> {
    let listed = held.inputs[plan.alias].tuples.clone();
    let mut sums = vec![Vec::new(); keys.len()];
    for block in cut_packs_evenly(&worker.context, listed, plan.passes)? {
        let splitters = splitters(worker, held, keys, plan.alias, &block)?;
        let part = DictionaryPart::new(worker, graph, plan, splitters, block)?;
        for (key, sums) in keys.iter().zip(&mut sums) {
            *sums = part.summed_ranks(worker, held, key, std::mem::take(sums))?;
        }
    }
    for (key, sums) in keys.iter().zip(sums) {
        let packs = &mut held.inputs[key.alias].tuples;
        for (pack, ranks) in std::mem::take(packs).into_iter().zip(sums) {
            let mut tuples = pack.load()?;
            drop(pack);
            tuples.add(ranks.load()?);
            packs.push(worker.context.memory.hold(Holding::JoinInputs, tuples)?);
        }
    }
    Ok(())
}

/// Returns the form of the values that a ranked key stands for.
fn unranked(key: &Key) -> &KeyForm {
    let KeyForm::Ranked { form, .. } = &key.form else { unreachable!("only ranked keys are looked up") };
    form
}

/// Returns, for each worker, the rows of `values` that are in its range.
fn rows_by_range(splitters: &Dictionary, values: &Column, workers: usize) -> Vec<Vec<u32>> {
    rows_by_destination(splitters.ranks(values).into_iter().map(|rank| (rank as usize).div_ceil(2)), workers)
}

/// Chooses splitters that give each worker about as many values of `keys` to rank. The dictionary's entries, which come
/// from this `block` of the alias `listed`, weigh as much as all the other values, however few they are.
fn splitters(worker: &Worker, held: &HeldTuples, keys: &[Key], listed: Alias, block: &[Pack]) -> Result<Dictionary> {
    let mut own = [Vec::new(), Vec::new()];
    for key in keys {
        let columns = Expr::columns_of(unranked(key).exprs());
        let tuples = if key.alias == listed { block } else { &held.inputs[key.alias].tuples };
        let mut summary = SampledRows::of(tuples, &columns, SAMPLES_PER_KEY, worker.id.0 as u64)?;
        if summary.rows > 0 {
            let values = Arc::unwrap_or_clone(key_values(unranked(key), &summary.sample)?.column);
            summary.sample = Batch::of_column(VALUES, Dictionary::widened(values));
            own[usize::from(key.alias == listed)].push(summary);
        }
    }
    let workers = worker.topology.workers;
    let merge_side = |parts| SampledRows::merge(parts, SAMPLES_PER_KEY * workers);
    let merge = |parts| by_input(parts).map(merge_side).collect();
    let chosen =
        worker.peers.reduce_and_broadcast(own.map(merge_side).to_vec(), merge, |sides: Vec<SampledRows>| {
            let samples = || sides.iter().map(|side| &side.sample).filter(|sample| sample.rows > 0);
            let Some(count) = samples().map(|sample| sample.rows).min() else { return Ok(Batch::default()) };
            let sample = Batch::concat(samples().map(|sample| sample.slice(0..count)).collect());
            let sorted = Dictionary::sorted(sample.column(VALUES));
            let ranks = (1..workers).map(|range| range * sorted.len() / workers).filter(|&rank| rank < sorted.len());
            Ok(Batch::of_column(VALUES, sorted.take(&ranks.map(|rank| rank as u32).collect::<Vec<_>>())))
        })?;
    Ok(dictionary_of(vec![Batch::clone(&chosen)]))
}

impl DictionaryPart {
    /// Builds the dictionary of the entries that `plan` takes from the workers' tuples in `block`.
    fn new(
        worker: &Worker,
        graph: &JoinGraph,
        plan: &DictionaryPlan,
        splitters: Dictionary,
        block: Vec<Pack>,
    ) -> Result<Self> {
        let mut batches = Pack::batches(block, worker.task.batch_rows);
        let mut memory = worker.context.memory.reservation();
        let (mut received, mut bytes) = (Vec::new(), 0);
        // The entries travel one batch at a time, which bounds the memory of the copies on their way.
        loop {
            let batch = batches.next().transpose()?;
            if !worker.peers.any(batch.is_some())? {
                break;
            }
            let packs = Vec::from_iter(batch.map(|batch| Pack::from(Compact::from(batch))));
            let own = dictionary_entries(graph, &plan.keys, &packs, 1)?;
            let ranges = own.find(VALUES).map(|values| rows_by_range(&splitters, values, worker.topology.workers));
            let outgoing = worker.topology.workers_of(None).zip(ranges.unwrap_or_default());
            let outgoing = outgoing.map(|(receiver, rows)| (receiver, own.take(&rows))).collect();
            for entries in worker.peers.all_to_all_batches(outgoing)? {
                bytes += entries.size() as u64;
                received.push(entries);
            }
            memory.resize(COPIES_WHILE_SORTING * bytes)?;
        }
        let entries = dictionary_of(received);
        let first_rank = worker.peers.prefix_sum(entries.rank_count())? as i64;
        memory.resize(entries.size() as u64)?;
        Ok(Self { splitters, entries, first_rank, _memory: memory })
    }

    /// Returns a pack of `key` for each pack of its alias. Each key is the rank in this dictionary, plus the key in the
    /// `earlier` packs if there was an earlier pass. The workers look up one pack each at a time, which bounds the memory.
    fn summed_ranks(&self, worker: &Worker, held: &mut HeldTuples, key: &Key, earlier: Vec<Pack>) -> Result<Vec<Pack>> {
        let columns = Expr::columns_of(unranked(key).exprs());
        let packs = &held.inputs[key.alias].tuples;
        let rounds = worker.peers.all_reduce(packs.len(), |counts| counts.into_iter().max().unwrap_or(0))?;
        let (mut earlier, mut sums) = (earlier.into_iter(), Vec::new());
        for round in 0..rounds {
            let Some(pack) = packs.get(round) else {
                self.ranks(worker, &Vec::<i64>::new().into())?;
                continue;
            };
            let values = key_values(unranked(key), &pack.load()?.open(&columns)?)?;
            held.lossy.extend(values.is_lossy.then_some(key.column));
            let mut ranks = self.ranks(worker, &values.column)?;
            if let Some(earlier) = earlier.next() {
                let earlier = earlier.load()?.open_all()?;
                for (rank, &sum) in ranks.iter_mut().zip(earlier.keys(key.column)) {
                    // Only the stand-in for a NULL can wrap, and it is set again below.
                    *rank = rank.wrapping_add(sum);
                }
            }
            let ranks = Column { values: Values::Int(ranks), valid: values.column.valid.clone() };
            let keys = Compact::new(Batch::of_column(key.column, with_null_keys(key, ranks.into())));
            sums.push(worker.context.memory.hold(Holding::JoinInputs, keys)?);
        }
        Ok(sums)
    }

    /// Returns the rank of each of `values`, and answers the other workers' requests for theirs.
    fn ranks(&self, worker: &Worker, values: &Column) -> Result<Vec<i64>> {
        let ranges = rows_by_range(&self.splitters, values, worker.topology.workers);
        let mut requests = Vec::new();
        for (receiver, rows) in worker.topology.workers_of(None).zip(&ranges).filter(|(_, rows)| !rows.is_empty()) {
            let mut request = Compact::new(Batch::of_column(ASKER, Column::from(vec![worker.id.0 as i64; rows.len()])));
            request.add(Batch::of_column(VALUES, values.take(rows)).into());
            requests.push((receiver, request));
        }
        let mut replies = Vec::new();
        for request in worker.peers.all_to_all(requests)? {
            let request = request.open_all()?;
            let mut ranks = self.entries.ranks(request.column(VALUES));
            ranks.iter_mut().for_each(|rank| *rank += self.first_rank);
            let asker = WorkerId(request.keys(ASKER)[0] as usize);
            replies.push((asker, Compact::new(Batch::of_column(VALUES, Column::from(ranks)))));
        }
        // The replies come in the order of the workers, which is that of the ranges.
        let replies = Compact::concat_all(&worker.peers.all_to_all(replies)?)?;
        let mut ranks = vec![0; values.len()];
        for (&row, &rank) in ranges.iter().flatten().zip(replies.find(VALUES).map_or(&[][..], |ranks| ranks.ints())) {
            ranks[row as usize] = rank;
        }
        Ok(ranks)
    }
}
