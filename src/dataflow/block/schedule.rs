//! Runs a plan's jobs in their order. A job waits for those that hold one of its workers, and for those whose output it
//! reads; any others go on beside it, unless it needs several passes.

use super::collapse::Collapser;
use super::planning::Planned;
use crate::column::{BATCH_ROWS, Batch};
use crate::dataflow::job::{JobPasses, ReadyJob, Reducer};
use crate::dataflow::passes::{Measured, Pile, measure};
use crate::dataflow::runtime::{Context, Worker};
use crate::error::Result;
use crate::plan::{Job, Source};
use crate::spill::{Holding, Pack, Spool};

/// A pass that has not ended.
struct Running {
    /// Of its job.
    position: usize,
    reducer: Reducer,
    /// Where it is the job's only pass, its memory is freed with it.
    _passes: Option<JobPasses>,
}

/// This worker's rows of a job so far.
enum Output {
    Packed(Spool),
    Collapsed(Box<Collapser>),
    Taken,
}

impl Output {
    fn new(job: &Job, context: &Context) -> Self {
        match job.collapses {
            true => Self::Collapsed(Collapser::new(context, job.local.totals.clone(), job.local.output.len()).into()),
            false => Self::Packed(context.spool(Holding::JobOutputs)),
        }
    }

    fn add(&mut self, batch: Batch) -> Result<()> {
        match self {
            Self::Packed(spool) => spool.push(batch),
            // A sweep gives all its rows at once, and their groups' numbers should stay in the cache.
            Self::Collapsed(collapser) => batch.chunks(BATCH_ROWS).try_for_each(|rows| collapser.add(&rows)),
            Self::Taken => unreachable!("its job has ended"),
        }
    }

    /// All workers must take it at the same point of the query.
    fn take(&mut self, worker: &mut Worker) -> Result<Vec<Pack>> {
        match std::mem::replace(self, Self::Taken) {
            Self::Packed(mut spool) => spool.finish(),
            Self::Collapsed(collapser) => collapser.finish(worker, Holding::JobOutputs),
            Self::Taken => unreachable!("only one job reads another"),
        }
    }
}

pub struct Schedule<'a> {
    planned: &'a Planned,
    jobs: &'a [Job],
    /// By alias, until its last job has them.
    tuples: Vec<Vec<Pack>>,
    /// For each job that has started.
    outputs: Vec<Output>,
    running: Vec<Running>,
}

impl<'a> Schedule<'a> {
    pub fn new(planned: &'a Planned, tuples: Vec<Vec<Pack>>) -> Self {
        Self { planned, jobs: &planned.plan.jobs, tuples, outputs: Vec::new(), running: Vec::new() }
    }

    /// Returns this worker's output of each job.
    pub fn run_all(mut self, worker: &mut Worker) -> Result<Vec<Vec<Pack>>> {
        self.run_first(self.jobs.len(), worker)?;
        self.outputs.iter_mut().map(|output| output.take(worker)).collect()
    }

    /// Leaves the last job to the caller.
    pub fn run_up_to_last(mut self, worker: &mut Worker) -> Result<ReadyJob> {
        self.run_first(self.jobs.len() - 1, worker)?;
        self.next_job(worker)
    }

    fn run_first(&mut self, count: usize, worker: &mut Worker) -> Result<()> {
        let jobs = self.jobs;
        for (position, job) in jobs[..count].iter().enumerate() {
            self.work_until_ended(worker, |earlier| {
                let reads = job.inputs.iter().any(|input| input.source == Source::Job(earlier));
                reads || job.workers.iter().any(|worker| jobs[earlier].workers.contains(worker))
            })?;
            let mut passes = self.next_job(worker)?.into_passes(&worker.context);
            self.outputs.push(Output::new(job, &worker.context));
            while let Some(shuffle) = passes.next(worker)? {
                let reducer = Reducer::new(shuffle);
                if passes.is_single() {
                    self.running.push(Running { position, reducer, _passes: Some(passes) });
                    break;
                }
                self.running.push(Running { position, reducer, _passes: None });
                self.work_until_ended(worker, |_| true)?;
            }
        }
        self.work_until_ended(worker, |_| true)
    }

    fn next_job(&mut self, worker: &mut Worker) -> Result<ReadyJob> {
        let position = self.outputs.len();
        let job = &self.jobs[position];
        let later_inputs = || self.jobs[position + 1..].iter().flat_map(|job| &job.inputs);
        let mut inputs = Vec::new();
        for input in &job.inputs {
            inputs.push(match input.source {
                Source::Job(earlier) => self.outputs[earlier].take(worker)?,
                Source::Alias(alias) if later_inputs().any(|later| later.source == input.source) => {
                    self.tuples[alias].clone()
                }
                Source::Alias(alias) => std::mem::take(&mut self.tuples[alias]),
            });
        }
        let inputs = match position == 0 && self.planned.cuts.is_empty() {
            true => self.as_planned(job, inputs),
            false => measure(worker, inputs)?,
        };
        Ok(ReadyJob { job: job.clone(), number: self.planned.first_job + position, inputs })
    }

    /// Spares the workers an agreement, where nothing has changed since the plan was made.
    fn as_planned(&self, job: &Job, inputs: Vec<Vec<Pack>>) -> Measured {
        let sizes = &self.planned.sizes;
        let mut piles = Vec::new();
        for (input, packs) in job.inputs.iter().zip(inputs) {
            let Source::Alias(alias) = input.source else { unreachable!("the first job reads no other") };
            piles.push(Pile { packs, extent: sizes.extents[alias] });
        }
        Measured { piles, room: sizes.room }
    }

    /// Joins for the running passes, until those of the jobs that are `awaited` have ended on every worker.
    fn work_until_ended(&mut self, worker: &mut Worker, awaited: impl Fn(usize) -> bool) -> Result<()> {
        loop {
            let mut is_busy = false;
            for running in &mut self.running {
                if let Some(batch) = running.reducer.next()? {
                    self.outputs[running.position].add(batch)?;
                    is_busy = true;
                }
            }
            self.running.retain_mut(|running| !running.reducer.shuffle.has_ended());
            match (self.running.iter().any(|running| awaited(running.position)), is_busy) {
                (false, _) => return Ok(()),
                (true, true) => worker.step()?,
                (true, false) => worker.step_or_wait()?,
            }
        }
    }
}
