//! Steps in which all the workers hand each other batches or values.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::agreement::agree;
use super::channel::Signed;
use super::meeting::meet;
use super::parcel::rows_by_destination;
use super::worker::Worker;
use crate::column::{BATCH_ROWS, Batch, Compact};
use crate::error::Result;
use crate::query::ColumnId;
use crate::totals::hash_rows;

/// By receiver.
type Counts = BTreeMap<usize, usize>;

/// Gives every worker the values that the workers of its process have made, by their numbers.
pub fn share_in_process<T: Send + Sync + 'static>(
    worker: &mut Worker,
    own: Option<T>,
) -> Result<BTreeMap<usize, Arc<T>>> {
    let own = own.map(|own| (worker.context.number, Arc::new(own)));
    meet(worker, own, |_, all| Ok(all.into_iter().flatten().collect())).map(Arc::unwrap_or_clone)
}

/// Sends each batch to the worker named beside it, and returns those sent here that have rows: the first worker's in the
/// order that it gave them, then the second's, and so on.
pub fn shuffle(worker: &mut Worker, outgoing: Vec<(usize, Batch)>) -> Result<Vec<Batch>> {
    let outgoing = outgoing.into_iter().map(|(receiver, batch)| (receiver, batch.into())).collect();
    shuffle_compact(worker, outgoing)?.into_iter().map(|batch| batch.open_all()).collect()
}

/// Like [`shuffle`], for batches that are to stay compact.
pub fn shuffle_compact(worker: &mut Worker, outgoing: Vec<(usize, Compact)>) -> Result<Vec<Compact>> {
    let context = worker.context.clone();
    let processes = context.task.processes;
    let step = (processes > 1).then(|| worker.next_step());
    let mailboxes = context.share::<Mutex<BTreeMap<usize, Signed>>>();
    let mailboxes = || mailboxes.lock().unwrap_or_else(PoisonError::into_inner);
    let mut sent = Counts::new();
    for (receiver, batch) in outgoing.into_iter().filter(|(_, batch)| batch.rows() > 0) {
        match step.filter(|_| receiver % processes != context.number % processes) {
            None => mailboxes().entry(receiver).or_default().push((context.number, batch)),
            Some(step) => {
                *sent.entry(receiver).or_default() += 1;
                worker.send(step, receiver, batch);
                worker.step()?;
            }
        }
    }
    let all_sent = agree(worker, sent, added, Ok)?;
    let mut received = mailboxes().remove(&context.number).unwrap_or_default();
    if let Some((step, &count)) = step.zip(all_sent.get(&context.number)) {
        received.extend(worker.receive(step, count)?);
    }
    received.sort_by_key(|(sender, _)| *sender);
    Ok(received.into_iter().map(|(_, batch)| batch).collect())
}

fn added(parts: Vec<Counts>) -> Counts {
    let mut sums = Counts::new();
    for (receiver, count) in parts.into_iter().flatten() {
        *sums.entry(receiver).or_default() += count;
    }
    sums
}

/// Brings the rows that agree on `columns` to one worker.
pub fn shuffle_by_hash(worker: &mut Worker, own: Vec<Compact>, columns: &[ColumnId]) -> Result<Vec<Compact>> {
    if worker.is_alone() {
        return Ok(own);
    }
    let workers = worker.context.task.workers;
    let hashed = columns.iter().copied().collect();
    let mut outgoing = Vec::new();
    for rows in own {
        let mut first = 0;
        // In pieces, whose hashes stay in the cache and whose memory is used again.
        for piece in rows.batches(&hashed, BATCH_ROWS.saturating_mul(workers)) {
            let hashes = hash_rows(&piece?, columns);
            let owners = hashes.iter().map(|hash| (((hash >> 32) * workers as u64) >> 32) as usize);
            for (owner, mut share) in rows_by_destination(owners, workers).into_iter().enumerate() {
                share.iter_mut().for_each(|row| *row += first);
                outgoing.extend((!share.is_empty()).then(|| (owner, rows.keep(&share))));
            }
            first += hashes.len() as u32;
        }
    }
    shuffle_compact(worker, outgoing)
}
