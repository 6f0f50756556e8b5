//! What one cell of a text file can mean.

use chrono::format::{Item, Parsed, StrftimeItems};
use serde::{Deserialize, Serialize};

use super::tokenizer::Field;
use crate::column::parse::{self, DateOrder, Instant};
use crate::error::{Error, Result};
use crate::query::Type;
use crate::table::TextOptions;

/// NULL among numbers and dates, and plain words in a text column.
const NULL_WORDS: [&[u8]; 5] = [b"NA", b"N/A", b"NULL", b"\\N", b"#N/A"];
/// Between groups of digits under either decimal mark: spaces of three kinds, and Swiss apostrophes.
const GROUP_MARKS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    pub const BOTH: [Self; 2] = [Self::Point, Self::Comma];

    pub fn from_char(mark: char) -> Result<Self> {
        match mark {
            '.' => Ok(Self::Point),
            ',' => Ok(Self::Comma),
            _ => Err(Error::Query(format!("the decimal mark must be \".\" or \",\", not \"{mark}\""))),
        }
    }

    /// Writes a number into `plain` as Rust would parse it. Digit groups must be threes, or Indian twos before the last.
    pub fn normalise(self, text: &str, plain: &mut String) -> Option<()> {
        let (decimal, group) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        plain.clear();
        let unsigned = text.strip_prefix(['-', '+', '−']).unwrap_or(text);
        plain.push_str(if text.starts_with(['-', '−']) { "-" } else { "" });
        if ["nan", "inf", "infinity"].iter().any(|word| unsigned.eq_ignore_ascii_case(word)) {
            plain.push_str(unsigned);
            return Some(());
        }
        let (whole, rest) = unsigned.split_at(unsigned.find([decimal, 'e', 'E']).unwrap_or(unsigned.len()));
        let mut groups = whole.split(|character| character == group || GROUP_MARKS.contains(&character)).peekable();
        let first = groups.next()?;
        if groups.peek().is_some() && (!(1..=3).contains(&first.len()) || first.starts_with('0')) {
            return None;
        }
        plain.push_str(first);
        while let Some(digits) = groups.next() {
            let is_indian = digits.len() == 2 && self == Self::Point && groups.peek().is_some() && !whole.contains(' ');
            plain.push_str(Some(digits).filter(|digits| digits.len() == 3 || is_indian)?);
        }
        let is_digits = plain.trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit());
        plain.extend(rest.chars().map(|character| if character == decimal { '.' } else { character }));
        (is_digits && !unsigned.starts_with('-') && !rest.contains(group) && parse::float(plain).is_some())
            .then_some(())
    }
}

/// How one column's cells become values.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Reading {
    pub ty: Type,
    pub mark: DecimalMark,
    pub order: DateOrder,
}

/// The conventions that hold for all the cells of a table.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Spelling {
    nulls: Vec<String>,
    pub order: Option<DateOrder>,
    date_pattern: Option<String>,
    /// In JSON a string is never a number.
    pub is_json: bool,
}

impl Spelling {
    pub fn new(options: &TextOptions, is_json: bool) -> Result<Self> {
        let (order, date_pattern) = match options.date_format.as_deref() {
            None => (None, None),
            Some("ymd") => (Some(DateOrder::Ymd), None),
            Some("dmy") => (Some(DateOrder::Dmy), None),
            Some("mdy") => (Some(DateOrder::Mdy), None),
            Some(pattern) if pattern.contains('%') && StrftimeItems::new(pattern).all(|item| item != Item::Error) => {
                (Some(DateOrder::Ymd), Some(pattern.to_owned()))
            }
            Some(other) => {
                return Err(Error::Query(format!(
                    "the date format must be dmy, mdy, ymd or a pattern such as %d.%m.%Y, not \"{other}\""
                )));
            }
        };
        Ok(Self { nulls: options.nulls.clone(), order, date_pattern, is_json })
    }

    /// NULL in a column of any type.
    pub fn is_null(&self, field: &Field) -> bool {
        field.raw.is_empty() && !field.is_quoted || self.nulls.iter().any(|null| null.as_bytes() == field.raw)
    }

    /// NULL in a column that is not text.
    pub fn is_missing(trimmed: &[u8]) -> bool {
        trimmed.is_empty() || NULL_WORDS.iter().any(|word| word.eq_ignore_ascii_case(trimmed))
    }

    pub fn has_date_pattern(&self) -> bool {
        self.date_pattern.is_some()
    }

    pub fn instant(&self, text: &str, order: DateOrder) -> Option<Instant> {
        let by_pattern = self.date_pattern.as_ref().and_then(|pattern| {
            let mut parsed = Parsed::new();
            chrono::format::parse(&mut parsed, text, StrftimeItems::new(pattern)).ok()?;
            let has_time = parsed.hour_mod_12().is_some() || parsed.timestamp().is_some();
            let local = if has_time {
                parsed.to_naive_datetime_with_offset(0).ok()?
            } else {
                parsed.to_naive_date().ok()?.into()
            };
            let seconds = local.and_utc().timestamp() - i64::from(parsed.offset().unwrap_or(0));
            let nanos = i128::from(seconds) * 1_000_000_000 + i128::from(local.and_utc().timestamp_subsec_nanos());
            Some(Instant { nanos, has_time, has_zone: parsed.offset().is_some() })
        });
        by_pattern.or_else(|| match (text.as_bytes(), order) {
            // Two digits may be the year in 24-01-15; in 24/01/15 only if the user says so.
            ([b'0'..=b'9', b'0'..=b'9', gap, b'0'..=b'9', ..], DateOrder::Ymd)
                if !gap.is_ascii_digit() && !self.has_date_pattern() && (*gap == b'-' || self.order == Some(order)) =>
            {
                parse::instant(&format!("{}{text}", if text < "69" { 20 } else { 19 }), order)
            }
            _ => parse::instant(text, order),
        })
    }
}

/// The commonest cell, without the detour through `str`: up to 18 digits and perhaps a minus.
#[inline]
pub fn short_integer(bytes: &[u8]) -> Option<i64> {
    let digits = bytes.strip_prefix(b"-").unwrap_or(bytes);
    if !(1..=18).contains(&digits.len()) {
        return None;
    }
    let size =
        digits.iter().try_fold(0, |sum, digit| digit.is_ascii_digit().then(|| sum * 10 + i64::from(digit - b'0')))?;
    Some(if digits.len() < bytes.len() { -size } else { size })
}
