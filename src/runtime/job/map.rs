//! The map side of a job, up to the routing of tuples. The workers compute each tuple's bucket, and agree on the boxes
//! of each *reducer*, which is a worker that joins tuples for this job.
//!
//! The boxes are ordered along a Hilbert curve, and each reducer gets one *segment* of that curve. If there are many
//! reducers, the curve is first cut into *sections*, each of which is then cut into several segments.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::column::{BATCH_ROWS, Compact, mix};
use crate::error::Result;
use crate::exchange::BucketedTuples;
use crate::exec::Activity;
use crate::exec::join::RunningJob;
use crate::partition::{BoxLayout, BucketBounds, CubeAxis, CubeStatistics, OrderedCube, Partitioning, Section};
use crate::runtime::locality::parts_by_locality;
use crate::runtime::worker::Worker;
use crate::spill::Pack;
use crate::stats::{SampledRows, by_input};

/// Each worker samples at least `min(minimum, OVERSAMPLING * minimum / workers)` rows, where `minimum` is the smallest
/// sample that the partitioner needs. Sampling only `minimum / workers` rows would be too little for a small table,
/// which may lie on a single worker.
const OVERSAMPLING: usize = 8;

/// The segments of a job with fewer batches than this are not worth the collective that places them near their tuples.
const MIN_PLACED_BATCHES: usize = 16;

/// One worker's tuples, ready to be routed.
pub struct MapOutput {
    /// The batches of each of the job's inputs.
    pub tuples: Vec<Vec<BucketedTuples>>,
    pub axes: Arc<Vec<CubeAxis>>,
    pub layout: Arc<BoxLayout>,
}

/// The result of the coordinator's cut of the Hilbert curve.
#[derive(Serialize, Deserialize)]
struct FirstCut {
    layout: BoxLayout,
    /// The sections of the curve that are left for other workers to cut, and the statistics that they need. It is
    /// `None` if the coordinator has cut the whole curve, which it does unless there are many workers.
    rest: Option<(Vec<Section>, CubeStatistics)>,
}

/// Returns the seed for one batch's random choices. The seed is the same in every run.
fn seed(worker: &Worker, input: usize, batch: usize) -> u64 {
    mix((worker.id.0 as u64) << 48 | (input as u64) << 40 | batch as u64)
}

pub fn map(worker: &Worker, job: &RunningJob, inputs: Vec<Vec<Compact>>) -> Result<MapOutput> {
    let mut tuples = projected(worker, job, inputs)?;
    let plan = &job.plan;
    if let Some((axes, layout)) = plan.partitioning.fixed(plan.inputs.len(), plan.workers.len()) {
        return Ok(MapOutput { tuples, axes: axes.into(), layout: layout.into() });
    }
    let Partitioning::Ordered(cube) = &plan.partitioning else { unreachable!("the other partitionings are fixed") };
    let mapper = HilbertMapper { worker, job, cube, reducers: plan.workers.len() };
    // Only the coordinator gets the merged samples.
    let mut samples = Vec::new();
    let merge_samples = |parts| by_input(parts).map(|parts| mapper.merged_sample(parts)).collect();
    let axes = worker.peers.reduce_and_broadcast(mapper.sample(&tuples)?, merge_samples, |merged| {
        samples = merged;
        Ok(cube.axes(&samples, mapper.reducers))
    })?;
    let mut bounds = Vec::new();
    for (input, batches) in tuples.iter_mut().enumerate() {
        bounds.push(mapper.put_in_buckets(input, batches, &axes[input])?);
    }
    let own_counts: Vec<_> = bounds.iter().map(|bounds| bounds.counts.clone()).collect();
    let mut layout = mapper.cut(bounds, samples)?;
    if worker.topology.processes > 1 && plan.shape.routed >= (MIN_PLACED_BATCHES * worker.task.batch_rows) as f64 {
        layout = mapper.placed(&layout, &own_counts)?.into();
    }
    Ok(MapOutput { tuples, axes, layout })
}

fn projected(worker: &Worker, job: &RunningJob, inputs: Vec<Vec<Compact>>) -> Result<Vec<Vec<BucketedTuples>>> {
    worker.context.process.begin(Activity::Shuffling);
    let mut all = Vec::new();
    for (input, batches) in inputs.into_iter().enumerate() {
        let mut projected = Vec::new();
        for (number, tuples) in batches.into_iter().enumerate() {
            worker.context.check()?;
            projected.push(BucketedTuples {
                tuples: job.project(input, tuples)?,
                buckets: None,
                seed: seed(worker, input, number),
            });
        }
        all.push(projected);
    }
    Ok(all)
}

/// Runs the steps of the `hilbert` partitioner: sampling, assigning tuples to buckets, and cutting the curve.
struct HilbertMapper<'a> {
    worker: &'a Worker,
    job: &'a RunningJob,
    cube: &'a OrderedCube,
    reducers: usize,
}

impl HilbertMapper<'_> {
    fn sample(&self, tuples: &[Vec<BucketedTuples>]) -> Result<Vec<SampledRows>> {
        let (cube, mappers) = (self.cube, self.worker.topology.workers);
        let mut summaries = Vec::new();
        for (input, batches) in tuples.iter().enumerate() {
            let batches: Vec<Pack> = batches.iter().map(|batch| batch.tuples.clone().into()).collect();
            let estimated_rows = Pack::total(&batches).rows as usize * mappers;
            let share = cube.sample_rows(estimated_rows, self.reducers) / mappers;
            let least = cube.sample_rows(0, self.reducers) * OVERSAMPLING / mappers.max(OVERSAMPLING);
            let mut summary =
                SampledRows::of(&batches, &cube.columns(input), share.max(least), seed(self.worker, input, 0))?;
            cube.add_coordinate_key(input, &mut summary.sample);
            summaries.push(summary);
        }
        Ok(summaries)
    }

    fn merged_sample(&self, parts: Vec<SampledRows>) -> SampledRows {
        let rows = parts.iter().map(|part| part.rows as usize).sum();
        SampledRows::merge(parts, self.cube.sample_rows(rows, self.reducers))
    }

    /// Gives each tuple its bucket, and returns the exact bounds of the keys in each bucket.
    fn put_in_buckets(&self, input: usize, batches: &mut [BucketedTuples], axis: &CubeAxis) -> Result<BucketBounds> {
        let cube = self.cube;
        let columns = cube.columns(input);
        let mut bounds = BucketBounds::new(axis.count(), cube.keys(input), cube.coordinates(input));
        for BucketedTuples { tuples, buckets, seed } in batches {
            let buckets = buckets.insert(Vec::with_capacity(tuples.rows()));
            for batch in tuples.batches(&columns, BATCH_ROWS) {
                self.worker.context.check()?;
                let mut batch = batch?;
                cube.add_coordinate_key(input, &mut batch);
                let done = buckets.len();
                buckets.extend(axis.buckets(&batch, seed.wrapping_add(done as u64)));
                bounds.add(&batch, &buckets[done..]);
            }
        }
        Ok(bounds)
    }

    /// Returns `layout` with each segment given to the reducer that holds most of its tuples. `own_counts` has this
    /// worker's tuples in each bucket of each input.
    fn placed(&self, layout: &BoxLayout, own_counts: &[Vec<u64>]) -> Result<BoxLayout> {
        let own_tuples = |segment: usize| {
            let of_input = |(input, counts): (usize, &Vec<u64>)| -> u64 {
                layout.buckets(segment, input).into_iter().map(|bucket| counts[bucket]).sum()
            };
            own_counts.iter().enumerate().map(of_input).sum()
        };
        let own: Vec<u64> = (0..self.reducers).map(own_tuples).collect();
        let segments = parts_by_locality(self.worker, &self.job.plan.workers, &own)?;
        Ok(BoxLayout(segments.iter().map(|&segment| layout.0[segment].clone()).collect()))
    }

    /// Cuts the curve into one segment per reducer, and returns each reducer's boxes. If there are many reducers, the
    /// work is shared: the coordinator cuts the curve into only about `sqrt(reducers)` sections, and one reducer of
    /// each section cuts that section into segments.
    fn cut(&self, bounds: Vec<BucketBounds>, samples: Vec<SampledRows>) -> Result<Arc<BoxLayout>> {
        let peers = &self.worker.peers;
        let merge_bounds =
            |parts| by_input(parts).filter_map(|parts| parts.into_iter().reduce(BucketBounds::merge)).collect();
        let first = peers.reduce_and_broadcast(bounds, merge_bounds, |bounds| {
            let statistics = CubeStatistics { bounds, samples };
            let (layout, sections) = self.cube.first_cut(&statistics, self.reducers);
            Ok(FirstCut { layout, rest: (!sections.is_empty()).then_some((sections, statistics)) })
        })?;
        let Some((sections, statistics)) = &first.rest else { return Ok(first.layout.clone().into()) };
        let own = sections
            .iter()
            .filter(|section| self.job.plan.workers[section.middle_worker(self.reducers)] == self.worker.id);
        let mut parts: Vec<BoxLayout> =
            own.map(|section| self.cube.cut_section(section, statistics, self.reducers)).collect();
        if self.worker.is_coordinator() {
            parts.push(first.layout.clone());
        }
        peers.reduce_and_broadcast(BoxLayout::together(parts), BoxLayout::together, Ok)
    }
}
