//! The blocking shuffle, in which every worker sends its rows and then waits for the rows that are sent to it.
//!
//! Rows for a worker of the same process are left in a mailbox in shared memory. Rows for other processes go over the
//! [control channel](super::control). A reduce then tells each worker how many messages to expect. It also acts as a
//! barrier, after which the mailboxes are complete.
//!
//! While a run has no [mesh](super::mesh), a shuffle of few rows, such as the partial results of a count, is instead
//! *relayed* up and down the [tree](super::tree).

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use super::communicator::Communicator;
use super::control::Received;
use super::history::{CollectiveKind, Stamp};
use super::message::damaged;
use super::routing::Routing;
use super::tree::Subtree;
use crate::column::{Batch, Compact, pack_compact, packed_compact_len, unpack_compact};
use crate::error::Result;
use crate::eval::read_formula;
use crate::topology::WorkerId;

/// A shuffle is relayed if all its rows for other processes take at most this many 64-bit words. They all pass through
/// the coordinator.
const MOST_RELAYED_WORDS: usize = 32 << 10;

/// An encoded batch on its way through the tree.
#[derive(Serialize, Deserialize)]
struct Relayed {
    sender: WorkerId,
    receiver: WorkerId,
    words: Vec<u64>,
}

/// Concatenates the parts. A part or the result is `None` if it is too large to be relayed.
fn relayed_together(parts: Vec<Option<Vec<Relayed>>>) -> Option<Vec<Relayed>> {
    let mut all = Vec::new();
    for part in parts {
        all.extend(part?);
    }
    let words: usize = all.iter().map(|batch| batch.words.len()).sum();
    (words <= MOST_RELAYED_WORDS).then_some(all)
}

/// `MessageCounts` maps each receiver to the number of messages that are sent to it over the control channel.
type MessageCounts = BTreeMap<WorkerId, usize>;

fn added(parts: Vec<MessageCounts>) -> MessageCounts {
    let mut sums = MessageCounts::new();
    for (receiver, count) in parts.into_iter().flatten() {
        *sums.entry(receiver).or_default() += count;
    }
    sums
}

impl Communicator {
    /// Sends each row to the worker that `routing` chooses. Returns the rows that this worker received, in the same
    /// order as [`Self::all_to_all`].
    #[track_caller]
    pub fn shuffle(&self, own: Vec<Compact>, routing: Routing) -> Result<Vec<Compact>> {
        let routing = if self.is_alone() { Routing::Single(self.id) } else { routing };
        let mut outgoing = Vec::new();
        for group in self.groups_to_route(own, routing.parts(self.topology)) {
            self.faults.check()?;
            outgoing.extend(routing.route(Compact::merged_all(group), self.topology)?);
        }
        self.all_to_all(outgoing)
    }

    /// Sends each batch to the worker that it is paired with, and returns the non-empty batches that this worker
    /// received. They are sorted by sender, and each sender's batches keep their order.
    #[track_caller]
    pub fn all_to_all(&self, outgoing: Vec<(WorkerId, Compact)>) -> Result<Vec<Compact>> {
        let (stamp, mailboxes) = self.enter::<Mutex<BTreeMap<WorkerId, Received>>>(CollectiveKind::Shuffle)?;
        let mailboxes = || mailboxes.lock().unwrap_or_else(PoisonError::into_inner);
        let mut remote = Vec::new();
        for (receiver, rows) in outgoing.into_iter().filter(|(_, rows)| rows.rows() > 0) {
            if self.topology.process_of(receiver) == self.topology.process_of(self.id) {
                mailboxes().entry(receiver).or_default().push((self.id, rows));
            } else {
                remote.push((receiver, rows));
            }
        }
        let relayed = if self.lacks_mesh() { self.relay(&remote)? } else { None };
        let mut received = match relayed {
            Some(received) => received,
            None => self.send_directly(stamp, remote)?,
        };
        received.extend(mailboxes().remove(&self.id).unwrap_or_default());
        received.sort_by_key(|(sender, _)| *sender);
        Ok(received.into_iter().map(|(_, rows)| rows).collect())
    }

    #[track_caller]
    fn send_directly(&self, stamp: Stamp, outgoing: Vec<(WorkerId, Compact)>) -> Result<Received> {
        self.ensure_mesh()?;
        let mut sent = MessageCounts::new();
        for (receiver, rows) in outgoing {
            *sent.entry(receiver).or_default() += 1;
            self.send_rows(stamp, receiver, rows);
            self.step()?;
        }
        let split_off = |counts: &mut MessageCounts, subtree: &Subtree| {
            counts.extract_if(.., |&receiver, _| self.is_within(receiver, subtree)).collect()
        };
        let expected = self.reduce_and_scatter(sent, added, split_off)?;
        self.receive_rows(stamp, expected.get(&self.id).copied().unwrap_or(0))
    }

    /// Returns `None` on every worker, and delivers nothing, if the rows are too many.
    #[track_caller]
    fn relay(&self, outgoing: &[(WorkerId, Compact)]) -> Result<Option<Received>> {
        let split_off = |all: &mut Option<Vec<Relayed>>, subtree: &Subtree| {
            Some(all.as_mut()?.extract_if(.., |batch| self.is_within(batch.receiver, subtree)).collect())
        };
        let arrived = self.reduce_and_scatter(self.encode_if_few(outgoing), relayed_together, split_off)?;
        let Some(arrived) = &*arrived else { return Ok(None) };
        let mut received = Received::new();
        for Relayed { sender, words, .. } in arrived.iter().filter(|batch| batch.receiver == self.id) {
            let rows = unpack_compact(words, read_formula).ok_or_else(damaged)?;
            received.push((*sender, rows));
        }
        Ok(Some(received))
    }

    fn encode_if_few(&self, outgoing: &[(WorkerId, Compact)]) -> Option<Vec<Relayed>> {
        let mut room = MOST_RELAYED_WORDS;
        for (_, rows) in outgoing {
            room = room.checked_sub(packed_compact_len(rows))?;
        }
        let encode = |(receiver, rows): &(WorkerId, Compact)| {
            let mut words = Vec::new();
            pack_compact(rows, &mut words);
            Relayed { sender: self.id, receiver: *receiver, words }
        };
        Some(outgoing.iter().map(encode).collect())
    }

    fn is_within(&self, worker: WorkerId, subtree: &Subtree) -> bool {
        subtree.contains(&self.topology.process_of(worker).0)
    }

    /// Works like [`Self::all_to_all`], but takes and returns decoded batches.
    #[track_caller]
    pub fn all_to_all_batches(&self, outgoing: Vec<(WorkerId, Batch)>) -> Result<Vec<Batch>> {
        let outgoing = outgoing.into_iter().map(|(receiver, batch)| (receiver, batch.into())).collect();
        self.all_to_all(outgoing)?.into_iter().map(|rows| rows.open_all()).collect()
    }
}
