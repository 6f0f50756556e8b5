//! Sorts rows that fit in memory across the workers, and adds one result column per window function call.
//!
//! Usually the rows are whole partitions of the window. If one partition exceeds memory, only a part of it is *loaded*
//! at a time; see [`super::large`].

use std::ops::Range;
use std::sync::Arc;

use super::excerpt::Excerpt;
use super::slice::SortedSlice;
use super::{aggregate, navigation, ranking, whole};
use crate::column::{Batch, Column, Compact};
use crate::error::Result;
use crate::exec::sort::SortedRows;
use crate::physical::{Distribution, PhysicalWindow};
use crate::query::{ColumnId, Expr, WindowCall, WindowFunction};
use crate::runtime::shuffle::distribute;
use crate::runtime::worker::Worker;

#[derive(Clone)]
pub struct WindowCalls {
    pub plan: PhysicalWindow,
    /// The distribution by which the window's input rows are shuffled before they are sorted.
    pub distribution: Distribution,
}

/// One worker's sorted rows, with the results of the window functions.
pub struct WindowResults {
    pub sorted: SortedRows,
    /// The rows of `sorted` that are output. Any other rows were loaded only because frames may cover them.
    pub wanted: Range<usize>,
    /// Whether some results are invalid because they depend on rows that were not loaded; see
    /// [`SortedSlice::lacks_rows`].
    pub lacks_rows: bool,
}

impl WindowCalls {
    /// Shuffles and sorts the rows, and returns the sorted rows that this worker has received. `all_rows` is the row
    /// count over all the workers.
    pub fn sorted(&self, worker: &Worker, own: Vec<Compact>, all_rows: u64) -> Result<SortedRows> {
        let received = distribute(worker, own, &self.distribution, all_rows)?;
        let unsorted = if received.is_empty() { self.no_rows(worker) } else { Compact::concat_all(&received)? };
        drop(received);
        SortedRows::new(unsorted, &self.plan.keys)
    }

    pub fn slice<'a>(
        &'a self,
        worker: &'a Worker,
        sorted: &'a SortedRows,
        excerpt: Option<&'a Excerpt>,
    ) -> Result<SortedSlice<'a>> {
        SortedSlice::new(worker, sorted, self.plan.partition_keys(), self.plan.order_keys(), excerpt)
    }

    pub fn compute(&self, worker: &Worker, mut sorted: SortedRows, excerpt: Option<&Excerpt>) -> Result<WindowResults> {
        let mut slice = self.slice(worker, &sorted, excerpt)?;
        let mut added = Batch::new(sorted.rows());
        for (id, call) in &self.plan.window.calls {
            worker.context.check()?;
            added.set(*id, results(&mut slice, &self.plan, *id, call)?);
        }
        let wanted = slice.positions.own_part(excerpt.map_or(&slice.positions.all, |excerpt| &excerpt.wanted));
        let lacks_rows = slice.lacks_rows;
        sorted.added = added;
        sorted.unsorted.columns.retain(|(id, _)| self.plan.computed_keys.iter().all(|(key, _)| key != id));
        Ok(WindowResults { sorted, wanted, lacks_rows })
    }

    /// Returns an empty batch with the columns that the window reads. A worker without rows needs it, because that
    /// worker must still evaluate every call in order to take part in the collectives.
    fn no_rows(&self, worker: &Worker) -> Batch {
        let read = Expr::columns_of(self.plan.window.exprs()).into_iter().map(|id| (id, worker.task.plan.type_of(id)));
        let types = read.chain(self.plan.computed_keys.iter().map(|(id, formula)| (*id, formula.ty)));
        Batch { rows: 0, columns: types.map(|(id, ty)| (id, Column::empty(ty.storage()).into())).collect() }
    }
}

fn results(slice: &mut SortedSlice, plan: &PhysicalWindow, id: ColumnId, call: &WindowCall) -> Result<Arc<Column>> {
    Ok(match &call.function {
        WindowFunction::Aggregate(aggregate) if plan.groups_partitions(call) && slice.excerpt.is_none() => {
            whole::over_partitions(slice, id, aggregate)?
        }
        WindowFunction::Aggregate(aggregate) => aggregate::over_frames(slice, id, aggregate, &call.frame)?,
        WindowFunction::Lag | WindowFunction::Lead => navigation::neighbour(slice, call)?.into(),
        WindowFunction::NthValue | WindowFunction::LastValue => navigation::in_frame(slice, call)?.into(),
        _ => ranking::rank(slice, call)?.into(),
    })
}
