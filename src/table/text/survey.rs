//! The first pass over a text file: record boundaries, row counts, encoding and the profiles of the columns in use.
//!
//! A chunk is surveyed on the guess that its first line break ends a record. The guess was right if the chunk before it
//! ends there, and the first chunk needs no guess. A chunk that began inside quotes is surveyed again from the right place.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::file::TextFile;
use super::profile::Profile;
use super::tokenizer::{Malformed, Tokenizer, first_line};
use crate::error::Result;
use crate::table::file::InputFile;

/// Past this a record is taken for a quote that was never closed.
const LONGEST_RECORD: u64 = 64 << 20;
/// Past this a chunk is taken to have begun inside quotes, and is left to be surveyed from the right place.
const LONGEST_GUESSED_RECORD: u64 = 256 << 10;

/// Surveys the records that start in `start..end`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SurveyTask {
    pub(super) text: Arc<TextFile>,
    pub(super) columns: Vec<usize>,
    pub(super) start: u64,
    pub(super) end: u64,
    pub(super) starts_at_record: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Survey {
    pub(super) start: u64,
    /// Where the record after the last one starts.
    pub(super) end: u64,
    pub(super) rows: u64,
    pub(super) profiles: Vec<Profile>,
    pub(super) first_invalid_utf8: Option<u64>,
    pub(super) has_multibyte_utf8: bool,
    /// The first row that starts as a comment would.
    pub(super) first_hash_row: Option<u64>,
    /// An offset and what is wrong there. It counts only if `start` turns out to be right.
    pub(super) fault: Option<(u64, String)>,
}

impl SurveyTask {
    pub fn file(&self) -> &InputFile {
        self.text.file()
    }

    /// The one process that has the bytes to survey, if they were converted in a cluster.
    pub fn home(&self) -> Option<usize> {
        self.text.content.home
    }

    pub(super) fn run(&self) -> Result<Survey> {
        let base = self.start - u64::from(!self.starts_at_record);
        let last = self.text.dialect.rows.end;
        let mut slack = 1 << 14;
        loop {
            let bytes = self.text.content.range(base, last.min(self.end + slack))?;
            let is_complete = self.end + slack >= last;
            if let Some(survey) = self.survey(&bytes, base, is_complete, is_complete || slack >= LONGEST_RECORD) {
                return Ok(survey);
            }
            if !self.starts_at_record && slack >= LONGEST_GUESSED_RECORD {
                return Ok(Survey { start: u64::MAX, ..Survey::default() });
            }
            slack *= 16;
        }
    }

    /// `None` if more bytes are needed and `is_last_try` is false.
    fn survey(&self, bytes: &[u8], base: u64, is_complete: bool, is_last_try: bool) -> Option<Survey> {
        let TextFile { dialect, spelling, .. } = &*self.text;
        let guess = if self.starts_at_record { 0 } else { first_line(bytes).len() };
        let landmarks = dialect.syntax.landmarks(bytes);
        let mut tokenizer = Tokenizer { landmarks: landmarks.as_ref(), ..dialect.tokenizer(bytes, guess, is_complete) };
        tokenizer.has_record();
        let first = tokenizer.position;
        let profiles = vec![Profile::default(); self.columns.len()];
        let mut survey = Survey { start: base + first as u64, profiles, ..Survey::default() };
        let mut fields = Vec::new();
        while tokenizer.has_record() && base + (tokenizer.position as u64) < self.end && survey.fault.is_none() {
            let offset = base + tokenizer.position as u64;
            let line = tokenizer.rest();
            match dialect.row(&mut tokenizer, &mut fields) {
                Ok(None) => {}
                Ok(Some(cells)) if dialect.width.fits(cells) => {
                    survey.rows += 1;
                    if dialect.hashes.is_odd_row(line) {
                        survey.first_hash_row.get_or_insert(offset);
                    }
                    for (profile, &column) in survey.profiles.iter_mut().zip(&self.columns) {
                        cells.get(column).inspect(|field| profile.observe(field, offset, spelling));
                    }
                }
                Ok(Some(cells)) => survey.fault = Some((offset, self.ragged(cells.len()))),
                Err(Malformed::Unfinished) if !is_last_try => return None,
                Err(malformed) => survey.fault = Some((offset, misquoted(&malformed, line, fields.len()))),
            }
        }
        survey.end = base + tokenizer.position as u64;
        survey.check_encoding(&bytes[first..tokenizer.position]);
        Some(survey)
    }

    fn ragged(&self, cells: usize) -> String {
        let dialect = &self.text.dialect;
        format!(
            "the row has {cells} fields, but the table has {} (separator {}); for lines that are neither header nor \
             rows, set --skip or --comment",
            dialect.width.columns, dialect.syntax.separator
        )
    }
}

fn misquoted(malformed: &Malformed, line: &[u8], field: usize) -> String {
    match malformed {
        _ if memchr::memmem::find(first_line(line), b"\\\"").is_some() => {
            "a quote is escaped with a backslash; inside quotes, write a quote as two".to_owned()
        }
        Malformed::Unfinished => "a quote is never closed, or the row is longer than 64 MiB".to_owned(),
        Malformed::TextAfterQuote => {
            format!("text follows the closing quote of field {field}; inside quotes, write a quote as two")
        }
    }
}

impl Survey {
    fn check_encoding(&mut self, bytes: &[u8]) {
        if bytes.is_ascii() {
            return;
        }
        let mut offset = self.start;
        for chunk in bytes.utf8_chunks() {
            self.has_multibyte_utf8 |= !chunk.valid().is_ascii();
            offset += chunk.valid().len() as u64;
            if !chunk.invalid().is_empty() {
                self.first_invalid_utf8.get_or_insert(offset);
            }
        }
    }
}
