//! SQL types and the four ways their values are stored.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use super::carried::Carried;

/// The digits of the widest decimal, and of an exact `count` or `sum`.
pub const MAX_DIGITS: u8 = 38;

/// The resolution of a timestamp in its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum TimeUnit {
    Second,
    Milli,
    Micro,
    Nano,
}

/// A SQL type. Every type is nullable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Type {
    /// The NULL literal, or a column with no value to tell its type.
    Null,
    Bool,
    Int {
        bits: u8,
        signed: bool,
    },
    /// A `count` or an integer `sum`: written as BIGINT where that holds it, else as DECIMAL(38,0).
    Total,
    Float32,
    Float64,
    /// Stored as the value times ten to the `scale`.
    Decimal {
        precision: u8,
        scale: u8,
    },
    Text,
    /// Days since 1970.
    Date,
    /// Microseconds since midnight.
    Time,
    /// Microseconds since 1970 in UTC; nanoseconds where the unit is [`TimeUnit::Nano`].
    Timestamp {
        unit: TimeUnit,
        utc: bool,
    },
    /// A length of time in microseconds.
    Interval,
    /// Binary, a UUID, a list or a struct: passed on and compared, but not computed with.
    Carried(Carried),
    /// An interval that may have months, as `column::Interval` packs it.
    MonthInterval,
}

/// How the values of a type lie in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Storage {
    Int,
    Wide,
    Float,
    Text,
}

impl Type {
    pub const BIGINT: Self = Self::Int { bits: 64, signed: true };
    pub const TIMESTAMP: Self = Self::Timestamp { unit: TimeUnit::Micro, utc: false };
    pub const TIMESTAMPTZ: Self = Self::Timestamp { unit: TimeUnit::Micro, utc: true };

    /// Reads a type's SQL name, such as `bigint` or `DECIMAL(12, 2)`.
    pub fn from_name(name: &str) -> Option<Self> {
        let name: String = name.to_ascii_lowercase().split_whitespace().collect();
        let (name, arguments) = name.strip_suffix(')').and_then(|open| open.split_once('(')).unwrap_or((&name, ""));
        let arguments: Vec<u8> =
            arguments.split_terminator(',').map(|number| number.parse().unwrap_or(u8::MAX)).collect();
        let int = |bits: u8| Self::Int { bits, signed: !name.starts_with('u') };
        Some(match (name, &arguments[..]) {
            ("bool" | "boolean", []) => Self::Bool,
            ("tinyint" | "utinyint", []) => int(8),
            ("smallint" | "usmallint" | "int2", []) => int(16),
            ("int" | "integer" | "uinteger" | "int4", []) => int(32),
            ("bigint" | "ubigint" | "int8" | "int64", []) => int(64),
            ("hugeint", []) => Self::Total,
            ("float" | "real" | "float4", []) => Self::Float32,
            ("double" | "doubleprecision" | "float8" | "float64", []) => Self::Float64,
            ("decimal" | "numeric", []) => Self::Decimal { precision: 18, scale: 3 },
            ("decimal" | "numeric", &[precision @ 1..=MAX_DIGITS]) => Self::Decimal { precision, scale: 0 },
            ("decimal" | "numeric", &[precision @ 1..=MAX_DIGITS, scale]) if scale <= precision => {
                Self::Decimal { precision, scale }
            }
            ("text" | "varchar" | "string" | "char" | "charactervarying", [] | [_]) => Self::Text,
            ("date", []) => Self::Date,
            ("time", []) => Self::Time,
            ("timestamp" | "datetime" | "timestampwithouttimezone", []) => Self::TIMESTAMP,
            ("timestamptz" | "timestampwithtimezone", []) => Self::TIMESTAMPTZ,
            ("timestamp_ns", []) => Self::Timestamp { unit: TimeUnit::Nano, utc: false },
            ("interval", []) => Self::Interval,
            _ => return None,
        })
    }

    pub fn storage(self) -> Storage {
        match self {
            Self::Float32 | Self::Float64 => Storage::Float,
            Self::Text | Self::Carried(_) => Storage::Text,
            Self::Total
            | Self::MonthInterval
            | Self::Int { bits: 64, signed: false }
            | Self::Decimal { precision: 19.., .. } => Storage::Wide,
            _ => Storage::Int,
        }
    }

    pub fn is_float(self) -> bool {
        self.storage() == Storage::Float
    }

    pub fn is_integer(self) -> bool {
        matches!(self, Self::Int { .. } | Self::Total)
    }

    pub fn is_number(self) -> bool {
        self.is_float() || self.digits().is_some()
    }

    /// A date or a timestamp.
    pub fn is_instant(self) -> bool {
        matches!(self, Self::Date | Self::Timestamp { .. })
    }

    pub fn is_interval(self) -> bool {
        matches!(self, Self::Interval | Self::MonthInterval)
    }

    /// For a date or a timestamp: the stored value of infinity, as in DuckDB's files. That of -infinity is its negative.
    pub fn infinity(self) -> Option<i64> {
        self.is_instant().then(|| self.stored_range().1 as i64)
    }

    /// For an exact number: the most digits before the point, and the digits after it.
    pub fn digits(self) -> Option<(u8, u8)> {
        match self {
            Self::Int { bits: 8, .. } => Some((3, 0)),
            Self::Int { bits: 16, .. } => Some((5, 0)),
            Self::Int { bits: 32, .. } => Some((10, 0)),
            Self::Int { signed, .. } => Some((if signed { 19 } else { 20 }, 0)),
            Self::Total => Some((MAX_DIGITS, 0)),
            Self::Decimal { precision, scale } => Some((precision - scale, scale)),
            _ => None,
        }
    }

    pub fn scale(self) -> u8 {
        self.digits().map_or(0, |(_, scale)| scale)
    }

    /// The decimal with these digits around the point, as far as [`MAX_DIGITS`] allows.
    pub fn decimal(whole: u8, scale: u8) -> Self {
        Self::Decimal { precision: (whole + scale).clamp(1, MAX_DIGITS), scale }
    }

    /// For a date or a timestamp: the nanoseconds in one stored unit.
    pub fn tick_nanos(self) -> Option<i64> {
        match self {
            Self::Date => Some(86_400_000_000_000),
            Self::Timestamp { unit: TimeUnit::Nano, .. } => Some(1),
            Self::Timestamp { .. } => Some(1000),
            _ => None,
        }
    }

    /// The least and greatest stored values of a type that is stored as an integer.
    pub fn stored_range(self) -> (i128, i128) {
        let nines = |digits: u8| 10_i128.pow(digits.into()) - 1;
        match self {
            Self::Int { bits, signed: true } => (-(1 << (bits - 1)), (1 << (bits - 1)) - 1),
            Self::Int { bits, signed: false } => (0, (1 << bits) - 1),
            Self::Total | Self::MonthInterval => (-nines(MAX_DIGITS), nines(MAX_DIGITS)),
            Self::Decimal { precision, .. } => (-nines(precision), nines(precision)),
            Self::Date => (i32::MIN.into(), i32::MAX.into()),
            _ => (i64::MIN.into(), i64::MAX.into()),
        }
    }

    /// The type of a negation, an absolute value or an integer sum: never narrower than BIGINT, so it seldom overflows.
    pub fn widened(self) -> Self {
        match self {
            Self::Int { .. } | Self::Total if self.storage() == Storage::Wide => Self::Total,
            Self::Int { .. } | Self::Null => Self::BIGINT,
            _ => self,
        }
    }

    /// The timestamp that an instant becomes when a time is added to it.
    pub fn with_time(self) -> Self {
        self.common(Self::TIMESTAMP).unwrap_or(self)
    }

    /// The narrowest type that holds the values of both, if there is one.
    pub fn common(self, other: Self) -> Option<Self> {
        Some(match (self, other) {
            (a, b) if a == b => a,
            (Self::Null, ty) | (ty, Self::Null) => ty,
            (Self::Float64, ty) | (ty, Self::Float64) if ty.is_number() => Self::Float64,
            (Self::Float32, ty) | (ty, Self::Float32) if ty.is_number() => Self::Float32,
            (a, b) if a.is_integer() && b.is_integer() => {
                let holds = |wide: Self, narrow: Self| {
                    wide.stored_range().0 <= narrow.stored_range().0 && wide.stored_range().1 >= narrow.stored_range().1
                };
                [a, b, Self::BIGINT].into_iter().find(|&ty| holds(ty, a) && holds(ty, b)).unwrap_or(Self::Total)
            }
            (a, b) if a.is_interval() && b.is_interval() => Self::MonthInterval,
            (Self::Date, ty @ Self::Timestamp { .. }) | (ty @ Self::Timestamp { .. }, Self::Date) => ty,
            (Self::Timestamp { unit: a, utc: a_utc }, Self::Timestamp { unit: b, utc: b_utc }) => {
                Self::Timestamp { unit: a.max(b), utc: a_utc || b_utc }
            }
            (a, b) => {
                let ((a_whole, a_scale), (b_whole, b_scale)) = (a.digits()?, b.digits()?);
                Self::decimal(a_whole.max(b_whole), a_scale.max(b_scale))
            }
        })
    }
}

impl Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Null => write!(out, "NULL"),
            Self::Bool => write!(out, "BOOLEAN"),
            Self::Int { bits, signed } => {
                let name = match bits {
                    8 => "TINYINT",
                    16 => "SMALLINT",
                    32 => "INTEGER",
                    _ => "BIGINT",
                };
                write!(out, "{}{name}", if signed { "" } else { "U" })
            }
            Self::Total => write!(out, "HUGEINT"),
            Self::Float32 => write!(out, "FLOAT"),
            Self::Float64 => write!(out, "DOUBLE"),
            Self::Decimal { precision, scale } => write!(out, "DECIMAL({precision},{scale})"),
            Self::Text => write!(out, "TEXT"),
            Self::Date => write!(out, "DATE"),
            Self::Time => write!(out, "TIME"),
            Self::Timestamp { unit, utc } => {
                write!(
                    out,
                    "TIMESTAMP{}{}",
                    if utc { "TZ" } else { "" },
                    if unit == TimeUnit::Nano { "_NS" } else { "" }
                )
            }
            Self::Interval => write!(out, "INTERVAL"),
            Self::MonthInterval => write!(out, "INTERVAL with months"),
            Self::Carried(carried) => carried.fmt(out),
        }
    }
}
