//! The fields of dates and times, by name.

use crate::column::calendar::DAY_NANOS;
use crate::error::suggest;
use crate::eval::range::Span;
use crate::query::{Expr, Type, Value};

/// A field of a date or a time, from the longest to the shortest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd)]
pub enum DatePart {
    Year,
    Quarter,
    Month,
    Week,
    Day,
    DayOfWeek,
    IsoDayOfWeek,
    DayOfYear,
    Hour,
    Minute,
    Second,
    Millisecond,
    Microsecond,
    Epoch,
}

impl DatePart {
    /// A part's first name is its usual one.
    pub const NAMES: [(&str, Self); 16] = [
        ("year", Self::Year),
        ("quarter", Self::Quarter),
        ("month", Self::Month),
        ("week", Self::Week),
        ("day", Self::Day),
        ("dow", Self::DayOfWeek),
        ("dayofweek", Self::DayOfWeek),
        ("isodow", Self::IsoDayOfWeek),
        ("doy", Self::DayOfYear),
        ("dayofyear", Self::DayOfYear),
        ("hour", Self::Hour),
        ("minute", Self::Minute),
        ("second", Self::Second),
        ("millisecond", Self::Millisecond),
        ("microsecond", Self::Microsecond),
        ("epoch", Self::Epoch),
    ];

    /// In any letter case, singular or plural.
    pub fn named(name: &str) -> Result<Self, String> {
        let lower = name.to_lowercase();
        match Self::NAMES.iter().find(|(known, _)| *known == lower.trim_end_matches('s')) {
            Some((_, part)) => Ok(*part),
            None => {
                let hint = suggest(&lower, Self::NAMES.map(|(known, _)| known));
                Err(format!("the date part {name} is not supported{hint}"))
            }
        }
    }

    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, part)| *part == self).map_or("", |(name, _)| name)
    }

    /// The least and the greatest nanoseconds from one of its boundaries to the next.
    pub fn nanos(self) -> Span {
        let days = |least: f64, greatest: f64| Span::new(least, greatest).times(Span::point(DAY_NANOS as f64));
        match self {
            Self::Year => days(365.0, 366.0),
            Self::Quarter => days(89.0, 92.0),
            Self::Month => days(28.0, 31.0),
            Self::Week => days(7.0, 7.0),
            Self::Day | Self::DayOfWeek | Self::IsoDayOfWeek | Self::DayOfYear => days(1.0, 1.0),
            Self::Hour => Span::point(3600e9),
            Self::Minute => Span::point(60e9),
            Self::Second | Self::Epoch => Span::point(1e9),
            Self::Millisecond => Span::point(1e6),
            Self::Microsecond => Span::point(1e3),
        }
    }

    /// The part that the first argument of the function `name` names.
    pub fn in_argument(name: &str, argument: &Expr) -> Result<Self, String> {
        match argument.as_literal() {
            Some(Value::Text(part)) => Self::named(part),
            _ => Err(format!("the first argument of {name} must be a string such as 'month'")),
        }
    }
}

/// The nanoseconds in one stored unit.
pub fn tick(ty: Type) -> f64 {
    ty.tick_nanos().unwrap_or(1000) as f64
}
