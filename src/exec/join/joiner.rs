//! Runs a job's local join on one box of the hypercube after another, and records the time taken and the result counts.
//!
//! The *root* input is the probe side, and `roots` in this file are its tuples. The other inputs are the build sides,
//! which are indexed when a box is opened. The root's tuples then probe those indexes a batch at a time.

use std::collections::VecDeque;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::job::RunningJob;
use crate::column::{BATCHES_PER_PACK, Batch, Compact};
use crate::error::Result;
use crate::exec::progress::Activity;
use crate::join::LocalJoin;
use crate::report::Timed;
use crate::topology::WorkerId;

pub struct Joiner {
    job: Rc<RunningJob>,
    /// The local join of the current box. It is `None` between boxes, and in a box whose result is sure to be empty.
    join: Option<LocalJoin>,
    /// The queued root tuples, which have not been passed to the local join yet. The first `next_root` rows of the
    /// first batch have already been passed, and are skipped.
    roots: VecDeque<Compact>,
    next_root: usize,
    /// The worker to which the current box was assigned. The metrics credit the box's results to that worker, even if
    /// another worker has stolen the box.
    owner: WorkerId,
    /// The time spent in the local join since it last returned rows. It is recorded in the latency histogram, as one
    /// sample, when the join next returns rows.
    unrecorded: Duration,
    /// The time at which the previous batch was returned, or `None` if that batch had no rows. It serves to measure the
    /// time that the consumer spends on the batch, which counts as the job's busy time.
    handed_on: Option<Instant>,
}

impl Joiner {
    pub fn new(job: Rc<RunningJob>) -> Self {
        Self {
            job,
            join: None,
            roots: VecDeque::new(),
            next_root: 0,
            owner: WorkerId::default(),
            unrecorded: Duration::ZERO,
            handed_on: None,
        }
    }

    /// Starts joining a box that belongs to `owner`, by indexing its build sides. `open` returns the box's tuples, one
    /// batch per input. More tuples of the root can be added later with [`Self::feed`].
    pub fn open_box(&mut self, owner: WorkerId, open: impl FnOnce() -> Result<Vec<Batch>>) -> Result<()> {
        let started = Instant::now();
        self.close();
        self.owner = owner;
        self.job.context.process.begin(Activity::Joining);
        let wanted = self.job.plan.inputs.iter().map(|input| &input.columns);
        let mut inputs: Vec<Batch> =
            open()?.into_iter().zip(wanted).map(|(tuples, wanted)| tuples.only(wanted)).collect();
        let root = std::mem::take(&mut inputs[self.job.plan.local.core.root]);
        self.join = LocalJoin::new(&self.job.plan.local, inputs)?;
        self.feed([root.into()]);
        self.count_busy(started.elapsed());
        Ok(())
    }

    /// Returns the local join of the open box, whose indexes other threads can [share](Self::open_shared).
    pub fn shared(&self) -> Option<LocalJoin> {
        self.join.as_ref().map(LocalJoin::share)
    }

    /// Starts joining a box of `owner` whose build sides another thread has indexed.
    pub fn open_shared(&mut self, owner: WorkerId, join: Option<&LocalJoin>) {
        self.close();
        self.owner = owner;
        self.job.context.process.begin(Activity::Joining);
        self.join = join.map(LocalJoin::share);
    }

    pub fn close(&mut self) {
        self.join = None;
        self.roots.clear();
        self.next_root = 0;
    }

    pub fn feed(&mut self, roots: impl IntoIterator<Item = Compact>) {
        if self.join.is_some() {
            self.roots.extend(roots.into_iter().filter(|roots| roots.rows() > 0));
        }
    }

    /// Returns how many of the root's tuples have yet to be joined.
    pub fn waiting_roots(&self) -> u64 {
        let unopened = self.roots.iter().map(Compact::rows).sum::<usize>() - self.next_root;
        (unopened + self.join.as_ref().map_or(0, LocalJoin::roots_left)) as u64
    }

    /// Returns how many root tuples the local join should be given at once to run most efficiently. `first` is the
    /// first batch of those tuples, and serves as a sample.
    pub fn wanted_roots(&self, first: &Batch) -> usize {
        self.join.as_ref().map_or(0, |join| join.wanted_roots(first))
    }

    /// Returns the next batch of results, or `None` once all the root tuples fed so far have been joined. Each call
    /// does a bounded amount of work, so the batch may have no rows.
    pub fn next(&mut self) -> Result<Option<Batch>> {
        let started = Instant::now();
        if let Some(handed_on) = self.handed_on.take() {
            self.job.note(|load| load.busy_seconds += (started - handed_on).as_secs_f64());
        }
        self.job.context.check()?;
        let batch = self.step()?;
        let ended = Instant::now();
        self.count_busy(ended - started);
        if let Some(batch) = batch.as_ref().filter(|batch| batch.rows > 0) {
            self.job.context.record(Timed::LocalJoin, std::mem::take(&mut self.unrecorded));
            self.job.note(|load| *load.results.entry(self.owner).or_default() += batch.rows as u64);
            self.handed_on = Some(ended);
        }
        Ok(batch)
    }

    fn count_busy(&mut self, time: Duration) {
        self.unrecorded += time;
        self.job.note(|load| load.busy_seconds += time.as_secs_f64());
    }

    fn step(&mut self) -> Result<Option<Batch>> {
        let Some(join) = &mut self.join else { return Ok(None) };
        if let Some(batch) = join.next()? {
            return Ok(Some(batch));
        }
        if self.roots.is_empty() {
            return Ok(None);
        }
        let least = join.least_roots();
        // The root tuples of a tile are a single batch. Stopping at the end of the first queued batch therefore lets a
        // tile be joined without copying them.
        let pack = self.job.context.batch_rows.saturating_mul(BATCHES_PER_PACK);
        let of_first_batch = pack.min(self.roots[0].rows() - self.next_root);
        let mut roots = self.first_roots(of_first_batch.max(least))?;
        let wanted = self.wanted_roots(&roots);
        if wanted > roots.rows.max(least) {
            roots = self.first_roots(wanted)?;
        }
        self.discard_roots(roots.rows);
        self.join.as_mut().map(|join| join.start(roots)).transpose()
    }

    /// Decodes and returns up to `count` of the queued root tuples, without removing them from the queue.
    fn first_roots(&self, mut count: usize) -> Result<Batch> {
        let job = &self.job.plan;
        let columns = &job.inputs[job.local.core.root].columns;
        let mut parts = Vec::new();
        for (roots, start) in self.roots.iter().zip([self.next_root].into_iter().chain(std::iter::repeat(0))) {
            let rows = start..roots.rows().min(start.saturating_add(count));
            if rows.is_empty() {
                break;
            }
            count -= rows.len();
            parts.push((roots.only(columns), rows));
        }
        let parts: Vec<_> = parts.iter().map(|(roots, rows)| (roots, rows.clone())).collect();
        Ok(Compact::concat(&parts)?.only(columns))
    }

    fn discard_roots(&mut self, count: usize) {
        self.next_root += count;
        while let Some(passed) = self.roots.pop_front_if(|roots| roots.rows() <= self.next_root) {
            self.next_root -= passed.rows();
        }
    }
}
