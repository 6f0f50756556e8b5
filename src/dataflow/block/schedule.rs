//! Runs a plan's jobs in their order. A job waits for those that hold one of its workers, and for those whose output it
//! reads; any others go on beside it.

use crate::column::{Compact, Packer};
use crate::dataflow::job::{Reducer, Shuffle};
use crate::dataflow::runtime::Worker;
use crate::error::Result;
use crate::plan::{Job, Source};

struct Started {
    reducer: Reducer,
    output: Packer,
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
        Ok(self.started.iter_mut().map(|job| job.output.finish()).collect())
    }

    /// Returns the last job once its tuples have arrived, for the caller to pull.
    pub fn run_up_to_last(mut self, worker: &mut Worker) -> Result<Reducer> {
        self.start_first(self.jobs.len() - 1, worker)?;
        self.work_until_ended(worker, |_| true)?;
        let reducer = self.start_next(worker);
        worker.step_until(|| reducer.shuffle.has_arrived())?;
        Ok(reducer)
    }

    fn start_first(&mut self, count: usize, worker: &mut Worker) -> Result<()> {
        let jobs = self.jobs;
        for job in &jobs[..count] {
            self.work_until_ended(worker, |earlier| {
                let reads = job.inputs.iter().any(|input| input.source == Source::Job(earlier));
                reads || job.workers.iter().any(|worker| jobs[earlier].workers.contains(worker))
            })?;
            let reducer = self.start_next(worker);
            self.started.push(Started { reducer, output: worker.context.packer() });
        }
        Ok(())
    }

    fn start_next(&mut self, worker: &mut Worker) -> Reducer {
        let position = self.started.len();
        let job = &self.jobs[position];
        let later_inputs = || self.jobs[position + 1..].iter().flat_map(|job| &job.inputs);
        let mut inputs = Vec::new();
        for input in &job.inputs {
            inputs.push(match input.source {
                Source::Job(earlier) => self.started[earlier].output.finish(),
                Source::Alias(alias) if later_inputs().any(|later| later.source == input.source) => {
                    self.tuples[alias].clone()
                }
                Source::Alias(alias) => std::mem::take(&mut self.tuples[alias]),
            });
        }
        Reducer::new(Shuffle::start(worker, job.clone(), self.first_job + position, inputs))
    }

    /// Joins for the started jobs, until those that are `awaited` have ended on every worker.
    fn work_until_ended(&mut self, worker: &mut Worker, awaited: impl Fn(usize) -> bool) -> Result<()> {
        loop {
            let mut is_busy = false;
            let mut is_waiting = false;
            for (position, job) in self.started.iter_mut().enumerate() {
                if let Some(batch) = job.reducer.next()? {
                    job.output.push(batch);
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
