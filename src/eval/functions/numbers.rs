//! The functions on numbers, and `least` and `greatest`.

use std::cmp::Ordering;
use std::f64::consts::FRAC_PI_2;

use super::definition::{Definition, Signature, Typing};
use super::number_bounds::{Abs, Angle, Extreme, Monotone, Power, Sign, Tangent, VaryingPower, Wave};
use crate::column::{Column, Values, mapped};
use crate::error::{Error, Result};
use crate::eval::arithmetic::{on_exact, on_float_pairs, on_floats, within_64_bits};
use crate::eval::call::Call;
use crate::eval::range::Span;
use crate::eval::rule::{Linear, Rounding, Rule, Site, strict};
use crate::query::{Expr, Type, Value};

const REAL: Signature = Signature::of(&[Type::Float64], Type::Float64);
const TWO_REALS: Signature = Signature::of(&[Type::Float64, Type::Float64], Type::Float64);

const UNIT: Span = Span { low: -1.0, high: 1.0 };

pub static FUNCTIONS: &[Definition] = &[
    Definition::new(&["abs"], Signature::Rule(abs_types), abs).bounded(|site| strict(Abs(Rounding::to(site.ty)))),
    Definition::new(&["sign"], Signature::Rule(sign_types), sign).bounded(|_| Some(Box::new(Sign))),
    Definition::new(&["sqrt"], REAL, |call| where_defined(call, f64::sqrt, |x| x < 0.0))
        .bounded(|_| monotone(f64::sqrt, |y| y * y, Span::NOT_NEGATIVE))
        .partial(),
    Definition::new(&["cbrt"], REAL, |call| Ok(on_floats(call, f64::cbrt)))
        .bounded(|_| monotone(f64::cbrt, |y| y * y * y, Span::ALL)),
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
    Definition::new(&["sinh"], REAL, |call| Ok(on_floats(call, f64::sinh))),
    Definition::new(&["cosh"], REAL, |call| Ok(on_floats(call, f64::cosh))),
    Definition::new(&["tanh"], REAL, |call| Ok(on_floats(call, f64::tanh))),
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
pub fn of_a_number(name: &str, arguments: &[Expr], result: Type) -> Result<Typing, String> {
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

fn where_defined(call: &Call, function: impl Fn(f64) -> f64, is_outside: impl Fn(f64) -> bool) -> Result<Column> {
    let (column, values) = (call.columns[0], call.columns[0].floats());
    match (0..values.len()).find(|&row| is_outside(values[row]) && column.is_valid(row)) {
        Some(row) => {
            let hint = if matches!(call.name, "acos" | "asin") {
                format!("; rounding can take a value past 1, so write {}(least(1, greatest(-1, ...)))", call.name)
            } else {
                String::new()
            };
            Err(Error::Input(format!("{}({}) is not defined{hint}", call.name, values[row])))
        }
        None => Ok(on_floats(call, function)),
    }
}

/// The value that lies furthest in `direction`. NULLs are skipped.
fn extreme(call: &Call, direction: Ordering) -> Column {
    if let [only] = call.columns {
        return Column::clone(only);
    }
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
