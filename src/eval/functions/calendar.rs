//! The functions that need a calendar.

use chrono::{Datelike, Months};

use super::calendar_bounds::{difference_bounds, month_bounds, part_bounds, truncation_bounds};
use super::date_part::{DatePart, tick};
use super::definition::{Definition, Signature, Typing};
use crate::column::calendar::{DAY_NANOS, date_of, days_of, join_day, split_day};
use crate::column::{Column, Values, mapped};
use crate::error::{Error, Result};
use crate::eval::call::Call;
use crate::query::{Expr, Type};

const SECOND_NANOS: i64 = 1_000_000_000;

pub static FUNCTIONS: &[Definition] = &[
    Definition::new(&["date_part"], Signature::Rule(part_types), date_part).bounded(part_bounds),
    Definition::new(&["date_trunc"], Signature::Rule(part_types), date_trunc).bounded(truncation_bounds),
    Definition::new(&["date_diff", "datediff"], Signature::Rule(difference_types), date_diff)
        .bounded(difference_bounds),
    Definition::new(&["add_months"], Signature::Rule(month_types), add_months).bounded(month_bounds),
    Definition::new(&["make_date"], Signature::of(&[Type::BIGINT; 3], Type::Date), make_date).partial(),
];

fn part_types(name: &str, arguments: &[Expr]) -> Option<Result<Typing, String>> {
    let [part, value] = arguments else { return None };
    let truncates = name == "date_trunc";
    Some(DatePart::in_argument(name, part).and_then(|part| {
        let has_part = match value.ty {
            Type::Time => !truncates && part >= DatePart::Hour,
            Type::Interval => !truncates && (part >= DatePart::Hour || part == DatePart::Day),
            ty => ty.is_instant() || ty == Type::Null,
        };
        if !has_part {
            return Err(format!("a value of type {} has no {}", value.ty, part.name()));
        }
        let (argument, result) = match part {
            _ if truncates => (value.ty.with_time(), value.ty.with_time()),
            DatePart::Epoch => (value.ty, Type::Float64),
            _ => (value.ty, Type::BIGINT),
        };
        Ok(Typing { arguments: vec![Type::Text, argument], result })
    }))
}

fn difference_types(name: &str, arguments: &[Expr]) -> Option<Result<Typing, String>> {
    let [part, start, end] = arguments else { return None };
    Some(DatePart::in_argument(name, part).and_then(|part| {
        // A string is read as a timestamp.
        let types =
            [start.ty, end.ty].map(|ty| if matches!(ty, Type::Text | Type::Null) { Type::TIMESTAMP } else { ty });
        let are_times = types == [Type::Time; 2] && part >= DatePart::Hour;
        if !are_times && !types.iter().all(|ty| ty.is_instant()) {
            return Err(format!("{name} cannot count a {} from {} to {}", part.name(), start.ty, end.ty));
        }
        Ok(Typing { arguments: vec![Type::Text, types[0], types[1]], result: Type::BIGINT })
    }))
}

fn month_types(_: &str, arguments: &[Expr]) -> Option<Result<Typing, String>> {
    let [instant, _] = arguments else { return None };
    let result = instant.ty.with_time();
    if !result.is_instant() {
        return Some(Err(format!("cannot add months to {result}")));
    }
    Some(Ok(Typing { arguments: vec![result, Type::BIGINT], result }))
}

/// `one` gives the result for a row, or `None` if that is no date.
fn by_row(call: &Call, one: impl Fn(usize) -> Option<i64>) -> Result<Column> {
    let valid = call.valid();
    let mut results = Vec::with_capacity(call.rows());
    for row in 0..call.rows() {
        results.push(match one(row) {
            Some(result) => result,
            None if valid.as_ref().is_some_and(|valid| !valid[row]) => 0,
            None => return Err(out_of_range(call, row)),
        });
    }
    Ok(Column { values: Values::Int(results), valid })
}

fn out_of_range(call: &Call, row: usize) -> Error {
    let stored = |column: &&Column| match &column.values {
        Values::Text(texts) => texts.get(row).to_owned(),
        _ => column.exact(row).to_string(),
    };
    let arguments: Vec<String> = call.columns.iter().map(stored).collect();
    Error::Input(format!("a date is out of range in {}({})", call.name, arguments.join(", ")))
}

fn date_part(call: &Call) -> Result<Column> {
    let part = DatePart::in_argument(call.name, &call.arguments[0]).map_err(Error::Internal)?;
    let (values, ty) = (call.columns[1].ints(), call.arguments[1].ty);
    if part == DatePart::Epoch {
        return Ok(call.result(Values::Float(mapped(values, |value| epoch(value as f64, ty)))));
    }
    by_row(call, |row| extract(part, values[row], ty))
}

/// The seconds in a stored value.
fn epoch(value: f64, ty: Type) -> f64 {
    let tick = tick(ty);
    if tick > 1e9 { value * (tick / 1e9) } else { value / (1e9 / tick) }
}

fn extract(part: DatePart, value: i64, ty: Type) -> Option<i64> {
    let (days, nanos) = split_day(value, ty);
    Some(match part {
        DatePart::Hour => nanos / (3600 * SECOND_NANOS),
        DatePart::Minute => nanos / (60 * SECOND_NANOS) % 60,
        DatePart::Second => nanos / SECOND_NANOS % 60,
        DatePart::Millisecond => nanos % (60 * SECOND_NANOS) / 1_000_000,
        DatePart::Microsecond => nanos % (60 * SECOND_NANOS) / 1000,
        DatePart::Day if ty == Type::Interval => days,
        DatePart::Day => date_of(days)?.day().into(),
        DatePart::DayOfWeek => date_of(days)?.weekday().num_days_from_sunday().into(),
        DatePart::IsoDayOfWeek => date_of(days)?.weekday().number_from_monday().into(),
        DatePart::DayOfYear => date_of(days)?.ordinal().into(),
        DatePart::Week => date_of(days)?.iso_week().week().into(),
        DatePart::Month => date_of(days)?.month().into(),
        DatePart::Quarter => (date_of(days)?.month0() / 3 + 1).into(),
        DatePart::Year => date_of(days)?.year().into(),
        DatePart::Epoch => unreachable!("the epoch is a float"),
    })
}

fn date_trunc(call: &Call) -> Result<Column> {
    let part = DatePart::in_argument(call.name, &call.arguments[0]).map_err(Error::Internal)?;
    let values = call.columns[1].ints();
    by_row(call, |row| truncate(part, values[row], call.ty))
}

fn truncate(part: DatePart, value: i64, ty: Type) -> Option<i64> {
    let (days, nanos) = split_day(value, ty);
    let date = date_of(days)?;
    let first_of = |month: u32| days_of(date.year().into(), month.into(), 1);
    let (days, step) = match part {
        DatePart::Year => (first_of(1)?, DAY_NANOS),
        DatePart::Quarter => (first_of(date.month0() / 3 * 3 + 1)?, DAY_NANOS),
        DatePart::Month => (first_of(date.month())?, DAY_NANOS),
        DatePart::Week => (days - i64::from(date.weekday().num_days_from_monday()), DAY_NANOS),
        DatePart::Day | DatePart::DayOfWeek | DatePart::IsoDayOfWeek | DatePart::DayOfYear => (days, DAY_NANOS),
        DatePart::Hour => (days, 3600 * SECOND_NANOS),
        DatePart::Minute => (days, 60 * SECOND_NANOS),
        DatePart::Second | DatePart::Epoch => (days, SECOND_NANOS),
        DatePart::Millisecond => (days, 1_000_000),
        DatePart::Microsecond => (days, 1000),
    };
    join_day(days, nanos - nanos % step, ty)
}

/// A day past the end of the new month becomes its last day.
fn add_months(call: &Call) -> Result<Column> {
    let (values, months) = (call.columns[0].ints(), call.columns[1].ints());
    by_row(call, |row| {
        let (days, nanos) = split_day(values[row], call.ty);
        let date = date_of(days)?;
        let step = Months::new(months[row].unsigned_abs().try_into().ok()?);
        let moved = if months[row] < 0 { date.checked_sub_months(step) } else { date.checked_add_months(step) }?;
        join_day(moved.to_epoch_days().into(), nanos, call.ty)
    })
}

fn make_date(call: &Call) -> Result<Column> {
    let [years, months, days] = [0, 1, 2].map(|position| call.columns[position].ints());
    by_row(call, |row| days_of(years[row], months[row], days[row]))
}

/// How many boundaries of the part lie between two instants. As in DuckDB, weeks are whole runs of seven days.
fn date_diff(call: &Call) -> Result<Column> {
    let part = DatePart::in_argument(call.name, &call.arguments[0]).map_err(Error::Internal)?;
    let length = part.nanos().low as i64;
    let ordinal = |argument: usize, row: usize| {
        let (days, nanos) = split_day(call.columns[argument].ints()[row], call.arguments[argument].ty);
        let months = || date_of(days).map(|date| 12 * i64::from(date.year()) + i64::from(date.month0()));
        match part {
            DatePart::Year => Some(months()?.div_euclid(12)),
            DatePart::Quarter => Some(months()?.div_euclid(3)),
            DatePart::Month => months(),
            DatePart::Week => Some(days),
            _ => days.checked_mul(DAY_NANOS / length)?.checked_add(nanos / length),
        }
    };
    let days_a_unit = if part == DatePart::Week { 7 } else { 1 };
    by_row(call, |row| Some(ordinal(2, row)?.checked_sub(ordinal(1, row)?)? / days_a_unit))
}
