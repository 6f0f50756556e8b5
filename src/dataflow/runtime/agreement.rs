//! Deciding on all the workers' figures.
//!
//! Figures are merged within each process, and then up a tree of the processes. The first worker decides, and its answer
//! goes back down. So no worker hears from more than a few others, however large the cluster.

use std::ops::Range;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::meeting::meet;
use super::worker::Worker;
use crate::column::{Batch, Column, Compact};
use crate::error::{Error, Result};
use crate::query::ColumnId;

/// The processes right below one in the tree. Each level costs a round trip, and each child a merge.
const CHILDREN: usize = 4;
const WORDS: ColumnId = ColumnId(0);

/// What can be told to another process.
pub trait Figures: Serialize + DeserializeOwned + Send + Sync + 'static {}

impl<T: Serialize + DeserializeOwned + Send + Sync + 'static> Figures for T {}

/// Gives `decide`, on the first worker, what `merge` makes of every worker's `own`; and returns its answer on all. The
/// merges are the same from run to run.
pub fn agree<I: Figures, O: Figures>(
    worker: &mut Worker,
    own: I,
    merge: impl Fn(Vec<I>) -> I,
    decide: impl FnOnce(I) -> Result<O>,
) -> Result<Arc<O>> {
    let merged = |mut parts: Vec<I>| if parts.len() == 1 { parts.remove(0) } else { merge(parts) };
    let (process, processes) = (worker.context.number, worker.context.task.processes);
    if processes == 1 {
        return meet(worker, own, |_, parts| decide(merged(parts)));
    }
    let [up, down] = [worker.next_step(), worker.next_step()];
    meet(worker, own, |worker, parts| {
        let children = children_of(process, processes);
        let mut subtrees = vec![merged(parts)];
        for (_, note) in worker.receive(up, children.len())? {
            subtrees.push(read_note(&note)?);
        }
        let figures = merged(subtrees);
        let (answer, note) = if process == 0 {
            let answer = decide(figures)?;
            let note = write_note(&answer)?;
            (answer, note)
        } else {
            worker.send(up, (process - 1) / CHILDREN, write_note(&figures)?);
            let (_, note) = worker.receive(down, 1)?.remove(0);
            (read_note(&note)?, note)
        };
        children.for_each(|child| worker.send(down, child, note.clone()));
        // Only a step puts the notes on the wire.
        worker.step()?;
        Ok(answer)
    })
}

fn children_of(process: usize, processes: usize) -> Range<usize> {
    let first = process * CHILDREN + 1;
    first.min(processes)..(first + CHILDREN).min(processes)
}

fn write_note(value: &impl Serialize) -> Result<Compact> {
    bincode::serialize(value).map(|bytes| as_words(&bytes).into()).map_err(Error::internal)
}

/// With at least one word, since a batch of no rows is not sent. bincode ignores what follows a value.
fn as_words(bytes: &[u8]) -> Batch {
    let mut words = vec![0_i64; bytes.len() / 8 + 1];
    bytemuck::cast_slice_mut(&mut words)[..bytes.len()].copy_from_slice(bytes);
    Batch::of_column(WORDS, Column::from(words))
}

fn read_note<T: DeserializeOwned>(note: &Compact) -> Result<T> {
    bincode::deserialize(bytemuck::cast_slice(note.open_all()?.keys(WORDS))).map_err(Error::internal)
}

/// What `merge` makes of every worker's `own`.
pub fn combined<T: Figures + Clone>(worker: &mut Worker, own: T, merge: impl Fn(Vec<T>) -> T) -> Result<T> {
    agree(worker, own, merge, Ok).map(Arc::unwrap_or_clone)
}

pub fn sum_over_workers(worker: &mut Worker, own: u64) -> Result<u64> {
    combined(worker, own, |parts| parts.iter().sum())
}

pub fn any_worker(worker: &mut Worker, own: bool) -> Result<bool> {
    Ok(sum_over_workers(worker, own.into())? > 0)
}

/// Every worker's `own`, by number.
pub fn of_all_workers<T: Figures>(worker: &mut Worker, own: T) -> Result<Arc<Vec<T>>> {
    let own = vec![(worker.context.number, own)];
    let together = |parts: Vec<Vec<(usize, T)>>| parts.into_iter().flatten().collect();
    agree(worker, own, together, |mut all| {
        all.sort_by_key(|(number, _)| *number);
        Ok(all.into_iter().map(|(_, value)| value).collect())
    })
}
