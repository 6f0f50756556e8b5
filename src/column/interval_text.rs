//! Reads an interval from text.

use super::exact::divide_rounding;
use super::interval::{DAY_MICROS, Interval, MONTH_MICROS};
use super::parse::{decimal, signed_clock};

/// Its names but for a plural's s, its months, and its microseconds.
type Unit = (&'static [&'static str], i32, i64);

/// `ms` comes before `m`, of which it is no plural.
const UNITS: [Unit; 13] = [
    (&["millennium", "millennia", "mil"], 12_000, 0),
    (&["century", "centuries", "cent"], 1200, 0),
    (&["decade", "dec"], 120, 0),
    (&["year", "yr", "y"], 12, 0),
    (&["quarter"], 3, 0),
    (&["month", "mon"], 1, 0),
    (&["week", "w"], 0, 7 * DAY_MICROS),
    (&["day", "d"], 0, DAY_MICROS),
    (&["hour", "hr", "h"], 0, 3_600_000_000),
    (&["millisecond", "msecond", "msec", "ms"], 0, 1000),
    (&["microsecond", "usecond", "usec", "us"], 0, 1),
    (&["minute", "min", "m"], 0, 60_000_000),
    (&["second", "sec", "s"], 0, 1_000_000),
];

fn unit_named(name: &str) -> Option<&'static Unit> {
    let name = name.to_ascii_lowercase();
    let is_named = |known: &&str| *known == name || name.strip_suffix('s') == Some(known);
    UNITS.iter().find(|(names, ..)| names.iter().any(is_named))
}

impl Interval {
    /// One of a unit such as `hours`, in any letter case.
    pub fn of_unit(name: &str) -> Option<Self> {
        unit_named(name).map(|&(_, months, micros)| Self { months, micros })
    }

    /// The usual name of such a unit.
    pub fn unit_name(name: &str) -> Option<&'static str> {
        unit_named(name).map(|(names, ..)| names[0])
    }

    /// Reads a text such as `1 year 2.5 days 03:00:00`. A number alone is seconds.
    pub fn parse(text: &str) -> Option<Self> {
        Self::with_hours(text).map(|(interval, _)| interval)
    }

    /// The microseconds that such a text does not spell as whole days or months: 36 hours of `1 day 36 hours`.
    pub fn hours_in(text: &str) -> Option<i64> {
        Self::with_hours(text)?.1.try_into().ok()
    }

    fn with_hours(text: &str) -> Option<(Self, i128)> {
        if let Some(micros) = decimal(text.trim(), 6) {
            return Some((Self { months: 0, micros: micros.try_into().ok()? }, micros));
        }
        let (mut months, mut micros, mut hours) = (0_i128, 0_i128, 0_i128);
        let mut words = words(text).peekable();
        words.peek()?;
        while let Some(word) = words.next() {
            if let Some(nanos) = signed_clock(word) {
                micros += nanos / 1000;
                hours += nanos / 1000;
            } else if word.eq_ignore_ascii_case("ago") && words.peek().is_none() {
                (months, micros, hours) = (-months, -micros, -hours);
            } else {
                let unit = Self::of_unit(words.next()?)?;
                let term = unit.times(word)?;
                months += i128::from(term.months);
                micros += i128::from(term.micros);
                hours += i128::from(if unit.micros % DAY_MICROS == 0 { term.micros % DAY_MICROS } else { term.micros });
            }
        }
        Some((Self { months: months.try_into().ok()?, micros: micros.try_into().ok()? }, hours))
    }

    /// Of a unit. A fraction of a year is rounded to months, and one of a month becomes days.
    fn times(self, amount: &str) -> Option<Self> {
        const PLACES: u8 = 12;
        const ONE: i128 = 10_i128.pow(PLACES as u32);
        let amount = decimal(amount, PLACES)?;
        let months = amount.checked_mul(self.months.into())?;
        let (months, micros) = match (self.months, self.micros) {
            (12.., _) => (divide_rounding(months, ONE), 0),
            (1.., _) => (months / ONE, divide_rounding(months % ONE * i128::from(MONTH_MICROS), ONE)),
            (_, 1) => (0, amount / ONE),
            _ => (0, divide_rounding(amount.checked_mul(self.micros.into())?, ONE)),
        };
        Some(Self { months: months.try_into().ok()?, micros: micros.try_into().ok()? })
    }
}

/// Split at spaces, and between a number and its unit.
fn words(text: &str) -> impl Iterator<Item = &str> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        let is_name = rest.chars().next()?.is_alphabetic();
        let end = rest.find(|next: char| next.is_whitespace() || next.is_alphabetic() != is_name);
        let (word, after) = rest.split_at(end.unwrap_or(rest.len()));
        rest = after;
        Some(word)
    })
}
