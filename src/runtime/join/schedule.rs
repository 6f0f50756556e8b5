//! Runs a plan's jobs in their planned order, on the workers that the run has.
//!
//! A job waits for the jobs that occupy one of its workers, and for the jobs whose output it reads. It runs
//! concurrently with any other jobs, unless it needs several passes. [`crate::plan`] has chosen the order and the
//! workers, following section 4.2 of the paper.

use crate::column::{BATCH_ROWS, Batch};
use crate::error::Result;
use crate::exec::Context;
use crate::exec::aggregate::{GroupLayout, PartialAggregate};
use crate::physical::replan::PlannedJoin;
use crate::plan::{Job, JobSource};
use crate::runtime::job::{JobPasses, ReadyJob, Reducer};
use crate::runtime::passes::{FinalAggregate, MeasuredInputs, SpillPartition, measure_inputs};
use crate::runtime::worker::Worker;
use crate::spill::{Holding, Pack, Spool};

/// A pass that has not yet ended on every worker.
struct RunningPass {
    /// The position in the plan of the job that this pass belongs to.
    position: usize,
    reducer: Reducer,
    /// If this is the job's only pass, the object that owns the job's memory reservation is kept here, so that the
    /// memory is released when the pass is dropped.
    _passes: Option<JobPasses>,
}

/// The rows that a job has produced on this worker so far.
enum JobOutput {
    Packed(Spool),
    /// Rows that are equal in all but their totals are aggregated into weighted rows.
    Collapsed(Box<PartialAggregate>),
    Taken,
}

impl JobOutput {
    fn new(job: &Job, context: &Context) -> Self {
        if !job.collapses {
            return Self::Packed(context.spool(Holding::JobOutputs));
        }
        let layout = GroupLayout::Weighted { totals: job.local.totals.clone(), key_count: job.local.output.len() };
        Self::Collapsed(PartialAggregate::new(layout, context).into())
    }

    fn add(&mut self, batch: Batch) -> Result<()> {
        match self {
            Self::Packed(spool) => spool.push(batch),
            // A local join may return all its rows at once. They are aggregated in smaller batches, so that the
            // temporary list of each row's hash table entry stays in the cache.
            Self::Collapsed(groups) => batch.chunks(BATCH_ROWS).try_for_each(|rows| groups.add(&rows)),
            Self::Taken => unreachable!("the job has ended"),
        }
    }

    fn take(&mut self, worker: &Worker) -> Result<Vec<Pack>> {
        match std::mem::replace(self, Self::Taken) {
            Self::Packed(mut spool) => spool.finish(),
            Self::Collapsed(groups) => FinalAggregate::by_hash(worker, *groups)?.collect(worker, Holding::JobOutputs),
            Self::Taken => unreachable!("only one job reads another"),
        }
    }
}

pub struct Scheduler<'a> {
    worker: &'a Worker,
    planned: &'a PlannedJoin,
    jobs: &'a [Job],
    /// The tuples of each alias, until the last job that reads the alias takes them.
    tuples: Vec<Vec<Pack>>,
    /// The output of each job that has started.
    outputs: Vec<JobOutput>,
    running: Vec<RunningPass>,
}

impl<'a> Scheduler<'a> {
    pub fn new(worker: &'a Worker, planned: &'a PlannedJoin, tuples: Vec<Vec<Pack>>) -> Self {
        Self { worker, planned, jobs: &planned.plan.jobs, tuples, outputs: Vec::new(), running: Vec::new() }
    }

    /// Runs all the jobs, and returns this worker's output of each.
    pub fn run_all(mut self) -> Result<Vec<Vec<Pack>>> {
        self.run_first(self.jobs.len())?;
        self.outputs.iter_mut().map(|output| output.take(self.worker)).collect()
    }

    /// Runs every job but the last, which it returns for the caller to run.
    pub fn run_up_to_last(mut self) -> Result<ReadyJob> {
        self.run_first(self.jobs.len() - 1)?;
        self.next_job()
    }

    fn run_first(&mut self, count: usize) -> Result<()> {
        let (worker, jobs) = (self.worker, self.jobs);
        for (position, job) in jobs[..count].iter().enumerate() {
            self.work_until_ended(|earlier| {
                let reads = job.inputs.iter().any(|input| input.source == JobSource::Job(earlier));
                reads || job.workers.iter().any(|worker| jobs[earlier].workers.contains(worker))
            })?;
            let mut passes = self.next_job()?.into_passes(worker)?;
            self.outputs.push(JobOutput::new(job, &worker.context));
            while let Some(shuffle) = passes.next(worker)? {
                let reducer = Reducer::new(worker, shuffle)?;
                if passes.is_single() {
                    self.running.push(RunningPass { position, reducer, _passes: Some(passes) });
                    break;
                }
                self.running.push(RunningPass { position, reducer, _passes: None });
                self.work_until_ended(|_| true)?;
            }
        }
        self.work_until_ended(|_| true)
    }

    fn next_job(&mut self) -> Result<ReadyJob> {
        let position = self.outputs.len();
        let job = &self.jobs[position];
        let is_read_later = |source: JobSource| {
            self.jobs[position + 1..].iter().flat_map(|job| &job.inputs).any(|later| later.source == source)
        };
        let mut inputs = Vec::new();
        for input in &job.inputs {
            inputs.push(match input.source {
                JobSource::Job(earlier) => self.outputs[earlier].take(self.worker)?,
                JobSource::Alias(alias) if is_read_later(input.source) => self.tuples[alias].clone(),
                JobSource::Alias(alias) => std::mem::take(&mut self.tuples[alias]),
            });
        }
        // The first job's inputs still have the exact sizes that were measured for planning, unless a range filter has
        // since dropped some tuples. Reusing those sizes saves an all-reduce.
        let inputs = match position == 0 && self.planned.range_filters.is_empty() {
            true => self.with_planned_sizes(job, inputs),
            false => measure_inputs(self.worker, inputs)?,
        };
        Ok(ReadyJob { plan: job.clone(), number: self.planned.first_job + position, inputs })
    }

    fn with_planned_sizes(&self, job: &Job, inputs: Vec<Vec<Pack>>) -> MeasuredInputs {
        let mut partitions = Vec::new();
        for (input, packs) in job.inputs.iter().zip(inputs) {
            let JobSource::Alias(alias) = input.source else { unreachable!("the first job reads no other") };
            partitions.push(SpillPartition { packs, size: self.planned.sizes[alias] });
        }
        MeasuredInputs { partitions, grant: self.planned.grant }
    }

    /// Works on all the running passes, and returns once the passes selected by `awaited` have ended on every worker.
    /// `awaited` takes a job's position in the plan, and says whether to wait for that job's pass.
    fn work_until_ended(&mut self, awaited: impl Fn(usize) -> bool) -> Result<()> {
        let peers = &self.worker.peers;
        peers.begin_wait()?;
        loop {
            let mut is_busy = false;
            for pass in &mut self.running {
                if let Some(batch) = pass.reducer.next()? {
                    self.outputs[pass.position].add(batch)?;
                    is_busy = true;
                }
            }
            self.running.retain_mut(|pass| !pass.reducer.shuffle.has_ended());
            match (self.running.iter().any(|pass| awaited(pass.position)), is_busy) {
                (false, _) => return Ok(()),
                (true, true) => peers.step()?,
                (true, false) => peers.step_or_park()?,
            }
        }
    }
}
