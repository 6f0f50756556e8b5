//! Which values a quantile lies at, and what lies between them.

use crate::column::{Column, Values};
use crate::query::{Aggregate, AggregateFunction, Type, Value};

pub struct Quantile {
    fraction: f64,
    /// The fraction's numerator and denominator, if it was written exactly. 0.3 of ten values is then three of them.
    exact: Option<(i128, i128)>,
    is_continuous: bool,
    ty: Type,
}

/// A `share` of the way from one sorted value to another, each by its rank from 0.
#[derive(Clone, Copy)]
pub struct Place {
    pub low: i128,
    pub high: i128,
    pub share: f64,
}

impl Quantile {
    pub fn of(aggregate: &Aggregate) -> Self {
        let literal = aggregate.second.as_ref().and_then(|fraction| Some((fraction.as_literal()?, fraction.ty)));
        let (fraction, exact) = match literal {
            Some((&Value::Exact(numerator), ty)) => {
                let denominator = 10_i128.pow(ty.scale().into());
                (numerator as f64 / denominator as f64, Some((numerator, denominator)))
            }
            Some((&Value::Float(bits), _)) => (f64::from_bits(bits), None),
            _ => unreachable!("the binder gives a quantile a constant fraction"),
        };
        Self { fraction, exact, is_continuous: aggregate.function == AggregateFunction::QuantileCont, ty: aggregate.ty }
    }

    /// Among `count` values, at least one.
    pub fn place(&self, count: i128) -> Place {
        if self.is_continuous {
            let rank = (count - 1) as f64 * self.fraction;
            let [low, high] = [rank.floor(), rank.ceil()].map(|rank| (rank as i128).min(count - 1));
            return Place { low, high, share: rank.fract() };
        }
        let exactly = self
            .exact
            .and_then(|(numerator, denominator)| Some(count.checked_mul(denominator - numerator)? / denominator));
        let above = exactly.unwrap_or((count as f64 - count as f64 * self.fraction) as i128);
        let rank = (count - above - 1).max(0);
        Place { low: rank, high: rank, share: 0.0 }
    }

    /// The quantiles that lie `shares` of the way from `low` to `high`. They are rounded as DuckDB rounds them.
    pub fn between(&self, mut low: Column, high: &Column, shares: &[f64]) -> Column {
        for (row, &share) in shares.iter().enumerate().filter(|(_, share)| **share > 0.0) {
            let step = |from: i128| (high.exact(row).saturating_sub(from)) as f64 * share;
            match &mut low.values {
                Values::Float(values) => {
                    let value = values[row] * (1.0 - share) + high.floats()[row] * share;
                    values[row] = if self.ty == Type::Float32 { f64::from(value as f32) } else { value };
                }
                Values::Int(values) => {
                    let (from, step) = (i128::from(values[row]), step(values[row].into()));
                    let towards_zero = if from + (step.floor() as i128) < 0 { step.ceil() } else { step.floor() };
                    values[row] = (from + if self.ty.is_number() { towards_zero } else { step.round() } as i128) as i64;
                }
                Values::Wide(values) => values[row] += step(values[row]) as i128,
                Values::Text(_) => unreachable!("nothing lies between two texts"),
            }
        }
        low
    }
}
