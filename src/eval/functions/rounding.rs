//! `floor`, `ceil`, `trunc` and `round`.

use super::definition::{Definition, Signature, Typing};
use super::numbers::of_a_number;
use crate::column::{Column, divide_rounding};
use crate::error::Result;
use crate::eval::arithmetic::{on_exact, on_floats};
use crate::eval::call::Call;
use crate::eval::range::Span;
use crate::eval::rule::{Linear, Rounding, Rule, Site, strict};
use crate::query::{Expr, MAX_DIGITS, Type, Value};

const ROUNDING: Signature = Signature::Rule(rounding_types);

pub static FUNCTIONS: &[Definition] = &[
    Definition::new(&["floor"], ROUNDING, |call| rounded(call, f64::floor, i128::div_euclid)).bounded(near),
    Definition::new(&["ceil", "ceiling"], ROUNDING, |call| rounded(call, f64::ceil, |a, b| -(-a).div_euclid(b)))
        .bounded(near),
    Definition::new(&["trunc"], ROUNDING, |call| to_digits(call, truncate_float, |a, b| a / b)).bounded(near),
    Definition::new(&["round"], ROUNDING, |call| to_digits(call, round_float, divide_rounding)).bounded(near),
];

/// Rounding moves a value by at most one of the last digit that it keeps.
fn near(site: Site) -> Option<Box<dyn Rule>> {
    let places = i32::from(site.ty.scale());
    let factor = 10_f64.powi(places - i32::from(site.arguments[0].ty.scale()));
    let step = 10_f64.powi(places - i32::from(digits_kept(site.arguments)?));
    strict(Linear {
        terms: vec![(0, Span::point(factor))],
        slack: Span::new(-step, step),
        rounding: Rounding::to(site.ty),
    })
}

fn rounding_types(name: &str, arguments: &[Expr]) -> Option<Result<Typing, String>> {
    if arguments.len() != 1 && !matches!((name, arguments.len()), ("round" | "trunc", 2)) {
        return None;
    }
    let Some(digits) = digits_kept(arguments) else {
        return Some(Err(format!("the digits of {name} must be a constant between -{MAX_DIGITS} and {MAX_DIGITS}")));
    };
    let result = match arguments[0].ty {
        Type::Decimal { precision, scale } => Type::decimal(precision - scale + 1, scale.min(digits.max(0) as u8)),
        other => other.widened(),
    };
    Some(of_a_number(name, arguments, result))
}

fn digits_kept(arguments: &[Expr]) -> Option<i8> {
    let Some(digits) = arguments.get(1) else { return Some(0) };
    match digits.as_literal() {
        Some(&Value::Exact(places)) if digits.ty.is_integer() && places.abs() <= MAX_DIGITS.into() => {
            Some(places as i8)
        }
        _ => None,
    }
}

/// Ten to the number of decimal places that the result has fewer than the argument.
fn dropped(call: &Call) -> i128 {
    10_i128.pow(call.arguments[0].ty.scale().saturating_sub(call.ty.scale()).into())
}

/// `divide` rounds its quotient as `of_float` does.
fn rounded(call: &Call, of_float: impl Fn(f64) -> f64, divide: impl Fn(i128, i128) -> i128) -> Result<Column> {
    if call.ty.is_float() {
        return Ok(on_floats(call, of_float));
    }
    let dropped = dropped(call);
    on_exact(call, |value, _| Some(divide(value, dropped)))
}

/// The same, for a function that may be told how many digits to keep.
fn to_digits(call: &Call, of_float: fn(f64, Places) -> f64, divide: impl Fn(i128, i128) -> i128) -> Result<Column> {
    let digits = digits_kept(call.arguments).unwrap_or(0);
    if call.ty.is_float() {
        let places = Places { power: 10_f64.powf(digits.unsigned_abs().into()), are_whole: digits < 0 };
        let finite = |value: f64| Some(of_float(value, places)).filter(|result| result.is_finite()).unwrap_or(value);
        return Ok(on_floats(call, finite));
    }
    let zeros = 10_i128.pow(digits.min(0).unsigned_abs().into());
    let divisor = dropped(call).checked_mul(zeros);
    on_exact(call, |value, _| divide(value, divisor?).checked_mul(zeros))
}

/// A power of ten, and whether its places lie before the point.
#[derive(Clone, Copy)]
struct Places {
    power: f64,
    are_whole: bool,
}

impl Places {
    /// Moves the last place that is kept to the units.
    fn scale(self, value: f64) -> f64 {
        if self.are_whole { value / self.power } else { value * self.power }
    }

    fn unscale(self, value: f64) -> f64 {
        if self.are_whole { value * self.power } else { value / self.power }
    }
}

fn truncate_float(value: f64, places: Places) -> f64 {
    places.unscale(places.scale(value).trunc())
}

/// Halves go away from zero. But the double 1.45 is a little less than that, although ten times it rounds to 14.5.
fn round_float(value: f64, places: Places) -> f64 {
    let (size, Places { power, are_whole }) = (value.abs(), places);
    let scaled = places.scale(size);
    // A fused multiplication rounds only once, so these have the signs of the exact differences.
    let was_less = || if are_whole { scaled.mul_add(power, -size) > 0.0 } else { size.mul_add(power, -scaled) < 0.0 };
    let rounded = if scaled.fract() == 0.5 && was_less() { scaled.floor() } else { scaled.round() };
    places.unscale(rounded).copysign(value)
}
