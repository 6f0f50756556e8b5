//! Cuts bytes into records and fields.
//!
//! The CSV crates hide whether a field was quoted, which is what tells NULL from an empty text, and they accept a stray
//! quote in silence.

use std::borrow::Cow;

#[derive(Clone, Copy, Debug)]
pub struct Field<'a> {
    /// Without the enclosing quotes; inner ones are still doubled.
    pub raw: &'a [u8],
    pub is_quoted: bool,
}

impl<'a> Field<'a> {
    pub fn unescaped(&self) -> Cow<'a, [u8]> {
        if !self.is_quoted || !self.raw.contains(&b'"') {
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

#[derive(Debug, PartialEq, Eq)]
pub enum Malformed {
    /// The record goes on past the bytes at hand.
    Unfinished,
    TextAfterQuote,
}

pub struct Tokenizer<'a> {
    pub bytes: &'a [u8],
    pub position: usize,
    pub separator: u8,
    pub is_spaced: bool,
    pub has_quotes: bool,
    /// Whether the end of `bytes` ends a record.
    pub is_complete: bool,
}

pub fn is_line_end(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

impl<'a> Tokenizer<'a> {
    fn skip(&self, from: usize, is_skipped: impl Fn(u8) -> bool) -> usize {
        from + self.bytes[from..].iter().take_while(|&&byte| is_skipped(byte)).count()
    }

    /// Moves to the start of the next record, and tells whether there is one.
    pub fn has_record(&mut self) -> bool {
        self.position = self.skip(self.position, is_line_end);
        self.position < self.bytes.len()
    }

    /// Reads the record at the current position. On a fault the position stays.
    pub fn record(&mut self, fields: &mut Vec<Field<'a>>) -> Result<(), Malformed> {
        fields.clear();
        let (separator, mut at) = (self.separator, self.position);
        let is_padding = |byte: u8| byte == b' ' && separator != b' ';
        loop {
            let first = self.skip(at, is_padding);
            if self.has_quotes && self.bytes.get(first) == Some(&b'"') {
                let close = self.closing_quote(first + 1)?;
                fields.push(Field { raw: &self.bytes[first + 1..close], is_quoted: true });
                at = self.skip(close + 1, is_padding);
            } else {
                let end = self.skip(first, |byte| byte != separator && !is_line_end(byte));
                fields.push(Field { raw: &self.bytes[if self.is_spaced { first } else { at }..end], is_quoted: false });
                at = end;
            }
            match self.bytes.get(at) {
                Some(&byte) if byte == separator => at += 1,
                Some(&byte) if !is_line_end(byte) => return Err(Malformed::TextAfterQuote),
                None if !self.is_complete => return Err(Malformed::Unfinished),
                _ => {
                    self.position = at;
                    return Ok(());
                }
            }
        }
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
