//! The functions that need a calendar: `extract`, `date_trunc`, adding months, `make_date`.

use chrono::{Datelike, Months, NaiveDate};

use super::{Column, Values};
use crate::error::{Error, Result};
use crate::query::{DatePart, Function, Type};

pub const DAY_NANOS: i64 = 86_400_000_000_000;

pub fn date_of(days: i64) -> Option<NaiveDate> {
    NaiveDate::from_epoch_days(days.try_into().ok()?)
}

pub fn days_of(year: i64, month: i64, day: i64) -> Option<i64> {
    Some(
        NaiveDate::from_ymd_opt(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?)?
            .to_epoch_days()
            .into(),
    )
}

/// The day and the nanoseconds into it. An interval is split towards zero, an instant towards the past.
pub fn split_day(value: i64, ty: Type) -> (i64, i64) {
    let tick = ty.tick_nanos().unwrap_or(1000);
    let ticks_a_day = DAY_NANOS / tick;
    match ty {
        Type::Interval => (value / ticks_a_day, value % ticks_a_day * tick),
        _ => (value.div_euclid(ticks_a_day), value.rem_euclid(ticks_a_day) * tick),
    }
}

fn join_day(days: i64, nanos: i64, ty: Type) -> Option<i64> {
    let tick = ty.tick_nanos()?;
    days.checked_mul(DAY_NANOS / tick)?.checked_add(nanos / tick)
}

/// `ty` is the type of the first argument.
pub fn apply(function: Function, ty: Type, columns: &[&Column], valid: Option<Vec<bool>>) -> Result<Column> {
    let first = columns[0].ints();
    if function == Function::Extract(DatePart::Epoch) {
        let tick = ty.tick_nanos().unwrap_or(1000) as f64;
        let seconds = first
            .iter()
            .map(|&value| if tick > 1e9 { value as f64 * (tick / 1e9) } else { value as f64 / (1e9 / tick) });
        return Ok(Column { values: Values::Float(seconds.collect()), valid });
    }
    let one = |row: usize| match function {
        Function::Extract(part) => extract(part, first[row], ty),
        Function::DateTrunc(part) => truncate(part, first[row], ty),
        Function::AddMonths => add_months(first[row], columns[1].ints()[row], ty),
        _ => days_of(first[row], columns[1].ints()[row], columns[2].ints()[row]),
    };
    let checked = |row: usize| {
        let is_null = valid.as_ref().is_some_and(|valid| !valid[row]);
        one(row).or(is_null.then_some(0)).ok_or_else(|| {
            let arguments: Vec<String> = columns.iter().map(|column| column.ints()[row].to_string()).collect();
            Error::Input(format!("a date is out of range in {function:?}({})", arguments.join(", ")))
        })
    };
    Ok(Column { values: Values::Int((0..first.len()).map(checked).collect::<Result<_>>()?), valid })
}

fn extract(part: DatePart, value: i64, ty: Type) -> Option<i64> {
    const SECOND: i64 = 1_000_000_000;
    let (days, nanos) = split_day(value, ty);
    Some(match part {
        DatePart::Hour => nanos / (3600 * SECOND),
        DatePart::Minute => nanos / (60 * SECOND) % 60,
        DatePart::Second => nanos / SECOND % 60,
        DatePart::Millisecond => nanos % (60 * SECOND) / 1_000_000,
        DatePart::Microsecond => nanos % (60 * SECOND) / 1000,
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
        DatePart::Hour => (days, 3_600_000_000_000),
        DatePart::Minute => (days, 60_000_000_000),
        DatePart::Second | DatePart::Epoch => (days, 1_000_000_000),
        DatePart::Millisecond => (days, 1_000_000),
        DatePart::Microsecond => (days, 1000),
    };
    join_day(days, nanos - nanos % step, ty)
}

/// A day past the end of the new month becomes its last day.
fn add_months(value: i64, months: i64, ty: Type) -> Option<i64> {
    let (days, nanos) = split_day(value, ty);
    let (date, step) = (date_of(days)?, Months::new(months.unsigned_abs().try_into().ok()?));
    let moved = if months < 0 { date.checked_sub_months(step) } else { date.checked_add_months(step) }?;
    join_day(moved.to_epoch_days().into(), nanos, ty)
}
