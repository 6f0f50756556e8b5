//! Writes a workbook's dates, times of day and durations as text.

use calamine::{Data, ExcelDateTime, ExcelDateTimeType, Range};
use jiff::{Span, SpanRelativeTo};

use crate::column::calendar::date_of;

const DAY_MILLIS: i64 = 86_400_000;
/// 30 December 1899 and 1 January 1904, in days from 1970.
const EPOCHS: [i64; 2] = [-25_569, -24_107];
/// Excel counts a 29 February 1900, so its serial numbers from 1 up to this one are a day behind.
const FALSE_LEAP_DAY: i64 = 60;
/// Beside a time of day, serial numbers below this are lengths of time rather than dates in January 1900.
const LONGEST_CLOCK_DAYS: f64 = 32.0;

/// What a column's serial numbers show about each other. The reader does not tell a date's format from a time's.
#[derive(Clone, Copy, Default)]
pub struct Serials {
    has_time_of_day: bool,
    has_days: bool,
    has_many_days: bool,
    has_negative_days: bool,
}

impl Serials {
    pub fn by_column(cells: &Range<Data>) -> Vec<Self> {
        let mut columns = vec![Self::default(); cells.width()];
        for (_, column, cell) in cells.used_cells() {
            if let Data::DateTime(moment) = cell
                && moment.is_datetime()
            {
                let (own, days) = (&mut columns[column], moment.as_f64());
                own.has_time_of_day |= days != 0.0 && days.abs() < 1.0;
                own.has_days |= days.abs() >= 1.0;
                own.has_many_days |= days.abs() >= LONGEST_CLOCK_DAYS;
                own.has_negative_days |= days <= -1.0;
            }
        }
        columns
    }

    pub fn is_date(self, moment: &ExcelDateTime) -> bool {
        let has_dates = self.has_many_days || self.has_negative_days || self.has_days && !self.has_time_of_day;
        let is_time_of_day = moment.as_f64() > 0.0 && moment.as_f64() < 1.0 && !self.has_negative_days;
        moment.is_datetime() && has_dates && !is_time_of_day
    }
}

pub fn counts_from_1904(moment: &ExcelDateTime) -> bool {
    *moment == ExcelDateTime::new(moment.as_f64(), ExcelDateTimeType::DateTime, true)
}

fn millis(moment: &ExcelDateTime) -> i64 {
    (moment.as_f64() * DAY_MILLIS as f64).round() as i64
}

/// `None` if no calendar has it.
pub fn date(moment: &ExcelDateTime) -> Option<String> {
    let (serial, time) = (millis(moment).div_euclid(DAY_MILLIS), millis(moment).rem_euclid(DAY_MILLIS));
    let is_1904 = counts_from_1904(moment);
    let is_behind = !is_1904 && (1..FALSE_LEAP_DAY).contains(&serial);
    let date = date_of(EPOCHS[usize::from(is_1904)] + serial + i64::from(is_behind))?;
    Some(if time == 0 { date.to_string() } else { format!("{date} {}", clock(i128::from(time) * 1_000_000)) })
}

/// A time of day, or a length of time.
pub fn duration(moment: &ExcelDateTime) -> String {
    clock(i128::from(millis(moment)) * 1_000_000)
}

/// OpenDocument has both as ISO 8601 durations, such as `PT5M30S` and `-P1DT2H`. Months have no fixed length.
pub fn iso_duration(text: &str) -> Option<String> {
    let span: Span = text.parse().ok()?;
    Some(clock(span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?.as_nanos()))
}

fn clock(nanos: i128) -> String {
    let sign = if nanos < 0 { "-" } else { "" };
    let (seconds, fraction) = (nanos.abs() / 1_000_000_000, nanos.abs() % 1_000_000_000);
    let whole = format!("{sign}{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    match fraction {
        0 => whole,
        _ if fraction % 1_000_000 == 0 => format!("{whole}.{:03}", fraction / 1_000_000),
        _ => format!("{whole}.{fraction:09}"),
    }
}
