//! The readings that fit every cell of a column so far, and the choice among them at the end.

use serde::{Deserialize, Serialize};

use super::cell::{DecimalMark, Reading, Spelling, short_integer};
use super::tokenizer::Field;
use crate::column::parse::{self, DateOrder};
use crate::query::{MAX_DIGITS, TimeUnit, Type};

const ORDERS: [DateOrder; 3] = [DateOrder::Ymd, DateOrder::Dmy, DateOrder::Mdy];

/// The numbers of a column under one decimal mark.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Numbers {
    is_ruled_out: bool,
    has_fraction: bool,
    /// An exponent, NaN or infinity, which only a float holds.
    needs_float: bool,
    /// An integer that a float would round.
    has_long_integer: bool,
    exceeds_64_bits: bool,
    whole_digits: usize,
    scale: usize,
}

impl Numbers {
    fn observe(&mut self, plain: &str) {
        let unsigned = plain.trim_start_matches('-');
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let needs_float = unsigned.bytes().any(|byte| byte.is_ascii_alphabetic());
        let is_integer = !needs_float && whole.len() == unsigned.len();
        self.merge(&Self {
            is_ruled_out: false,
            has_fraction: !is_integer,
            needs_float,
            has_long_integer: is_integer && whole.len() > 15,
            exceeds_64_bits: is_integer && plain.parse::<i64>().is_err(),
            whole_digits: whole.len(),
            scale: fraction.len(),
        });
    }

    fn merge(&mut self, other: &Self) {
        self.is_ruled_out |= other.is_ruled_out;
        self.has_fraction |= other.has_fraction;
        self.needs_float |= other.needs_float;
        self.has_long_integer |= other.has_long_integer;
        self.exceeds_64_bits |= other.exceeds_64_bits;
        self.whole_digits = self.whole_digits.max(other.whole_digits);
        self.scale = self.scale.max(other.scale);
    }

    fn ty(&self) -> Type {
        let fits_decimal = !self.needs_float && self.whole_digits + self.scale <= MAX_DIGITS.into();
        match (self.has_fraction, self.exceeds_64_bits) {
            (false, false) => Type::BIGINT,
            _ if self.has_long_integer && fits_decimal => {
                Type::Decimal { precision: MAX_DIGITS, scale: self.scale as u8 }
            }
            (false, true) => Type::Text,
            (true, _) => Type::Float64,
        }
    }
}

/// A cell to show the user, such as one that two readings understand differently.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Doubt {
    pub offset: u64,
    pub cell: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Profile {
    has_value: bool,
    has_missing: bool,
    has_leading_zero: bool,
    numbers: [Numbers; 2],
    is_not_bool: bool,
    is_not_time: bool,
    is_not_instant: [bool; 3],
    has_time: bool,
    has_zone: bool,
    has_nanos: bool,
    exceeds_nanos: bool,
    pub number_doubt: Option<Doubt>,
    pub date_doubt: Option<Doubt>,
    /// The cell that made text of what had been numbers or dates for a while.
    pub spoiler: Option<Doubt>,
    #[serde(skip)]
    typed_cells: usize,
    #[serde(skip)]
    plain: String,
}

/// Why a column has no one reading.
pub enum Ambiguity {
    Number,
    Date,
}

impl Profile {
    pub fn observe(&mut self, field: &Field, offset: u64, spelling: &Spelling) {
        if spelling.is_null(field) || self.is_words() {
            return;
        }
        let bytes = field.raw.trim_ascii();
        let is_string = spelling.is_json && field.is_quoted;
        if Spelling::is_missing(bytes) && !is_string {
            self.has_missing = true;
            return;
        }
        (self.has_value, self.typed_cells) = (true, self.typed_cells + 1);
        let digits = bytes.strip_prefix(b"-").or(bytes.strip_prefix(b"+")).unwrap_or(bytes);
        self.has_leading_zero |= matches!(digits, [b'0', b'0'..=b'9', ..]);
        if !is_string && !spelling.has_date_pattern() && short_integer(bytes).is_some() {
            (self.is_not_bool, self.is_not_time, self.is_not_instant) = (true, true, [true; 3]);
            for numbers in &mut self.numbers {
                numbers.has_long_integer |= digits.len() > 15;
                numbers.whole_digits = numbers.whole_digits.max(digits.len());
            }
            return;
        }
        let text = str::from_utf8(bytes).map_or_else(|_| encoding_rs::WINDOWS_1252.decode(bytes).0, Into::into);
        let doubt = || Some(Doubt { offset, cell: text.to_string() });
        for (numbers, mark) in
            self.numbers.iter_mut().zip(DecimalMark::BOTH).filter(|(numbers, _)| !numbers.is_ruled_out)
        {
            match mark.normalise(&text, &mut self.plain) {
                Some(()) if !is_string => numbers.observe(&self.plain),
                _ => numbers.is_ruled_out = true,
            }
        }
        if self.number_doubt.is_none() && text.contains(['.', ',']) {
            self.number_doubt = doubt();
        }
        self.is_not_bool = self.is_not_bool || is_string || parse::boolean(&text).is_none();
        self.is_not_time = self.is_not_time || parse::time(&text).is_none();
        let mut instants = [None; 3];
        for at in (0..3).filter(|&at| !self.is_not_instant[at]) {
            // A date that starts with a four-digit year reads the same under every order.
            let settled = instants[0].filter(|_| bytes.get(2).is_some_and(u8::is_ascii_digit));
            instants[at] = settled.or_else(|| spelling.instant(&text, ORDERS[at]));
        }
        self.is_not_instant = instants.map(|instant| instant.is_none());
        let first = instants.into_iter().flatten().next();
        if self.date_doubt.is_none() && instants.into_iter().flatten().any(|instant| Some(instant) != first) {
            self.date_doubt = doubt();
        }
        if self.is_words() && self.typed_cells > 3 {
            self.spoiler = doubt();
        }
        if let Some(instant) = first {
            self.has_time |= instant.has_time;
            self.has_zone |= instant.has_zone;
            self.has_nanos |= instant.nanos % 1000 != 0;
            self.exceeds_nanos |= i64::try_from(instant.nanos).is_err();
        }
    }

    pub fn merge(&mut self, other: &Self) {
        let was_words = self.is_words();
        self.has_value |= other.has_value;
        self.has_missing |= other.has_missing;
        self.has_leading_zero |= other.has_leading_zero;
        self.numbers.iter_mut().zip(&other.numbers).for_each(|(own, other)| own.merge(other));
        self.is_not_bool |= other.is_not_bool;
        self.is_not_time |= other.is_not_time;
        self.is_not_instant.iter_mut().zip(other.is_not_instant).for_each(|(own, other)| *own |= other);
        self.has_time |= other.has_time;
        self.has_zone |= other.has_zone;
        self.has_nanos |= other.has_nanos;
        self.exceeds_nanos |= other.exceeds_nanos;
        // Words in an earlier chunk mean that the column was text all along.
        self.spoiler = self.spoiler.take().or_else(|| other.spoiler.clone().filter(|_| !was_words));
        self.number_doubt = self.number_doubt.take().or_else(|| other.number_doubt.clone());
        self.date_doubt = self.date_doubt.take().or_else(|| other.date_doubt.clone());
    }

    /// Only text fits.
    pub fn is_words(&self) -> bool {
        self.is_not_bool
            && self.is_not_time
            && self.is_not_instant == [true; 3]
            && self.numbers.iter().all(|numbers| numbers.is_ruled_out)
    }

    pub fn is_typed(&self) -> bool {
        self.has_value && !self.is_words()
    }

    pub fn only_mark(&self) -> Option<DecimalMark> {
        match self.numbers.map(|numbers| numbers.is_ruled_out) {
            [false, true] => Some(DecimalMark::Point),
            [true, false] => Some(DecimalMark::Comma),
            _ => None,
        }
    }

    /// Integers only if points part the thousands, as in 1.234.567; but addresses and telephone numbers look the same.
    pub fn is_dotted(&self) -> bool {
        self.only_mark() == Some(DecimalMark::Comma) && !self.numbers[DecimalMark::Comma as usize].has_fraction
    }

    /// `likely_mark` settles numbers such as 1,234. `stated` is a type that the user set.
    pub fn settle(
        &self,
        stated: Option<Type>,
        likely_mark: Option<DecimalMark>,
        spelling: &Spelling,
    ) -> Result<Reading, Ambiguity> {
        let mark = self.only_mark().or(likely_mark);
        let numbers = self.numbers[mark.unwrap_or(DecimalMark::Point) as usize];
        let fitting: Vec<DateOrder> = (0..3).filter(|&at| !self.is_not_instant[at]).map(|at| ORDERS[at]).collect();
        let unit = if self.has_nanos && !self.exceeds_nanos { TimeUnit::Nano } else { TimeUnit::Micro };
        let ty = stated.unwrap_or(match () {
            () if !self.has_value && self.has_missing => Type::Text,
            () if !self.has_value => Type::Null,
            () if !fitting.is_empty() && self.has_time => Type::Timestamp { unit, utc: self.has_zone },
            () if !fitting.is_empty() => Type::Date,
            () if self.is_dotted() && likely_mark == Some(DecimalMark::Point) => Type::Text,
            () if !numbers.is_ruled_out && !self.has_leading_zero => numbers.ty(),
            () if !self.is_not_bool => Type::Bool,
            () if !self.is_not_time => Type::Time,
            () => Type::Text,
        });
        if ty.is_number() && !numbers.is_ruled_out && mark.is_none() && self.number_doubt.is_some() {
            return Err(Ambiguity::Number);
        }
        if ty.is_instant() && spelling.order.is_none() && fitting.len() > 1 && self.date_doubt.is_some() {
            return Err(Ambiguity::Date);
        }
        let order = spelling.order.or(fitting.first().copied()).unwrap_or(DateOrder::Ymd);
        Ok(Reading { ty, mark: mark.unwrap_or(DecimalMark::Point), order })
    }
}
