//! The arithmetic of dates, times and intervals.

use super::conversion::{Typed, call, cast, coerce, is_string_literal, month_interval, named};
use super::literal;
use crate::column::{DAY_MICROS, MONTH_MICROS};
use crate::eval::named_call;
use crate::query::{Expr, Function, Operator, Type, Value};

/// `None` if the types do not go together under this operator.
pub fn arithmetic(function: Function, left: Expr, right: Expr) -> Option<Typed> {
    let is_sum = matches!(function, Function::Add | Function::Subtract);
    let is_scaling = matches!(function, Function::Multiply | Function::Divide);
    let commutes = matches!(function, Function::Add | Function::Multiply);
    Some(match (left.ty, right.ty) {
        (Type::Date, Type::Date) if function == Function::Subtract => call(function, vec![left, right], Type::BIGINT),
        (Type::Date, days) if is_sum && days.is_integer() => by_days(function, left, right),
        (Type::Date, Type::Time) if function == Function::Add => by_micros(function, left, right),
        (Type::Time, length) if is_sum && length.is_interval() => round_the_clock(function, left, right),
        (instant, length) if is_sum && instant.is_instant() && length.is_interval() => {
            moved(function, left, right, None)
        }
        (Type::Timestamp { .. }, _) if function == Function::Add && is_string_literal(&right) => {
            as_interval(right, Function::Cast).and_then(|length| moved(function, left, length, None))
        }
        (a, b) if function == Function::Subtract && a.is_instant() && b.is_instant() => elapsed(left, right),
        (Type::Interval, Type::Interval) if is_sum => call(function, vec![left, right], Type::Interval),
        (a, b) if is_sum && a.is_interval() && b.is_interval() => sum_of_parts(function, left, right),
        (length, factor) if is_scaling && length.is_interval() && factor.is_number() => scaled(function, left, right),
        (a, b) if commutes && rank(b) > rank(a) => return arithmetic(function, right, left),
        _ => return None,
    })
}

/// The operand of the higher rank is taken as the left one.
fn rank(ty: Type) -> u8 {
    match ty {
        Type::Date | Type::Timestamp { .. } => 3,
        Type::Time => 2,
        Type::Interval | Type::MonthInterval => 1,
        _ => 0,
    }
}

/// A cast to INTERVAL, which keeps any months of a literal or an interval.
pub fn as_interval(expr: Expr, function: Function) -> Typed {
    match expr.as_literal() {
        Some(Value::Text(text)) if let Ok(interval) = literal::interval(text) => Ok(interval),
        _ if expr.ty.is_interval() => Ok(expr),
        _ => cast(expr, Type::Interval, function),
    }
}

/// The months of an interval, and the rest of it. Where the interval is NULL, at least one of them is.
pub fn parts(interval: Expr) -> Result<[Expr; 2], String> {
    match named_call(&interval) {
        _ if interval.ty == Type::Interval => Ok([literal::integer(0), interval]),
        Some(("months and time", [months, rest])) => Ok([months.clone(), rest.clone()]),
        _ => stored_parts(interval),
    }
}

/// The same of one with months, but both are NULL where it is.
pub fn stored_parts(interval: Expr) -> Result<[Expr; 2], String> {
    Ok([named("months of", vec![interval.clone()], Type::BIGINT)?, named("time of", vec![interval], Type::Interval)?])
}

/// An interval as one length of time, with thirty days to a month.
pub fn length(interval: Expr) -> Typed {
    let [months, rest] = parts(as_interval(interval, Function::Cast)?)?;
    if is_zero(&months) {
        return Ok(rest);
    }
    let of_months = call(Function::Multiply, vec![literal::micros(MONTH_MICROS), months], Type::Interval)?;
    call(Function::Add, vec![of_months, rest], Type::Interval)
}

pub fn negative(interval: Expr) -> Typed {
    let [months, rest] = parts(interval)?;
    let months = call(Function::Negate, vec![months], Type::BIGINT)?;
    month_interval(months, call(Function::Negate, vec![rest], Type::Interval)?)
}

fn is_zero(expr: &Expr) -> bool {
    expr.as_literal() == Some(&Value::Exact(0))
}

fn signed(function: Function, count: Expr) -> Typed {
    if function == Function::Add { Ok(count) } else { call(Function::Negate, vec![count], Type::BIGINT) }
}

/// The rewrites move the terms of a sum between aliases, which is wrong for an infinite date. A constant is in no danger.
fn by_days(function: Function, date: Expr, days: Expr) -> Typed {
    match days.as_literal() {
        Some(_) => call(function, vec![date, days], Type::Date),
        None => named("add days", vec![date, signed(function, days)?], Type::Date),
    }
}

fn by_micros(function: Function, instant: Expr, mut micros: Expr) -> Typed {
    let ty = instant.ty.with_time();
    let instant = coerce(instant, ty)?;
    if ty.tick_nanos() == Some(1) {
        micros = call(Function::Multiply, vec![micros, literal::integer(1000)], Type::BIGINT)?;
    }
    call(function, vec![instant, micros], ty)
}

/// By the months, and then by the rest. As in DuckDB, a time with a zone that goes back by any part of the interval moves
/// by the hours first, then by the months, and then by the days. `hours` is that part of the interval, if it is known.
pub fn moved(function: Function, instant: Expr, interval: Expr, hours: Option<Expr>) -> Typed {
    let [months, mut rest] = parts(interval)?;
    if is_zero(&months) {
        return by_micros(function, instant, rest);
    }
    let ty = instant.ty.with_time();
    let months = coerce(signed(function, months)?, Type::BIGINT)?;
    let mut instant = coerce(instant, ty)?;
    if matches!(ty, Type::Timestamp { utc: true, .. }) {
        let hours = hours.map_or_else(|| after_whole_days(&rest), Ok)?;
        let early = early_time(function, &months, &rest, hours)?;
        if !is_zero(&early) {
            instant = by_micros(function, instant, early.clone())?;
            rest = call(Function::Subtract, vec![rest, early], Type::Interval)?;
        }
    }
    by_micros(function, named("add_months", vec![instant, months], ty)?, rest)
}

pub fn after_whole_days(length: &Expr) -> Typed {
    call(Function::Modulo, vec![length.clone(), literal::micros(DAY_MICROS)], Type::Interval)
}

/// The part of `rest` that a time with a zone moves by before it moves forward by `months`: its `hours`, or nothing.
fn early_time(function: Function, months: &Expr, rest: &Expr, hours: Expr) -> Typed {
    if is_zero(&hours) {
        return Ok(hours);
    }
    let days = call(Function::Subtract, vec![rest.clone(), hours.clone()], Type::Interval)?;
    let backward = Function::Compare(if function == Function::Add { Operator::Less } else { Operator::Greater });
    let parts_go_back = vec![
        call(Function::Compare(Operator::Less), vec![months.clone(), literal::integer(0)], Type::Bool)?,
        call(backward, vec![days, literal::micros(0)], Type::Bool)?,
        call(backward, vec![hours.clone(), literal::micros(0)], Type::Bool)?,
    ];
    let goes_back = call(Function::Or, parts_go_back, Type::Bool)?;
    call(Function::Case, vec![goes_back, hours, literal::micros(0)], Type::Interval)
}

fn round_the_clock(function: Function, time: Expr, interval: Expr) -> Typed {
    let on_some_day = by_micros(Function::Add, literal::epoch(Type::TIMESTAMP), time)?;
    cast(moved(function, on_some_day, interval, None)?, Type::Time, Function::Cast)
}

fn elapsed(end: Expr, start: Expr) -> Typed {
    let micros = |side: Expr| if side.ty.tick_nanos() == Some(1000) { Ok(side) } else { coerce(side, Type::TIMESTAMP) };
    call(Function::Subtract, vec![micros(end)?, micros(start)?], Type::Interval)
}

fn sum_of_parts(function: Function, left: Expr, right: Expr) -> Typed {
    let ([left_months, left_rest], [right_months, right_rest]) = (parts(left)?, parts(right)?);
    let months = call(function, vec![left_months, right_months], Type::BIGINT)?;
    month_interval(months, call(function, vec![left_rest, right_rest], Type::Interval)?)
}

/// Exact for a product with an integer; otherwise in doubles, and rounded to a microsecond.
fn scaled(function: Function, interval: Expr, factor: Expr) -> Typed {
    let is_exact = function == Function::Multiply && factor.ty.is_integer();
    match (interval.ty, is_exact) {
        (Type::Interval, true) => call(function, vec![interval, factor], Type::Interval),
        (Type::Interval, false) => {
            if function == Function::Divide && is_zero(&factor) {
                return Err("an interval cannot be divided by zero".into());
            }
            let micros = coerce(named("epoch_us", vec![interval], Type::BIGINT)?, Type::Float64)?;
            let micros = call(function, vec![micros, coerce(factor, Type::Float64)?], Type::Float64)?;
            named("nearest microsecond", vec![micros], Type::Interval)
        }
        (_, true) => {
            let [months, rest] = parts(interval)?;
            let times = |part: Expr, ty: Type| {
                if is_zero(&part) { Ok(part) } else { call(function, vec![part, factor.clone()], ty) }
            };
            // One part is multiplied even if it is zero, so that a NULL factor gives NULL.
            let months = call(function, vec![months, factor.clone()], Type::BIGINT)?;
            month_interval(months, times(rest, Type::Interval)?)
        }
        (_, false) => Err("a fraction of an interval with months is not supported; write it in days".into()),
    }
}
