//! Rules out the splits in which a scan can find no row.

use super::opened::{PartFormat, Place, Source, Split, Table};
use crate::column::{Batch, Bounds, Column, widest};
use crate::eval::{cast, passing};
use crate::query::{ColumnId, Expr, Function, Operator, Scan, Value};

/// A scan, and ranges that some of its columns must lie in for a row to be of any use.
pub struct Wanted<'a> {
    pub scan: &'a Scan,
    pub ranges: Vec<(ColumnId, Bounds)>,
}

impl<'a> Wanted<'a> {
    pub fn new(scan: &'a Scan) -> Self {
        Self { scan, ranges: scan.filters.iter().filter_map(range_of).collect() }
    }

    /// False only if the file's statistics, or the values that all its rows share, rule out every row of the split.
    pub fn may_use(&self, table: &Table, split: &Split) -> bool {
        let may_overlap = |(id, wanted): &(ColumnId, Bounds)| {
            let column = self.scan.columns.iter().find(|(column, _)| column == id);
            let found = column.and_then(|(_, position)| bounds(table, split, *position));
            found.is_none_or(|found| found.0 <= wanted.1 && wanted.0 <= found.1)
        };
        self.ranges.iter().all(may_overlap) && self.may_pass_constants(table, split)
    }

    fn may_pass_constants(&self, table: &Table, split: &Split) -> bool {
        let mut row = Batch::new(1);
        for &(id, position) in &self.scan.columns {
            if let Source::Constant { value, ty } = &table.parts[split.part].sources[position]
                && let Ok(to) = table.type_of(position)
                && let Ok(column) = cast(Column::filled(value, ty.storage(), 1).into(), *ty, to, false)
            {
                row.set(id, column);
            }
        }
        let is_decided = |filter: &&Expr| filter.columns().iter().all(|&id| row.find(id).is_some());
        let fails = |filter: &Expr| passing(std::slice::from_ref(filter), &row).is_ok_and(|rows| rows.is_empty());
        row.columns.is_empty() || !self.scan.filters.iter().filter(is_decided).any(fails)
    }
}

/// What is known of a column's stored values in a split without reading it.
fn bounds(table: &Table, split: &Split, column: usize) -> Option<Bounds> {
    let part = &table.parts[split.part];
    let ty = table.type_of(column).ok()?;
    match (&part.sources[column], &part.format, &split.place) {
        (&Source::Constant { value: Value::Exact(value), ty: own }, ..) if own == ty => {
            i64::try_from(value).ok().map(|value| (value, value))
        }
        (&Source::Stored { position, ty: own }, PartFormat::Parquet(parquet), Place::Rows { groups, .. })
            if own == Some(ty) =>
        {
            let ranges = groups.clone().map(|group| parquet.range(group, position)).collect::<Option<Vec<_>>>()?;
            Some(widest(ranges.into_iter()))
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
