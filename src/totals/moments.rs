//! Variances, covariances and correlations, from distances to the means, which do not cancel as sums of squares would.

use std::sync::Arc;

use super::ordered::part;
use super::spans::{Merge, Spans};
use crate::column::{Batch, Column, Values, mapped};
use crate::query::AggregateFunction;

/// Of some pairs of values.
#[derive(Clone, Copy)]
struct Moments {
    count: f64,
    mean_x: f64,
    mean_y: f64,
    /// The sums of products of distances from the means.
    xx: f64,
    yy: f64,
    xy: f64,
}

/// One for each field of [`Moments`].
struct Columns<'a>([&'a [f64]; 6]);

impl<'a> Columns<'a> {
    fn of(partials: &'a Batch) -> Self {
        Self(std::array::from_fn(|at| partials.column(part(at as u32)).floats()))
    }
}

fn batch_of(all: &[Moments]) -> Batch {
    let field = |Moments { count, mean_x, mean_y, xx, yy, xy }, at: usize| [count, mean_x, mean_y, xx, yy, xy][at];
    let column = |at: usize| Column::from(Values::Float(mapped(all, |moments| field(moments, at))));
    Batch { rows: all.len(), columns: (0..6).map(|at| (part(at as u32), Arc::new(column(at)))).collect() }
}

impl Merge for Columns<'_> {
    type State = Moments;
    const EMPTY: Moments = Moments { count: 0.0, mean_x: 0.0, mean_y: 0.0, xx: 0.0, yy: 0.0, xy: 0.0 };

    fn of_row(&self, row: usize) -> Moments {
        let [count, mean_x, mean_y, xx, yy, xy] = self.0.map(|column| column[row]);
        Moments { count, mean_x, mean_y, xx, yy, xy }
    }

    /// The update of Chan, Golub and LeVeque.
    fn merge(&self, a: Moments, b: Moments) -> Moments {
        if a.count == 0.0 || b.count == 0.0 {
            return if a.count == 0.0 { b } else { a };
        }
        let count = a.count + b.count;
        let share = b.count / count;
        let (dx, dy) = (b.mean_x - a.mean_x, b.mean_y - a.mean_y);
        Moments {
            count,
            mean_x: a.mean_x + dx * share,
            mean_y: a.mean_y + dy * share,
            xx: a.xx + b.xx + dx * dx * a.count * share,
            yy: a.yy + b.yy + dy * dy * a.count * share,
            xy: a.xy + b.xy + dx * dy * a.count * share,
        }
    }
}

/// A pair with a NULL counts for nothing.
pub fn of_pairs(xs: &Column, ys: &Column, weight: impl Fn(usize) -> f64) -> Batch {
    let of_pair = |row: usize| {
        if !xs.is_valid(row) || !ys.is_valid(row) {
            return Columns::EMPTY;
        }
        let (x, y) = (xs.floats()[row], ys.floats()[row]);
        let zero = if x.is_finite() && y.is_finite() { 0.0 } else { f64::NAN };
        Moments { count: weight(row), mean_x: x, mean_y: y, xx: zero, yy: zero, xy: zero }
    };
    batch_of(&Vec::from_iter((0..xs.len()).map(of_pair)))
}

pub fn merge(partials: &Batch, spans: &Spans) -> Batch {
    let mut merged = Vec::new();
    spans.merge(partials.rows, &Columns::of(partials), |moments| merged.push(moments));
    batch_of(&merged)
}

pub fn finish(function: AggregateFunction, merged: &Batch) -> Column {
    let columns = Columns::of(merged);
    let lost = if function == AggregateFunction::CovarSamp { 1.0 } else { 0.0 };
    let value = |Moments { count, xx, yy, xy, .. }| match function {
        AggregateFunction::Corr => xy / (xx.sqrt() * yy.sqrt()),
        _ => xy / (count - lost),
    };
    let all = (0..merged.rows).map(|row| columns.of_row(row));
    Column::with_valid(Values::Float(all.clone().map(value).collect()), all.map(|own| own.count > lost).collect())
}
