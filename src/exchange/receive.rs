//! The exchange operator, which delivers each message to its receiver, and the inbox that collects a dataflow's output.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use timely::communication::Push;
use timely::dataflow::ProbeHandle;
use timely::dataflow::channels::Message as Envelope;
use timely::dataflow::channels::pact::{DistributorPact, ParallelizationContract, Pipeline};
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::operators::{Operator, Probe};
use timely::progress::Stamp;

use super::endpoint::{Endpoint, Inlet, Outlet};
use super::faults::Faults;
use super::message::{Message, MessageBuilder, MessageStream};
use crate::error::Result;
use crate::topology::{Topology, WorkerId};

/// Returns timely's index for `worker`. Timely numbers the threads of each process consecutively, whereas worker ids
/// are assigned to the processes round-robin.
fn timely_index(topology: Topology, worker: WorkerId) -> usize {
    topology.process_of(worker).0 * topology.threads_per_process() + topology.thread_of(worker)
}

struct ByAddress(Outlet);

impl Distributor<Message> for ByAddress {
    fn partition<T: Clone, P: Push<Envelope<T, Message>>>(
        &mut self,
        message: &mut Message,
        time: &Stamp<T>,
        pushers: &mut [P],
    ) {
        self.0.prepare(message);
        let pusher = &mut pushers[timely_index(self.0.endpoint.topology, message.receiver)];
        Envelope::push_at(&mut std::mem::take(message), time.clone(), pusher);
    }

    fn flush<T: Clone, P: Push<Envelope<T, Message>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}

/// Returns the exchange pact that takes each message to its receiver, which must take it through an [`Inlet`].
pub(super) fn by_address(endpoint: Rc<Endpoint>) -> impl ParallelizationContract<u64, Message> {
    DistributorPact(move |_| ByAddress(Outlet::new(endpoint)))
}

/// An inbox queues the messages that a dataflow has delivered to this worker. Once the inbox is dropped, any further
/// messages are discarded.
pub struct Inbox {
    messages: Rc<RefCell<VecDeque<Message>>>,
    /// The frontier of this timely probe passes a timestamp once all messages with that timestamp are in their inboxes,
    /// on every worker.
    pub probe: ProbeHandle<u64>,
}

impl Inbox {
    pub fn pop(&self) -> Option<Message> {
        self.messages.borrow_mut().pop_front()
    }
}

/// Ends a dataflow by delivering each message to its receiver, and returns this worker's inbox.
pub(super) fn receive(messages: MessageStream, endpoint: &Rc<Endpoint>) -> Inbox {
    let mut inlet = Inlet::new(endpoint.clone());
    into_inbox(messages, by_address(endpoint.clone()), &endpoint.faults, move |message| inlet.take(message))
}

/// Ends a dataflow without an exchange, and returns the inbox that collects this worker's own messages.
pub fn collect(messages: MessageStream, faults: &Rc<Faults>) -> Inbox {
    into_inbox(messages, Pipeline, faults, Message::take)
}

fn into_inbox(
    stream: MessageStream,
    pact: impl ParallelizationContract<u64, Message>,
    faults: &Rc<Faults>,
    mut take: impl FnMut(&mut Message) -> Result<Message> + 'static,
) -> Inbox {
    let faults = faults.clone();
    let messages = Rc::new(RefCell::new(VecDeque::new()));
    let inbox = Rc::downgrade(&messages);
    let delivered = stream.unary::<MessageBuilder, _, _, _>(pact, "Receive", |_, _| {
        move |input, _| {
            input.for_each(|_, message| {
                if let Some(inbox) = inbox.upgrade() {
                    inbox.borrow_mut().extend(faults.attempt(|| take(message)));
                }
            });
        }
    });
    Inbox { messages, probe: delivered.probe().0 }
}
