//! Cuts bytes into records and fields.
//!
//! The CSV crates hide whether a field was quoted, which is what tells NULL from an empty text, and they accept a stray
//! quote in silence.

use std::borrow::Cow;
use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use super::landmarks::Landmarks;

#[derive(Clone, Copy, Debug, Default)]
pub struct Field<'a> {
    /// Without the enclosing quotes; inner ones are still doubled.
    pub raw: &'a [u8],
    pub is_quoted: bool,
    /// Whether `raw` may have doubled quotes.
    may_have_quotes: bool,
}

impl<'a> Field<'a> {
    /// One without quotes around it.
    #[inline]
    pub fn bare(raw: &'a [u8]) -> Self {
        Self { raw, is_quoted: false, may_have_quotes: false }
    }

    #[inline]
    pub fn unescaped(&self) -> Cow<'a, [u8]> {
        if !self.may_have_quotes || !self.raw.contains(&b'"') {
            return self.raw.into();
        }
        let mut is_second = true;
        let is_kept = |&byte: &u8| {
            is_second ^= byte == b'"';
            byte != b'"' || is_second
        };
        self.raw.iter().copied().filter(is_kept).collect::<Vec<u8>>().into()
    }

    pub fn is_blank(&self) -> bool {
        self.raw.trim_ascii().is_empty()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Separator {
    Byte(u8),
    /// Any run of spaces and tabs.
    Spaces,
    /// A run of two spaces or more, or a tab: aligned columns whose values hold single spaces.
    Gaps,
}

impl Display for Separator {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Byte(byte) => write!(out, "\"{}\"", char::from(*byte).escape_default()),
            Self::Spaces | Self::Gaps => out.write_str("spaces"),
        }
    }
}

/// Which spaces around an unquoted field are no part of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Padding {
    None,
    /// As in `a, b, c`.
    Leading,
    /// As in a table that a database's shell has drawn.
    Both,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Syntax {
    pub separator: Separator,
    pub padding: Padding,
    pub has_quotes: bool,
}

impl Syntax {
    pub const CSV: Self = Self { separator: Separator::Byte(b','), padding: Padding::None, has_quotes: true };

    /// `None` where they would not help.
    pub fn landmarks(self, bytes: &[u8]) -> Option<Landmarks> {
        let Separator::Byte(separator) = self.separator else { return None };
        (self.padding == Padding::None).then(|| Landmarks::of(bytes, separator))
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Malformed {
    /// The record goes on past the bytes at hand.
    Unfinished,
    TextAfterQuote,
}

pub struct Tokenizer<'a> {
    pub bytes: &'a [u8],
    pub position: usize,
    pub syntax: Syntax,
    /// Whether the end of `bytes` ends a record.
    pub is_complete: bool,
    /// Of `bytes`, if they are many.
    pub landmarks: Option<&'a Landmarks>,
}

pub fn is_line_end(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

fn is_space(byte: u8) -> bool {
    byte == b' ' || byte == b'\t'
}

/// `bytes` up to the first line end.
pub fn first_line(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr2(b'\n', b'\r', bytes).unwrap_or(bytes.len())]
}

impl<'a> Tokenizer<'a> {
    fn skip(&self, from: usize, is_skipped: impl Fn(u8) -> bool) -> usize {
        from + self.bytes[from..].iter().take_while(|&&byte| is_skipped(byte)).count()
    }

    pub fn rest(&self) -> &'a [u8] {
        &self.bytes[self.position..]
    }

    /// Moves to the start of the next record, and tells whether there is one.
    pub fn has_record(&mut self) -> bool {
        self.position = self.skip(self.position, is_line_end);
        self.position < self.bytes.len()
    }

    /// Moves to the end of the line, whatever quotes it has.
    pub fn skip_line(&mut self) -> Result<(), Malformed> {
        self.end_record(self.position + first_line(self.rest()).len())
    }

    /// Reads the record at the current position. On a fault the position stays.
    #[inline]
    pub fn record(&mut self, fields: &mut Vec<Field<'a>>) -> Result<(), Malformed> {
        fields.clear();
        let Separator::Byte(separator) = self.syntax.separator else { return self.spaced_record(fields) };
        if let Some(end) = self.landmarks.and_then(|landmarks| self.usual_record(landmarks, separator, fields)) {
            return self.end_record(end);
        }
        fields.clear();
        let is_padding = |byte: u8| byte == b' ' && separator != b' ';
        let mut at = self.position;
        loop {
            let first = self.skip(at, is_padding);
            if self.opens_quote(first) {
                let close = self.closing_quote(first + 1)?;
                fields.push(Field { raw: &self.bytes[first + 1..close], is_quoted: true, may_have_quotes: true });
                at = self.skip(close + 1, is_padding);
            } else {
                let end = self.skip(first, |byte| byte != separator && !is_line_end(byte));
                let raw = match self.syntax.padding {
                    Padding::None => &self.bytes[at..end],
                    Padding::Leading => &self.bytes[first..end],
                    Padding::Both => self.bytes[first..end].trim_ascii_end(),
                };
                fields.push(Field::bare(raw));
                at = end;
            }
            if self.bytes.get(at) != Some(&separator) {
                return self.end_record(at);
            }
            at += 1;
        }
    }

    /// Gives where the record ends, unless it has a field that starts with a space, a doubled quote or a fault.
    #[inline(always)]
    fn usual_record(&self, landmarks: &Landmarks, separator: u8, fields: &mut Vec<Field<'a>>) -> Option<usize> {
        let mut at = self.position;
        loop {
            match *self.bytes.get(at)? {
                b' ' => return None,
                b'"' if self.syntax.has_quotes => {
                    let close = landmarks.quotes.next(at + 1);
                    fields.push(Field { raw: self.bytes.get(at + 1..close)?, is_quoted: true, may_have_quotes: false });
                    at = close + 1;
                }
                _ => {
                    let end = landmarks.field_ends.next(at);
                    fields.push(Field::bare(&self.bytes[at..end]));
                    at = end;
                }
            }
            match *self.bytes.get(at)? {
                byte if byte == separator => at += 1,
                byte => return is_line_end(byte).then_some(at),
            }
        }
    }

    /// Spaces at either end of the line separate nothing.
    fn spaced_record(&mut self, fields: &mut Vec<Field<'a>>) -> Result<(), Malformed> {
        let mut at = self.skip(self.position, is_space);
        while self.bytes.get(at).is_some_and(|&byte| !is_line_end(byte)) {
            let end;
            if self.opens_quote(at) {
                let close = self.closing_quote(at + 1)?;
                fields.push(Field { raw: &self.bytes[at + 1..close], is_quoted: true, may_have_quotes: true });
                end = close + 1;
            } else {
                end = self.end_of_words(at);
                fields.push(Field::bare(&self.bytes[at..end]));
            }
            at = self.skip(end, is_space);
            if at == end {
                break;
            }
        }
        self.end_record(at)
    }

    fn end_of_words(&self, mut from: usize) -> usize {
        let is_in_word = |byte: u8| !is_space(byte) && !is_line_end(byte);
        loop {
            let end = self.skip(from, is_in_word);
            match self.bytes[end..] {
                [b' ', next, ..] if self.syntax.separator == Separator::Gaps && is_in_word(next) => from = end + 1,
                _ => return end,
            }
        }
    }

    #[inline]
    fn end_record(&mut self, at: usize) -> Result<(), Malformed> {
        match self.bytes.get(at) {
            Some(&byte) if !is_line_end(byte) => Err(Malformed::TextAfterQuote),
            None if !self.is_complete => Err(Malformed::Unfinished),
            _ => {
                self.position = at;
                Ok(())
            }
        }
    }

    #[inline]
    fn opens_quote(&self, at: usize) -> bool {
        self.syntax.has_quotes && self.bytes.get(at) == Some(&b'"')
    }

    fn closing_quote(&self, mut from: usize) -> Result<usize, Malformed> {
        loop {
            let quote = from + memchr::memchr(b'"', &self.bytes[from..]).ok_or(Malformed::Unfinished)?;
            if self.bytes.get(quote + 1) != Some(&b'"') {
                return Ok(quote);
            }
            from = quote + 2;
        }
    }
}

/// A blank line, or a spreadsheet's empty row: separators and nothing else.
pub fn is_blank(fields: &[Field]) -> bool {
    fields.iter().all(|field| !field.is_quoted && field.is_blank())
}

#[cfg(test)]
mod tests;
