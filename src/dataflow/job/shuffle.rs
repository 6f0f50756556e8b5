//! A job's timely dataflow, and the time for which the job holds its workers.

use std::rc::Rc;
use std::sync::Arc;

use timely::dataflow::operators::Probe;
use timely::dataflow::{InputHandle, ProbeHandle};

use super::map::map;
use super::record::JobRecord;
use super::route::route;
use crate::column::Compact;
use crate::dataflow::runtime::{Inbox, Parcel, Parcels, Worker, deliver, to_peer};
use crate::error::Result;
use crate::partition::Layout;
use crate::plan::Job;

/// What a shuffle leaves on one of the job's workers.
pub struct Received {
    /// The worker's position among them.
    pub place: usize,
    pub layout: Arc<Layout>,
    /// By input.
    pub parcels: Vec<Vec<Parcel>>,
    /// The input that stays in place, and its tuples.
    pub staying: Option<(usize, Vec<Compact>)>,
}

pub struct Shuffle {
    pub(super) record: Rc<JobRecord>,
    layout: Arc<Layout>,
    /// The input that stays in place, and its tuples.
    staying: Option<(usize, Vec<Compact>)>,
    inbox: Inbox,
    /// Carries nothing. While it is open on any worker, the job has not ended.
    hold: Option<InputHandle<u64, Parcels>>,
    held: ProbeHandle<u64>,
    has_ended: bool,
}

impl Shuffle {
    pub(super) fn start(worker: &mut Worker, job: Job, number: usize, inputs: Vec<Vec<Compact>>) -> Result<Self> {
        let context = worker.context.clone();
        let record = Rc::new(JobRecord::start(context.clone(), job, number));
        let mut mapped = map(worker, &record, inputs)?;
        let layout = mapped.layout.clone();
        let take_out = |input: usize| (input, mapped.held[input].drain(..).map(|batch| batch.tuples).collect());
        let staying = record.job.partitioning.staying().map(take_out);
        let mut hold = InputHandle::new_with_builder();
        let (inbox, held) = worker.dataflow("Job", |scope| {
            let inbox = deliver(route(scope, &record, mapped), to_peer(), &context);
            (inbox, hold.to_stream(scope).probe().0)
        });
        // The others have nothing to do for it once their tuples are routed.
        let hold = record.place().map(|_| hold);
        Ok(Self { record, layout, staying, inbox, hold, held, has_ended: false })
    }

    /// Whether every worker has received its tuples.
    pub fn has_arrived(&self) -> bool {
        self.inbox.probe.done()
    }

    /// For one call, once they have. `None` on a worker that only routes.
    pub(super) fn take_received(&mut self) -> Option<Received> {
        let job = &self.record.job;
        let mut parcels = vec![Vec::new(); job.inputs.len()];
        while let Some(parcel) = self.inbox.pop() {
            self.record.note(|load| load.tuples += parcel.tuples.rows() as u64);
            parcels[parcel.tag].push(parcel);
        }
        let staying = self.staying.take();
        if let Some((_, tuples)) = &staying {
            self.record.note_staying(Compact::total_rows(tuples));
        }
        Some(Received { place: self.record.place()?, layout: self.layout.clone(), parcels, staying })
    }

    /// This worker has no more to do for the job.
    pub(super) fn release(&mut self) {
        self.hold = None;
    }

    /// Whether every worker has released it.
    pub fn has_ended(&mut self) -> bool {
        if !self.has_ended && self.held.done() {
            self.has_ended = true;
            self.record.end();
        }
        self.has_ended
    }

    pub fn wait_for_end(&mut self, worker: &mut Worker) -> Result<()> {
        self.release();
        worker.step_until(|| self.has_ended())
    }
}

/// A job that a LIMIT cuts short ends there.
impl Drop for Shuffle {
    fn drop(&mut self) {
        if !self.has_ended {
            self.record.end();
        }
    }
}

impl Received {
    /// By input, for a worker with one box.
    pub fn into_tuples(self) -> Vec<Vec<Compact>> {
        let unwrapped = |parcels: Vec<Parcel>| parcels.into_iter().map(|parcel| parcel.tuples).collect();
        let mut inputs: Vec<Vec<Compact>> = self.parcels.into_iter().map(unwrapped).collect();
        if let Some((input, tuples)) = self.staying {
            inputs[input] = tuples;
        }
        inputs
    }
}
