//! The functions on numbers, and `least` and `greatest`.

use std::cmp::Ordering;
use std::f64::consts::FRAC_PI_2;

use super::definition::{Definition, Signature, Typing};
use super::number_bounds::{Abs, Angle, Extreme, Monotone, Power, Sign, Tangent, VaryingPower, Wave};
use crate::column::{Column, Values, divide_rounding, mapped};
use crate::error::{Error, Result};
use crate::eval::arithmetic::{on_exact, on_float_pairs, on_floats, within_64_bits};
use crate::eval::call::Call;
use crate::eval::range::Span;
use crate::eval::rule::{Linear, Rounding, Rule, Site, strict};
use crate::query::{Expr, MAX_DIGITS, Type, Value};

const REAL: Signature = Signature::of(&[Type::Float64], Type::Float64);
const TWO_REALS: Signature = Signature::of(&[Type::Float64, Type::Float64], Type::Float64);
const ROUNDING: Signature = Signature::Rule(rounding_types);

const UNIT: Span = Span { low: -1.0, high: 1.0 };

pub static FUNCTIONS: &[Definition] = &[
    Definition::new(&["abs"], Signature::Rule(abs_types), abs).bounded(|site| strict(Abs(Rounding::to(site.ty)))),
    Definition::new(&["sign"], Signature::Rule(sign_types), sign).bounded(|_| Some(Box::new(Sign))),
    Definition::new(&["floor"], ROUNDING, |call| rounded(call, f64::floor, i128::div_euclid)).bounded(near),
    Definition::new(&["ceil", "ceiling"], ROUNDING, |call| rounded(call, f64::ceil, |a, b| -(-a).div_euclid(b)))
        .bounded(near),
    Definition::new(&["trunc"], ROUNDING, |call| rounded(call, f64::trunc, |a, b| a / b)).bounded(near),
    Definition::new(&["round"], ROUNDING, round).bounded(near),
    Definition::new(&["sqrt"], REAL, |call| where_defined(call, f64::sqrt, |x| x < 0.0))
        .bounded(|_| monotone(f64::sqrt, |y| y * y, Span::NOT_NEGATIVE))
        .partial(),
    Definition::new(&["exp"], REAL, |call| Ok(on_floats(call, f64::exp)))
        .bounded(|_| monotone(f64::exp, f64::ln, Span::ALL)),
    Definition::new(&["ln"], REAL, |call| where_defined(call, f64::ln, |x| x <= 0.0))
        .bounded(|_| monotone(f64::ln, f64::exp, Span::NOT_NEGATIVE))
        .partial(),
    Definition::new(&["log10", "log"], REAL, |call| where_defined(call, f64::log10, |x| x <= 0.0))
        .bounded(|_| monotone(f64::log10, |y| 10_f64.powf(y), Span::NOT_NEGATIVE))
        .partial(),
    Definition::new(&["log2"], REAL, |call| where_defined(call, f64::log2, |x| x <= 0.0))
        .bounded(|_| monotone(f64::log2, f64::exp2, Span::NOT_NEGATIVE))
        .partial(),
    Definition::new(&["power", "pow"], TWO_REALS, power).bounded(power_bounds),
    Definition::new(&["sin"], REAL, |call| Ok(on_floats(call, f64::sin)))
        .bounded(|_| strict(Wave { function: f64::sin, crest: FRAC_PI_2 })),
    Definition::new(&["cos"], REAL, |call| Ok(on_floats(call, f64::cos)))
        .bounded(|_| strict(Wave { function: f64::cos, crest: 0.0 })),
    Definition::new(&["tan"], REAL, |call| Ok(on_floats(call, f64::tan))).bounded(|_| strict(Tangent)),
    Definition::new(&["asin"], REAL, |call| where_defined(call, f64::asin, |x| x.abs() > 1.0))
        .bounded(|_| monotone(f64::asin, f64::sin, UNIT))
        .partial(),
    Definition::new(&["acos"], REAL, |call| where_defined(call, f64::acos, |x| x.abs() > 1.0))
        .bounded(|_| monotone(f64::acos, f64::cos, UNIT))
        .partial(),
    Definition::new(&["atan"], REAL, |call| Ok(on_floats(call, f64::atan)))
        .bounded(|_| monotone(f64::atan, f64::tan, Span::ALL)),
    Definition::new(&["atan2"], TWO_REALS, |call| Ok(on_float_pairs(call, f64::atan2))).bounded(|_| strict(Angle)),
    Definition::new(&["radians"], REAL, |call| Ok(on_floats(call, f64::to_radians)))
        .bounded(|site| strict(Linear::of_last(site, 1_f64.to_radians(), Span::point(0.0)))),
    Definition::new(&["degrees"], REAL, |call| Ok(on_floats(call, f64::to_degrees)))
        .bounded(|site| strict(Linear::of_last(site, 1_f64.to_degrees(), Span::point(0.0)))),
    Definition::new(&["least"], Signature::Common, |call| Ok(extreme(call, Ordering::Less)))
        .bounded(|site| extreme_bounds(site, Extreme { is_greatest: false })),
    Definition::new(&["greatest"], Signature::Common, |call| Ok(extreme(call, Ordering::Greater)))
        .bounded(|site| extreme_bounds(site, Extreme { is_greatest: true })),
];

fn monotone(function: fn(f64) -> f64, inverse: fn(f64) -> f64, domain: Span) -> Option<Box<dyn Rule>> {
    strict(Monotone { function, inverse, domain })
}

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

fn power_bounds(site: Site) -> Option<Box<dyn Rule>> {
    match constant(&site.arguments[1]) {
        Some(exponent) if exponent.is_normal() => strict(Power { exponent, rounding: Rounding::to(site.ty) }),
        _ => Some(Box::new(VaryingPower)),
    }
}

fn extreme_bounds(site: Site, rule: Extreme) -> Option<Box<dyn Rule>> {
    (site.ty != Type::Text).then(|| Box::new(rule) as Box<dyn Rule>)
}

fn constant(argument: &Expr) -> Option<f64> {
    if let Value::Float(bits) = argument.as_literal()? { Some(f64::from_bits(*bits)) } else { None }
}

fn power(call: &Call) -> Result<Column> {
    // The product is the correctly rounded square, and many times quicker.
    if constant(&call.arguments[1]) == Some(2.0) {
        return Ok(on_floats(call, |base| base * base));
    }
    Ok(on_float_pairs(call, f64::powf))
}

/// The arguments stay as they are; the first must be a number.
fn of_a_number(name: &str, arguments: &[Expr], result: Type) -> Result<Typing, String> {
    let ty = arguments[0].ty;
    if !ty.is_number() && ty != Type::Null {
        return Err(format!("{name} needs a number, not {ty}"));
    }
    Ok(Typing { arguments: arguments.iter().map(|argument| argument.ty).collect(), result })
}

fn abs_types(name: &str, arguments: &[Expr]) -> Option<Result<Typing, String>> {
    let [value] = arguments else { return None };
    Some(match value.ty {
        Type::Interval => Ok(Typing { arguments: vec![Type::Interval], result: Type::Interval }),
        ty => of_a_number(name, arguments, ty.widened()),
    })
}

fn sign_types(name: &str, arguments: &[Expr]) -> Option<Result<Typing, String>> {
    (arguments.len() == 1).then(|| of_a_number(name, arguments, Type::BIGINT))
}

fn rounding_types(name: &str, arguments: &[Expr]) -> Option<Result<Typing, String>> {
    if arguments.len() != 1 && (name, arguments.len()) != ("round", 2) {
        return None;
    }
    let Some(digits) = digits_kept(arguments) else {
        return Some(Err(format!("the digits of round must be a constant between -{MAX_DIGITS} and {MAX_DIGITS}")));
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

fn abs(call: &Call) -> Result<Column> {
    if call.ty.is_float() {
        return Ok(on_floats(call, f64::abs));
    }
    match within_64_bits(call, |value, _| value.overflowing_abs()) {
        Some(column) => Ok(column),
        None => on_exact(call, |value, _| value.checked_abs()),
    }
}

fn sign(call: &Call) -> Result<Column> {
    match &call.columns[0].values {
        Values::Float(values) => {
            let signs = mapped(values, |value| i64::from(value > 0.0) - i64::from(value < 0.0));
            Ok(call.result(Values::Int(signs)))
        }
        _ => on_exact(call, |value, _| Some(value.signum())),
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

fn round(call: &Call) -> Result<Column> {
    let digits = digits_kept(call.arguments).unwrap_or(0);
    if call.ty.is_float() {
        return Ok(on_floats(call, |value| round_float(value, digits)));
    }
    let zeros = 10_i128.pow(digits.min(0).unsigned_abs().into());
    let divisor = dropped(call).checked_mul(zeros);
    on_exact(call, |value, _| divide_rounding(value, divisor?).checked_mul(zeros))
}

fn round_float(value: f64, digits: i8) -> f64 {
    let power = 10_f64.powi(digits.unsigned_abs().into());
    let rounded = if digits < 0 { (value / power).round() * power } else { (value * power).round() / power };
    if rounded.is_finite() { rounded } else { value }
}

fn where_defined(call: &Call, function: impl Fn(f64) -> f64, is_outside: impl Fn(f64) -> bool) -> Result<Column> {
    let (column, values) = (call.columns[0], call.columns[0].floats());
    match (0..values.len()).find(|&row| is_outside(values[row]) && column.is_valid(row)) {
        Some(row) => Err(Error::Input(format!("{}({}) is not defined", call.name, values[row]))),
        None => Ok(on_floats(call, function)),
    }
}

/// The value that lies furthest in `direction`. NULLs are skipped.
fn extreme(call: &Call, direction: Ordering) -> Column {
    if let [a, b] = call.columns
        && let (Values::Int(a), Values::Int(b), None) = (&a.values, &b.values, call.valid())
    {
        let pairs = a.iter().zip(b);
        let pick = |(&a, &b): (&i64, &i64)| if direction == Ordering::Less { a.min(b) } else { a.max(b) };
        return pairs.map(pick).collect::<Vec<_>>().into();
    }
    let mut result = Column::empty(call.columns[0].storage());
    for row in 0..call.rows() {
        let present = call.columns.iter().filter(|column| column.is_valid(row));
        let best = present.reduce(|best, next| if next.compare(row, best, row) == direction { next } else { best });
        result.extend_from(best.unwrap_or(&call.columns[0]), row..row + 1);
    }
    result
}
