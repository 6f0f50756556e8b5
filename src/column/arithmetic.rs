//! Arithmetic. Exact numbers never wrap; floats round as IEEE 754 does, in the width of their type.

use super::{Column, Values, extremes, mapped};
use crate::error::{Error, Result};
use crate::query::{Function, Storage, Type};

pub fn on_floats(function: Function, ty: Type, columns: &[&Column], valid: Option<Vec<bool>>) -> Result<Column> {
    fn unary(a: &[f64], operation: impl Fn(f64) -> f64) -> Vec<f64> {
        a.iter().map(|&a| operation(a)).collect()
    }
    fn binary(a: &[f64], b: &Column, operation: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        a.iter().zip(b.floats()).map(|(&a, &b)| operation(a, b)).collect()
    }
    let a = columns[0].floats();
    let is_outside: Option<fn(f64) -> bool> = match function {
        Function::Sqrt => Some(|x| x < 0.0),
        Function::Ln | Function::Log10 | Function::Log2 => Some(|x| x <= 0.0),
        Function::Asin | Function::Acos => Some(|x| x.abs() > 1.0),
        _ => None,
    };
    if let Some(is_outside) = is_outside
        && let Some(row) = (0..a.len()).find(|&row| is_outside(a[row]) && columns[0].is_valid(row))
    {
        return Err(Error::Input(format!("{}({}) is not defined", format!("{function:?}").to_lowercase(), a[row])));
    }
    let mut results = match function {
        Function::Add => binary(a, columns[1], |a, b| a + b),
        Function::Subtract => binary(a, columns[1], |a, b| a - b),
        Function::Multiply => binary(a, columns[1], |a, b| a * b),
        Function::Divide => binary(a, columns[1], |a, b| a / b),
        Function::Modulo => binary(a, columns[1], |a, b| a % b),
        Function::Power => binary(a, columns[1], f64::powf),
        Function::Atan2 => binary(a, columns[1], f64::atan2),
        Function::Negate => unary(a, |a| -a),
        Function::Abs => unary(a, f64::abs),
        Function::Sign => unary(a, |a| f64::from(i8::from(a > 0.0) - i8::from(a < 0.0))),
        Function::Floor => unary(a, f64::floor),
        Function::Ceil => unary(a, f64::ceil),
        Function::Trunc => unary(a, f64::trunc),
        Function::Round { digits } => unary(a, |a| round_float(a, digits)),
        Function::Sqrt => unary(a, f64::sqrt),
        Function::Exp => unary(a, f64::exp),
        Function::Ln => unary(a, f64::ln),
        Function::Log10 => unary(a, f64::log10),
        Function::Log2 => unary(a, f64::log2),
        Function::Sin => unary(a, f64::sin),
        Function::Cos => unary(a, f64::cos),
        Function::Tan => unary(a, f64::tan),
        Function::Asin => unary(a, f64::asin),
        Function::Acos => unary(a, f64::acos),
        Function::Atan => unary(a, f64::atan),
        Function::Radians => unary(a, f64::to_radians),
        Function::Degrees => unary(a, f64::to_degrees),
        _ => unreachable!("{function:?} does not take floats"),
    };
    if ty == Type::Float32 {
        results.iter_mut().for_each(|result| *result = f64::from(*result as f32));
    }
    Ok(Column { values: Values::Float(results), valid })
}

fn round_float(value: f64, digits: i8) -> f64 {
    let power = 10_f64.powi(digits.unsigned_abs().into());
    let rounded = if digits < 0 { (value / power).round() * power } else { (value * power).round() / power };
    if rounded.is_finite() { rounded } else { value }
}

/// `value / divisor`, with halves rounded away from zero.
pub fn divide_rounding(value: i128, divisor: i128) -> i128 {
    let remainder = (value % divisor).abs();
    value / divisor + if remainder >= divisor - remainder { value.signum() } else { 0 }
}

/// Integers, decimals, dates and times, as stored. `from` is the type of the first argument.
pub fn on_exact(
    function: Function,
    from: Type,
    ty: Type,
    columns: &[&Column],
    mut valid: Option<Vec<bool>>,
) -> Result<Column> {
    if let Some(results) = within_64_bits(function, ty, columns) {
        return Ok(Column { values: Values::Int(results), valid });
    }
    let (a, b) = (columns[0], columns[columns.len() - 1]);
    if matches!(function, Function::Modulo | Function::Divide) && (0..b.len()).any(|row| b.exact(row) == 0) {
        valid = Some((0..b.len()).map(|row| b.exact(row) != 0 && a.is_valid(row) && b.is_valid(row)).collect());
    }
    let dropped = 10_i128.pow(from.scale().saturating_sub(ty.scale()).into());
    let operation = |a: i128, b: i128| match function {
        Function::Add => a.checked_add(b),
        Function::Subtract => a.checked_sub(b),
        Function::Multiply => match (i64::try_from(a), i64::try_from(b)) {
            (Ok(a), Ok(b)) => Some(i128::from(a) * i128::from(b)),
            _ => a.checked_mul(b),
        },
        Function::Divide => a.checked_div(b),
        Function::Modulo => a.checked_rem(b),
        Function::Negate => a.checked_neg(),
        Function::Abs => a.checked_abs(),
        Function::Sign => Some(a.signum()),
        Function::Floor => Some(a.div_euclid(dropped)),
        Function::Ceil => Some(a.div_euclid(dropped) + i128::from(a % dropped != 0)),
        Function::Trunc => Some(a / dropped),
        Function::Round { digits } => {
            let zeros = 10_i128.checked_pow(digits.min(0).unsigned_abs().into())?;
            divide_rounding(a, dropped.checked_mul(zeros)?).checked_mul(zeros)
        }
        _ => unreachable!("{function:?} does not take exact numbers"),
    };
    let (least, greatest) = ty.stored_range();
    let mut results = Vec::with_capacity(a.len());
    for row in 0..a.len() {
        results.push(match operation(a.exact(row), b.exact(row)) {
            Some(result) if (least..=greatest).contains(&result) => result,
            _ if valid.as_ref().is_some_and(|valid| !valid[row]) => 0,
            _ => {
                let name = format!("{function:?}").to_lowercase();
                return Err(Error::Input(format!("overflow: a result of {name} does not fit in {ty}")));
            }
        });
    }
    Ok(Column { values: store_exact(results, ty), valid })
}

/// Each value plus `offset`. `None` if any sum, NULL or not, lies outside `least..=greatest`.
pub fn shifted(values: &[i64], offset: i128, (least, greatest): (i128, i128)) -> Option<Vec<i64>> {
    let (low, high) = extremes(values);
    let fits = |value: i64| offset.checked_add(value.into()).is_some_and(|sum| (least..=greatest).contains(&sum));
    (fits(low) && fits(high)).then(|| mapped(values, move |value| value.wrapping_add(offset as i64)))
}

/// Values that fit `ty`, in its storage.
pub fn store_exact(values: Vec<i128>, ty: Type) -> Values {
    match ty.storage() {
        Storage::Wide => Values::Wide(values),
        _ => Values::Int(values.into_iter().map(|value| value as i64).collect()),
    }
}

/// The common case, in loops with no branch on the function. `None` if any row, NULL or not, might overflow or divide by zero.
fn within_64_bits(function: Function, ty: Type, columns: &[&Column]) -> Option<Vec<i64>> {
    fn each(a: &[i64], b: &[i64], ty: Type, operation: impl Fn(i64, i64) -> (i64, bool)) -> Option<Vec<i64>> {
        let (least, greatest) = (ty.stored_range().0 as i64, ty.stored_range().1 as i64);
        let mut overflowed = false;
        let checked = |(&a, &b): (&i64, &i64)| {
            let (result, wrapped) = operation(a, b);
            overflowed |= wrapped | (result < least) | (result > greatest);
            result
        };
        let results = a.iter().zip(b).map(checked).collect();
        (!overflowed).then_some(results)
    }
    let (Values::Int(a), Values::Int(b), Storage::Int) =
        (&columns[0].values, &columns[columns.len() - 1].values, ty.storage())
    else {
        return None;
    };
    match function {
        Function::Add => each(a, b, ty, i64::overflowing_add),
        Function::Subtract => each(a, b, ty, i64::overflowing_sub),
        Function::Multiply => each(a, b, ty, i64::overflowing_mul),
        Function::Modulo => each(a, b, ty, |a, b| a.checked_rem(b).map_or((0, true), |rest| (rest, false))),
        Function::Divide => each(a, b, ty, |a, b| a.checked_div(b).map_or((0, true), |quotient| (quotient, false))),
        Function::Abs => each(a, b, ty, |a, _| a.overflowing_abs()),
        _ => None,
    }
}
