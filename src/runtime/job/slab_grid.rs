//! Cuts the inequalities of a job into [slabs](crate::partition::Slabs), as many as its memory and the cache call for,
//! and numbers their boxes.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::ready::ReadyJob;
use crate::column::Size;
use crate::error::Result;
use crate::partition::{SLAB_BOX_TUPLES, SlabPlan, Slabs};
use crate::plan::Workspace;
use crate::query::Comparison;
use crate::runtime::passes::Footprint;
use crate::runtime::worker::Worker;
use crate::spill::Pack;
use crate::stats::{SampledRows, by_input};
use crate::topology::Topology;

/// The slabs are cut from a sample of this many tuples of each input.
const SAMPLE_ROWS: usize = 1 << 14;
/// Each inequality is cut into about this many slabs at most.
const MAX_SLABS: usize = 2048;
/// The second inequality may have this many slabs however little memory there is. A box that is too large must be cut
/// like a hypercube, which costs more than further rounds of totals do.
const MIN_Y_SLABS: usize = 64;
/// The workers together may have one total, for a pair of slabs, for every this many tuples.
const TUPLES_PER_TOTAL: u64 = 8;
/// A total has a key, a weight and the measures. Each of these columns takes about this many bytes while it is handed on.
const BYTES_PER_COLUMN: u64 = 48;
/// The boxes that a process has open at one time should take at most `grant / OPEN_DIVISOR` bytes.
const OPEN_DIVISOR: u64 = 4;
/// The keys of an inequality count as frequent if each occurs this many times in the sample, on average.
const MIN_REPEATS: usize = 4;
/// This stands for the box of a tuple or a slab that needs none.
pub const NO_BOX: u16 = u16::MAX;

#[derive(Serialize, Deserialize)]
pub struct SlabGrid {
    pub x: Slabs,
    /// This is `None` if there is only one inequality.
    pub y: Option<Slabs>,
    /// The total of one pair of slabs takes about this many bytes while it is handed on.
    pub bytes_per_total: u64,
    /// A worker has memory for this many totals at a time.
    most_totals: usize,
    /// Whether some texts of the folded input are codes.
    pub has_codes: bool,
}

/// The numbers of slabs that a job should aim for.
struct SlabCounts {
    x: usize,
    /// The second inequality gets this many slabs if its keys are frequent, so that many get a slab of their own.
    /// Otherwise it gets no more than the first.
    most_y: usize,
    bytes_per_total: u64,
    most_totals: usize,
}

/// Returns the memory that a process needs to join one box on each thread, if each box has `share` of the tuples.
fn open_bytes(job: &ReadyJob, topology: Topology, share: f64) -> u64 {
    let boxes = Footprint::new(topology, Workspace::INDEXED).with_share(share * topology.threads_per_process() as f64);
    job.inputs.partitions.iter().map(|input| boxes.worked_bytes(input.size)).sum()
}

impl SlabCounts {
    /// The boxes should fit in memory. They should fit the cache too, as far as the totals of all the pairs of slabs
    /// stay few.
    fn of(job: &ReadyJob, folded: Size, topology: Topology) -> Self {
        let tuples: u64 = job.inputs.partitions.iter().map(|input| input.size.rows()).sum();
        let (grant, reducers) = (job.inputs.grant, job.plan.workers.len());
        // A total spells out its texts, and is held in two forms at once.
        let text_bytes = if folded.has_texts() { 2 * folded.opened(true) / folded.rows.max(1) } else { 0 };
        let bytes_per_total = BYTES_PER_COLUMN * (2 + job.plan.local.totals.measures.len() as u64) + text_bytes;
        let most_totals = (grant / topology.threads_per_process() as u64 / bytes_per_total) as usize;
        let pairs = most_totals.min((tuples / TUPLES_PER_TOTAL) as usize / topology.workers);
        let for_memory = (OPEN_DIVISOR * open_bytes(job, topology, 1.0)).div_ceil(grant) as usize;
        let for_cache = (tuples.div_ceil(SLAB_BOX_TUPLES) as usize).min(pairs.isqrt());
        let x = for_memory.max(for_cache).clamp(2, MAX_SLABS).next_multiple_of(reducers);
        Self { x, most_y: (pairs / x).clamp(MIN_Y_SLABS, MAX_SLABS).max(reducers), bytes_per_total, most_totals }
    }
}

impl SlabGrid {
    /// `samples` has the sample of the folded input, and then that of the root.
    fn new(plan: &SlabPlan, samples: [&SampledRows; 2], counts: SlabCounts, has_codes: bool) -> Self {
        let distinct = |comparison: &Comparison| {
            let mut keys = samples[0].keys(comparison.left.key).to_vec();
            keys.sort_unstable();
            keys.chunk_by(|a, b| a == b).count()
        };
        let cut = |comparison: Comparison, count: usize| {
            Slabs::new(comparison, samples[0].keys(comparison.left.key), samples[1].keys(comparison.right.key), count)
        };
        // The inequality with fewer distinct keys is `y`, where a frequent key saves the second copy of its tuples.
        let mut comparisons: Vec<Comparison> = plan.inequalities.comparisons().collect();
        comparisons.sort_by_cached_key(|comparison| std::cmp::Reverse(distinct(comparison)));
        let are_frequent = |y: &Comparison| distinct(y) * MIN_REPEATS <= samples[0].sample.rows;
        let y = comparisons
            .get(1)
            .map(|y| cut(*y, if are_frequent(y) { counts.most_y } else { counts.most_y.min(counts.x) }));
        let SlabCounts { bytes_per_total, most_totals, .. } = counts;
        Self { x: cut(comparisons[0], counts.x), y, bytes_per_total, most_totals, has_codes }
    }

    /// Samples the job's inputs, and returns the same grid on every worker.
    pub fn cut(worker: &Worker, job: &ReadyJob, plan: &SlabPlan) -> Result<Arc<Self>> {
        let keys = plan
            .inequalities
            .comparisons()
            .flat_map(|comparison| [comparison.left.key, comparison.right.key])
            .collect();
        let mut own = Vec::new();
        for input in &job.inputs.partitions {
            let share = Pack::total(&input.packs).rows as f64 / input.size.rows().max(1) as f64;
            own.push(SampledRows::of(
                &input.packs,
                &keys,
                (share * SAMPLE_ROWS as f64).ceil() as usize,
                worker.id.0 as u64,
            )?);
        }
        let merge = |parts| by_input(parts).map(|parts| SampledRows::merge(parts, SAMPLE_ROWS)).collect();
        worker.peers.reduce_and_broadcast(own, merge, |samples: Vec<SampledRows>| {
            let folded = job.inputs.partitions[plan.folded].size.total;
            let counts = SlabCounts::of(job, folded, worker.topology);
            Ok(Self::new(plan, [&samples[plan.folded], &samples[1 - plan.folded]], counts, folded.has_codes()))
        })
    }

    /// Divides the y-slabs into ranges whose totals fit in memory, as far as a single y-slab's do. Under one inequality
    /// there is one y-slab.
    pub fn rounds(&self) -> Vec<Range<usize>> {
        let count = self.y.as_ref().map_or(1, Slabs::count);
        let per_round = (self.most_totals / self.x.count()).clamp(1, count);
        (0..count).step_by(per_round).map(|first| first..count.min(first + per_round)).collect()
    }

    /// Returns the sampled load of each box: first the x-slabs, and then the y-slabs that are not tied.
    pub fn loads(&self) -> Vec<usize> {
        let mut loads = self.x.loads.clone();
        if let Some(y) = &self.y {
            loads.extend((0..y.count()).filter(|&slab| !y.is_tied(slab)).map(|slab| y.loads[slab]));
        }
        loads
    }

    /// Returns the box of each y-slab, or [`NO_BOX`] if the slab is tied, and so needs none.
    pub fn boxes_of_y(&self, y: &Slabs) -> Vec<u16> {
        let mut boxes = vec![NO_BOX; y.count()];
        for (slab, number) in (0..y.count()).filter(|&slab| !y.is_tied(slab)).zip(self.x.count()..) {
            boxes[slab] = number as u16;
        }
        boxes
    }

    /// Returns whether each thread can join even the largest box within the job's memory grant.
    pub fn are_boxes_small(&self, job: &ReadyJob, topology: Topology) -> bool {
        let largest = self.loads().into_iter().max().unwrap_or(0);
        let sampled = self.x.loads.iter().sum::<usize>().max(1);
        open_bytes(job, topology, largest as f64 / sampled as f64) <= job.inputs.grant / 2
    }
}
