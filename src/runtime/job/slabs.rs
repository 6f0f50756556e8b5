//! Prepares a job that is partitioned into *slabs*, which are ranges of the keys of an inequality; see
//! [`crate::partition::Slabs`]. It gives each tuple the number of its box, copies the tuples that need a second box,
//! and adds the [totals](super::slab_totals) that each x-slab hands on to the later ones.
//!
//! The result is an ordinary job whose inputs must be equal in their box numbers.

use super::ready::ReadyJob;
use super::slab_grid::{NO_BOX, SlabGrid};
use super::slab_totals::SlabTotals;
use crate::column::{BATCH_ROWS, Batch, Column, Compact, mapped, pick, rows_with};
use crate::error::Result;
use crate::exec::{Activity, Context};
use crate::partition::{Partitioning, SLAB_BOX, SlabFinder, SlabPlan, Slabs};
use crate::plan::{InputMemory, Workspace};
use crate::query::{ColumnId, Storage};
use crate::runtime::passes::{Condenser, measure_inputs};
use crate::runtime::worker::Worker;
use crate::spill::{Holding, Pack};
use crate::totals::Totals;

/// Returns the slab of each tuple's `key`.
fn slabs_of(tuples: &Compact, key: ColumnId, finder: &SlabFinder) -> Result<Vec<u16>> {
    let mut slabs = Vec::with_capacity(tuples.rows());
    for batch in tuples.batches(&[key].into(), BATCH_ROWS) {
        slabs.extend(finder.slabs(batch?.keys(key)));
    }
    Ok(slabs)
}

/// Returns `table[slab]` for each of `slabs`.
fn looked_up<T: Copy>(table: &[T], slabs: &[u16]) -> Vec<T> {
    mapped(slabs, |slab| table[usize::from(slab)])
}

/// Returns the tuples that have a box, each with the number of that box. If all have one, their columns are not copied.
fn in_boxes(mut tuples: Compact, mut boxes: Vec<u16>) -> Compact {
    if boxes.contains(&NO_BOX) {
        let rows = rows_with(&boxes, |number| number != NO_BOX);
        tuples = tuples.take(&rows);
        boxes = pick(&boxes, &rows);
    }
    with_integers(tuples, SLAB_BOX, mapped(&boxes, i64::from))
}

fn with_integers(mut tuples: Compact, id: ColumnId, values: Vec<i64>) -> Compact {
    tuples.add(Compact::new(Batch::of_column(id, Column::from(values))));
    tuples
}

/// Adds `tuples` to `packs`, unless there are none.
fn hold(context: &Context, packs: &mut Vec<Pack>, tuples: Compact) -> Result<()> {
    if tuples.rows() > 0 {
        packs.push(context.memory.hold(Holding::JoinInputs, tuples)?);
    }
    Ok(())
}

/// Returns the copies of the root's tuples for their boxes.
fn boxed_root(context: &Context, grid: &SlabGrid, root: Vec<Pack>) -> Result<Vec<Pack>> {
    let (x_key, x_finder) = (grid.x.comparison.right.key, grid.x.root_finder());
    let y = grid.y.as_ref().map(|y| (y.comparison.right.key, y.root_finder(), grid.boxes_of_y(y)));
    // The packs for the y-slabs are often small. They are kept together, so that the shuffle can concatenate them.
    let (mut in_x, mut in_y) = (Vec::new(), Vec::new());
    for pack in root {
        context.check()?;
        let tuples = pack.load()?;
        drop(pack);
        hold(context, &mut in_x, in_boxes(tuples.clone(), slabs_of(&tuples, x_key, &x_finder)?))?;
        if let Some((y_key, y_finder, y_boxes)) = &y {
            let y_slabs = slabs_of(&tuples, *y_key, y_finder)?;
            hold(context, &mut in_y, in_boxes(tuples.clone(), looked_up(y_boxes, &y_slabs)))?;
        }
    }
    Ok([in_x, in_y].concat())
}

/// Prepares the folded input's tuples.
struct FoldedInput<'a> {
    worker: &'a Worker,
    grid: &'a SlabGrid,
    condenser: Condenser,
    x_finder: SlabFinder,
    y_finder: Option<SlabFinder>,
    /// Each entry is the threshold of the first slab that an x-slab dominates, if there is one.
    moved_x: Vec<Option<i64>>,
}

impl<'a> FoldedInput<'a> {
    fn new(worker: &'a Worker, grid: &'a SlabGrid, condenser: Condenser) -> Self {
        let (x_finder, y_finder) = (grid.x.folded_finder(), grid.y.as_ref().map(Slabs::folded_finder));
        let moved = |slab: usize| grid.x.first_dominated(slab).map(|first| grid.x.threshold(first));
        Self { worker, grid, condenser, x_finder, y_finder, moved_x: (0..grid.x.count()).map(moved).collect() }
    }

    /// Returns the x-slab and the y-slab of each tuple. Under one inequality, all are in y-slab 0.
    fn slabs(&self, tuples: &Compact) -> Result<[Vec<u16>; 2]> {
        let y_slabs = match self.grid.y.as_ref().zip(self.y_finder.as_ref()) {
            Some((y, finder)) => slabs_of(tuples, y.comparison.left.key, finder)?,
            None => vec![0; tuples.rows()],
        };
        Ok([slabs_of(tuples, self.grid.x.comparison.left.key, &self.x_finder)?, y_slabs])
    }

    /// Returns the keys of `tuples` with their `totals`, in the same form as the totals that are handed on.
    fn weighted(&self, tuples: &Compact, totals: &Batch) -> Result<Compact> {
        let SlabGrid { x, y, .. } = self.grid;
        let keys = [x].into_iter().chain(y).map(|slabs| slabs.comparison.left.key).collect();
        let mut weighted = tuples.materialised(&keys)?;
        weighted.add(Compact::new(totals.clone()));
        if totals.find(Totals::WEIGHT).is_none() {
            weighted.add_constant(Totals::WEIGHT, 1, Storage::Wide);
        }
        Ok(weighted)
    }

    /// Returns the weighted copies of the folded tuples for their boxes, and the totals that each x-slab is handed.
    fn boxed(&self, mut folded: Vec<Pack>) -> Result<Vec<Pack>> {
        let (context, grid) = (&self.worker.context, self.grid);
        let x_boxes: Vec<u16> =
            (0..grid.x.count()).map(|slab| if grid.x.is_tied(slab) { NO_BOX } else { slab as u16 }).collect();
        let y_boxes = grid.y.as_ref().map(|y| grid.boxes_of_y(y));
        let (mut in_x, mut in_y, mut handed_on) = (Vec::new(), Vec::new(), Vec::new());
        let rounds = grid.rounds();
        for (number, round) in (1..).zip(&rounds) {
            // The last round also makes the copies, and drops each pack once it has been read.
            let is_last = number == rounds.len();
            let packs = if is_last { std::mem::take(&mut folded) } else { folded.clone() };
            let mut slab_totals = SlabTotals::new(self.worker, grid, &self.condenser.totals, round.clone())?;
            for pack in packs {
                context.check()?;
                let tuples = pack.load()?;
                drop(pack);
                let totals = self.condenser.totals_of(&tuples)?;
                let [x_slabs, y_slabs] = self.slabs(&tuples)?;
                slab_totals.add(&x_slabs, &y_slabs, &totals);
                if !is_last {
                    continue;
                }
                let tuples = self.weighted(&tuples, &totals)?;
                hold(context, &mut in_x, in_boxes(tuples.clone(), looked_up(&x_boxes, &x_slabs)))?;
                if let Some(y_boxes) = &y_boxes {
                    hold(context, &mut in_y, self.in_y_boxes(tuples, &x_slabs, &looked_up(y_boxes, &y_slabs)))?;
                }
            }
            handed_on.extend(slab_totals.finish()?);
        }
        Ok([in_x, in_y, handed_on].concat())
    }

    /// Returns the copies of `tuples` for the `boxes` of their y-slabs. Each copy's `x` is moved to the start of the
    /// first x-slab that the tuple dominates, and a tuple that dominates none has no copy.
    fn in_y_boxes(&self, mut tuples: Compact, x_slabs: &[u16], boxes: &[u16]) -> Compact {
        let x_key = self.grid.x.comparison.left.key;
        let threshold = |row: u32| self.moved_x[usize::from(x_slabs[row as usize])];
        let mut rows = rows_with(boxes, |number| number != NO_BOX);
        rows.retain(|&row| threshold(row).is_some());
        tuples.remove(x_key);
        let moved = with_integers(tuples.keep(&rows), x_key, rows.iter().filter_map(|&row| threshold(row)).collect());
        in_boxes(moved, pick(boxes, &rows))
    }
}

/// Returns `job`, whose partitioning is `plan`, with its tuples in their boxes.
pub fn put_in_slabs(worker: &Worker, mut job: ReadyJob, mut plan: SlabPlan) -> Result<ReadyJob> {
    worker.context.process.begin(Activity::Shuffling);
    let grid = SlabGrid::cut(worker, &job, &plan)?;
    let are_boxes_small = grid.are_boxes_small(&job, worker.topology);

    let mut inputs: Vec<Vec<Pack>> = job.inputs.partitions.into_iter().map(|input| input.packs).collect();
    let (folded, root) = (plan.folded, 1 - plan.folded);
    let input = &mut job.plan.inputs[folded];
    let condenser = Condenser::new(&input.columns, &job.plan.local.totals, input.is_measured);
    inputs[folded] = FoldedInput::new(worker, &grid, condenser).boxed(std::mem::take(&mut inputs[folded]))?;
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
    plan.assign(grid.loads().into_iter(), job.plan.workers.len());
    job.plan.partitioning = Partitioning::Slabs(plan);
    Ok(job)
}
