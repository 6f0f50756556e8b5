//! The shuffle of one pass of a job, which sends tuples to the job's *reducers*: the workers that join them.
//!
//! The shuffle also tracks the end of the pass. Each worker *releases* the job once it has finished its own work, and
//! the pass occupies its workers until all of them have done so.

use std::rc::Rc;
use std::sync::Arc;

use super::map::{MapOutput, map};
use super::received::ReceivedTuples;
use crate::column::Compact;
use crate::error::Result;
use crate::eval::local_key_formula;
use crate::exchange::{BucketedTuples, HypercubeRouter, Message, StreamingShuffle};
use crate::exec::join::RunningJob;
use crate::partition::BoxLayout;
use crate::plan::Job;
use crate::report::Timed;
use crate::runtime::worker::Worker;

pub struct JobShuffle {
    pub job: Rc<RunningJob>,
    /// This worker's position among the job's workers, or `None` if it is not one of them.
    reducer: Option<usize>,
    layout: Arc<BoxLayout>,
    /// This worker's tuples of the input that a broadcast join leaves in place. The list is empty for any other job.
    unshuffled: Vec<Compact>,
    exchange: StreamingShuffle,
    has_ended: bool,
}

impl JobShuffle {
    /// Starts the job's dataflow. The tuples then move whenever the worker steps its timely dataflows.
    pub fn start(worker: &Worker, plan: Job, number: usize, inputs: Vec<Vec<Compact>>) -> Result<Self> {
        let job = Rc::new(RunningJob::start(worker.context.clone(), plan, number));
        let MapOutput { tuples, axes, layout } = map(worker, &job, inputs)?;
        let (mut outgoing, mut unshuffled) = (Vec::new(), Vec::new());
        for (input, batches) in tuples.into_iter().enumerate() {
            if job.plan.partitioning.unshuffled() == Some(input) {
                unshuffled.extend(batches.into_iter().map(|batch| batch.tuples));
            } else {
                let parts = axes[input].count().min(job.plan.workers.len());
                outgoing.extend(worker.peers.groups_to_route(batches, parts).into_iter().map(|group| (input, group)));
            }
        }
        let routed = {
            let (job, layout) = (job.clone(), layout.clone());
            // Building a router enumerates the buckets of every reducer, so a worker without tuples does not build one.
            let mut router = None;
            outgoing.into_iter().map(move |(input, group)| {
                let router =
                    router.get_or_insert_with(|| HypercubeRouter::new(job.plan.workers.clone(), axes.clone(), &layout));
                job.context.timed(Timed::Exchange, || {
                    let batch = BucketedTuples::merged(group);
                    job.note(|load| load.tuples_in += batch.tuples.rows() as u64);
                    router.route(input, batch)
                })
            })
        };
        let mut exchange = worker.peers.start_shuffle(routed)?;
        let reducer = job.plan.workers.iter().position(|&reducer| reducer == worker.id);
        if reducer.is_none() {
            exchange.release();
        }
        Ok(Self { job, reducer, layout, unshuffled, exchange, has_ended: false })
    }

    /// Returns true once every worker has received its tuples.
    pub fn has_arrived(&self) -> bool {
        self.exchange.has_arrived()
    }

    pub fn wait_for_arrival(&self, worker: &Worker) -> Result<()> {
        self.exchange.wait_for_arrival(&worker.peers)
    }

    /// Takes the tuples that this worker has received. They must have arrived already. Returns `None` on a worker that
    /// is not one of the job's reducers.
    pub fn take_received(&mut self) -> Option<ReceivedTuples> {
        let mut messages = vec![Vec::new(); self.job.plan.inputs.len()];
        while let Some(message) = self.exchange.pop() {
            self.job.note(|load| load.tuples += message.rows.rows() as u64);
            messages[message.port].push(message);
        }
        if let Some(input) = self.job.plan.partitioning.unshuffled() {
            self.job.note_unshuffled(Compact::total_rows(&self.unshuffled));
            messages[input].extend(self.unshuffled.drain(..).map(Message::of));
        }
        for key in &self.job.plan.recoded_keys {
            let pool = self.job.context.process.texts.clone();
            let Some(formula) = local_key_formula(key, Some(pool)).map(Arc::new) else {
                unreachable!("a recoded key has a formula")
            };
            let inputs = self.job.plan.inputs.iter().zip(&mut messages);
            for (_, messages) in inputs.filter(|(input, _)| input.columns.contains(&key.column)) {
                messages.iter_mut().for_each(|message| message.rows.derive(formula.clone()));
            }
        }
        Some(ReceivedTuples::new(self.reducer?, messages, self.layout.clone()))
    }

    /// Signals that this worker has finished its work for the job.
    pub fn release(&mut self) {
        self.exchange.release();
    }

    /// Returns true once every worker has released the job.
    pub fn has_ended(&mut self) -> bool {
        if !self.has_ended && self.exchange.is_released_by_all() {
            self.has_ended = true;
            self.job.end();
        }
        self.has_ended
    }

    pub fn wait_for_end(mut self, worker: &Worker) -> Result<()> {
        self.exchange.wait_for_release(&worker.peers)
    }
}

/// Records the end of the job if that has not happened yet, as when a LIMIT cuts the job short.
impl Drop for JobShuffle {
    fn drop(&mut self) {
        if !self.has_ended {
            self.job.end();
        }
    }
}
