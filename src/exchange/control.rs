//! The control channel: what the blocking collectives send between the processes of a run.
//!
//! Values pass between the leaders, along the [tree](super::tree). The rows of blocking shuffles pass through one
//! dataflow, which is built when the [mesh](super::mesh) is opened. That dataflow is never closed, and its frontier
//! stays before the [`SENDING_TIME`] of its rows, so timely sends no progress messages for it. A worker that waits for
//! rows must therefore know how many messages will come.
//!
//! The channel also detects processes that are *out of step*, meaning that they have entered different collectives.
//! Each worker keeps a *history* of the collectives that it has entered, and a [`Stamp`] is a collective's sequence
//! number with a hash of the history up to it. A leader that has waited for a while sends its latest stamp to its
//! neighbours in the tree. In a deadlock every leader waits, and if any two leaders disagree, then some two neighbours
//! disagree. Whichever of those neighbours has entered more collectives can check the other's stamp against its own
//! history.

use std::collections::BTreeMap;
use std::rc::Rc;

use timely::dataflow::operators::ActivateCapability;
use timely::dataflow::operators::core::{UnorderedHandle, UnorderedInput};

use super::endpoint::Endpoint;
use super::history::{History, Stamp};
use super::message::{Message, MessageBuilder, SENDING_TIME};
use super::receive::{Inbox, receive};
use super::tree::{Frame, TreeLinks};
use crate::column::Compact;
use crate::error::Result;
use crate::topology::{ProcessId, WorkerId};

/// Each entry is a received batch and the worker that sent it.
pub type Received = Vec<(WorkerId, Compact)>;

struct RowDataflow {
    input: UnorderedHandle<u64, MessageBuilder>,
    /// This capability holds the frontier before [`SENDING_TIME`].
    capability: ActivateCapability<u64>,
    inbox: Inbox,
}

pub struct ControlChannel {
    /// Only a leader has links in the tree.
    tree: Option<TreeLinks>,
    dataflow: Option<RowDataflow>,
    /// What has arrived is kept by the number of its collective, because a message of a later collective may overtake a
    /// message of an earlier one.
    values: BTreeMap<(usize, ProcessId), Vec<u8>>,
    rows: BTreeMap<usize, Received>,
    /// These received stamps cannot be checked yet, because this worker has not reached their collectives. Each is
    /// stored with its sender.
    unconfirmed: Vec<(Stamp, WorkerId)>,
}

impl ControlChannel {
    pub fn new(tree: Option<TreeLinks>) -> Self {
        if let Some(tree) = &tree {
            tree.wake_this_thread();
        }
        Self { tree, dataflow: None, values: BTreeMap::new(), rows: BTreeMap::new(), unconfirmed: Vec::new() }
    }

    pub fn build_dataflow(&mut self, timely: &mut timely::worker::Worker, endpoint: &Rc<Endpoint>) {
        self.dataflow = Some(timely.dataflow_named("Control", |scope| {
            let ((input, capability), messages) = scope.new_unordered_input::<MessageBuilder>();
            RowDataflow { input, capability, inbox: receive(messages, endpoint) }
        }));
    }

    /// Queues `rows`, which must not be empty, for `receiver`. They are sent when this worker next steps its dataflows.
    pub fn send_rows(&mut self, stamp: Stamp, receiver: WorkerId, rows: Compact) {
        let Some(dataflow) = &mut self.dataflow else { unreachable!("the mesh is opened before rows are sent") };
        let time = dataflow.capability.delayed(&SENDING_TIME);
        let mut message = Message { stamp, ..Message::to(receiver, rows) };
        dataflow.input.activate().session(&time).give_container(&mut message);
    }

    pub fn send_value(&mut self, stamp: Stamp, neighbour: ProcessId, value: &[u8]) {
        let Some(tree) = &mut self.tree else { unreachable!("only a leader sends values") };
        tree.send(|peer| peer == neighbour, stamp, Some(value));
    }

    /// Tells the neighbouring processes which collective this worker, if it is a leader, is waiting in.
    pub fn report_waiting(&mut self, stamp: Stamp) {
        if let Some(tree) = &mut self.tree {
            tree.send(|_| true, stamp, None);
        }
    }

    /// Takes in what has arrived, and checks its stamps against this worker's history. Returns an error if a sender is
    /// out of step.
    pub fn poll(&mut self, history: &History) -> Result<()> {
        while let Some(Frame { sender, stamp, value }) = self.tree.as_ref().and_then(TreeLinks::pop) {
            self.unconfirmed.push((stamp, sender.leader()));
            self.values.extend(value.map(|value| ((stamp.number, sender), value)));
        }
        while let Some(Message { rows, sender, stamp, .. }) =
            self.dataflow.as_ref().and_then(|dataflow| dataflow.inbox.pop())
        {
            if self.unconfirmed.last() != Some(&(stamp, sender)) {
                self.unconfirmed.push((stamp, sender));
            }
            self.rows.entry(stamp.number).or_default().push((sender, rows));
        }
        for (stamp, sender) in std::mem::take(&mut self.unconfirmed) {
            if !history.confirms(stamp, sender)? {
                self.unconfirmed.push((stamp, sender));
            }
        }
        Ok(())
    }

    pub fn take_value(&mut self, stamp: Stamp, neighbour: ProcessId) -> Option<Vec<u8>> {
        self.values.remove(&(stamp.number, neighbour))
    }

    /// Removes and returns the batches of one collective, or returns `None` if [`Self::poll`] has not yet received all
    /// `count` of them. Batches from the same sender keep their order.
    pub fn take_rows(&mut self, stamp: Stamp, count: usize) -> Option<Received> {
        let has_all = self.rows.get(&stamp.number).map_or(0, Vec::len) == count;
        has_all.then(|| self.rows.remove(&stamp.number).unwrap_or_default())
    }
}
