//! The fields of dates and times, by name.

use crate::column::Interval;
use crate::column::calendar::DAY_NANOS;
use crate::error::suggest;
use crate::eval::range::Span;
use crate::query::{Expr, Type, Value};

/// A field of a date or a time, from the longest to the shortest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd)]
pub enum DatePart {
    Era,
    Millennium,
    Century,
    Decade,
    Year,
    IsoYear,
    Quarter,
    Month,
    Week,
    YearWeek,
    Day,
    DayOfWeek,
    IsoDayOfWeek,
    DayOfYear,
    Julian,
    Hour,
    Minute,
    Second,
    Millisecond,
    Microsecond,
    Nanosecond,
    Epoch,
}

impl DatePart {
    /// A part's first name is its usual one.
    pub const NAMES: [(&str, Self); 27] = [
        ("era", Self::Era),
        ("millennium", Self::Millennium),
        ("century", Self::Century),
        ("decade", Self::Decade),
        ("year", Self::Year),
        ("isoyear", Self::IsoYear),
        ("quarter", Self::Quarter),
        ("month", Self::Month),
        ("week", Self::Week),
        ("weekofyear", Self::Week),
        ("yearweek", Self::YearWeek),
        ("day", Self::Day),
        ("dayofmonth", Self::Day),
        ("dow", Self::DayOfWeek),
        ("dayofweek", Self::DayOfWeek),
        ("weekday", Self::DayOfWeek),
        ("isodow", Self::IsoDayOfWeek),
        ("doy", Self::DayOfYear),
        ("dayofyear", Self::DayOfYear),
        ("julian", Self::Julian),
        ("hour", Self::Hour),
        ("minute", Self::Minute),
        ("second", Self::Second),
        ("millisecond", Self::Millisecond),
        ("microsecond", Self::Microsecond),
        ("nanosecond", Self::Nanosecond),
        ("epoch", Self::Epoch),
    ];

    /// In any letter case, singular or plural; or shortened as in an interval.
    pub fn named(name: &str) -> Result<Self, String> {
        let lower = name.to_lowercase();
        let known = |name: &str| Self::NAMES.iter().find(|(known, _)| *known == name).map(|(_, part)| *part);
        known(lower.trim_end_matches('s')).or_else(|| known(Interval::unit_name(&lower)?)).ok_or_else(|| {
            let hint = suggest(&lower, Self::NAMES.map(|(known, _)| known));
            format!("the date part {name} is not supported{hint}")
        })
    }

    /// The part that this one counts in, or truncates to: a day for the day of the week.
    pub fn unit(self) -> Result<Self, String> {
        match self {
            Self::Era => Err("an era is no unit of time".into()),
            Self::YearWeek => Ok(Self::Week),
            Self::DayOfWeek | Self::IsoDayOfWeek | Self::DayOfYear | Self::Julian => Ok(Self::Day),
            Self::Epoch => Ok(Self::Second),
            unit => Ok(unit),
        }
    }

    /// The months in it, unless it is shorter than one.
    pub fn months(self) -> Option<i64> {
        match self {
            Self::Millennium => Some(12_000),
            Self::Century => Some(1200),
            Self::Decade => Some(120),
            Self::Year | Self::IsoYear => Some(12),
            Self::Quarter => Some(3),
            Self::Month => Some(1),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, part)| *part == self).map_or("", |(name, _)| name)
    }

    /// The least and the greatest nanoseconds from one of its boundaries to the next.
    pub fn nanos(self) -> Span {
        let days = |least: f64, greatest: f64| Span::new(least, greatest).times(Span::point(DAY_NANOS as f64));
        match self {
            Self::Era => Span::NOT_NEGATIVE,
            Self::Millennium => days(365_242.0, 365_243.0),
            Self::Century => days(36_524.0, 36_525.0),
            Self::Decade => days(3651.0, 3653.0),
            Self::Year => days(365.0, 366.0),
            Self::IsoYear => days(364.0, 371.0),
            Self::Quarter => days(89.0, 92.0),
            Self::Month => days(28.0, 31.0),
            Self::Week | Self::YearWeek => days(7.0, 7.0),
            Self::Day | Self::DayOfWeek | Self::IsoDayOfWeek | Self::DayOfYear | Self::Julian => days(1.0, 1.0),
            Self::Hour => Span::point(3600e9),
            Self::Minute => Span::point(60e9),
            Self::Second | Self::Epoch => Span::point(1e9),
            Self::Millisecond => Span::point(1e6),
            Self::Microsecond => Span::point(1e3),
            Self::Nanosecond => Span::point(1.0),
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
