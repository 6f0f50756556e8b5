//! Sorts rows that are in memory, and adds a column for each call of a window.

use std::ops::Range;
use std::sync::Arc;

use super::excerpt::Excerpt;
use super::stretch::Stretch;
use super::{aggregate, navigation, ranking};
use crate::column::{Batch, Column, Compact};
use crate::dataflow::operators::exchange::spread;
use crate::dataflow::operators::sorted::Sorted;
use crate::dataflow::runtime::Worker;
use crate::error::Result;
use crate::eval::evaluate;
use crate::query::{ColumnId, Expr, OrderKey, SortKey, Window, WindowCall, WindowFunction};

/// The keys that are formulas get columns from here on, far above those of any query.
const FIRST_KEY: u32 = 1 << 28;

#[derive(Clone)]
pub struct Calls {
    pub window: Window,
    /// Those of the partition and then of the order.
    pub keys: Vec<SortKey>,
    /// The columns to compute for them.
    formulas: Vec<(ColumnId, Expr)>,
}

/// One worker's rows with their results.
pub struct Computed {
    pub sorted: Sorted,
    /// Those that are wanted.
    pub places: Range<usize>,
    /// See [`Stretch::lacks_rows`].
    pub lacks_rows: bool,
}

impl Calls {
    pub fn new(window: &Window) -> Self {
        let (mut keys, mut formulas) = (Vec::new(), Vec::new());
        let all = window.partition.iter().cloned().map(OrderKey::ascending).chain(window.order.iter().cloned());
        for (number, OrderKey { expr, descending, nulls_first }) in (FIRST_KEY..).zip(all) {
            let column = expr.as_column().unwrap_or(ColumnId(number));
            keys.push(SortKey { column, descending, nulls_first });
            if expr.as_column().is_none() {
                formulas.push((column, expr));
            }
        }
        Self { window: window.clone(), keys, formulas }
    }

    pub fn partition_keys(&self) -> &[SortKey] {
        &self.keys[..self.window.partition.len()]
    }

    pub fn order_keys(&self) -> &[SortKey] {
        &self.keys[self.window.partition.len()..]
    }

    pub fn with_keys(&self, mut batch: Batch) -> Result<Batch> {
        for (id, formula) in &self.formulas {
            batch.set(*id, evaluate(formula, &batch)?);
        }
        Ok(batch)
    }

    /// This worker's stretch of the `all_rows` that the workers have between them.
    pub fn sorted(&self, worker: &mut Worker, mut own: Vec<Compact>, all_rows: u64) -> Result<Sorted> {
        if self.window.calls.iter().any(|(_, call)| aggregate::needs_whole_partitions(call)) {
            own = spread(worker, own, self.partition_keys(), all_rows)?;
        } else if !self.keys.is_empty() {
            own = spread(worker, own, &self.keys, all_rows)?;
        }
        let unsorted = if own.is_empty() { self.no_rows(worker) } else { Compact::concat_all(&own)? };
        drop(own);
        Sorted::new(unsorted, &self.keys)
    }

    pub fn stretch<'a>(
        &'a self,
        worker: &'a mut Worker,
        sorted: &'a Sorted,
        excerpt: Option<&'a Excerpt>,
    ) -> Result<Stretch<'a>> {
        Stretch::new(worker, sorted, self.partition_keys(), self.order_keys(), excerpt)
    }

    pub fn compute(&self, worker: &mut Worker, mut sorted: Sorted, excerpt: Option<&Excerpt>) -> Result<Computed> {
        let mut stretch = self.stretch(worker, &sorted, excerpt)?;
        let mut added = Batch::new(sorted.rows());
        for (id, call) in &self.window.calls {
            stretch.worker.context.check()?;
            added.set(*id, results(&mut stretch, *id, call)?);
        }
        let places = stretch.line.own_part(excerpt.map_or(&stretch.line.all, |excerpt| &excerpt.wanted));
        let lacks_rows = stretch.lacks_rows;
        sorted.added = added;
        sorted.unsorted.columns.retain(|(id, _)| self.formulas.iter().all(|(key, _)| key != id));
        Ok(Computed { sorted, places, lacks_rows })
    }

    /// A worker without rows takes every step with the others, so it needs the columns.
    fn no_rows(&self, worker: &Worker) -> Batch {
        let read =
            Expr::columns_of(self.window.exprs()).into_iter().map(|id| (id, worker.context.task.query.type_of(id)));
        let types = read.chain(self.formulas.iter().map(|(id, formula)| (*id, formula.ty)));
        Batch { rows: 0, columns: types.map(|(id, ty)| (id, Column::empty(ty.storage()).into())).collect() }
    }
}

fn results(stretch: &mut Stretch, id: ColumnId, call: &WindowCall) -> Result<Arc<Column>> {
    Ok(match &call.function {
        WindowFunction::Aggregate(aggregate) => aggregate::over_frames(stretch, id, aggregate, &call.frame)?,
        WindowFunction::Lag | WindowFunction::Lead => navigation::neighbour(stretch, call)?.into(),
        WindowFunction::NthValue | WindowFunction::LastValue => navigation::in_frame(stretch, call)?.into(),
        _ => ranking::rank(stretch, call)?.into(),
    })
}
