//! Reads values from text, for literals, casts and the cells of text files.

use serde::{Deserialize, Serialize};

use super::calendar::{DAY_NANOS, MONTHS, days_of};
use super::exact::divide_rounding;
use super::interval::Interval;
use crate::query::Type;

const SECOND_NANOS: i64 = 1_000_000_000;
const HOUR_NANOS: i64 = 3600 * SECOND_NANOS;

/// The order of the numbers in a date. A leading four-digit year or a month's name speaks for itself under any order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    /// The year first, and with all four digits.
    Iso,
    Ymd,
    Dmy,
    Mdy,
}

/// A date, and perhaps a time and a zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Instant {
    /// Since 1970, in UTC.
    pub nanos: i128,
    pub has_time: bool,
    pub has_zone: bool,
}

pub fn float(text: &str) -> Option<f64> {
    text.parse().ok()
}

pub fn boolean(text: &str) -> Option<bool> {
    ["false", "true"].iter().position(|word| text.eq_ignore_ascii_case(word)).map(|position| position == 1)
}

/// The sign of an infinite date.
pub fn infinity(text: &str) -> Option<i64> {
    let (sign, word) = text.strip_prefix('-').map_or((1, text), |word| (-1, word));
    ["infinity", "inf"].iter().any(|known| word.eq_ignore_ascii_case(known)).then_some(sign)
}

/// A number as an integer of `scale` decimal places, rounded if it has more.
pub fn decimal(text: &str, scale: u8) -> Option<i128> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let digits = mantissa.strip_prefix(['-', '+']).unwrap_or(mantissa);
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    if whole.is_empty() && fraction.is_empty()
        || !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit())
    {
        return None;
    }
    let places = i32::from(scale) + i32::from(exponent.parse::<i16>().ok()?);
    // One digit past the last place decides the rounding.
    let fraction = &fraction[..fraction.len().min(places.max(0) as usize + 1)];
    let mut all = whole.bytes().chain(fraction.bytes());
    let size = all.try_fold(0_i128, |sum, digit| sum.checked_mul(10)?.checked_add((digit - b'0').into()))?;
    let shift = places - fraction.len() as i32;
    let power = 10_i128.checked_pow(shift.unsigned_abs())?;
    let size = if shift < 0 { divide_rounding(size, power) } else { size.checked_mul(power)? };
    Some(if text.starts_with('-') { -size } else { size })
}

/// The stored value of a type that is neither a float nor text. As in a cast, digits that the type lacks are cut off.
pub fn exact(text: &str, ty: Type) -> Option<i128> {
    let text = text.trim();
    match ty {
        Type::Bool => match text.to_ascii_lowercase().as_str() {
            "t" | "1" | "yes" => Some(1),
            "f" | "0" | "no" => Some(0),
            other => boolean(other).map(i128::from),
        },
        Type::Date | Type::Timestamp { .. } if let Some(sign) = infinity(text) => Some((sign * ty.infinity()?).into()),
        Type::Date | Type::Timestamp { .. } if text.eq_ignore_ascii_case("epoch") => Some(0),
        Type::Date | Type::Timestamp { .. } => {
            Some(instant(text, DateOrder::Iso)?.nanos.div_euclid(ty.tick_nanos()?.into()))
        }
        Type::Time => time(text).map(|nanos| (nanos / 1000).into()),
        Type::Interval => Interval::parse(text).filter(|read| read.months == 0).map(|read| read.micros.into()),
        Type::MonthInterval => Interval::parse(text).map(Interval::stored),
        _ => decimal(text, ty.scale()),
    }
}

struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn run(&mut self, belongs: impl Fn(&u8) -> bool) -> &'a [u8] {
        let (run, rest) = self.0.split_at(self.0.iter().take_while(|byte| belongs(byte)).count());
        self.0 = rest;
        run
    }

    fn eat(&mut self, choices: &[u8]) -> Option<u8> {
        let (&first, rest) = self.0.split_first().filter(|(first, _)| choices.contains(first))?;
        self.0 = rest;
        Some(first)
    }

    /// A number of at most `most` digits, and how many it had.
    fn number(&mut self, most: usize) -> Option<(i64, usize)> {
        let digits = self.run(u8::is_ascii_digit);
        let value = || digits.iter().fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
        (1..=most).contains(&digits.len()).then(|| (value(), digits.len()))
    }

    /// A number with its digit count, or a month's name with a count of zero.
    fn date_field(&mut self) -> Option<(i64, usize)> {
        let name = self.run(u8::is_ascii_alphabetic);
        if name.is_empty() {
            return self.number(4);
        }
        let is_start =
            |month: &&str| month.as_bytes().get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name));
        MONTHS.iter().position(is_start).filter(|_| name.len() >= 3).map(|month| (month as i64 + 1, 0))
    }

    fn date(&mut self, order: DateOrder) -> Option<i64> {
        let is_separator = |byte: &u8| b"-/., ".contains(byte);
        let (a, first_gap, b) = (self.date_field()?, self.run(is_separator), self.date_field()?);
        let (second_gap, c) = (self.run(is_separator), self.date_field()?);
        let is_named = a.1 == 0 || b.1 == 0;
        // 1.2.10 is more likely a version than a date.
        let is_numeric =
            first_gap == second_gap && (matches!(first_gap, b"-" | b"/") || first_gap == b"." && a.1 + b.1 + c.1 >= 6);
        let (year, month, day) = match (a.1, b.1, order) {
            _ if !is_named && !is_numeric => return None,
            (4, _, _) => (a, b, c),
            (0, _, _) => (c, a, b),
            (_, 0, _) | (_, _, DateOrder::Dmy) => (c, b, a),
            (_, _, DateOrder::Mdy) => (c, a, b),
            (2, _, DateOrder::Ymd) => (a, b, c),
            (_, _, DateOrder::Ymd | DateOrder::Iso) => return None,
        };
        let year = match year {
            (year, 4) => year,
            (year, 2) => year + if year < 69 { 2000 } else { 1900 },
            _ => return None,
        };
        days_of(year, month.0, day.0).filter(|_| month.1 <= 2 && (1..=2).contains(&day.1))
    }

    /// Hours of up to `hour_digits` digits, and the nanoseconds in the minutes and seconds after them.
    fn clock(&mut self, hour_digits: usize) -> Option<(i64, i64)> {
        let (hours, _) = self.number(hour_digits)?;
        self.eat(b":")?;
        let mut nanos = self.sixtieths()? * 60 * SECOND_NANOS;
        if self.eat(b":").is_some() {
            nanos += self.sixtieths()? * SECOND_NANOS;
            if self.eat(b".,").is_some() {
                let (fraction, digits) = self.number(9)?;
                nanos += fraction * 10_i64.pow(9 - digits as u32);
            }
        }
        Some((hours, nanos))
    }

    fn sixtieths(&mut self) -> Option<i64> {
        self.number(2).filter(|&(value, digits)| value < 60 && digits == 2).map(|(value, _)| value)
    }

    /// Nanoseconds since midnight.
    fn time(&mut self) -> Option<i64> {
        let (mut hour, nanos) = self.clock(2)?;
        let rest = self.0.trim_ascii_start();
        if let Some(half) =
            [b"am", b"pm"].iter().position(|half| rest.get(..2).is_some_and(|word| word.eq_ignore_ascii_case(*half)))
        {
            hour = (1..=12).contains(&hour).then_some(hour % 12 + 12 * half as i64)?;
            self.0 = &rest[2..];
        }
        Some(hour * HOUR_NANOS + nanos).filter(|&nanos| nanos <= DAY_NANOS)
    }

    /// Minutes east of UTC.
    fn zone(&mut self) -> Option<i64> {
        let name = self.run(u8::is_ascii_alphabetic);
        if !name.is_empty() && ![&b"Z"[..], b"z", b"UTC", b"GMT"].contains(&name) {
            return None;
        }
        let Some(sign) = self.eat(b"+-") else { return (!name.is_empty()).then_some(0) };
        let (hours, minutes) = match self.number(4)? {
            (both, 3..) => (both / 100, both % 100),
            (hours, _) if self.eat(b":").is_some() => (hours, self.number(2)?.0),
            (hours, _) => (hours, 0),
        };
        (hours < 24 && minutes < 60).then_some((hours * 60 + minutes) * if sign == b'-' { -1 } else { 1 })
    }
}

pub fn instant(text: &str, order: DateOrder) -> Option<Instant> {
    let mut cursor = Cursor(text.as_bytes());
    let mut nanos = i128::from(cursor.date(order)?) * i128::from(DAY_NANOS);
    let has_time = !cursor.0.is_empty();
    if has_time {
        cursor.eat(b"Tt ,")?;
        cursor.run(|byte| *byte == b' ');
        nanos += i128::from(cursor.time()?);
        cursor.run(|byte| *byte == b' ');
    }
    let has_zone = !cursor.0.is_empty();
    if has_zone {
        nanos -= i128::from(cursor.zone()?) * 60_000_000_000;
    }
    cursor.0.is_empty().then_some(Instant { nanos, has_time, has_zone })
}

/// Nanoseconds since midnight.
pub fn time(text: &str) -> Option<i64> {
    let mut cursor = Cursor(text.as_bytes());
    cursor.time().filter(|&nanos| cursor.0.is_empty() && nanos < DAY_NANOS)
}

/// The nanoseconds in a text such as `25:10:00`, `-0:30` or `1 day, 1:10:00`.
pub fn duration(text: &str) -> Option<i128> {
    let Some((days, rest)) = text.split_once(" day") else { return signed_clock(text) };
    let clock = rest.strip_prefix('s').unwrap_or(rest).trim_start_matches([',', ' ']);
    let nanos = if clock.is_empty() { 0 } else { signed_clock(clock)? };
    Some(i128::from(days.parse::<i32>().ok()?) * i128::from(DAY_NANOS) + nanos)
}

pub(super) fn signed_clock(text: &str) -> Option<i128> {
    let mut cursor = Cursor(text.as_bytes());
    let sign = if cursor.eat(b"+-") == Some(b'-') { -1 } else { 1 };
    let (hours, nanos) = cursor.clock(6)?;
    cursor.0.is_empty().then(|| sign * (i128::from(hours) * i128::from(HOUR_NANOS) + i128::from(nanos)))
}
