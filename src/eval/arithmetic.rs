//! Arithmetic. Exact numbers never wrap; floats round as IEEE 754 does, in the width of their type.

use super::call::Call;
use crate::column::{Column, Values, extremes, mapped, store_exact, vectorised};
use crate::error::{Error, Result};
use crate::query::{Function, Storage, Type, Value};

/// `+ - * / %` and negation.
pub fn operate(function: Function, call: &Call) -> Result<Column> {
    if call.ty.is_float() {
        return Ok(match function {
            Function::Add => on_float_pairs(call, |a, b| a + b),
            Function::Subtract => on_float_pairs(call, |a, b| a - b),
            Function::Multiply => on_float_pairs(call, |a, b| a * b),
            Function::Divide => on_float_pairs(call, |a, b| a / b),
            Function::Modulo => on_float_pairs(call, |a, b| a % b),
            _ => on_floats(call, |a| -a),
        });
    }
    let divided = |quotient: Option<i64>| quotient.map_or((0, true), |quotient| (quotient, false));
    let quick = match function {
        Function::Add => within_64_bits(call, i64::overflowing_add),
        Function::Subtract => within_64_bits(call, i64::overflowing_sub),
        Function::Multiply => {
            within_64_bits(call, short_product).or_else(|| within_64_bits(call, i64::overflowing_mul))
        }
        Function::Divide => within_64_bits(call, |a, b| divided(a.checked_div(b))),
        Function::Modulo => within_64_bits(call, |a, b| divided(a.checked_rem(b))),
        _ => within_64_bits(call, |a, _| a.overflowing_neg()),
    };
    if let Some(column) = quick {
        return Ok(column);
    }
    match function {
        Function::Add => on_exact(call, i128::checked_add),
        Function::Subtract => on_exact(call, i128::checked_sub),
        Function::Multiply => on_exact(call, multiply),
        Function::Divide => divide(call, i128::checked_div),
        Function::Modulo => divide(call, i128::checked_rem),
        _ => on_exact(call, |a, _| a.checked_neg()),
    }
}

/// Flags a factor beyond 32 bits. Only such products have a vector instruction.
#[inline(always)]
fn short_product(a: i64, b: i64) -> (i64, bool) {
    let (short_a, short_b) = (i64::from(a as i32), i64::from(b as i32));
    (short_a * short_b, (short_a != a) | (short_b != b))
}

fn multiply(a: i128, b: i128) -> Option<i128> {
    match (i64::try_from(a), i64::try_from(b)) {
        (Ok(a), Ok(b)) => Some(i128::from(a) * i128::from(b)),
        _ => a.checked_mul(b),
    }
}

/// NULL where the divisor is zero.
fn divide(call: &Call, operation: fn(i128, i128) -> Option<i128>) -> Result<Column> {
    let divisors = call.columns[1];
    let is_usable = (0..call.rows()).map(|row| divisors.is_valid(row) && divisors.exact(row) != 0).collect();
    let usable = Column::with_valid(divisors.values.clone(), is_usable);
    on_exact(&Call { columns: &[call.columns[0], &usable], ..*call }, operation)
}

pub fn on_floats(call: &Call, operation: impl Fn(f64) -> f64) -> Column {
    in_own_width(call, mapped(call.columns[0].floats(), operation))
}

pub fn on_float_pairs(call: &Call, operation: impl Fn(f64, f64) -> f64) -> Column {
    let pairs = call.columns[0].floats().iter().zip(call.columns[1].floats());
    in_own_width(call, pairs.map(|(&a, &b)| operation(a, b)).collect())
}

fn in_own_width(call: &Call, mut results: Vec<f64>) -> Column {
    if call.ty == Type::Float32 {
        results.iter_mut().for_each(|result| *result = f64::from(*result as f32));
    }
    call.result(Values::Float(results))
}

/// For integers, decimals, dates and times, as stored. `operation` takes the first argument and the last, and gives
/// `None` on overflow.
pub fn on_exact(call: &Call, operation: impl Fn(i128, i128) -> Option<i128>) -> Result<Column> {
    let (first, last) = (call.columns[0], call.columns[call.columns.len() - 1]);
    let (least, greatest) = call.ty.stored_range();
    let valid = call.valid();
    let mut results = Vec::with_capacity(call.rows());
    for row in 0..call.rows() {
        results.push(match operation(first.exact(row), last.exact(row)) {
            Some(result) if (least..=greatest).contains(&result) => result,
            _ if valid.as_ref().is_some_and(|valid| !valid[row]) => 0,
            _ => return Err(Error::Input(format!("overflow: a result of {} does not fit in {}", call.name, call.ty))),
        });
    }
    Ok(Column { values: store_exact(results, call.ty), valid })
}

/// The common case of [`on_exact`], in a loop with no branch. `None` if `operation` flags any row, NULL or not.
pub fn within_64_bits(call: &Call, operation: impl Fn(i64, i64) -> (i64, bool)) -> Option<Column> {
    let (first, last) = (call.columns[0], call.columns[call.columns.len() - 1]);
    let (Values::Int(first), Values::Int(last), Storage::Int) = (&first.values, &last.values, call.ty.storage()) else {
        return None;
    };
    let (least, greatest) = call.ty.stored_range();
    let (least, greatest) = (least as i64, greatest as i64);
    let mut results = vec![0; first.len()];
    let is_flagged = vectorised(
        #[inline(always)]
        || {
            let mut flags = 0_u64;
            for ((slot, &a), &b) in results.iter_mut().zip(first).zip(last) {
                let (result, wrapped) = operation(a, b);
                flags |= u64::from(wrapped | (result < least) | (result > greatest));
                *slot = result;
            }
            flags != 0
        },
    );
    (!is_flagged).then(|| call.result(Values::Int(results)))
}

/// A column and a constant, as in nearly every band, unless that needs more care.
pub fn with_literal(function: Function, ty: Type, column: &Column, literal: &Value) -> Option<Column> {
    let values = match (&column.values, literal) {
        (Values::Int(values), &Value::Exact(constant)) if ty.storage() == Storage::Int => Values::Int(match function {
            Function::Add => shifted(values, constant, ty.stored_range())?,
            Function::Subtract => shifted(values, constant.checked_neg()?, ty.stored_range())?,
            Function::Divide => divided(values, constant, |quotient, _| quotient)?,
            Function::Modulo => divided(values, constant, |_, remainder| remainder)?,
            _ => return None,
        }),
        (Values::Float(values), &Value::Float(bits)) if ty == Type::Float64 => {
            let constant = f64::from_bits(bits);
            Values::Float(match function {
                Function::Add => mapped(values, move |value| value + constant),
                Function::Subtract => mapped(values, move |value| value - constant),
                Function::Multiply => mapped(values, move |value| value * constant),
                Function::Divide => mapped(values, move |value| value / constant),
                _ => return None,
            })
        }
        _ => return None,
    };
    Some(Column { values, valid: column.valid.clone() })
}

/// One of each value's quotient and remainder, with the value's sign. `None` unless the divisor is positive. Multiplying
/// by its reciprocal is several times quicker than dividing, and gives a quotient that is at most one too low.
fn divided(values: &[i64], divisor: i128, part: impl Fn(u64, u64) -> u64 + Copy) -> Option<Vec<i64>> {
    let divisor = u64::try_from(divisor).ok()?;
    let reciprocal = u128::from(u64::MAX.checked_div(divisor)?);
    if values.iter().fold(divisor, |bits, &value| bits | value as u64) < SHORT {
        return Some(divided_as_doubles(values, divisor, part));
    }
    let of = |&value: &i64| {
        let size = value.unsigned_abs();
        let estimate = ((u128::from(size) * reciprocal) >> 64) as u64;
        let rest = size - estimate * divisor;
        let is_low = u64::from(rest >= divisor);
        let unsigned = part(estimate + is_low, rest - is_low * divisor) as i64;
        if value < 0 { unsigned.wrapping_neg() } else { unsigned }
    };
    Some(values.iter().map(of).collect())
}

/// Below this, a quotient of doubles is within a half of the true one, and its product with the divisor is exact.
const SHORT: u64 = 1 << 50;

/// The same for numbers below [`SHORT`] that are not negative, in a vector loop.
fn divided_as_doubles(values: &[i64], divisor: u64, part: impl Fn(u64, u64) -> u64 + Copy) -> Vec<i64> {
    // An integer added to this lies in its low bits, and a fraction is rounded there.
    const BASE: f64 = (1_u64 << 52) as f64;
    let (by, reciprocal) = (divisor as f64, 1.0 / divisor as f64);
    mapped(
        values,
        #[inline(always)]
        move |value| {
            let value = f64::from_bits(BASE.to_bits() | value as u64) - BASE;
            let nearest = value * reciprocal + BASE - BASE;
            let quotient = if nearest * by > value { nearest - 1.0 } else { nearest };
            let whole = |number: f64| (number + BASE).to_bits() ^ BASE.to_bits();
            part(whole(quotient), whole(value - quotient * by)) as i64
        },
    )
}

/// Each value plus `offset`. `None` if any sum, NULL or not, lies outside `least..=greatest`.
pub fn shifted(values: &[i64], offset: i128, (least, greatest): (i128, i128)) -> Option<Vec<i64>> {
    let (low, high) = extremes(values);
    let fits = |value: i64| offset.checked_add(value.into()).is_some_and(|sum| (least..=greatest).contains(&sum));
    (fits(low) && fits(high)).then(|| mapped(values, move |value| value.wrapping_add(offset as i64)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reciprocal_divides_as_the_processor_does() {
        let mut random = fastrand::Rng::with_seed(1);
        for round in 0..2000 {
            let divisor = (random.i64(1..) >> (round % 63)).max(1);
            let mut values: Vec<i64> = (0..50).map(|_| random.i64(..) >> random.u32(..64)).collect();
            values.extend([i64::MIN, i64::MAX, divisor, divisor - 1, -divisor, i64::MAX / divisor * divisor]);
            if round % 2 == 0 {
                values.iter_mut().for_each(|value| *value &= SHORT as i64 - 1);
                values.extend([0, 1].map(|less| ((SHORT as i64 - 1) / divisor * divisor - less).max(0)));
            }
            let each =
                |operation: fn(i64, i64) -> i64| Some(values.iter().map(|&value| operation(value, divisor)).collect());
            assert_eq!(divided(&values, divisor.into(), |quotient, _| quotient), each(|a, b| a / b));
            assert_eq!(divided(&values, divisor.into(), |_, remainder| remainder), each(|a, b| a % b));
        }
    }
}
