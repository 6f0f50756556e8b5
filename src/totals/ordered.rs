//! The aggregates that need all of a group's rows in order: quantiles, `mode` and `string_agg`.

use std::ops::Range;

use super::accumulator::{OVERFLOWED, add_exact};
use super::measure::Totals;
use super::quantile::Quantile;
use crate::column::{Batch, Column, RowOrder, Texts, Values, mapped, rows_where, sort_batch, sort_order};
use crate::error::{Error, Result};
use crate::query::{Aggregate, AggregateFunction, ColumnId, ReservedColumns, SortKey, Value};

/// Returns the id of one column of an aggregate's state.
pub const fn part(number: u32) -> ColumnId {
    ReservedColumns::AggregateState.id(number)
}

pub const VALUE: ColumnId = part(0);
pub const GROUP: ColumnId = ReservedColumns::Group.id(0);
/// Arrow's texts can be no longer.
const LONGEST_TEXT: i128 = i32::MAX as i128;

pub fn ascending(column: ColumnId) -> SortKey {
    SortKey { column, descending: false, nulls_first: false }
}

/// The value in each of `rows`, or NULL.
pub fn taken(column: &Column, rows: &[Option<u32>]) -> Column {
    if column.len() == 0 {
        return Column::filled(&Value::Null, column.storage(), rows.len());
    }
    let values = column.take(&mapped(rows, |row| row.unwrap_or(0))).values;
    Column::with_valid(values, mapped(rows, |row| row.is_some_and(|row| column.is_valid(row as usize))))
}

/// For each row, the first that agrees with it in `columns`.
pub fn first_alike(rows: &Batch, columns: &[ColumnId]) -> Vec<u32> {
    let keys: Vec<SortKey> = columns.iter().copied().map(ascending).collect();
    let order = sort_order(rows, &keys);
    let changes = RowOrder::new(&rows.only(&columns.iter().copied().collect()).take(&order), &keys).changes();
    let mut firsts = vec![0; rows.rows];
    let mut first = 0;
    for (row, is_new) in order.into_iter().zip(changes) {
        first = if is_new { row } else { first };
        firsts[row as usize] = first;
    }
    firsts
}

/// Returns the number of rows in a group, given the weights of its parts.
pub fn total_weight(weights: impl Iterator<Item = i128>) -> Result<i128> {
    let total = weights.fold(0, add_exact);
    if total == OVERFLOWED { Err(Error::Input("overflow: a group has over 10^38 rows".into())) } else { Ok(total) }
}

/// Weighted rows with no NULL value, by group and then in the aggregate's order.
struct Groups {
    rows: Batch,
    ranges: Vec<Range<usize>>,
}

pub fn of_groups(
    aggregate: &Aggregate,
    keys: &[SortKey],
    mut rows: Batch,
    groups: &[u32],
    count: usize,
) -> Result<Column> {
    rows.set(GROUP, Column::from(mapped(groups, i64::from)));
    let values = rows.column(VALUE);
    let rows = rows.keep(&rows_where(rows.rows, |row| values.is_valid(row)));
    let rows = sort_batch(&rows, &[&[ascending(GROUP)], keys].concat());
    let mut ranges = vec![0..0; count];
    let mut start = 0;
    for run in rows.keys(GROUP).chunk_by(|a, b| a == b) {
        ranges[run[0] as usize] = start..start + run.len();
        start += run.len();
    }
    let groups = Groups { rows, ranges };
    match aggregate.function {
        AggregateFunction::Mode => groups.modes(),
        AggregateFunction::StringAgg => groups.joined(aggregate),
        _ => groups.quantiles(&Quantile::of(aggregate)),
    }
}

impl Groups {
    fn weights(&self) -> &[i128] {
        let Values::Wide(weights) = &self.rows.column(Totals::WEIGHT).values else { unreachable!("weights are wide") };
        weights
    }

    fn weight_of(&self, rows: impl Iterator<Item = usize>) -> Result<i128> {
        let weights = self.weights();
        total_weight(rows.map(|row| weights[row]))
    }

    fn quantiles(&self, quantile: &Quantile) -> Result<Column> {
        let weights = self.weights();
        let (mut lows, mut highs, mut shares) = (Vec::new(), Vec::new(), Vec::new());
        for range in &self.ranges {
            let place = quantile.place(self.weight_of(range.clone())?.max(1));
            let row_at = |rank: i128| {
                let mut passed = 0;
                range.clone().map(|row| row as u32).find(|&row| {
                    passed += weights[row as usize];
                    passed > rank
                })
            };
            lows.push(row_at(place.low));
            highs.push(row_at(place.high));
            shares.push(place.share);
        }
        let values = self.rows.column(VALUE);
        Ok(quantile.between(taken(values, &lows), &taken(values, &highs), &shares))
    }

    /// Of values that are as common, the one that comes first.
    fn modes(&self) -> Result<Column> {
        let keys = [GROUP, VALUE].map(ascending);
        let order = sort_order(&self.rows, &keys);
        let rows = RowOrder::new(&self.rows, &keys);
        let mut best = vec![None; self.ranges.len()];
        for run in order.chunk_by(|&a, &b| rows.compare(a as usize, &rows, b as usize).is_eq()) {
            let weight = self.weight_of(run.iter().map(|&row| row as usize))?;
            let best = &mut best[self.rows.keys(GROUP)[run[0] as usize] as usize];
            *best = (*best).max(Some((weight, std::cmp::Reverse(run[0]))));
        }
        Ok(taken(self.rows.column(VALUE), &mapped(&best, |best| best.map(|(_, row)| row.0))))
    }

    fn joined(&self, aggregate: &Aggregate) -> Result<Column> {
        let separator = match aggregate.second.as_ref().and_then(|separator| separator.as_literal()) {
            Some(Value::Text(separator)) => separator.as_str(),
            _ => "",
        };
        let (texts, weights) = (self.rows.column(VALUE).texts(), self.weights());
        let (mut joined, mut text) = (Texts::default(), String::new());
        for range in &self.ranges {
            text.clear();
            for row in range.clone() {
                let bytes = weights[row].saturating_mul((separator.len() + texts.get(row).len()) as i128);
                if bytes > LONGEST_TEXT - text.len() as i128 {
                    return Err(Error::Input("the result of string_agg is longer than 2 GiB".into()));
                }
                for _ in 0..weights[row].min(bytes) {
                    text.push_str(separator);
                    text.push_str(texts.get(row));
                }
            }
            joined.push(text.get(separator.len()..).unwrap_or_default());
        }
        Ok(Column::with_valid(Values::Text(joined), self.ranges.iter().map(|range| !range.is_empty()).collect()))
    }
}
