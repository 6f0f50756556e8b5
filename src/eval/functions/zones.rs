//! Time zones. Their rules are compiled in, so that all hosts agree.

use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone, TimeZoneDatabase};

use super::calendar_bounds::linear;
use super::definition::{Definition, Signature};
use super::row::{Last, checked};
use crate::column::calendar::infinite_sign;
use crate::column::{Column, DAY_MICROS, Values};
use crate::error::Result;
use crate::eval::call::Call;
use crate::eval::range::Span;
use crate::eval::rule::{Rule, Site};
use crate::query::{Type, Value};

const SECOND_MICROS: i64 = 1_000_000;

pub static FUNCTIONS: &[Definition] = &[
    Definition::new(&["local time"], Signature::of(&[Type::Text, Type::TIMESTAMP], Type::TIMESTAMP), |call| {
        converted(call, local_time)
    })
    .with_settings(&[0])
    .bounded(zone_bounds),
    Definition::new(&["universal time"], Signature::of(&[Type::Text, Type::TIMESTAMP], Type::TIMESTAMPTZ), |call| {
        converted(call, universal_time)
    })
    .with_settings(&[0])
    .bounded(zone_bounds),
];

/// A name of the IANA database in any letter case, or an offset east of Greenwich such as `UTC+3`.
pub fn zone_named(name: &str) -> Result<TimeZone, String> {
    let zone = TimeZoneDatabase::bundled().get(name).ok().filter(|zone| !zone.is_unknown());
    let zone = zone.or_else(|| offset_named(name).map(TimeZone::fixed));
    zone.ok_or_else(|| format!("unknown time zone '{name}'; write it like 'Europe/Oslo' or 'UTC+2'"))
}

/// Only whole hours, since DuckDB ignores the minutes of any other.
fn offset_named(name: &str) -> Option<Offset> {
    let offset = name.strip_prefix("UTC").or(name.strip_prefix("GMT"))?;
    let hours = offset.strip_suffix(":00").unwrap_or(offset);
    let hours = hours.parse::<i8>().ok().filter(|count| hours.starts_with(['+', '-']) && count.unsigned_abs() < 24)?;
    Offset::from_hours(hours).ok()
}

/// The whole second around a stored timestamp. The rules repeat every 400 years, so a far one is moved within their reach.
fn second_of(micros: i64) -> Option<Timestamp> {
    const CYCLE: i64 = 146_097 * 86_400;
    const REACH: i64 = 15 * CYCLE;
    let second = micros.div_euclid(SECOND_MICROS);
    Timestamp::from_second(if second > REACH { REACH + second % CYCLE } else { second.max(-REACH) }).ok()
}

fn local_time(zone: &TimeZone, micros: i64) -> Option<i64> {
    micros.checked_add(i64::from(zone.to_offset(second_of(micros)?).seconds()) * SECOND_MICROS)
}

/// A time that the clocks skipped or showed twice is taken as the later of its two readings.
pub fn universal_time(zone: &TimeZone, micros: i64) -> Option<i64> {
    let shown = second_of(micros)?;
    let meant = zone.to_ambiguous_timestamp(Offset::UTC.to_datetime(shown)).later().ok()?;
    micros.checked_add((meant.as_second() - shown.as_second()) * SECOND_MICROS)
}

fn converted(call: &Call, convert: fn(&TimeZone, i64) -> Option<i64>) -> Result<Column> {
    let mut last = Last::new();
    checked(call, Values::Int, |row| {
        let (zone, micros) = (last.get(row.text(0), zone_named)?, row.number(1));
        if let Some(sign) = infinite_sign(micros, call.ty) {
            return Ok(sign * i64::MAX);
        }
        convert(zone, micros).ok_or_else(|| format!("a timestamp is out of range in the time zone '{}'", row.text(0)))
    })
}

/// No zone is a whole day from UTC. One that is not constant may be unknown.
fn zone_bounds(site: Site) -> Option<Box<dyn Rule>> {
    if let Value::Text(name) = site.arguments[0].as_literal()? {
        zone_named(name).ok()?;
    }
    linear(site, vec![(1, Span::point(1.0))], Span::new(-DAY_MICROS as f64, DAY_MICROS as f64))
}
