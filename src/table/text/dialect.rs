//! Where a file's rows are and how they are written: all that the survey and the scan need to find the same ones.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::tokenizer::{Field, Malformed, Syntax, Tokenizer, is_blank};

pub const DROP_ADVICE: &str = "set --ignore-errors (ignore_errors = true in read_csv) to drop such rows";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Flavour {
    Csv,
    /// TPC-H's: no quotes, and a separator at the end of each row.
    Tbl,
    /// What [`super::json`] writes.
    Json,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dialect {
    pub flavour: Flavour,
    pub syntax: Syntax,
    /// A line that starts with one of these is no row.
    pub comments: Vec<String>,
    pub hashes: Hashes,
    /// The bytes after the header and before any footer.
    pub rows: Range<u64>,
    pub width: Width,
    pub leniency: Leniency,
}

/// What the user allows in place of an error.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Leniency {
    /// A short row has NULL in its other columns.
    pub pads_rows: bool,
    pub drops_rows: bool,
}

impl Leniency {
    pub fn is_any(self) -> bool {
        self.pads_rows || self.drops_rows
    }
}

/// Another way to read a file, which is tried where the usual one meets flaws.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Revision {
    /// As in `"say \"hi\""`.
    BackslashEscapes,
    /// Quotes are ordinary characters.
    NoQuotes,
    /// A row that is not UTF-8 is flawed, where otherwise the file would be.
    StrictUtf8,
}

/// What the first lines show about those that start with `#`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Hashes {
    pub are_values: bool,
    /// As comments.
    pub open_the_file: bool,
}

impl Hashes {
    /// Whether the line is a comment unless it has a row's cells.
    #[inline]
    fn may_be_comment(self, line: &[u8]) -> bool {
        line.first() == Some(&b'#') && (is_like_comment(line) || !self.are_values && is_hash_word(line))
    }

    /// Whether it is a surprise that the line is a row.
    #[inline]
    pub fn is_odd_row(self, line: &[u8]) -> bool {
        line.first() == Some(&b'#') && (self.open_the_file || is_like_comment(line))
    }
}

/// `#note`, but not `#12`.
pub fn is_hash_word(line: &[u8]) -> bool {
    matches!(line, [b'#', next, ..] if !next.is_ascii_digit())
}

/// How many cells a row has. A separator at the end of some lines makes that vary.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Width {
    pub columns: usize,
    /// Those after this many may be missing.
    pub least: usize,
    /// Those past the columns must be blank.
    pub most: usize,
}

impl Width {
    pub fn exactly(columns: usize) -> Self {
        Self { columns, least: columns, most: columns }
    }

    #[inline]
    pub fn fits(&self, cells: &[Field]) -> bool {
        cells.len() == self.columns
            || (self.least..=self.most).contains(&cells.len()) && cells.iter().skip(self.columns).all(Field::is_blank)
    }
}

/// Whether a line starts as only a comment would. `#12` or `#ff0000` may be a value.
pub fn is_like_comment(line: &[u8]) -> bool {
    matches!(line, [b'#'] | [b'#', b' ' | b'#' | b'!' | b'\r' | b'\n', ..])
}

impl Dialect {
    pub fn tokenizer<'a>(&self, bytes: &'a [u8], position: usize, is_complete: bool) -> Tokenizer<'a> {
        Tokenizer { bytes, position, syntax: self.syntax, is_complete, landmarks: None }
    }

    /// Reads a record, and tells whether it is neither blank nor a comment.
    #[inline]
    pub fn row<'a>(&self, tokenizer: &mut Tokenizer<'a>, fields: &mut Vec<Field<'a>>) -> Result<bool, Malformed> {
        let line = tokenizer.rest();
        if self.is_comment(line) || self.hashes.may_be_comment(line) && !self.is_whole_row(tokenizer, fields)? {
            return tokenizer.skip_line().map(|()| false);
        }
        tokenizer.record(fields)?;
        Ok(!is_blank(fields))
    }

    #[inline]
    pub fn fits(&self, cells: &[Field]) -> bool {
        self.width.fits(cells) || self.leniency.pads_rows && cells.len() < self.width.columns
    }

    #[inline]
    pub fn is_comment(&self, line: &[u8]) -> bool {
        self.comments.iter().any(|comment| line.starts_with(comment.as_bytes()))
    }

    /// A line that only looks like a comment is kept if it has a row's cells.
    #[cold]
    fn is_whole_row<'a>(&self, tokenizer: &Tokenizer<'a>, fields: &mut Vec<Field<'a>>) -> Result<bool, Malformed> {
        match (Tokenizer { ..*tokenizer }).record(fields) {
            Ok(()) => Ok(self.width.fits(self.cells(fields))),
            Err(Malformed::Unfinished) if !tokenizer.is_complete => Err(Malformed::Unfinished),
            Err(_) => Ok(false),
        }
    }

    /// The cells of a record, without what the flavour adds around them.
    #[inline]
    pub fn cells<'f, 'a>(&self, fields: &'f [Field<'a>]) -> &'f [Field<'a>] {
        match (self.flavour, fields) {
            (Flavour::Json, [_, cells @ ..]) => cells,
            (Flavour::Tbl, [cells @ .., last]) if last.raw.is_empty() => cells,
            _ => fields,
        }
    }
}
