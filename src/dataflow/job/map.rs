//! The map side of a job up to the routing: holds this worker's tuples while all agree on the buckets and the boxes.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::record::JobRecord;
use crate::column::{BATCH_ROWS, Compact};
use crate::dataflow::runtime::{Stage, Worker, agree};
use crate::error::Result;
use crate::partition::{Axis, BucketBounds, Layout, OrderedCube, Partitioning, Section, Survey};
use crate::spill::Pack;
use crate::stats::Summary;

/// A small table may lie on one worker, so each offers this many times its share of the least sample.
const OVERSAMPLING: usize = 8;

pub struct Bucketed {
    pub tuples: Compact,
    /// Known once the bounds have needed them.
    pub buckets: Option<Vec<u16>>,
}

/// One worker's tuples, ready to be routed.
pub struct Mapped {
    /// By input.
    pub held: Vec<Vec<Bucketed>>,
    pub axes: Arc<Vec<Axis>>,
    pub layout: Arc<Layout>,
}

/// How far the first worker has cut the curve.
#[derive(Serialize, Deserialize)]
struct FirstCut {
    layout: Layout,
    /// The sections that it leaves to other workers, and what those need to know.
    rest: Option<(Vec<Section>, Survey)>,
}

pub fn map(worker: &mut Worker, record: &JobRecord, inputs: Vec<Vec<Compact>>) -> Result<Mapped> {
    let job = &record.job;
    let mut held = scan(record, inputs)?;
    if let Some((axes, layout)) = job.partitioning.fixed(job.inputs.len(), job.workers.len()) {
        return Ok(Mapped { held, axes: axes.into(), layout: layout.into() });
    }
    let Partitioning::Ordered(cube) = &job.partitioning else { unreachable!("the others are fixed") };
    let mapper = Mapper { record, cube, reducers: job.workers.len() };
    // Only the first worker gets them.
    let mut samples = Vec::new();
    let merged_samples = |parts| by_input(parts).map(|parts| mapper.merged_sample(parts)).collect();
    let axes = agree(worker, mapper.sample(&held)?, merged_samples, |merged| {
        samples = merged;
        Ok(cube.axes(&samples, mapper.reducers))
    })?;
    let mut bounds = Vec::new();
    for (input, held) in held.iter_mut().enumerate() {
        bounds.push(mapper.put_in_buckets(input, held, &axes[input])?);
    }
    let layout = mapper.cut(worker, bounds, samples)?;
    Ok(Mapped { held, axes, layout })
}

fn scan(record: &JobRecord, inputs: Vec<Vec<Compact>>) -> Result<Vec<Vec<Bucketed>>> {
    let process = &record.context.process;
    process.enter(Stage::Shuffling);
    let mut all = Vec::new();
    for (input, batches) in inputs.into_iter().enumerate() {
        let mut held = Vec::new();
        for tuples in batches {
            process.check()?;
            held.push(Bucketed { tuples: record.shaped(input, tuples)?, buckets: None });
        }
        all.push(held);
    }
    Ok(all)
}

/// The steps of the `hilbert` partitioner.
struct Mapper<'a> {
    record: &'a JobRecord,
    cube: &'a OrderedCube,
    reducers: usize,
}

impl Mapper<'_> {
    fn sample(&self, held: &[Vec<Bucketed>]) -> Result<Vec<Summary>> {
        let (cube, mappers) = (self.cube, self.record.context.task.workers);
        let mut summaries = Vec::new();
        for (input, held) in held.iter().enumerate() {
            let batches: Vec<Pack> = held.iter().map(|batch| batch.tuples.clone().into()).collect();
            let expected_rows = Pack::total(&batches).rows as usize * mappers;
            let share = cube.sample_rows(expected_rows, self.reducers) / mappers;
            let least = cube.sample_rows(0, self.reducers) * OVERSAMPLING / mappers.max(OVERSAMPLING);
            let seed = self.record.seed(input, 0);
            let mut summary = Summary::of(&batches, &cube.columns(input), share.max(least), seed)?;
            cube.place(input, &mut summary.sample);
            summaries.push(summary);
        }
        Ok(summaries)
    }

    fn merged_sample(&self, parts: Vec<Summary>) -> Summary {
        let rows = parts.iter().map(|part| part.rows as usize).sum();
        Summary::merge(parts, self.cube.sample_rows(rows, self.reducers))
    }

    fn put_in_buckets(&self, input: usize, held: &mut [Bucketed], axis: &Axis) -> Result<BucketBounds> {
        let cube = self.cube;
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

    /// The first worker cuts the curve into sections, and a worker of each section cuts that on.
    fn cut(&self, worker: &mut Worker, bounds: Vec<BucketBounds>, samples: Vec<Summary>) -> Result<Arc<Layout>> {
        let merged_bounds =
            |parts| by_input(parts).filter_map(|parts| parts.into_iter().reduce(BucketBounds::merge)).collect();
        let first = agree(worker, bounds, merged_bounds, |bounds| {
            let survey = Survey { bounds, samples };
            let (layout, sections) = self.cube.first_cut(&survey, self.reducers);
            Ok(FirstCut { layout, rest: (!sections.is_empty()).then_some((sections, survey)) })
        })?;
        let Some((sections, survey)) = &first.rest else { return Ok(first.layout.clone().into()) };
        let own = sections.iter().filter(|section| Some(section.place(self.reducers)) == self.record.place());
        let mut parts: Vec<Layout> = own.map(|section| self.cube.cut_on(section, survey, self.reducers)).collect();
        if self.record.context.number == 0 {
            parts.push(first.layout.clone());
        }
        agree(worker, Layout::together(parts), Layout::together, Ok)
    }
}

/// Regroups some workers' lists, which have an entry for each input, by input.
fn by_input<T>(lists: Vec<Vec<T>>) -> impl Iterator<Item = Vec<T>> {
    let mut inputs: Vec<Vec<T>> = Vec::new();
    for entries in lists {
        inputs.resize_with(entries.len(), Vec::new);
        for (input, entry) in inputs.iter_mut().zip(entries) {
            input.push(entry);
        }
    }
    inputs.into_iter()
}
