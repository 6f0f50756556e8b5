//! The map side of a job up to the routing: holds this worker's tuples while all agree on the buckets and the boxes.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use bytes::Bytes;
use serde::de::DeserializeOwned;

use super::record::JobRecord;
use crate::column::{BATCH_ROWS, Compact};
use crate::dataflow::runtime::{Notes, Scope, Stage, Stream, announce, decide, read_note, respond, write_note};
use crate::error::Result;
use crate::partition::{Axis, BucketBounds, Layout, OrderedCube, Partitioning};
use crate::stats::Summary;

/// A small table may lie on one worker, so each offers this many times its share of the least sample.
const OVERSAMPLING: usize = 8;

pub struct Bucketed {
    pub tuples: Compact,
    /// Known once the bounds have needed them.
    pub buckets: Option<Vec<u16>>,
}

/// What the timely operators of one worker's map side share.
pub struct Mapper {
    pub record: Rc<JobRecord>,
    /// By input: the tuples that are still to be routed.
    pub held: RefCell<Vec<Vec<Bucketed>>>,
    pub axes: OnceCell<Vec<Axis>>,
    pub layout: OnceCell<Arc<Layout>>,
    /// On the first worker, by input: the sample that the quantiles came from.
    samples: OnceCell<Vec<Summary>>,
}

impl Mapper {
    pub fn new(record: Rc<JobRecord>) -> Self {
        Self {
            record,
            held: RefCell::default(),
            axes: OnceCell::new(),
            layout: OnceCell::new(),
            samples: OnceCell::new(),
        }
    }

    /// The operators up to the one that gives every worker the layout. A note of no bytes means that it is set already.
    pub fn partition<'scope>(
        self: &Rc<Self>,
        scope: Scope<'scope>,
        inputs: Vec<Vec<Compact>>,
    ) -> Stream<'scope, Notes> {
        let (job, context) = (&self.record.job, &self.record.context);
        let own = self.clone();
        if let Some((axes, layout)) = job.partitioning.fixed(job.inputs.len(), job.workers.len()) {
            self.axes.get_or_init(|| axes);
            self.layout.get_or_init(|| Arc::new(layout));
            return announce(scope, "Scan", context, Box::new(move || own.scan(inputs).map(|()| Vec::new())));
        }
        let samples = announce(scope, "Scan", context, Box::new(move || own.scan(inputs).and_then(|()| own.sample())));
        let own = self.clone();
        let axes = decide(samples, "Quantiles", context, Box::new(move |samples| own.quantiles(&samples)));
        let own = self.clone();
        let bounds = respond(axes, "Bounds", context, Box::new(move |axes| own.bounds(axes)));
        let own = self.clone();
        decide(bounds, "Cut", context, Box::new(move |bounds| own.cut(&bounds)))
    }

    fn cube(&self) -> &OrderedCube {
        let Partitioning::Ordered(cube) = &self.record.job.partitioning else { unreachable!("the others are fixed") };
        cube
    }

    fn reducers(&self) -> usize {
        self.record.job.workers.len()
    }

    fn scan(&self, inputs: Vec<Vec<Compact>>) -> Result<()> {
        let process = &self.record.context.process;
        process.enter(Stage::Shuffling);
        for (input, batches) in inputs.into_iter().enumerate() {
            let mut held = Vec::new();
            for tuples in batches {
                process.check()?;
                held.push(Bucketed { tuples: self.record.shaped(input, tuples)?, buckets: None });
            }
            self.held.borrow_mut().push(held);
        }
        Ok(())
    }

    fn sample(&self) -> Result<Vec<u8>> {
        let (cube, mappers) = (self.cube(), self.record.context.task.workers);
        let mut summaries = Vec::new();
        for (input, held) in self.held.borrow().iter().enumerate() {
            let batches: Vec<Compact> = held.iter().map(|batch| batch.tuples.clone()).collect();
            let expected_rows = Compact::total_rows(&batches) as usize * mappers;
            let share = cube.sample_rows(expected_rows, self.reducers()) / mappers;
            let least = cube.sample_rows(0, self.reducers()) * OVERSAMPLING / mappers.max(OVERSAMPLING);
            let mut summary =
                Summary::of(&batches, &cube.columns(input), share.max(least), self.record.seed(input, 0))?;
            cube.place(input, &mut summary.sample);
            summaries.push(summary);
        }
        write_note(&summaries)
    }

    fn quantiles(&self, samples: &[Bytes]) -> Result<Vec<u8>> {
        let mut merged = Vec::new();
        for parts in by_input::<Summary>(samples)? {
            let rows = parts.iter().map(|part| part.rows as usize).sum();
            merged.push(Summary::merge(parts, self.cube().sample_rows(rows, self.reducers())));
        }
        write_note(&self.cube().axes(self.samples.get_or_init(|| merged), self.reducers()))
    }

    fn bounds(&self, axes: &[u8]) -> Result<Vec<u8>> {
        let axes: Vec<Axis> = read_note(axes)?;
        let axes = self.axes.get_or_init(|| axes);
        let mut bounds = Vec::new();
        for (input, held) in self.held.borrow_mut().iter_mut().enumerate() {
            bounds.push(self.put_in_buckets(input, held, &axes[input])?);
        }
        write_note(&bounds)
    }

    fn put_in_buckets(&self, input: usize, held: &mut [Bucketed], axis: &Axis) -> Result<BucketBounds> {
        let cube = self.cube();
        let columns = cube.columns(input);
        let mut bounds = BucketBounds::new(axis.count(), cube.keys(input), cube.coordinates(input));
        for (number, Bucketed { tuples, buckets }) in held.iter_mut().enumerate() {
            let buckets = buckets.insert(Vec::with_capacity(tuples.rows()));
            for batch in tuples.batches(&columns, BATCH_ROWS) {
                self.record.context.process.check()?;
                let mut batch = batch?;
                cube.place(input, &mut batch);
                let done = buckets.len();
                buckets.extend(axis.buckets(&batch, self.record.seed(input, number).wrapping_add(done as u64)));
                bounds.add(&batch, &buckets[done..]);
            }
        }
        Ok(bounds)
    }

    fn cut(&self, bounds: &[Bytes]) -> Result<Vec<u8>> {
        let merged = by_input(bounds)?.into_iter().filter_map(|parts| parts.into_iter().reduce(BucketBounds::merge));
        let samples = self.samples.get_or_init(Vec::new);
        write_note(&self.cube().layout(&merged.collect::<Vec<_>>(), samples, self.reducers()))
    }
}

/// Regroups every worker's list, which has an entry for each input, by input.
fn by_input<T: DeserializeOwned>(notes: &[Bytes]) -> Result<Vec<Vec<T>>> {
    let mut inputs: Vec<Vec<T>> = Vec::new();
    for note in notes {
        let entries: Vec<T> = read_note(note)?;
        inputs.resize_with(entries.len(), Vec::new);
        for (input, entry) in inputs.iter_mut().zip(entries) {
            input.push(entry);
        }
    }
    Ok(inputs)
}
