//! The paper's MapReduce job as one timely dataflow.
//!
//! ```text
//! Scan ─► Quantiles ─► Bounds ─► Cut ─► Route ═exchange═► LocalJoin ─► Write
//! ```
//!
//! Every worker scans and routes the tuples that it holds; only the job's own workers receive and join. The three steps
//! after the scan are those of the `hilbert` partitioner, and the first worker takes the decisions in them.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use timely::dataflow::ProbeHandle;
use timely::dataflow::channels::pact::Pipeline;

use super::collective::{Notes, announce, decide, deliver, read_note, respond, write_note};
use super::parcel::{Scope, Stream};
use super::process::Stage;
use super::runner::{Context, Outbox, Runner, Sink};
use super::stream::Streamed;
use super::{reduce, route};
use crate::column::{BATCH_ROWS, Compact, mix};
use crate::error::Result;
use crate::partition::{Axis, BucketBounds, Layout, OrderedCube, Partitioning};
use crate::plan::{Job, JobInput};
use crate::query::Expr;
use crate::report::JobLoad;
use crate::stats::Summary;
use crate::totals::Measure;

pub enum JobSource {
    Held(Vec<Compact>),
    Streamed(Box<Streamed>),
}

/// Tuples, with their buckets once the bounds have needed them.
pub type Bucketed = (Compact, Option<Vec<u16>>);

/// What one worker's operators of one job share.
pub struct JobState {
    pub context: Rc<Context>,
    pub job: Job,
    /// Over the whole query.
    pub number: usize,
    /// By input: this worker's tuples that are still to be routed.
    pub held: RefCell<Vec<Vec<Bucketed>>>,
    pub streamed: RefCell<Option<Box<Streamed>>>,
    pub axes: OnceCell<Vec<Axis>>,
    pub layout: OnceCell<Layout>,
    pub outbox: Rc<Outbox>,
}

impl JobState {
    pub fn record(&self, change: impl FnOnce(&mut JobLoad)) {
        change(&mut self.context.log.borrow_mut().loads[self.number]);
    }

    /// For the random coordinates of one batch.
    pub fn seed(&self, input: usize, batch: usize) -> u64 {
        mix((self.context.number as u64) << 48 | (input as u64) << 40 | batch as u64)
    }

    /// Tuples as the job wants them: with the measures that are computed early, and no spare columns.
    fn shaped(&self, input: &JobInput, mut tuples: Compact) -> Result<Compact> {
        let (totals, is_due) = (&self.job.local.totals, |measure: &Measure| input.columns.contains(&measure.id));
        let read =
            Expr::columns_of(totals.measures.iter().filter(|measure| is_due(measure)).map(|measure| &measure.expr));
        // A collapsed input has had its measures since it was read.
        if !read.is_empty() && !input.is_collapsed {
            tuples.add(Compact::new(totals.start_early(tuples.open(&read)?, &is_due)?.only(&totals.columns())));
        }
        Ok(tuples.only(&input.columns))
    }

    fn scan(&self, sources: Vec<JobSource>) -> Result<()> {
        self.context.process.enter(Stage::Shuffling);
        for (input, source) in self.job.inputs.iter().zip(sources) {
            let batches = match source {
                JobSource::Held(batches) => batches,
                JobSource::Streamed(stream) => {
                    self.streamed.replace(Some(stream)).map(|_| Vec::new()).unwrap_or_default()
                }
            };
            let shaped =
                batches.into_iter().map(|batch| self.context.process.check().and_then(|()| self.shaped(input, batch)));
            let tuples: Vec<Compact> = shaped.collect::<Result<_>>()?;
            self.held.borrow_mut().push(tuples.into_iter().map(|batch| (batch, None)).collect());
        }
        Ok(())
    }

    fn summaries(&self, cube: &OrderedCube) -> Result<Vec<Summary>> {
        let summarise = |(input, held): (usize, &Vec<Bucketed>)| {
            let (batches, mappers): (Vec<Compact>, _) =
                (held.iter().map(|(batch, _)| batch.clone()).collect(), self.context.task.workers);
            let rows: usize = batches.iter().map(Compact::rows).sum();
            // A small table may lie on one worker, so each offers well over its share.
            let count = cube.sample_rows(0, self.job.workers.len()) * 8 / mappers.max(8);
            let count = count.max(cube.sample_rows(rows * mappers, self.job.workers.len()) / mappers);
            Summary::of(&batches, &cube.keys(input), count, self.seed(input, 0))
        };
        self.held.borrow().iter().enumerate().map(summarise).collect()
    }

    fn bounds(&self, cube: &OrderedCube, axes: &[Axis]) -> Result<Vec<BucketBounds>> {
        let mut all = Vec::new();
        for (input, (held, axis)) in self.held.borrow_mut().iter_mut().zip(axes).enumerate() {
            let keys = cube.keys(input);
            let mut bounds = BucketBounds::new(axis.count(), keys.iter().copied());
            for (number, (tuples, buckets)) in held.iter_mut().enumerate() {
                let buckets = buckets.insert(Vec::with_capacity(tuples.rows()));
                for batch in tuples.batches(&keys, BATCH_ROWS) {
                    let (batch, done) = (self.context.process.check().and(batch)?, buckets.len());
                    buckets.extend(axis.buckets(&batch, self.seed(input, number).wrapping_add(done as u64)));
                    bounds.add(&batch, &buckets[done..]);
                }
            }
            all.push(bounds);
        }
        Ok(all)
    }
}

/// The operators up to the one that gives every worker the job's layout. A note of no bytes means that it is set already.
fn partition<'scope>(scope: Scope<'scope>, state: &Rc<JobState>, sources: Vec<JobSource>) -> Stream<'scope, Notes> {
    let (context, workers, scanning) = (&state.context, state.job.workers.len(), state.clone());
    let fixed = state.job.partitioning.fixed(state.job.inputs.len(), workers);
    let (Partitioning::Ordered(cube), None) = (&state.job.partitioning, &fixed) else {
        if let Some((axes, layout)) = fixed {
            state.axes.get_or_init(|| axes);
            state.layout.get_or_init(|| layout);
        }
        return announce(scope, "Scan", context, Box::new(move || scanning.scan(sources).map(|()| Vec::new())));
    };
    let shared = Rc::new((cube.clone(), OnceCell::<Vec<Summary>>::new()));
    let [for_scan, for_quantiles, for_bounds, for_cut] = [(); 4].map(|()| shared.clone());
    let scan = move || scanning.scan(sources).and_then(|()| write_note(&scanning.summaries(&for_scan.0)?));
    let quantiles = move |notes: Vec<bytes::Bytes>| {
        let merged = by_input::<Summary>(&notes)?.into_iter().map(|parts| {
            let rows = parts.iter().map(|part| part.rows as usize).sum();
            Summary::merge(parts, for_quantiles.0.sample_rows(rows, workers))
        });
        write_note(&for_quantiles.0.axes(for_quantiles.1.get_or_init(|| merged.collect()), workers))
    };
    let bounding = state.clone();
    let bounds = move |note: &[u8]| {
        let axes: Vec<Axis> = read_note(note)?;
        write_note(&bounding.bounds(&for_bounds.0, bounding.axes.get_or_init(|| axes))?)
    };
    let cut = move |notes: Vec<bytes::Bytes>| {
        let merged: Vec<_> =
            by_input(&notes)?.into_iter().filter_map(|parts| parts.into_iter().reduce(BucketBounds::merge)).collect();
        write_note(&for_cut.0.layout(&merged, for_cut.1.get_or_init(Vec::new), workers))
    };
    let axes = decide(announce(scope, "Scan", context, Box::new(scan)), "Quantiles", context, Box::new(quantiles));
    decide(respond(axes, "Bounds", context, Box::new(bounds)), "Cut", context, Box::new(cut))
}

/// Regroups every worker's list, which has an entry for each input, by input.
fn by_input<T: serde::de::DeserializeOwned>(notes: &[bytes::Bytes]) -> Result<Vec<Vec<T>>> {
    let mut inputs: Vec<Vec<T>> = Vec::new();
    for note in notes {
        let entries: Vec<T> = read_note(note)?;
        inputs.resize_with(entries.len(), Vec::new);
        inputs.iter_mut().zip(entries).for_each(|(input, entry)| input.push(entry));
    }
    Ok(inputs)
}

pub struct RunningJob {
    state: Rc<JobState>,
    probe: ProbeHandle<u64>,
    /// On every worker.
    pub has_ended: bool,
}

impl RunningJob {
    /// Passes on the rows that are ready, and notes when the job has ended.
    pub fn drain(&mut self, sink: Sink) -> Result<()> {
        if self.has_ended {
            return Ok(());
        }
        let (context, is_busy) = (&self.state.context, !self.state.outbox.batches.borrow().is_empty());
        let started = context.now();
        self.state.outbox.drain(sink)?;
        self.state.record(|load| load.busy_seconds += if is_busy { context.now() - started } else { 0.0 });
        self.has_ended = self.probe.done();
        if let Some(job) = context.log.borrow_mut().report.jobs.get_mut(self.state.number) {
            job.seconds = context.now() - job.start_seconds;
        }
        Ok(())
    }
}

impl Runner {
    pub fn start_job(&mut self, job: &Job, sources: Vec<JobSource>) -> RunningJob {
        let context = self.context.clone();
        let number = context.log.borrow().loads.len();
        context.log.borrow_mut().loads.push(JobLoad::default());
        if let Some(job) = context.log.borrow_mut().report.jobs.get_mut(number) {
            job.start_seconds = context.now();
        }
        let (held, streamed, axes, layout, outbox) = Default::default();
        let state = Rc::new(JobState { context, job: job.clone(), number, held, streamed, axes, layout, outbox });
        let probe = self.worker.dataflow_named("Job", |scope| {
            let tuples = route::route(partition(scope, &state, sources), &state);
            deliver(reduce::local_join(tuples, &state), Pipeline, &state.context, &state.outbox)
        });
        RunningJob { state, probe, has_ended: false }
    }
}
