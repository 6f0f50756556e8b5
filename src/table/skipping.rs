//! Rules out the splits in which a scan can find no row.

use super::{Split, Table};
use crate::column::Bounds;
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

    /// False only if the file's statistics rule out every row of the split.
    pub fn may_use(&self, table: &Table, split: &Split) -> bool {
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
