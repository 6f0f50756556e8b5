//! One pass of the final dataflow.
//!
//! Timely has no back-pressure, so the first job's rows go in as slices, one timestamp each, and a slice waits until the
//! one before it has been written.

use std::collections::BTreeSet;
use std::rc::Rc;

use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::{InputHandle, ProbeHandle};

use super::collection::{from_batches, merged, to_batches};
use super::fetch::Fetcher;
use super::packing::Packing;
use crate::column::{BATCH_ROWS, Batch, Compact};
use crate::dataflow::runtime::{Context, Inbox, Parcel, Parcels, Scope, Stream, Worker, deliver};
use crate::error::Result;
use crate::eval;
use crate::join::Goal;
use crate::plan::{Demand, Finish, Workspace};
use crate::query::{AliasSet, ColumnId, Expr};
use crate::totals::{Repeats, Totals};

/// A slice of the first job's rows is sized to give about this many merged rows, if they fit. Each slice costs a round of progress
/// messages, and all its rows wait in memory.
const ROWS_A_SLICE: usize = 16 * BATCH_ROWS;
/// A row may give far more merged rows than planned, so slices start no larger than this, and at most grow by this factor.
const FIRST_SLICE: usize = 64;
const SLICE_GROWTH: usize = 4;

type Input = InputHandle<u64, Parcels>;

/// What all the passes have in common.
pub struct MergePlan {
    pub finish: Finish,
    pub demand: Demand,
    /// The number of its first merge in the report.
    pub first_merge: usize,
    pub packing: Rc<Packing>,
    /// The aliases that have columns to give.
    pub wanted: AliasSet,
    pub started: f64,
}

pub struct Merger {
    /// Stepped for each batch, since the rows pass through other workers.
    worker: Worker,
    /// `None` once all the first job's rows have gone in.
    input: Option<Input>,
    inbox: Inbox,
    checks: Vec<Expr>,
    /// The result's columns, if it wants each row rather than weights.
    spelled_out: Option<BTreeSet<ColumnId>>,
    repeats: Option<Repeats>,
    /// The first job's rows, and how many of them have gone in.
    rows: Batch,
    sent: usize,
    /// The merged rows that a slice should give.
    rows_a_slice: usize,
    /// The rows in the last slice, or in the first before that.
    slice: usize,
    /// The merged rows of the last slice that was one row.
    given_for_one: usize,
    /// The rows that merges had made here before the last slice, and the rows that have come out here since.
    made_before: u64,
    seen: usize,
    /// The merges that have not ended, by their numbers in the report.
    running: Vec<(usize, ProbeHandle<u64>)>,
    started: f64,
}

/// Builds the merges of a dataflow.
struct Chain<'a> {
    finish: &'a Finish,
    /// The number of the first in the report.
    first_merge: usize,
    packing: Rc<Packing>,
    context: &'a Rc<Context>,
    /// For each: the input of the job that it adds.
    inputs: Vec<Input>,
    running: Vec<(usize, ProbeHandle<u64>)>,
}

impl Chain<'_> {
    /// The merged rows, with the ids of `wanted`.
    fn after<'scope>(
        &mut self,
        scope: Scope<'scope>,
        first: Stream<'scope, Parcel>,
        wanted: AliasSet,
    ) -> Stream<'scope, Parcel> {
        let Self { finish, packing, context, .. } = self;
        if finish.merges.is_empty() {
            return first;
        }
        let rows_of = |job: usize, batches: Stream<'scope, Parcel>| {
            from_batches(batches, finish.parts[job].ids(), packing.clone(), context.clone())
        };
        let mut so_far = rows_of(finish.first_job, first);
        for (number, merge) in (self.first_merge..).zip(&finish.merges) {
            let mut input = Input::new_with_builder();
            let other = rows_of(merge.job, input.to_stream(scope));
            let context = context.clone();
            let (probe, counted) = merged(so_far, other, packing.mask(merge.on), packing.mask(merge.kept))
                .inspect_batch(move |_, rows| context.log.borrow_mut().merged_rows[number] += rows.len() as u64)
                .probe();
            so_far = counted;
            self.inputs.push(input);
            self.running.push((number, probe));
        }
        to_batches(so_far, wanted, packing.clone())
    }
}

impl Merger {
    /// `outputs` has this worker's rows of each job. A fetcher is there for each alias that has columns to give.
    pub fn start(
        worker: &mut Worker,
        plan: &MergePlan,
        mut outputs: Vec<Vec<Compact>>,
        fetchers: Vec<Fetcher>,
    ) -> Result<Self> {
        let context = worker.context.clone();
        let MergePlan { finish, demand, first_merge, .. } = plan;
        let mut chain = Chain {
            finish,
            first_merge: *first_merge,
            packing: plan.packing.clone(),
            context: &context,
            inputs: Vec::new(),
            running: Vec::new(),
        };
        let fitting_rows = context.memory.part_of(context.memory.room()) as f64 / Workspace::ARRANGED.bytes_a_row;
        let rows_a_slice = ROWS_A_SLICE.min(fitting_rows as usize).max(FIRST_SLICE);
        let mut input = Input::new_with_builder();
        let inbox = worker.dataflow("Merge", |scope| {
            let mut rows = chain.after(scope, input.to_stream(scope), plan.wanted);
            for fetcher in fetchers {
                rows = fetcher.fetch(rows, demand.totals.clone(), &context);
            }
            deliver(rows, Pipeline, &context)
        });
        for (merge, mut input) in finish.merges.iter().zip(chain.inputs) {
            for rows in std::mem::take(&mut outputs[merge.job]) {
                input.send_batch(&mut Parcel::new(0, 0, rows));
                worker.step()?;
            }
        }
        Ok(Self {
            worker: worker.clone(),
            input: Some(input),
            inbox,
            checks: finish.checks.clone(),
            spelled_out: (demand.goal == Goal::Rows).then(|| demand.columns.clone()),
            repeats: None,
            rows: Compact::concat_all(&outputs[finish.first_job])?,
            sent: 0,
            rows_a_slice,
            slice: FIRST_SLICE.min((rows_a_slice as f64 / finish.fan_out) as usize).max(1),
            given_for_one: 0,
            made_before: context.log.borrow().merged_rows.iter().sum(),
            seen: 0,
            running: chain.running,
            started: plan.started,
        })
    }

    /// Does a bounded amount of work, so the batch may have no rows. `None` once every worker has all its rows.
    pub fn next(&mut self) -> Result<Option<Batch>> {
        if let Some(batch) = self.repeats.as_mut().and_then(Repeats::next) {
            return Ok(Some(batch));
        }
        if let Some(mut parcel) = self.inbox.pop() {
            return self.result_of(parcel.open_batch()?).map(Some);
        }
        self.note_ended_merges();
        if self.inbox.probe.done() {
            return Ok(None);
        }
        self.send_slice();
        self.worker.step_or_wait()?;
        Ok(Some(Batch::default()))
    }

    fn result_of(&mut self, fetched: Batch) -> Result<Batch> {
        self.seen += fetched.rows;
        let passing = eval::filter(&self.checks, fetched)?;
        match &self.spelled_out {
            Some(columns) if passing.find(Totals::WEIGHT).is_some() => {
                self.repeats = Some(Repeats::new(passing, columns));
                Ok(Batch::default())
            }
            _ => Ok(passing),
        }
    }

    /// Unless the last one has yet to come out.
    fn send_slice(&mut self) {
        let Some(input) = self.input.as_mut().filter(|input| !self.inbox.probe.less_than(input.time())) else { return };
        if self.sent == self.rows.rows {
            self.input = None;
            return;
        }
        if self.sent > 0 {
            // Rows come out where their last id is owned, which may be one worker. Merges make them wherever a hash says.
            let made: u64 = self.worker.context.log.borrow().merged_rows.iter().sum();
            let made = made - std::mem::replace(&mut self.made_before, made);
            let given = std::mem::take(&mut self.seen).max(made as usize);
            if self.slice == 1 {
                self.given_for_one = given;
            }
            // Where rows add up before a cross product, many give no more than one does. Only a try shows that.
            let wanted = self.rows_a_slice.max(2 * self.given_for_one);
            let fitting = self.slice * wanted / given.max(1);
            self.slice = fitting.clamp(1, (SLICE_GROWTH * self.slice).min(self.rows_a_slice));
        }
        let end = self.rows.rows.min(self.sent + self.slice);
        input.send_batch(&mut Parcel::new(0, 0, self.rows.slice(self.sent..end)));
        input.advance_to(input.time() + 1);
        self.sent = end;
    }

    fn note_ended_merges(&mut self) {
        let context = &self.worker.context;
        for (number, _) in self.running.extract_if(.., |(_, probe)| probe.done()) {
            if let Some(merge) = context.log.borrow_mut().report.merges.get_mut(number) {
                merge.seconds = context.now() - self.started;
            }
        }
    }
}
