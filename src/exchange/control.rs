//! The control channel: one dataflow that carries all the blocking collectives between the processes of a run.
//!
//! The dataflow stays open at one timestamp for the whole query, so timely sends no progress messages for it. A worker
//! that waits for messages must therefore know how many will come.
//!
//! The processes form a tree, with the coordinator's process at the top. Values are merged on their way up the tree.
//!
//! The channel also detects processes that are *out of step*, meaning that they have entered different collectives.
//! Each worker keeps a *history* of the collectives that it has entered, and a [`Stamp`] is a collective's sequence
//! number with a hash of the history up to it. A leader that has waited for a while sends its latest stamp to its
//! neighbours in the tree. In a deadlock every leader waits, and if any two leaders disagree, then some two neighbours
//! disagree. Whichever of those neighbours has entered more collectives can check the other's stamp against its own
//! history.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use timely::dataflow::InputHandle;

use super::endpoint::Endpoint;
use super::history::{History, Stamp};
use super::message::{Message, MessageBuilder};
use super::receive::{Inbox, receive};
use crate::column::{Batch, Column, Compact};
use crate::error::Result;
use crate::query::ColumnId;
use crate::topology::{ProcessId, Topology, WorkerId};

/// A process has up to this many children in the tree. Each level of the tree costs a round trip, and each child costs
/// a merge.
const CHILDREN: usize = 4;
const WORDS: ColumnId = ColumnId(0);

/// A port distinguishes the kinds of message within one collective.
#[derive(Clone, Copy)]
pub enum Port {
    /// A value goes up the tree, to be merged.
    Up,
    /// The coordinator's answer comes down the tree.
    Down,
    Rows,
    /// The message carries only the stamp of a leader that is waiting.
    Waiting,
}

/// Each entry is a received batch and the worker that sent it.
pub type Received = Vec<(WorkerId, Compact)>;

pub struct ControlChannel {
    own: WorkerId,
    /// The input is `None` once this worker has finished the query.
    input: Option<InputHandle<u64, MessageBuilder>>,
    inbox: Inbox,
    /// Received messages are buffered here by collective number and port, because a message of a later collective may
    /// overtake a message of an earlier collective.
    received: BTreeMap<(usize, usize), Received>,
    /// These received stamps cannot be checked yet, because this worker has not reached their collectives. Each is
    /// stored with its sender.
    unconfirmed: Vec<(Stamp, WorkerId)>,
}

pub fn parent_of(process: ProcessId) -> Option<ProcessId> {
    process.0.checked_sub(1).map(|later| ProcessId(later / CHILDREN))
}

pub fn children_of(process: ProcessId, topology: Topology) -> impl ExactSizeIterator<Item = ProcessId> {
    let first = process.0 * CHILDREN + 1;
    let children: Range<usize> = first.min(topology.processes)..(first + CHILDREN).min(topology.processes);
    children.map(ProcessId)
}

/// Wraps bytes in a batch. The batch has at least one row, because an empty batch is not delivered.
pub fn bytes_as_batch(bytes: &[u8]) -> Compact {
    let mut words = vec![0_i64; bytes.len() / 8 + 1];
    bytemuck::cast_slice_mut(&mut words)[..bytes.len()].copy_from_slice(bytes);
    Batch::of_column(WORDS, Column::from(words)).into()
}

/// Calls `read` on the bytes that [`bytes_as_batch`] wrapped, and returns its result. The bytes are followed by some
/// padding.
pub fn read_bytes<T>(batch: &Compact, read: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    read(bytemuck::cast_slice(batch.open_all()?.keys(WORDS)))
}

impl ControlChannel {
    pub fn open(timely: &mut timely::worker::Worker, endpoint: &Rc<Endpoint>) -> Self {
        let mut input = InputHandle::new_with_builder();
        let inbox = timely.dataflow_named("Control", |scope| receive(input.to_stream(scope), endpoint));
        Self { own: endpoint.worker, input: Some(input), inbox, received: BTreeMap::new(), unconfirmed: Vec::new() }
    }

    /// Queues `rows`, which must not be empty, for `receiver`. They are sent when this worker next steps its dataflows.
    pub fn send(&mut self, stamp: Stamp, port: Port, receiver: WorkerId, rows: Compact) {
        let Some(input) = &mut self.input else { return };
        input.send_batch(&mut Message { stamp, port: port as usize, ..Message::to(receiver, rows) });
    }

    /// Tells the neighbouring processes which collective this worker, a leader, is waiting in.
    pub fn report_waiting(&mut self, stamp: Stamp, topology: Topology) {
        let process = topology.process_of(self.own);
        for neighbour in parent_of(process).into_iter().chain(children_of(process, topology)) {
            self.send(stamp, Port::Waiting, neighbour.leader(), bytes_as_batch(&[]));
        }
    }

    /// Moves the messages that have arrived into `received`, and checks their stamps against this worker's history.
    /// Returns an error if a sender is out of step.
    pub fn poll(&mut self, history: &History) -> Result<()> {
        while let Some(Message { rows, port, sender, stamp, .. }) = self.inbox.pop() {
            if self.unconfirmed.last() != Some(&(stamp, sender)) {
                self.unconfirmed.push((stamp, sender));
            }
            if port != Port::Waiting as usize {
                self.received.entry((stamp.number, port)).or_default().push((sender, rows));
            }
        }
        for (stamp, sender) in std::mem::take(&mut self.unconfirmed) {
            if !history.confirms(stamp, sender)? {
                self.unconfirmed.push((stamp, sender));
            }
        }
        Ok(())
    }

    /// Removes and returns the batches of one collective and port, or returns `None` if [`Self::poll`] has not yet
    /// received all `count` of them. Batches from the same sender keep their order.
    pub fn take(&mut self, stamp: Stamp, port: Port, count: usize) -> Option<Received> {
        let key = (stamp.number, port as usize);
        let has_all = self.received.get(&key).map_or(0, Vec::len) == count;
        has_all.then(|| self.received.remove(&key).unwrap_or_default())
    }

    /// Closes this worker's input to the channel. The dataflow ends once every worker has closed its input.
    pub fn close(&mut self) {
        self.input = None;
    }
}
