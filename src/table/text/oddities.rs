//! What a survey finds that may need a message.

use serde::{Deserialize, Serialize};

use super::file::Doubt;

/// Those of a chunk count only if the chunk's start turns out to be right.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Oddities {
    pub first_invalid_utf8: Option<u64>,
    pub has_multibyte_utf8: bool,
    /// The first row that starts as a comment would.
    pub first_hash_row: Option<u64>,
    pub first_subtotal: Option<u64>,
    pub multiline_rows: u64,
    /// Those of the rows of several lines in which each line looks like a row.
    pub joined: Tally,
    /// Whether one of those has a line that is unlike the first rows in all but its number of cells.
    pub has_odd_line: bool,
    pub dropped: Tally,
    /// Whether a flawed record has quotes, and whether one has a backslash before a quote.
    pub blames_quotes: bool,
    pub blames_backslash: bool,
    /// It ends the survey.
    pub fault: Option<Doubt>,
}

/// How many records there are of some kind, and the first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    pub count: u64,
    pub first: Option<Doubt>,
}

impl Tally {
    pub fn add(&mut self, offset: u64, message: impl FnOnce() -> String) {
        self.count += 1;
        self.first.get_or_insert_with(|| Doubt { offset, message: message() });
    }

    fn merge(&mut self, later: Self) {
        self.count += later.count;
        self.first = self.first.take().or(later.first);
    }
}

impl Oddities {
    pub fn merge(&mut self, later: Self) {
        self.first_invalid_utf8 = self.first_invalid_utf8.or(later.first_invalid_utf8);
        self.has_multibyte_utf8 |= later.has_multibyte_utf8;
        self.first_hash_row = self.first_hash_row.or(later.first_hash_row);
        self.first_subtotal = self.first_subtotal.or(later.first_subtotal);
        self.multiline_rows += later.multiline_rows;
        self.joined.merge(later.joined);
        self.has_odd_line |= later.has_odd_line;
        self.dropped.merge(later.dropped);
        self.blames_quotes |= later.blames_quotes;
        self.blames_backslash |= later.blames_backslash;
        self.fault = self.fault.take().or(later.fault);
    }

    /// `bytes` are at `offset` in the file.
    pub fn check_encoding(&mut self, bytes: &[u8], mut offset: u64) {
        if bytes.is_ascii() {
            return;
        }
        for chunk in bytes.utf8_chunks() {
            self.has_multibyte_utf8 |= !chunk.valid().is_ascii();
            offset += chunk.valid().len() as u64;
            if !chunk.invalid().is_empty() {
                self.first_invalid_utf8.get_or_insert(offset);
            }
        }
    }
}
