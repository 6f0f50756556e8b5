//! How far apart two instants are, in the calendar's units.

use chrono::{Datelike, NaiveDate};

use super::calendar_bounds::{age_bounds, difference_bounds, rest_bounds};
use super::date_part::{DatePart, tick};
use super::definition::{Definition, Signature, Typing};
use super::instants::on_instants;
use super::row::Row;
use crate::column::Column;
use crate::column::calendar::{DAY_NANOS, date_of, month_number, split_day};
use crate::error::{Error, Result};
use crate::eval::call::Call;
use crate::query::{Expr, Type};

const COUNT: Signature = Signature::Rule(difference_types);

pub static FUNCTIONS: &[Definition] = &[
    Definition::new(&["date_diff"], COUNT, date_diff).bounded(difference_bounds),
    Definition::new(&["date_sub"], COUNT, date_sub).bounded(difference_bounds),
    Definition::new(&["age months"], Signature::of(&[Type::TIMESTAMP; 2], Type::BIGINT), |call| {
        on_instants(call, |row| Some(age(Moment::of(call, row, 1)?, Moment::of(call, row, 0)?).months))
    })
    .bounded(age_bounds),
    Definition::new(&["age rest"], Signature::of(&[Type::TIMESTAMP; 2], Type::Interval), |call| {
        on_instants(call, |row| Some(age(Moment::of(call, row, 1)?, Moment::of(call, row, 0)?).nanos / 1000))
    })
    .bounded(rest_bounds),
];

fn difference_types(name: &str, arguments: &[Expr]) -> Option<Result<Typing, String>> {
    let [part, start, end] = arguments else { return None };
    Some(DatePart::in_argument(name, part).and_then(DatePart::unit).and_then(|part| {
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

fn unit(call: &Call) -> Result<DatePart> {
    DatePart::in_argument(call.name, &call.arguments[0]).and_then(DatePart::unit).map_err(Error::Internal)
}

/// How many boundaries of the part lie between two instants. As in DuckDB, weeks are whole runs of seven days.
fn date_diff(call: &Call) -> Result<Column> {
    let part = unit(call)?;
    let (length, months) = (part.nanos().low as i64, part.months());
    let ordinal = |argument: usize, row: Row| {
        let (days, nanos) = split_day(row.number(argument), call.arguments[argument].ty);
        match (part, months) {
            (DatePart::Week, _) => Some(days),
            (DatePart::IsoYear, _) => Some(date_of(days)?.iso_week().year().into()),
            (_, Some(months @ 12..)) => Some(i64::from(date_of(days)?.year()) / (months / 12)),
            (_, Some(months)) => Some(month_number(date_of(days)?).div_euclid(months)),
            (_, None) => days.checked_mul(DAY_NANOS / length)?.checked_add(nanos / length),
        }
    };
    let days_a_unit = if part == DatePart::Week { 7 } else { 1 };
    on_instants(call, |row| Some(ordinal(2, row)?.checked_sub(ordinal(1, row)?)? / days_a_unit))
}

/// How many whole parts fit between two instants.
fn date_sub(call: &Call) -> Result<Column> {
    let part = unit(call)?;
    if let Some(months) = part.months() {
        return on_instants(call, |row| {
            Some(whole_months(Moment::of(call, row, 1)?, Moment::of(call, row, 2)?) / months)
        });
    }
    let length = part.nanos().low as i128;
    let [start_tick, end_tick] = [1, 2].map(|argument| tick(call.arguments[argument].ty) as i128);
    on_instants(call, |row| {
        let nanos = i128::from(row.number(2)) * end_tick - i128::from(row.number(1)) * start_tick;
        (nanos / length).try_into().ok()
    })
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Moment {
    date: NaiveDate,
    nanos: i64,
}

impl Moment {
    fn of(call: &Call, row: Row, argument: usize) -> Option<Self> {
        let (days, nanos) = split_day(row.number(argument), call.arguments[argument].ty);
        Some(Self { date: date_of(days)?, nanos })
    }
}

struct Age {
    months: i64,
    nanos: i64,
}

/// Subtracts field by field. A month that is borrowed has the days of the earlier instant's.
fn age(start: Moment, end: Moment) -> Age {
    if end < start {
        let Age { months, nanos } = age(end, start);
        return Age { months: -months, nanos: -nanos };
    }
    let months = month_number(end.date) - month_number(start.date);
    let nanos = (i64::from(end.date.day()) - i64::from(start.date.day())) * DAY_NANOS + end.nanos - start.nanos;
    if nanos >= 0 {
        return Age { months, nanos };
    }
    Age { months: months - 1, nanos: nanos + i64::from(start.date.num_days_in_month()) * DAY_NANOS }
}

/// From the 31st of January, a month is complete on the last day of February.
fn whole_months(mut start: Moment, end: Moment) -> i64 {
    if end < start {
        return -whole_months(end, start);
    }
    let last_day = end.date.day();
    if last_day == u32::from(end.date.num_days_in_month()) && start.date.day() > last_day {
        start.date = start.date.with_day(last_day).unwrap_or(start.date);
    }
    age(start, end).months
}
