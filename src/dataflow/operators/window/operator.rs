//! Sorts a window's input, and adds a column for each call.

use super::stretch::Stretch;
use super::{aggregate, navigation, ranking};
use crate::column::{Batch, Column};
use crate::dataflow::operators::exchange::spread;
use crate::dataflow::operators::sorted::{InOrder, Sorted};
use crate::dataflow::runtime::{Operator, Stage, Worker, drain};
use crate::error::Result;
use crate::eval::evaluate;
use crate::query::{ColumnId, Expr, OrderKey, SortKey, Window, WindowFunction};

/// The keys that are formulas get columns from here on, far above those of any query.
const FIRST_KEY: u32 = 1 << 28;

pub fn windowed(input: Box<dyn Operator>, window: &Window) -> Box<dyn Operator> {
    let window = window.clone();
    Box::new(InOrder::new(input, Box::new(move |input, worker| compute(&window, input, worker))))
}

fn compute(window: &Window, input: &mut dyn Operator, worker: &mut Worker) -> Result<Sorted> {
    let (keys, formulas) = sort_keys(window);
    let partition = &keys[..window.partition.len()];
    let process = worker.context.process.clone();
    let mut batches = Vec::new();
    drain(input, worker, |mut batch| {
        process.enter(Stage::Sorting);
        for (id, formula) in &formulas {
            batch.set(*id, evaluate(formula, &batch)?);
        }
        batches.push(batch);
        Ok(())
    })?;
    process.enter(Stage::Sorting);
    if window.calls.iter().any(|(_, call)| aggregate::needs_whole_partitions(call)) {
        batches = spread(worker, batches, partition)?;
    } else if !keys.is_empty() {
        batches = spread(worker, batches, &keys)?;
    }
    if batches.is_empty() {
        batches.push(no_rows(window, &formulas, worker));
    }
    let mut sorted = Sorted::new(Batch::concat(batches), &keys)?;
    let mut stretch = Stretch::new(worker, &sorted, partition, &keys[partition.len()..])?;
    let mut added = Batch::new(sorted.rows());
    for (id, call) in &window.calls {
        stretch.worker.context.check()?;
        let column = match &call.function {
            WindowFunction::Aggregate(aggregate) => aggregate::over_frames(&mut stretch, aggregate, &call.frame)?,
            WindowFunction::Lag | WindowFunction::Lead => navigation::neighbour(&mut stretch, call)?.into(),
            WindowFunction::NthValue | WindowFunction::LastValue => navigation::in_frame(&mut stretch, call)?.into(),
            _ => ranking::rank(&mut stretch, call)?.into(),
        };
        added.set(*id, column);
    }
    sorted.added = added;
    sorted.unsorted.columns.retain(|(id, _)| formulas.iter().all(|(key, _)| key != id));
    Ok(sorted)
}

/// Those of the partition and then of the order; and the columns to compute for them.
fn sort_keys(window: &Window) -> (Vec<SortKey>, Vec<(ColumnId, Expr)>) {
    let (mut keys, mut formulas) = (Vec::new(), Vec::new());
    let all = window.partition.iter().cloned().map(OrderKey::ascending).chain(window.order.iter().cloned());
    for (number, OrderKey { expr, descending, nulls_first }) in (FIRST_KEY..).zip(all) {
        let column = expr.as_column().unwrap_or(ColumnId(number));
        keys.push(SortKey { column, descending, nulls_first });
        if expr.as_column().is_none() {
            formulas.push((column, expr));
        }
    }
    (keys, formulas)
}

/// A worker without rows takes every step with the others, so it needs the columns.
fn no_rows(window: &Window, formulas: &[(ColumnId, Expr)], worker: &Worker) -> Batch {
    let read = Expr::columns_of(window.exprs()).into_iter().map(|id| (id, worker.context.task.query.type_of(id)));
    let types = read.chain(formulas.iter().map(|(id, formula)| (*id, formula.ty)));
    Batch { rows: 0, columns: types.map(|(id, ty)| (id, Column::empty(ty.storage()).into())).collect() }
}
