//! Columns whose format says that they hold text, however much they look like numbers: the names in genomic files, and
//! the text cells of a workbook. Unless the query needs numbers, such a column stays text if two spellings would become
//! one, as `1.1` and `1.10` would.

use serde::{Deserialize, Serialize};

use super::cell::{Convention, Spelling};
use super::tokenizer::Field;
use crate::query::Type;

/// What a genomic format, or a workbook's cells, say that a column holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    #[default]
    Value,
    /// Chromosomes may all be numbers in one file, and include X in the next.
    Name,
    /// BED's fourth column, where many tools put a measurement in place of a name.
    NameOrValue,
    /// `.` is one of its three values.
    Strand,
    /// A sample's `1:35` is no time of day, and the version `1.10` beside `1.1` is no number.
    Text,
}

/// How the cells of a column are written.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Forms {
    has_integer: bool,
    has_fraction: bool,
    /// As in `9.0`, which is how floats are printed.
    has_point_zero: bool,
    /// Anything but the shortest spelling of a number.
    has_other: bool,
    /// The fewest and the most digits after the point. They differ unless all cells are as `%.2f` or the like prints them.
    decimals: Option<(usize, usize)>,
    /// Such as `NA`, but not `.`.
    has_null_word: bool,
    has_text_cell: bool,
    /// A workbook's cell that is a number, a date or a boolean.
    has_typed_cell: bool,
}

impl Forms {
    #[inline]
    pub fn observe(&mut self, field: &Field, spelling: &Spelling) {
        let trimmed = field.raw.trim_ascii();
        if spelling.is_missing(trimmed) {
            self.has_null_word |= trimmed.len() > 1;
        } else if spelling.convention == Convention::Workbook && !field.is_quoted {
            self.has_typed_cell = true;
        } else {
            self.has_text_cell = true;
            self.observe_text(field.raw);
        }
    }

    #[inline]
    fn observe_text(&mut self, text: &[u8]) {
        let unsigned = text.strip_prefix(b"-").unwrap_or(text);
        let (whole, rest) = unsigned.split_at(unsigned.iter().take_while(|byte| byte.is_ascii_digit()).count());
        let is_shortest = matches!(whole, [_] | [b'1'..=b'9', ..]) && text != b"-0";
        let decimals = match rest {
            [b'.', digits @ ..] if is_shortest && digits.iter().all(u8::is_ascii_digit) => (digits.len(), digits.len()),
            _ => (0, usize::MAX),
        };
        self.note_decimals(decimals);
        match rest {
            _ if !is_shortest => self.has_other = true,
            [] => self.has_integer = true,
            b".0" => self.has_point_zero = true,
            [b'.', digits @ .., b'1'..=b'9'] if digits.iter().all(u8::is_ascii_digit) => self.has_fraction = true,
            // Programs print very small and large numbers so, as in `1.5e-05` and `1e+06`.
            _ if rest.windows(2).any(|pair| pair == b"e-" || pair == b"e+") => self.has_fraction = true,
            _ => self.has_other = true,
        }
    }

    fn note_decimals(&mut self, (fewest, most): (usize, usize)) {
        let known = self.decimals.unwrap_or((fewest, most));
        self.decimals = Some((known.0.min(fewest), known.1.max(most)));
    }

    pub fn merge(&mut self, other: &Self) {
        other.decimals.inspect(|&decimals| self.note_decimals(decimals));
        self.has_integer |= other.has_integer;
        self.has_fraction |= other.has_fraction;
        self.has_point_zero |= other.has_point_zero;
        self.has_other |= other.has_other;
        self.has_null_word |= other.has_null_word;
        self.has_text_cell |= other.has_text_cell;
        self.has_typed_cell |= other.has_typed_cell;
    }

    fn are_distinct_as_numbers(&self) -> bool {
        let has_fixed_decimals = self.decimals.is_some_and(|(fewest, most)| fewest == most);
        has_fixed_decimals || !(self.has_other || self.has_point_zero && self.has_integer)
    }

    /// The type and the alternative of a genomic column, in place of the `evident` ones.
    pub fn genomic_types(&self, role: Role, evident: (Type, Option<Type>)) -> (Type, Option<Type>) {
        let (ty, alternative) = evident;
        let has_only_dots = alternative == Some(Type::Float64) && !self.has_text_cell && !self.has_null_word;
        let are_integers = !(self.has_other || self.has_fraction || self.has_point_zero || self.has_null_word);
        match role {
            _ if ty == Type::Null => evident,
            Role::Strand => evident,
            _ if has_only_dots => (Type::BIGINT, Some(Type::Text)),
            Role::Value => evident,
            Role::Name if ty.is_number() && are_integers => (ty, Some(Type::Text)),
            Role::NameOrValue if ty.is_number() && self.are_distinct_as_numbers() => (ty, Some(Type::Text)),
            Role::NameOrValue if ty.is_number() => (Type::Text, Some(ty)),
            Role::NameOrValue if ty == Type::Text => evident,
            Role::Name | Role::NameOrValue | Role::Text => (Type::Text, None),
        }
    }

    /// The same for a workbook's column. Text such as `$9.50` or `2024-04-13` means what it says.
    pub fn workbook_types(
        &self,
        role: Role,
        is_formatted: bool,
        evident: (Type, Option<Type>),
    ) -> (Type, Option<Type>) {
        let (ty, alternative) = evident;
        let is_plain_number = ty.is_number() && !is_formatted;
        match ty {
            _ if !self.has_text_cell => evident,
            _ if role == Role::Text => (Type::Text, Some(ty)),
            Type::Text | Type::Null => evident,
            _ if (is_plain_number || ty == Type::Bool) && !self.has_typed_cell => (Type::Text, Some(ty)),
            _ => (ty, alternative.or(Some(Type::Text))),
        }
    }
}
