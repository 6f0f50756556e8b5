//! How the states of each kind of aggregate merge.

use super::accumulator::add_exact;
use super::spans::{Merge, Spans};
use crate::column::{Column, RowOrder, Values};

/// A NULL stands for no value.
struct Combine<'a, T, F> {
    values: &'a [T],
    column: &'a Column,
    combine: F,
}

impl<T: Copy + Default, F: Fn(T, T) -> T> Merge for Combine<'_, T, F> {
    type State = Option<T>;
    const EMPTY: Option<T> = None;

    fn of_row(&self, row: usize) -> Option<T> {
        self.column.is_valid(row).then(|| self.values[row])
    }

    fn merge(&self, earlier: Option<T>, later: Option<T>) -> Option<T> {
        earlier.zip(later).map(|(a, b)| (self.combine)(a, b)).or(earlier).or(later)
    }
}

impl<T: Copy + Default, F: Fn(T, T) -> T> Combine<'_, T, F> {
    fn over(&self, spans: &Spans, wrap: fn(Vec<T>) -> Values) -> Column {
        let (mut values, mut valid) = (Vec::new(), Vec::new());
        spans.merge(self.values.len(), self, |state| {
            values.push(state.unwrap_or_default());
            valid.push(state.is_some());
        });
        Column::with_valid(wrap(values), valid)
    }
}

/// Of floats or wide numbers.
pub fn sums(column: &Column, spans: &Spans) -> Column {
    match &column.values {
        Values::Wide(values) => Combine { values, column, combine: add_exact }.over(spans, Values::Wide),
        _ => Combine { values: column.floats(), column, combine: |a, b| a + b }.over(spans, Values::Float),
    }
}

pub fn products(column: &Column, spans: &Spans) -> Column {
    Combine { values: column.floats(), column, combine: |a, b| a * b }.over(spans, Values::Float)
}

/// Finds the first row in an order, of those that are `present`.
pub struct Pick<'a> {
    pub order: RowOrder<'a>,
    pub present: &'a [i64],
    pub ties_to_last: bool,
}

impl Merge for Pick<'_> {
    type State = Option<u32>;
    const EMPTY: Option<u32> = None;

    fn of_row(&self, row: usize) -> Option<u32> {
        (self.present[row] != 0).then_some(row as u32)
    }

    fn merge(&self, earlier: Option<u32>, later: Option<u32>) -> Option<u32> {
        let Some((a, b)) = earlier.zip(later) else { return earlier.or(later) };
        let order = self.order.compare(b as usize, &self.order, a as usize);
        if order.is_lt() || order.is_eq() && self.ties_to_last { later } else { earlier }
    }
}

/// Of pairs of values: their number, their two means, and the sums of products of their distances from the means, as
/// xx, yy and xy. Kept so, they do not cancel as sums of squares would.
pub type Moments = [f64; 6];

pub fn moments_of_pair(x: f64, y: f64, count: f64) -> Moments {
    let zero = if x.is_finite() && y.is_finite() { 0.0 } else { f64::NAN };
    [count, x, y, zero, zero, zero]
}

/// A column for each part of [`Moments`].
pub struct MomentColumns<'a>(pub [&'a [f64]; 6]);

impl Merge for MomentColumns<'_> {
    type State = Moments;
    const EMPTY: Moments = [0.0; 6];

    fn of_row(&self, row: usize) -> Moments {
        self.0.map(|column| column[row])
    }

    /// The update of Chan, Golub and LeVeque.
    fn merge(&self, a: Moments, b: Moments) -> Moments {
        if a[0] == 0.0 || b[0] == 0.0 {
            return if a[0] == 0.0 { b } else { a };
        }
        let count = a[0] + b[0];
        let (dx, dy) = (b[1] - a[1], b[2] - a[2]);
        let share = b[0] / count;
        let spread = |part: usize, product: f64| a[part] + b[part] + product * a[0] * share;
        [count, a[1] + dx * share, a[2] + dy * share, spread(3, dx * dx), spread(4, dy * dy), spread(5, dx * dy)]
    }
}
