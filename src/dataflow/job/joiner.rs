//! A job's local join on one worker, with its time and its results on record.

use std::collections::VecDeque;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::record::JobRecord;
use crate::column::{BATCHES_A_PACK, Batch, Compact};
use crate::dataflow::runtime::Stage;
use crate::error::Result;
use crate::join::LocalJoin;
use crate::report::Timed;

pub struct Joiner {
    record: Rc<JobRecord>,
    /// `None` where the result is sure to be empty.
    join: Option<LocalJoin>,
    /// The root's tuples that the join has not been given, the first of them from `next_root` on.
    roots: VecDeque<Compact>,
    next_root: usize,
    /// The worker whose box is being joined.
    owner: usize,
    /// The time spent since the last batch of results.
    unrecorded: Duration,
    /// When the last batch was handed on, if it had rows. The time that its taker needs counts as the job's.
    handed_on: Option<Instant>,
}

impl Joiner {
    pub fn new(record: Rc<JobRecord>) -> Self {
        let owner = record.context.number;
        Self {
            record,
            join: None,
            roots: VecDeque::new(),
            next_root: 0,
            owner,
            unrecorded: Duration::ZERO,
            handed_on: None,
        }
    }

    /// Indexes the inputs of a box of `owner`, which `open` gives. The root's tuples among them are [`Self::feed`].
    pub fn open_box(&mut self, owner: usize, open: impl FnOnce() -> Result<Vec<Batch>>) -> Result<()> {
        let started = Instant::now();
        self.close();
        self.owner = owner;
        self.record.context.process.enter(Stage::Joining);
        let wanted = self.record.job.inputs.iter().map(|input| &input.columns);
        let mut inputs: Vec<Batch> =
            open()?.into_iter().zip(wanted).map(|(tuples, wanted)| tuples.only(wanted)).collect();
        let root = std::mem::take(&mut inputs[self.record.job.local.core.root]);
        self.join = LocalJoin::new(&self.record.job.local, inputs)?;
        self.feed([root.into()]);
        self.count_busy(started.elapsed());
        Ok(())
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

    /// The root's tuples that are not done.
    pub fn waiting_roots(&self) -> u64 {
        let unopened = self.roots.iter().map(Compact::rows).sum::<usize>() - self.next_root;
        (unopened + self.join.as_ref().map_or(0, LocalJoin::roots_left)) as u64
    }

    /// How many of the root's tuples, like `first`, are best joined at once.
    pub fn wanted_roots(&self, first: &Batch) -> usize {
        self.join.as_ref().map_or(0, |join| join.wanted_roots(first))
    }

    /// Does a bounded amount of work, so the batch may have no rows. `None` once all that was fed is joined.
    pub fn next(&mut self) -> Result<Option<Batch>> {
        let started = Instant::now();
        if let Some(handed_on) = self.handed_on.take() {
            self.record.note(|load| load.busy_seconds += (started - handed_on).as_secs_f64());
        }
        self.record.context.check()?;
        let batch = self.step()?;
        let ended = Instant::now();
        self.count_busy(ended - started);
        if let Some(batch) = batch.as_ref().filter(|batch| batch.rows > 0) {
            self.record.context.record(Timed::LocalJoin, std::mem::take(&mut self.unrecorded));
            self.record.note(|load| *load.results.entry(self.owner).or_default() += batch.rows as u64);
            self.handed_on = Some(ended);
        }
        Ok(batch)
    }

    fn count_busy(&mut self, time: Duration) {
        self.unrecorded += time;
        self.record.note(|load| load.busy_seconds += time.as_secs_f64());
    }

    fn step(&mut self) -> Result<Option<Batch>> {
        let Some(join) = &mut self.join else { return Ok(None) };
        if let Some(batch) = join.next()? {
            return Ok(Some(batch));
        }
        if self.roots.is_empty() {
            return Ok(None);
        }
        // Never past the first part, so a tile is joined in one piece, which spares copying it.
        let pack = self.record.context.task.batch_rows.saturating_mul(BATCHES_A_PACK);
        let mut roots = self.first_roots(pack.min(self.roots[0].rows() - self.next_root))?;
        let wanted = self.wanted_roots(&roots);
        if wanted > roots.rows {
            roots = self.first_roots(wanted)?;
        }
        self.pass_roots(roots.rows);
        self.join.as_mut().map(|join| join.start(roots)).transpose()
    }

    /// Opens up to `count` of the waiting roots.
    fn first_roots(&self, mut count: usize) -> Result<Batch> {
        let job = &self.record.job;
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

    fn pass_roots(&mut self, count: usize) {
        self.next_root += count;
        while let Some(passed) = self.roots.pop_front_if(|roots| roots.rows() <= self.next_root) {
            self.next_root -= passed.rows();
        }
    }
}
