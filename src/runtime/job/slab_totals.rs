//! Computes the totals that each x-slab hands on to the later ones, which are part C in [`crate::partition::Slabs`].
//!
//! Each worker totals its folded tuples by their pair of slabs. The totals of each y-slab then go to one worker, which
//! takes their prefix sums along `x`. If the totals of all the pairs exceed memory, this is done in several *rounds*,
//! each for a range of the y-slabs.

use std::ops::Range;

use super::slab_grid::SlabGrid;
use crate::column::{Batch, Column, Compact, Values, mapped, rows_by_destination};
use crate::error::Result;
use crate::partition::SLAB_BOX;
use crate::query::ColumnId;
use crate::runtime::worker::Worker;
use crate::spill::{Holding, Pack, Reservation};
use crate::totals::{GroupTable, GroupTotals, Totals, rows_with_weight};

/// A total is for the root tuples from one x-slab and one y-slab on. This column holds the number of that pair, and only
/// that of the y-slab once the totals have been divided by x-slab.
const PAIR: ColumnId = SLAB_BOX;

/// One round of the totals.
pub struct SlabTotals<'a> {
    worker: &'a Worker,
    grid: &'a SlabGrid,
    totals: &'a Totals,
    y_slabs: Range<usize>,
    /// There is a group for each pair of slabs, by y-slab and then by x-slab, and a last one for the tuples of the other
    /// rounds. It is `None` until this worker adds tuples.
    of_pairs: Option<GroupTotals>,
    _memory: Reservation,
}

impl<'a> SlabTotals<'a> {
    pub fn new(worker: &'a Worker, grid: &'a SlabGrid, totals: &'a Totals, y_slabs: Range<usize>) -> Result<Self> {
        let mut memory = worker.context.memory.reservation();
        memory.resize((y_slabs.len() * grid.x.count()) as u64 * grid.bytes_per_total)?;
        Ok(Self { worker, grid, totals, y_slabs, of_pairs: None, _memory: memory })
    }

    /// Adds the weights and measures of some folded tuples, given the slabs of each.
    pub fn add(&mut self, x_slabs: &[u16], y_slabs: &[u16], totals: &Batch) {
        let (x_count, first_y) = (self.grid.x.count() as u32, self.y_slabs.start as u32);
        let y_count = self.y_slabs.len() as u32;
        let pairs = y_count * x_count;
        let group = |(&x_slab, &y_slab): (&u16, &u16)| {
            let y_offset = u32::from(y_slab).wrapping_sub(first_y);
            if y_offset < y_count { y_offset * x_count + u32::from(x_slab) } else { pairs }
        };
        let groups: Vec<u32> = x_slabs.iter().zip(y_slabs).map(group).collect();
        let of_pairs = self.of_pairs.get_or_insert_with(|| GroupTotals::new(pairs as usize + 1, &self.totals.measures));
        of_pairs.add(&groups, totals);
    }

    /// Returns weighted tuples for the boxes of the x-slabs. Every worker must make this call.
    pub fn finish(mut self) -> Result<Vec<Pack>> {
        let totals = self.of_pairs.take().map(|totals| self.by_first_dominated(totals.finish()));
        self.handed_on(totals)
    }

    /// `totals` has one row for each group. Returns the rows that have tuples and dominate a pair of slabs, each with the
    /// first such pair in the column [`PAIR`].
    fn by_first_dominated(&self, totals: Batch) -> Batch {
        let SlabGrid { x, y, .. } = self.grid;
        let first_dominated = |group: usize| {
            let y_slab = self.y_slabs.clone().nth(group / x.count())?;
            let first_y = y.as_ref().map_or(Some(0), |y| y.first_dominated(y_slab))?;
            let first_x = x.first_dominated(group % x.count())?;
            Some((first_y * x.count() + first_x) as i64)
        };
        let with_first = |row: u32| Some((row, first_dominated(row as usize)?));
        let (rows, firsts): (Vec<u32>, Vec<i64>) = rows_with_weight(&totals).into_iter().filter_map(with_first).unzip();
        let mut totals = totals.take(&rows);
        totals.set(PAIR, Column::from(firsts));
        totals
    }

    /// Brings the totals of each y-slab to one worker. Returns one batch for each x-slab, of the totals that count from
    /// that x-slab on. The column [`PAIR`] then has the number of their y-slab.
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

    /// Takes prefix sums along `x`. Returns a weighted tuple for each pair of an x-slab and a y-slab whose sum has tuples.
    fn handed_on(&self, totals: Option<Batch>) -> Result<Vec<Pack>> {
        let mut boxed = self.worker.context.spool(Holding::JoinInputs);
        let SlabGrid { x, y, .. } = self.grid;
        let mut running = Batch::default();
        for (slab, new) in self.exchanged(totals)?.iter().enumerate().skip(1) {
            self.worker.context.check()?;
            let mut sums = None;
            self.add_to(&mut sums, &running);
            self.add_to(&mut sums, new);
            let Some(sums) = sums else { continue };
            running = sums.finish();
            let mut tuples = running.only(&self.totals.columns());
            if self.grid.has_codes {
                tuples = self.coded(tuples);
            }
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

    /// Adds weighted `rows` to `table`, which is made when the first rows come.
    fn add_to(&self, table: &mut Option<GroupTable>, rows: &Batch) {
        if rows.rows > 0 {
            table.get_or_insert_with(|| GroupTable::like(rows, self.totals)).add(rows);
        }
    }

    /// Returns `tuples` with their texts as codes, unless the pool is full. One text that is spelled out would spell out
    /// those of its whole box.
    fn coded(&self, mut tuples: Batch) -> Batch {
        let pool = &self.worker.context.process.texts;
        for (id, column) in tuples.columns.clone() {
            let Values::Text(texts) = &column.values else { continue };
            let values = Values::Text(texts.pooled(pool));
            tuples.set(id, Column { values, valid: column.valid.clone() });
        }
        tuples
    }
}
