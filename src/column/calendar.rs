//! Days and times of day, from and to stored values.

use chrono::{Datelike, NaiveDate};

use crate::query::Type;

pub const DAY_NANOS: i64 = 86_400_000_000_000;

pub const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

/// 1 for infinity and -1 for its negative; `None` for a finite instant, and for any other type.
#[inline(always)]
pub fn infinite_sign(value: i64, ty: Type) -> Option<i64> {
    (value.unsigned_abs() >= ty.infinity()?.unsigned_abs()).then(|| value.signum())
}

/// Months since the start of the year 0.
pub fn month_number(date: NaiveDate) -> i64 {
    12 * i64::from(date.year()) + i64::from(date.month0())
}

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
        // 24:00:00 is the end of a day, and not its start.
        Type::Time if value == ticks_a_day => (0, DAY_NANOS),
        _ => (value.div_euclid(ticks_a_day), value.rem_euclid(ticks_a_day) * tick),
    }
}

/// The inverse of [`split_day`] for an instant.
pub fn join_day(days: i64, nanos: i64, ty: Type) -> Option<i64> {
    let tick = ty.tick_nanos()?;
    days.checked_mul(DAY_NANOS / tick)?.checked_add(nanos / tick)
}
