//! Prepares a job that is partitioned into *slabs*, which are ranges of the keys of an inequality; see
//! [`crate::partition::Slabs`]. It gives each tuple the number of its box, copies the tuples that need a second box,
//! and computes the totals that each x-slab hands on to the later ones.
//!
//! The result is an ordinary job whose inputs must be equal in their box numbers.

use super::ready::ReadyJob;
use super::slab_grid::{NO_SLAB, SlabGrid};
use crate::column::{BATCH_ROWS, Batch, Column, Compact, mapped, pick, rows_by_destination, rows_with};
use crate::error::Result;
use crate::exec::Context;
use crate::partition::{Partitioning, SLAB_BOX, SlabFinder, SlabPlan, Slabs};
use crate::plan::{InputMemory, Workspace};
use crate::query::{ColumnId, Storage};
use crate::runtime::passes::{Condenser, measure_inputs};
use crate::runtime::worker::Worker;
use crate::spill::{Holding, Pack};
use crate::totals::{GroupTable, GroupTotals, Totals, rows_with_weight};

/// A total is for the root tuples from one x-slab and one y-slab on. This column holds the number of that pair.
const PAIR: ColumnId = SLAB_BOX;

/// Numbers pairs of slabs densely, so that their totals are found by an array and not by hashing.
fn pair_of(x_count: usize, x_slab: u16, y_slab: u16) -> u32 {
    u32::from(y_slab) * x_count as u32 + u32::from(x_slab)
}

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
    if boxes.contains(&NO_SLAB) {
        let rows = rows_with(&boxes, |number| number != NO_SLAB);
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
    /// Each x-slab has the threshold of the first slab that it dominates, if there is one.
    moved_x: Vec<Option<i64>>,
}

impl<'a> FoldedInput<'a> {
    fn new(worker: &'a Worker, grid: &'a SlabGrid, condenser: Condenser) -> Self {
        let moved = |slab: usize| grid.x.first_dominated(slab).map(|first| grid.x.threshold(first));
        Self { worker, grid, condenser, moved_x: (0..grid.x.count()).map(moved).collect() }
    }

    /// Adds weighted `rows` to `table`, which is made when the first rows come.
    fn add_to(&self, table: &mut Option<GroupTable>, rows: &Batch) {
        if rows.rows > 0 {
            table.get_or_insert_with(|| GroupTable::like(rows, &self.condenser.totals)).add(rows);
        }
    }

    /// Returns the keys of `tuples` with their `totals`, in the same form as the totals that are handed on.
    fn weighted(&self, tuples: &Compact, totals: &Batch) -> Result<Compact> {
        let SlabGrid { x, y } = self.grid;
        let keys = [x].into_iter().chain(y).map(|slabs| slabs.comparison.left.key).collect();
        let mut weighted = tuples.materialised(&keys)?;
        weighted.add(Compact::new(totals.clone()));
        if totals.find(Totals::WEIGHT).is_none() {
            weighted.add_constant(Totals::WEIGHT, 1, Storage::Wide);
        }
        Ok(weighted)
    }

    /// Returns the weighted copies of the folded tuples for their boxes, and the totals that each x-slab is handed.
    fn boxed(&self, folded: Vec<Pack>) -> Result<Vec<Pack>> {
        let (context, SlabGrid { x, y }) = (&self.worker.context, self.grid);
        let (x_key, x_finder) = (x.comparison.left.key, x.folded_finder());
        let x_boxes: Vec<u16> =
            (0..x.count()).map(|slab| if x.is_tied(slab) { NO_SLAB } else { slab as u16 }).collect();
        // The numbers of slabs were chosen so that these totals fit in memory.
        let pairs = x.count() * y.as_ref().map_or(1, Slabs::count);
        let (mut of_pairs, mut memory) = (None, context.memory.reservation());
        let y = y.as_ref().map(|y| (y.comparison.left.key, y.folded_finder(), self.grid.boxes_of_y(y)));
        let (mut in_x, mut in_y) = (Vec::new(), Vec::new());
        for pack in folded {
            context.check()?;
            let tuples = pack.load()?;
            drop(pack);
            let totals = self.condenser.totals_of(&tuples)?;
            let tuples = self.weighted(&tuples, &totals)?;
            let x_slabs = slabs_of(&tuples, x_key, &x_finder)?;
            hold(context, &mut in_x, in_boxes(tuples.clone(), looked_up(&x_boxes, &x_slabs)))?;
            let mut y_slabs = vec![0; tuples.rows()];
            if let Some((y_key, y_finder, y_boxes)) = &y {
                y_slabs = slabs_of(&tuples, *y_key, y_finder)?;
                hold(context, &mut in_y, self.in_y_boxes(tuples, &x_slabs, &looked_up(y_boxes, &y_slabs)))?;
            }
            let pair = |(&x_slab, &y_slab): (&u16, &u16)| pair_of(x.count(), x_slab, y_slab);
            let own_pairs: Vec<u32> = x_slabs.iter().zip(&y_slabs).map(pair).collect();
            let of_pairs = of_pairs.get_or_insert_with(|| GroupTotals::new(pairs, &self.condenser.totals.measures));
            of_pairs.add(&own_pairs, &totals);
            memory.resize(of_pairs.size() as u64)?;
        }
        let handed_on = self.handed_on(of_pairs.map(|totals| self.by_first_dominated(totals.finish())))?;
        Ok([in_x, in_y, handed_on].concat())
    }

    /// Returns the copies of `tuples` for the `boxes` of their y-slabs. Each copy's `x` is moved to the start of the
    /// first x-slab that the tuple dominates, and a tuple that dominates none has no copy.
    fn in_y_boxes(&self, mut tuples: Compact, x_slabs: &[u16], boxes: &[u16]) -> Compact {
        let x_key = self.grid.x.comparison.left.key;
        let threshold = |row: u32| self.moved_x[usize::from(x_slabs[row as usize])];
        let mut rows = rows_with(boxes, |number| number != NO_SLAB);
        rows.retain(|&row| threshold(row).is_some());
        tuples.remove(x_key);
        let moved = with_integers(tuples.keep(&rows), x_key, rows.iter().filter_map(|&row| threshold(row)).collect());
        in_boxes(moved, pick(boxes, &rows))
    }

    /// `totals` has one row for each pair of slabs. Returns the rows that have tuples and dominate a pair of slabs, each
    /// with the first such pair in the column [`PAIR`].
    fn by_first_dominated(&self, totals: Batch) -> Batch {
        let SlabGrid { x, y } = self.grid;
        let first_dominated = |pair: usize| {
            let x_slab = x.first_dominated(pair % x.count())?;
            let y_slab = y.as_ref().map_or(Some(0), |y| y.first_dominated(pair / x.count()))?;
            Some(i64::from(pair_of(x.count(), x_slab as u16, y_slab as u16)))
        };
        let with_first = |row: u32| Some((row, first_dominated(row as usize)?));
        let (rows, firsts): (Vec<u32>, Vec<i64>) = rows_with_weight(&totals).into_iter().filter_map(with_first).unzip();
        let mut totals = totals.take(&rows);
        totals.set(PAIR, Column::from(firsts));
        totals
    }

    /// Brings the totals of each y-slab to one worker. Returns, for each x-slab, those that it is the first to get, with
    /// the number of their y-slab in the column [`PAIR`].
    fn exchanged(&self, totals: Option<Batch>) -> Result<Vec<Batch>> {
        let (topology, x_count) = (self.worker.topology, self.grid.x.count());
        let mut outgoing = Vec::new();
        if let Some(totals) = totals {
            let destination = |&pair: &i64| pair as usize / x_count % topology.workers;
            let by_worker = rows_by_destination(totals.keys(PAIR).iter().map(destination), topology.workers);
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

    /// Returns one weighted tuple for each pair of an x-slab and a y-slab, by a prefix sum along `x`.
    fn handed_on(&self, totals: Option<Batch>) -> Result<Vec<Pack>> {
        let mut boxed = self.worker.context.spool(Holding::JoinInputs);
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
            tuples.set(SLAB_BOX, Column::from(vec![slab as i64; running.rows]));
            boxed.push(tuples)?;
        }
        boxed.finish()
    }
}

/// Returns `job`, whose partitioning is `plan`, with its tuples in their boxes.
pub fn put_in_slabs(worker: &Worker, mut job: ReadyJob, mut plan: SlabPlan) -> Result<ReadyJob> {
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
