//! Prepares a job that is partitioned into *slabs*, which are ranges of the keys of an inequality; see
//! [`crate::partition::Slabs`]. It gives each tuple the number of its box, copies the tuples that need a second box,
//! and computes the totals that each x-slab hands on to the later ones.
//!
//! The result is an ordinary job whose inputs must be equal in their box numbers.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::ready::ReadyJob;
use crate::column::{Batch, Column, Compact, mapped, pick, rows_by_destination, rows_with};
use crate::error::Result;
use crate::exec::Context;
use crate::partition::{Partitioning, SLAB_BOX, SLAB_BOX_TUPLES, SlabPlan, Slabs};
use crate::plan::{InputMemory, Workspace};
use crate::query::{ColumnId, Comparison};
use crate::runtime::passes::{Condenser, Footprint, measure_inputs};
use crate::runtime::worker::Worker;
use crate::spill::{Holding, Pack, Spool};
use crate::stats::{SampledRows, by_input};
use crate::topology::Topology;
use crate::totals::{GroupTable, Totals};

/// The slabs are cut from a sample of this many tuples of each input.
const SAMPLE_ROWS: usize = 1 << 14;
/// Each inequality is cut into about this many slabs at most.
const MAX_SLABS: usize = 2048;
/// The second inequality may have this many slabs however little memory there is. A box that is too large must be cut
/// like a hypercube, which costs far more than these totals do.
const MIN_Y_SLABS: usize = 64;
/// The workers together may have one total, for a pair of slabs, for every this many tuples.
const TUPLES_PER_TOTAL: u64 = 8;
/// Each column of a total takes about this many bytes while it is handed on. It has a key, a weight and the measures.
const BYTES_PER_COLUMN: u64 = 48;
/// The boxes that a process has open at one time should take at most `grant / OPEN_DIVISOR` bytes.
const OPEN_DIVISOR: u64 = 4;
/// The keys of an inequality count as frequent if each occurs this many times in the sample, on average.
const MIN_REPEATS: usize = 4;
/// This stands for a slab that does not exist.
const NO_SLAB: u16 = u16::MAX;
/// A total is for the root tuples from one x-slab and one y-slab on. This column holds the number of that pair.
const PAIR: ColumnId = SLAB_BOX;
/// The tuples that dominate no pair of slabs are totalled under this number, and then dropped. No pair has it, since no
/// tuple dominates the first x-slab.
const NO_PAIR: i64 = 0;

#[derive(Serialize, Deserialize)]
struct SlabGrid {
    x: Slabs,
    /// This is `None` if there is only one inequality.
    y: Option<Slabs>,
}

/// The numbers of slabs that a job should aim for.
struct SlabCounts {
    x: usize,
    /// The second inequality gets this many slabs if its keys are frequent, so that many get a slab of their own.
    /// Otherwise it gets no more than the first.
    most_y: usize,
}

/// Returns the memory that a process needs to join one box on each thread, if each box has `share` of the tuples.
fn open_bytes(job: &ReadyJob, topology: Topology, share: f64) -> u64 {
    let boxes = Footprint::new(topology, Workspace::INDEXED).with_share(share * topology.threads_per_process() as f64);
    job.inputs.partitions.iter().map(|input| boxes.worked_bytes(input.size)).sum()
}

impl SlabCounts {
    /// The boxes should fit in memory. They should fit the cache too, as far as the totals of all the pairs of slabs
    /// stay few.
    fn of(job: &ReadyJob, topology: Topology) -> Self {
        let tuples: u64 = job.inputs.partitions.iter().map(|input| input.size.rows()).sum();
        let (grant, reducers) = (job.inputs.grant, job.plan.workers.len());
        let bytes_per_total = BYTES_PER_COLUMN * (2 + job.plan.local.totals.measures.len() as u64);
        let within_grant = grant / topology.threads_per_process() as u64 / bytes_per_total;
        let pairs = within_grant.min(tuples / TUPLES_PER_TOTAL / topology.workers as u64) as usize;
        let for_memory = (OPEN_DIVISOR * open_bytes(job, topology, 1.0)).div_ceil(grant) as usize;
        let for_cache = (tuples.div_ceil(SLAB_BOX_TUPLES) as usize).min(pairs.isqrt());
        let x = for_memory.max(for_cache).clamp(2, MAX_SLABS).next_multiple_of(reducers);
        Self { x, most_y: (pairs / x).clamp(MIN_Y_SLABS, MAX_SLABS).max(reducers) }
    }
}

impl SlabGrid {
    /// `samples` has the sample of the folded input, and then that of the root.
    fn new(plan: &SlabPlan, samples: [&SampledRows; 2], counts: SlabCounts) -> Self {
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
        Self { x: cut(comparisons[0], counts.x), y }
    }

    /// Returns the sampled load of each box: first the x-slabs, and then the y-slabs.
    fn loads(&self) -> Vec<usize> {
        let of_y =
            self.y.iter().flat_map(|y| (0..y.count()).map(|slab| if y.is_tied(slab) { 0 } else { y.loads[slab] }));
        self.x.loads.iter().copied().chain(of_y).collect()
    }

    /// Numbers pairs of slabs densely, so that their totals are found by an array and not by hashing.
    fn pairs(&self, x_slabs: &[u16], y_slabs: &[u16]) -> Vec<i64> {
        let x_count = self.x.count() as i64;
        let number = |(&x, &y): (&u16, &u16)| match x == NO_SLAB || y == NO_SLAB {
            true => NO_PAIR,
            false => i64::from(y) * x_count + i64::from(x),
        };
        x_slabs.iter().zip(y_slabs).map(number).collect()
    }

    /// Returns the box of each y-slab, or [`NO_SLAB`] if it needs none.
    fn boxes_of_y(&self, y: &Slabs) -> Vec<u16> {
        (0..y.count()).map(|slab| if y.is_tied(slab) { NO_SLAB } else { (self.x.count() + slab) as u16 }).collect()
    }
}

/// Returns `table[slab]` for each of `slabs`.
fn looked_up<T: Copy>(table: &[T], slabs: &[u16]) -> Vec<T> {
    mapped(slabs, |slab| table[usize::from(slab)])
}

/// Returns, for each slab, the first slab that it wholly dominates or else [`NO_SLAB`], and that slab's threshold.
fn dominated(slabs: &Slabs) -> (Vec<u16>, Vec<i64>) {
    let of_slab =
        |slab| slabs.first_dominated(slab).map_or((NO_SLAB, 0), |first| (first as u16, slabs.threshold(first)));
    (0..slabs.count()).map(of_slab).unzip()
}

fn box_column(boxes: &[u16]) -> Column {
    mapped(boxes, i64::from).into()
}

/// Adds to `spool` the tuples that have a box, each with the number of that box.
fn push_boxed(spool: &mut Spool, mut tuples: Batch, boxes: &[u16]) -> Result<()> {
    tuples.set(SLAB_BOX, box_column(boxes));
    spool.push(tuples.keep(&rows_with(boxes, |number| number != NO_SLAB)))
}

/// Returns the copies of the root's tuples for their boxes.
fn boxed_root(context: &Context, grid: &SlabGrid, root: Vec<Pack>) -> Result<Vec<Pack>> {
    let x_finder = grid.x.root_finder();
    let y = grid.y.as_ref().map(|y| (y.comparison.right.key, y.root_finder(), grid.boxes_of_y(y)));
    let mut boxed = Vec::new();
    for pack in root {
        context.check()?;
        let tuples = pack.load()?;
        drop(pack);
        let x_key = grid.x.comparison.right.key;
        let mut copies = vec![x_finder.slabs(tuples.open(&[x_key].into())?.keys(x_key))];
        if let Some((y_key, y_finder, y_boxes)) = &y {
            copies.push(looked_up(y_boxes, &y_finder.slabs(tuples.open(&[*y_key].into())?.keys(*y_key))));
        }
        for boxes in copies {
            let rows = rows_with(&boxes, |number| number != NO_SLAB);
            if rows.is_empty() {
                continue;
            }
            let mut copy = tuples.keep(&rows);
            copy.add(Compact::new(Batch::of_column(SLAB_BOX, box_column(&pick(&boxes, &rows)))));
            boxed.push(context.memory.hold(Holding::JoinInputs, copy)?);
        }
    }
    Ok(boxed)
}

/// Prepares the folded input's tuples.
struct FoldedInput<'a> {
    worker: &'a Worker,
    grid: &'a SlabGrid,
    condenser: Condenser,
}

impl FoldedInput<'_> {
    /// Adds weighted `rows` to `table`, which is made when the first rows come.
    fn add_to(&self, table: &mut Option<GroupTable>, rows: &Batch) {
        if rows.rows > 0 {
            table.get_or_insert_with(|| GroupTable::like(rows, &self.condenser.totals)).add(rows);
        }
    }

    /// Returns the weighted copies of the folded tuples for their boxes, and the totals that each x-slab is handed.
    fn boxed(&self, folded: Vec<Pack>) -> Result<Vec<Pack>> {
        let (context, SlabGrid { x, y }) = (&self.worker.context, self.grid);
        let (x_key, x_finder, (later_x, x_thresholds)) = (x.comparison.left.key, x.folded_finder(), dominated(x));
        let x_boxes: Vec<u16> =
            (0..x.count()).map(|slab| if x.is_tied(slab) { NO_SLAB } else { slab as u16 }).collect();
        let y = y.as_ref().map(|y| (y.comparison.left.key, y.folded_finder(), dominated(y).0, self.grid.boxes_of_y(y)));
        let [mut in_x, mut in_y] = [(); 2].map(|()| context.spool(Holding::JoinInputs));
        // The numbers of slabs were chosen so that these totals fit in memory.
        let (mut totals, mut memory) = (None, context.memory.reservation());
        for batch in Pack::batches(folded, context.batch_rows) {
            let tuples = self.condenser.weighted(&batch?.into())?;
            context.check()?;
            let x_slabs = x_finder.slabs(tuples.keys(x_key));
            push_boxed(&mut in_x, tuples.clone(), &looked_up(&x_boxes, &x_slabs))?;
            // The rest concerns the later x-slabs, to which only a tuple's `y` and its totals matter.
            let first_x = looked_up(&later_x, &x_slabs);
            let mut first_y = vec![0; tuples.rows];
            if let Some((y_key, y_finder, later_y, y_boxes)) = &y {
                let y_slabs = y_finder.slabs(tuples.keys(*y_key));
                let mut moved = tuples.clone();
                moved.set(x_key, Column::from(looked_up(&x_thresholds, &x_slabs)));
                push_boxed(&mut in_y, moved, &where_present(looked_up(y_boxes, &y_slabs), &first_x))?;
                first_y = looked_up(later_y, &y_slabs);
            }
            let mut handed = tuples.only(&self.condenser.totals.columns());
            handed.set(PAIR, Column::from(self.grid.pairs(&first_x, &first_y)));
            self.add_to(&mut totals, &handed);
            memory.resize(totals.as_ref().map_or(0, GroupTable::size))?;
        }
        self.hand_on(totals.map(GroupTable::finish), &mut in_x)?;
        Ok([in_x.finish()?, in_y.finish()?].concat())
    }

    /// Brings the totals of each y-slab to one worker. Returns, for each x-slab, those that it is the first to get, with
    /// the number of their y-slab in the column [`PAIR`].
    fn exchanged(&self, totals: Option<Batch>) -> Result<Vec<Batch>> {
        let (topology, x_count) = (self.worker.topology, self.grid.x.count());
        let mut outgoing = Vec::new();
        if let Some(totals) = totals {
            let destination = |&pair: &i64| match pair {
                NO_PAIR => topology.workers,
                _ => pair as usize / x_count % topology.workers,
            };
            let by_worker = rows_by_destination(totals.keys(PAIR).iter().map(destination), topology.workers + 1);
            let totals = Compact::new(totals);
            outgoing
                .extend(topology.workers_of(None).zip(by_worker).map(|(worker, rows)| (worker, totals.take(&rows))));
        }
        let mut totals = Compact::concat_all(&self.worker.peers.all_to_all(outgoing)?)?;
        if totals.rows == 0 {
            return Ok(Vec::new());
        }
        let by_slab = rows_by_destination(totals.keys(PAIR).iter().map(|&pair| pair as usize % x_count), x_count);
        totals.set(PAIR, Column::from(mapped(totals.keys(PAIR), |pair| pair / x_count as i64)));
        Ok(by_slab.iter().map(|rows| totals.take(rows)).collect())
    }

    /// Adds to `boxed` one weighted tuple for each pair of an x-slab and a y-slab, by a prefix sum along `x`.
    fn hand_on(&self, totals: Option<Batch>, boxed: &mut Spool) -> Result<()> {
        let SlabGrid { x, y } = self.grid;
        let mut running = Batch::default();
        for (slab, new) in self.exchanged(totals)?.iter().enumerate().skip(1) {
            self.worker.context.check()?;
            let mut sums = None;
            self.add_to(&mut sums, &running);
            self.add_to(&mut sums, new);
            let Some(sums) = sums else { continue };
            running = sums.finish();
            let mut tuples = running.only(&self.condenser.totals.columns());
            tuples.set(x.comparison.left.key, Column::from(vec![x.threshold(slab); running.rows]));
            if let Some(y) = y {
                let thresholds = mapped(running.keys(PAIR), |y_slab| y.threshold(y_slab as usize));
                tuples.set(y.comparison.left.key, Column::from(thresholds));
            }
            push_boxed(boxed, tuples, &vec![slab as u16; running.rows])?;
        }
        Ok(())
    }
}

/// Returns `slabs`, with [`NO_SLAB`] wherever `required` has it.
fn where_present(mut slabs: Vec<u16>, required: &[u16]) -> Vec<u16> {
    for (slab, &required) in slabs.iter_mut().zip(required) {
        *slab = if required == NO_SLAB { NO_SLAB } else { *slab };
    }
    slabs
}

fn cut_grid(worker: &Worker, job: &ReadyJob, plan: &SlabPlan) -> Result<Arc<SlabGrid>> {
    let keys =
        plan.inequalities.comparisons().flat_map(|comparison| [comparison.left.key, comparison.right.key]).collect();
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
        Ok(SlabGrid::new(
            plan,
            [&samples[plan.folded], &samples[1 - plan.folded]],
            SlabCounts::of(job, worker.topology),
        ))
    })
}

/// Returns `job`, whose partitioning is `plan`, with its tuples in their boxes.
pub fn put_in_slabs(worker: &Worker, mut job: ReadyJob, mut plan: SlabPlan) -> Result<ReadyJob> {
    let grid = cut_grid(worker, &job, &plan)?;
    let loads = grid.loads();
    let largest_share =
        loads.iter().copied().max().unwrap_or(0) as f64 / grid.x.loads.iter().sum::<usize>().max(1) as f64;
    let are_boxes_small = open_bytes(&job, worker.topology, largest_share) <= job.inputs.grant / 2;

    let mut inputs: Vec<Vec<Pack>> = job.inputs.partitions.into_iter().map(|input| input.packs).collect();
    let (folded, root) = (plan.folded, 1 - plan.folded);
    let input = &mut job.plan.inputs[folded];
    let condenser = Condenser::new(&input.columns, &job.plan.local.totals, input.is_measured);
    inputs[folded] = FoldedInput { worker, grid: &grid, condenser }.boxed(std::mem::take(&mut inputs[folded]))?;
    inputs[root] = boxed_root(&worker.context, &grid, std::mem::take(&mut inputs[root]))?;
    input.is_measured = true;
    input.columns.insert(Totals::WEIGHT);

    job.inputs = measure_inputs(worker, inputs)?;
    let workspace = if are_boxes_small { Workspace::TILED } else { Workspace::INDEXED };
    if are_boxes_small {
        // No box will be cut, so the passes need look only at the box numbers.
        job.plan.comparisons.clear();
    }
    job.plan.needs.fill(InputMemory { copies: 1.0, workspace });
    for input in &mut job.plan.inputs {
        input.columns.insert(SLAB_BOX);
    }
    plan.assign(loads.into_iter(), job.plan.workers.len());
    job.plan.partitioning = Partitioning::Slabs(plan);
    Ok(job)
}
