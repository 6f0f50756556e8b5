//! Reads one worker's splits of a table, once for all the aliases that use it.

use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use super::read_ahead::Upcoming;
use super::runner::{Context, Runner};
use crate::column::{Batch, Bounds};
use crate::error::Result;
use crate::query::{ColumnId, Expr, Function, Operator, Scan, Value};
use crate::report::Timed;
use crate::table::{Batches, Split, Table};

/// A scan, and ranges that some of its columns must lie in for a row to be of any use.
pub struct Wanted<'a> {
    pub scan: &'a Scan,
    pub ranges: Vec<(ColumnId, Bounds)>,
}

impl<'a> Wanted<'a> {
    pub fn new(scan: &'a Scan) -> Self {
        Self { scan, ranges: scan.filters.iter().filter_map(range_of).collect() }
    }

    /// False only if the file's statistics rule out every row of the split.
    fn may_use(&self, table: &Table, split: &Split) -> bool {
        self.ranges.iter().all(|(id, wanted)| {
            let position = self.scan.columns.iter().find(|(column, _)| column == id);
            position
                .and_then(|(_, position)| table.bounds(split, *position))
                .is_none_or(|found| found.0 <= wanted.1 && wanted.0 <= found.1)
        })
    }
}

/// The stored values that a comparison of a column with constants allows, or a few more.
fn range_of(filter: &Expr) -> Option<(ColumnId, Bounds)> {
    let (function, [column, constants @ ..]) = filter.as_call()? else { return None };
    let stored = |constant: &Expr| {
        if let Value::Exact(value) = constant.as_literal()? { i64::try_from(*value).ok() } else { None }
    };
    let values: Vec<i64> = constants.iter().map(stored).collect::<Option<_>>()?;
    let (least, greatest) = (*values.iter().min()?, *values.iter().max()?);
    let range = match function {
        Function::In | Function::Compare(Operator::Equal) => (least, greatest),
        Function::Compare(operator) if operator.is_below() => (i64::MIN, greatest),
        Function::Compare(operator) if operator.is_range() => (least, i64::MAX),
        _ => return None,
    };
    Some((column.as_column()?, range))
}

/// One alias's rows of a batch that was read for several.
pub fn view(scan: &Scan, read: &Batch) -> Result<Batch> {
    let columns = scan.columns.iter().map(|&(id, position)| (id, read.column(ColumnId(position as u32)).clone()));
    let named = Batch { rows: read.rows, columns: columns.collect() };
    Ok(if scan.filters.is_empty() { named } else { named.only(&scan.output).keep(&named.passing(&scan.filters)?) })
}

/// Splits of a table, and the columns to read from them.
#[derive(Clone)]
pub struct Reading {
    table: usize,
    columns: Vec<usize>,
    pub splits: Vec<Split>,
}

impl Reading {
    pub fn rows(&self) -> u64 {
        self.splits.iter().map(|split| split.rows).sum()
    }

    /// The columns have their positions in the table as ids.
    pub fn batches(self, context: &Rc<Context>) -> Batches {
        let Self { table, columns, splits } = self;
        let mut splits = splits.into_iter().map(move |split| Upcoming::new(table, columns.clone(), split));
        let mut offered = VecDeque::new();
        batches(context, move |context| {
            context.process.read_ahead.next(&mut offered, &mut splits, &context.task.tables)
        })
    }

    /// Reads `splits` in place of its own, with no help.
    pub fn batches_of(self, mut splits: impl Iterator<Item = Split> + 'static, context: &Rc<Context>) -> Batches {
        batches(context, move |context| Some(context.task.tables[self.table].read(&splits.next()?, &self.columns)))
    }
}

fn batches(
    context: &Rc<Context>,
    mut next_split: impl FnMut(&Context) -> Option<Result<Batches>> + 'static,
) -> Batches {
    let context = context.clone();
    let (mut current, batch_rows): (Batches, _) = (Box::new(std::iter::empty()), context.task.batch_rows);
    let mut next = move |context: &Context| loop {
        context.process.check()?;
        if let Some(batch) = current.next().transpose()? {
            context.process.read.fetch_add(batch.rows as u64, Relaxed);
            return Ok(Some(batch));
        }
        let Some(split) = next_split(context) else { return Ok(None) };
        current = split?;
    };
    let whole = std::iter::from_fn(move || context.timed(Timed::Scan, || next(&context)).transpose());
    Box::new(whole.flat_map(move |batch| {
        batch.map_or_else(|fault| vec![Err(fault)], |batch| batch.chunks(batch_rows).map(Ok).collect())
    }))
}

impl Runner {
    /// This worker's share of the splits that any of `wanted`, all on one table, may use. Splits are dealt in turn rather
    /// than taken as workers come free, so the same command routes the same tuples every time.
    pub fn deal(&mut self, wanted: &[Wanted]) -> Reading {
        let (task, table) = (self.task(), wanted[0].scan.table);
        let useful = task.tables[table]
            .splits
            .iter()
            .filter(|split| wanted.iter().any(|wanted| wanted.may_use(&task.tables[table], split)));
        let own = useful.filter(|_| {
            self.dealt += 1;
            (self.dealt - 1) % task.workers == self.context.number
        });
        let columns: BTreeSet<usize> =
            wanted.iter().flat_map(|wanted| &wanted.scan.columns).map(|(_, position)| *position).collect();
        Reading { table, columns: columns.into_iter().collect(), splits: own.cloned().collect() }
    }
}
