//! The first pass over a text file: record boundaries, row counts, encoding and the profiles of the columns in use.
//!
//! A chunk is surveyed on the guess that its first line break ends a record. The guess was right if the chunk before it
//! ends there, and the first chunk needs no guess. A chunk that began inside quotes is surveyed again from the right place.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::cell::Convention;
use super::content::Form;
use super::dialect::Flavour;
use super::file::{Doubt, TextFile};
use super::first_cells::has_odd_line;
use super::head::Row;
use super::lines::CountedChunk;
use super::oddities::Oddities;
use super::profile::Profile;
use super::rows::{Flaw, RowReader, joins_rows};
use super::tokenizer::{Malformed, Tokenizer, first_line, has_several_lines};
use super::total;
use crate::error::Result;

/// Past this a record is taken for a quote that was never closed.
const LONGEST_RECORD: u64 = 64 << 20;
/// Past this a chunk is taken to have begun inside quotes, and is left to be surveyed from the right place.
const LONGEST_GUESSED_RECORD: u64 = 256 << 10;
/// A split has no more cells in use than this. Short rows of a wide table have far more cells than bytes.
const MAX_CELLS: usize = 4 << 20;

/// Surveys the records that start in `start..end`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ChunkTask {
    pub(super) text: Arc<TextFile>,
    pub(super) columns: Arc<[usize]>,
    pub(super) start: u64,
    pub(super) end: u64,
    pub(super) starts_at_record: bool,
    pub(super) counts_lines: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ChunkSurvey {
    pub(super) start: u64,
    /// Where the record after the last one starts.
    pub(super) end: u64,
    /// The rows of each, and their bytes.
    pub(super) splits: Vec<(u64, Range<u64>)>,
    pub(super) profiles: Vec<Profile>,
    pub(super) oddities: Oddities,
    pub(super) lines: Option<CountedChunk>,
}

impl ChunkTask {
    pub(super) fn run(&self) -> Result<ChunkSurvey> {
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
                return Ok(ChunkSurvey { start: u64::MAX, ..ChunkSurvey::default() });
            }
            slack *= 16;
        }
    }

    /// `None` if more bytes are needed and `is_last_try` is false.
    fn survey(&self, bytes: &[u8], base: u64, is_complete: bool, is_last_try: bool) -> Option<ChunkSurvey> {
        let TextFile { dialect, spelling, .. } = &*self.text;
        let guess = if self.starts_at_record { 0 } else { first_line(bytes).len() };
        let landmarks = dialect.syntax.landmarks(bytes);
        let mut tokenizer = Tokenizer { landmarks: landmarks.as_ref(), ..dialect.tokenizer(bytes, guess, is_complete) };
        tokenizer.has_record();
        let first = tokenizer.position;
        let profiles = vec![Profile::default(); self.columns.len()];
        let mut survey = ChunkSurvey { start: base + first as u64, profiles, ..ChunkSurvey::default() };
        let oddities = &mut survey.oddities;
        let has_quotes = dialect.flavour != Flavour::Json
            && dialect.syntax.quote.is_some_and(|quote| memchr::memchr(quote, bytes).is_some());
        let may_have_totals = dialect.flavour == Flavour::Csv && spelling.convention != Convention::Genomic;
        let mut labels = if may_have_totals { total::places_of_labels(bytes) } else { Vec::new() };
        let most_rows = (MAX_CELLS / self.columns.len().max(1)).max(1) as u64;
        let (mut split_start, mut rows) = (survey.start, 0);
        let mut reader = RowReader::new(&self.text);
        while tokenizer.has_record() && base + (tokenizer.position as u64) < self.end && oddities.fault.is_none() {
            let start = tokenizer.position;
            let offset = base + start as u64;
            let cells = match reader.read(&mut tokenizer) {
                Ok(Some(cells)) => cells,
                Ok(None) => continue,
                Err(Flaw::Misquoted(Malformed::Unfinished, _)) if !is_last_try => return None,
                Err(flaw) => {
                    let record = &bytes[start..tokenizer.position.max(start + first_line(&bytes[start..]).len())];
                    let is_dropped = dialect.leniency.drops_rows && flaw.pass_over(&mut tokenizer, start).is_ok();
                    if dialect.leniency.drops_rows && !is_dropped && !is_last_try {
                        return None;
                    }
                    self.note_flaw(&flaw, &reader, record, (offset, is_dropped), oddities);
                    continue;
                }
            };
            if rows == most_rows {
                survey.splits.push((rows, split_start..offset));
                (split_start, rows) = (offset, 0);
            }
            rows += 1;
            for (profile, &column) in survey.profiles.iter_mut().zip(self.columns.iter()) {
                cells.get(column).inspect(|field| profile.observe(field, offset, spelling));
            }
            let record = &bytes[start..tokenizer.position];
            if dialect.hashes.is_odd_row(record) {
                oddities.first_hash_row.get_or_insert(offset);
            }
            if has_quotes && has_several_lines(record) {
                self.note_lines(record, offset, oddities);
            }
            if labels.last().is_some_and(|&label| label < tokenizer.position) {
                labels.retain(|&label| label >= tokenizer.position);
                let row = Row { start: offset, end: offset, cells: cells.to_vec(), follows_blank: false };
                oddities.first_subtotal = oddities.first_subtotal.or(total::is_subtotal(&row).then_some(offset));
            }
        }
        survey.end = base + tokenizer.position as u64;
        survey.splits.extend((rows > 0).then_some((rows, split_start..survey.end)));
        // Then each row has been checked by itself.
        if !(dialect.leniency.drops_rows && self.text.content.is_utf8) {
            oddities.check_encoding(&bytes[first..tokenizer.position], survey.start);
        }
        if self.counts_lines && self.text.content.form == Form::Delimited {
            survey.lines = CountedChunk::of(&bytes[first..tokenizer.position]);
        }
        Some(survey)
    }

    fn note_lines(&self, record: &[u8], offset: u64, oddities: &mut Oddities) {
        oddities.multiline_rows += 1;
        if self.text.content.form == Form::Delimited && joins_rows(&self.text.dialect, record) {
            oddities.joined.add(offset, String::new);
            oddities.has_odd_line |= has_odd_line(record, &self.text.first_cells, &self.text.spelling);
        }
    }

    #[cold]
    fn note_flaw(
        &self,
        flaw: &Flaw,
        reader: &RowReader,
        record: &[u8],
        (offset, is_dropped): (u64, bool),
        oddities: &mut Oddities,
    ) {
        let dialect = &self.text.dialect;
        if reader.blames_quotes(flaw) {
            let is_escaped_quote = |pair: &[u8]| pair[0] == b'\\' && Some(pair[1]) == dialect.syntax.quote;
            oddities.blames_quotes = true;
            oddities.blames_backslash |= record.windows(2).any(is_escaped_quote);
        }
        if is_dropped {
            oddities.dropped.add(offset, || reader.cause(flaw));
        } else {
            oddities.fault = Some(Doubt::new(offset, &format!("{}; {}", reader.cause(flaw), flaw.advice(dialect))));
        }
    }
}
