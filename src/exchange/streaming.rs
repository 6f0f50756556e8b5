//! Shuffles that are part of a timely dataflow, and so make progress while the worker does other work.

use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::source;
use timely::dataflow::operators::{Operator, Probe};
use timely::dataflow::{InputHandle, ProbeHandle, Scope};

use super::communicator::Communicator;
use super::endpoint::Inlet;
use super::message::{Message, MessageBuilder, MessageStream, SENDING_TIME};
use super::receive::{Inbox, by_address, receive};
use super::routing::Routing;
use crate::column::Batch;
use crate::error::Result;

/// The operator that sends a job's tuples yields after routing this many batches. The worker then decodes the messages
/// that have arrived, which frees the network's buffers for reuse.
const BATCHES_PER_TURN: usize = 2;

/// A streaming shuffle is the dataflow of one job: a Route operator, an exchange, and a Receive operator.
///
/// The dataflow also has a non-blocking barrier. A worker [releases](Self::release) the job when it has finished its
/// own work on it, and the job ends once every worker has done so. Until then, the scheduler starts no other job on the
/// job's workers.
pub struct StreamingShuffle {
    inbox: Inbox,
    /// A dataflow input that carries no data and implements the barrier. A worker releases the job by closing this
    /// input, so its frontier becomes empty once every worker has released the job.
    hold: Option<InputHandle<u64, MessageBuilder>>,
    barrier: ProbeHandle<u64>,
}

impl StreamingShuffle {
    /// Returns true once every worker has received all its messages.
    pub fn has_arrived(&self) -> bool {
        self.inbox.probe.done()
    }

    #[track_caller]
    pub fn wait_for_arrival(&self, peers: &Communicator) -> Result<()> {
        peers.begin_wait()?;
        peers.wait_until(|| self.has_arrived())
    }

    pub fn pop(&self) -> Option<Message> {
        self.inbox.pop()
    }

    /// Signals that this worker has finished its work on the job.
    pub fn release(&mut self) {
        self.hold = None;
    }

    pub fn is_released_by_all(&self) -> bool {
        self.barrier.done()
    }

    /// Signals that this worker has finished its work on the job, and waits until every worker has done the same.
    #[track_caller]
    pub fn wait_for_release(&mut self, peers: &Communicator) -> Result<()> {
        self.release();
        peers.begin_wait()?;
        peers.wait_until(|| self.is_released_by_all())
    }
}

impl Communicator {
    /// Starts a dataflow that sends the messages in `routed`, and returns its handle. Each item of `routed` holds the
    /// messages for one of this worker's batches.
    #[track_caller]
    pub fn start_shuffle(
        &self,
        routed: impl Iterator<Item = Result<Vec<Message>>> + 'static,
    ) -> Result<StreamingShuffle> {
        let mut hold = InputHandle::new_with_builder();
        let (inbox, barrier) = self.dataflow("Job", |scope| {
            let inbox = receive(self.route(scope, routed), &self.endpoint);
            (inbox, hold.to_stream(scope).probe().0)
        })?;
        Ok(StreamingShuffle { inbox, hold: Some(hold), barrier })
    }

    fn route<'scope>(
        &self,
        scope: Scope<'scope, u64>,
        routed: impl Iterator<Item = Result<Vec<Message>>> + 'static,
    ) -> MessageStream<'scope> {
        let faults = self.faults.clone();
        source::<_, MessageBuilder, _, _>(scope, "Route", |capability, info| {
            let activator = scope.activator_for(info.address);
            // A worker that has nothing to send drops its timely capability at once, which saves one exchange of
            // progress messages.
            let is_empty = routed.size_hint().1 == Some(0);
            let mut sending = (!is_empty).then_some((capability, routed));
            move |output| {
                let Some((capability, routed)) = &mut sending else { return };
                // The capability itself is not downgraded, because it holds the frontier back.
                let time = capability.delayed(&SENDING_TIME);
                for _ in 0..BATCHES_PER_TURN {
                    let Some(Some(mut messages)) = faults.attempt(|| routed.next().transpose()) else {
                        sending = None;
                        return;
                    };
                    output.session(&time).give_containers(messages.iter_mut());
                }
                activator.activate();
            }
        })
    }

    /// Adds a shuffle to a dataflow that is being built, and returns the stream of received batches. Each received
    /// batch is first transformed by `on_arrival`.
    pub fn reshuffle<'scope>(
        &self,
        rows: MessageStream<'scope>,
        routing: Routing<'static>,
        on_arrival: impl Fn(Batch) -> Batch + 'static,
    ) -> MessageStream<'scope> {
        let (topology, faults) = (self.topology, self.faults.clone());
        let addressed = rows.unary::<MessageBuilder, _, _, _>(Pipeline, "Route", |_, _| {
            move |input, output| {
                input.for_each(|time, message| {
                    let parts = faults.attempt(|| routing.route(message.take()?.rows, topology));
                    for (receiver, part) in parts.unwrap_or_default() {
                        output.session(&time).give_container(&mut Message::to(receiver, part));
                    }
                });
            }
        });
        let (faults, mut inlet) = (self.faults.clone(), Inlet::new(self.endpoint.clone()));
        addressed.unary::<MessageBuilder, _, _, _>(by_address(self.endpoint.clone()), "Receive", |_, _| {
            move |input, output| {
                input.for_each(|time, message| {
                    let Some(batch) = faults.attempt(|| inlet.take(message)?.rows.open_all()) else { return };
                    output.session(&time).give_container(&mut Message::of(on_arrival(batch)));
                });
            }
        })
    }
}
