//! Rules out the splits in which a scan can find no row.

use std::collections::BTreeMap;

use super::opened::{ColumnSource, PartFormat, Split, SplitRange, Table};
use crate::column::{Batch, Bounds, Column, widest};
use crate::eval::{cast, passing};
use crate::query::{ColumnId, Expr, Function, Operator, Scan, Value};

/// A scan, and ranges that some of its columns must lie in for a row to be of any use.
pub struct Wanted<'a> {
    pub scan: &'a Scan,
    pub ranges: Vec<(ColumnId, Bounds)>,
    /// Of the scan's columns in the table.
    positions: BTreeMap<ColumnId, usize>,
}

impl<'a> Wanted<'a> {
    pub fn new(scan: &'a Scan) -> Self {
        let ranges = scan.filters.iter().filter_map(range_of).collect();
        Self { scan, ranges, positions: scan.columns.iter().copied().collect() }
    }

    /// False only if the file's statistics, or the values that all its rows share, rule out every row of the split.
    pub fn may_use(&self, table: &Table, split: &Split) -> bool {
        let may_overlap = |(id, wanted): &(ColumnId, Bounds)| {
            let found = self.positions.get(id).and_then(|&position| bounds(table, split, position));
            found.is_none_or(|found| found.0 <= wanted.1 && wanted.0 <= found.1)
        };
        let fails = |filter: &Expr| {
            let row = self.constant_row(filter, table, split);
            row.is_some_and(|row| passing(std::slice::from_ref(filter), &row).is_ok_and(|rows| rows.is_empty()))
        };
        self.ranges.iter().all(may_overlap) && !self.scan.filters.iter().any(fails)
    }

    /// The values of a filter's columns, if it has any and each is the same in all the rows of the split.
    fn constant_row(&self, filter: &Expr, table: &Table, split: &Split) -> Option<Batch> {
        let mut row = Batch::new(1);
        for id in filter.columns() {
            let position = *self.positions.get(&id)?;
            let ColumnSource::Constant { value, ty } = &table.parts[split.part].sources[position] else { return None };
            let column = Column::filled(value, ty.storage(), 1);
            row.columns.push((id, cast(column.into(), *ty, table.type_of(position).ok()?, false).ok()?));
        }
        (!row.columns.is_empty()).then_some(row)
    }
}

/// What is known of a column's stored values in a split without reading it.
fn bounds(table: &Table, split: &Split, column: usize) -> Option<Bounds> {
    let part = &table.parts[split.part];
    let ty = table.type_of(column).ok()?;
    match (&part.sources[column], &part.format, &split.range) {
        (&ColumnSource::Constant { value: Value::Exact(value), ty: own }, ..) if own == ty => {
            i64::try_from(value).ok().map(|value| (value, value))
        }
        (
            &ColumnSource::Stored { position, ty: own },
            PartFormat::Parquet(parquet),
            SplitRange::Rows { groups, .. },
        ) if own == Some(ty) => {
            let ranges = groups.clone().map(|group| parquet.range(group, position)).collect::<Option<Vec<_>>>()?;
            Some(widest(ranges))
        }
        _ => None,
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
