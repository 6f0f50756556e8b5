//! The one dataflow that carries all that the processes of a run send each other outside jobs and merges.
//!
//! A dataflow costs every worker a message to every other, to open and to close. This one stays open at one timestamp, so
//! timely has no progress to announce. Whoever waits for parcels must therefore know how many will come.

use std::collections::BTreeMap;
use std::rc::Rc;

use timely::dataflow::InputHandle;

use super::context::Context;
use super::inbox::{Inbox, deliver};
use super::parcel::{Parcel, Parcels, to_peer};
use crate::column::Compact;
use crate::error::Result;

/// Counts the steps that the workers take together. A parcel of a later step may overtake one of an earlier.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Step(usize);

/// Batches, each with the number of the worker that sent it.
pub type Signed = Vec<(usize, Compact)>;

pub struct Channel {
    context: Rc<Context>,
    input: InputHandle<u64, Parcels>,
    inbox: Inbox,
    steps: usize,
    received: BTreeMap<Step, Signed>,
}

impl Channel {
    pub fn open(timely: &mut timely::worker::Worker, context: &Rc<Context>) -> Self {
        let mut input = InputHandle::new_with_builder();
        let inbox = timely.dataflow_named("Control", |scope| deliver(input.to_stream(scope), to_peer(), context));
        Self { context: context.clone(), input, inbox, steps: 0, received: BTreeMap::new() }
    }

    pub fn next_step(&mut self) -> Step {
        self.steps += 1;
        Step(self.steps)
    }

    /// `batch` has rows.
    pub fn send(&mut self, step: Step, worker: usize, batch: Compact) {
        let task = &self.context.task;
        let tag = step.0 * task.threads() + self.context.number;
        self.input.send_batch(&mut Parcel::new(task.peer_of(worker), tag, batch));
    }

    /// The batches of a step, once `count` have come. Those of one sender keep their order.
    pub fn take(&mut self, step: Step, count: usize) -> Result<Option<Signed>> {
        let threads = self.context.task.threads();
        while let Some(mut parcel) = self.inbox.pop() {
            let (step, sender) = (Step(parcel.tag / threads), parcel.tag % threads);
            self.received.entry(step).or_default().push((sender, parcel.open()?.tuples));
        }
        let has_all = self.received.get(&step).map_or(0, Vec::len) == count;
        Ok(has_all.then(|| self.received.remove(&step).unwrap_or_default()))
    }
}
