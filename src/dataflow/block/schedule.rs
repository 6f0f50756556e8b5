//! Runs a plan's jobs in their order. A job waits for those that hold one of its workers, and for those whose output it
//! reads; any others go on beside it.

use super::collapse::collapse_all;
use crate::column::{BATCH_ROWS, Batch, Compact, Packer};
use crate::dataflow::job::{Reducer, Shuffle};
use crate::dataflow::runtime::Worker;
use crate::error::Result;
use crate::plan::{Job, Source};
use crate::totals::Collapser;

struct Started {
    reducer: Reducer,
    output: Output,
}

/// This worker's rows of a job so far.
enum Output {
    Packed(Packer),
    Collapsed(Box<Collapser>),
}

impl Output {
    fn add(&mut self, batch: Batch, job: &Job) {
        match self {
            Self::Packed(packer) => packer.push(batch),
            // A sweep gives all its rows at once, and their groups' numbers should stay in the cache.
            Self::Collapsed(collapser) => {
                batch.chunks(BATCH_ROWS).for_each(|rows| collapser.add(&rows, &job.local.totals))
            }
        }
    }

    /// All workers must take it at the same point of the query.
    fn take(&mut self, worker: &mut Worker, job: &Job) -> Result<Vec<Compact>> {
        match self {
            Self::Packed(packer) => Ok(packer.finish()),
            Self::Collapsed(collapser) => collapse_all(worker, std::mem::take(collapser), &job.local.totals),
        }
    }
}

pub struct Schedule<'a> {
    jobs: &'a [Job],
    /// The number of the first, over the whole query.
    first_job: usize,
    /// By alias, until its last job has them.
    tuples: Vec<Vec<Compact>>,
    started: Vec<Started>,
}

impl<'a> Schedule<'a> {
    pub fn new(jobs: &'a [Job], first_job: usize, tuples: Vec<Vec<Compact>>) -> Self {
        Self { jobs, first_job, tuples, started: Vec::new() }
    }

    /// Returns this worker's output of each job.
    pub fn run_all(mut self, worker: &mut Worker) -> Result<Vec<Vec<Compact>>> {
        self.start_first(self.jobs.len(), worker)?;
        self.work_until_ended(worker, |_| true)?;
        self.started.iter_mut().zip(self.jobs).map(|(started, job)| started.output.take(worker, job)).collect()
    }

    /// Starts the last job once the others have ended, for the caller to reduce.
    pub fn run_up_to_last(mut self, worker: &mut Worker) -> Result<Shuffle> {
        self.start_first(self.jobs.len() - 1, worker)?;
        self.work_until_ended(worker, |_| true)?;
        self.start_next(worker)
    }

    fn start_first(&mut self, count: usize, worker: &mut Worker) -> Result<()> {
        let jobs = self.jobs;
        for job in &jobs[..count] {
            self.work_until_ended(worker, |earlier| {
                let reads = job.inputs.iter().any(|input| input.source == Source::Job(earlier));
                reads || job.workers.iter().any(|worker| jobs[earlier].workers.contains(worker))
            })?;
            let reducer = Reducer::new(self.start_next(worker)?);
            let output =
                if job.collapses { Output::Collapsed(Box::default()) } else { Output::Packed(worker.context.packer()) };
            self.started.push(Started { reducer, output });
        }
        Ok(())
    }

    fn start_next(&mut self, worker: &mut Worker) -> Result<Shuffle> {
        let position = self.started.len();
        let job = &self.jobs[position];
        let later_inputs = || self.jobs[position + 1..].iter().flat_map(|job| &job.inputs);
        let mut inputs = Vec::new();
        for input in &job.inputs {
            inputs.push(match input.source {
                Source::Job(earlier) => self.started[earlier].output.take(worker, &self.jobs[earlier])?,
                Source::Alias(alias) if later_inputs().any(|later| later.source == input.source) => {
                    self.tuples[alias].clone()
                }
                Source::Alias(alias) => std::mem::take(&mut self.tuples[alias]),
            });
        }
        Shuffle::start(worker, job.clone(), self.first_job + position, inputs)
    }

    /// Joins for the started jobs, until those that are `awaited` have ended on every worker.
    fn work_until_ended(&mut self, worker: &mut Worker, awaited: impl Fn(usize) -> bool) -> Result<()> {
        loop {
            let mut is_busy = false;
            let mut is_waiting = false;
            for (position, job) in self.started.iter_mut().enumerate() {
                if let Some(batch) = job.reducer.next()? {
                    job.output.add(batch, &self.jobs[position]);
                    is_busy = true;
                }
                is_waiting |= !job.reducer.shuffle.has_ended() && awaited(position);
            }
            match (is_waiting, is_busy) {
                (false, _) => return Ok(()),
                (true, true) => worker.step()?,
                (true, false) => worker.step_or_wait()?,
            }
        }
    }
}
