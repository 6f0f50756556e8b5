//! The first pass over a text file: record boundaries, row counts, encoding and the profiles of the columns in use.
//!
//! A chunk is surveyed on the guess that its first line break ends a record. The guess was right if the chunk before it
//! ends there, and the first chunk needs no guess. A chunk that began inside quotes is surveyed again from the right place.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use super::TextFile;
use super::dialect::Flavour;
use super::profile::Profile;
use super::tokenizer::{Malformed, is_blank, is_line_end};
use crate::error::{Error, Result};
use crate::table::InputFile;

/// Past this a record is taken for a quote that was never closed.
const LONGEST_RECORD: u64 = 64 << 20;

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
    /// An offset and what is wrong there. It counts only if `start` turns out to be right.
    pub(super) fault: Option<(u64, String)>,
}

/// Runs surveys on this process's threads, or on a cluster.
pub trait Surveyor {
    /// One survey for each task, in order.
    fn survey(&self, tasks: &[SurveyTask]) -> Result<Vec<Survey>>;
}

impl<F: Fn(&[SurveyTask]) -> Result<Vec<Survey>>> Surveyor for F {
    fn survey(&self, tasks: &[SurveyTask]) -> Result<Vec<Survey>> {
        self(tasks)
    }
}

pub fn survey_on_threads(tasks: &[SurveyTask], threads: usize) -> Result<Vec<Survey>> {
    let (next, done) = (AtomicUsize::new(0), Mutex::new(Vec::new()));
    let work = || {
        while let at = next.fetch_add(1, Ordering::Relaxed)
            && let Some(task) = tasks.get(at)
        {
            let survey = task.run();
            done.lock().unwrap_or_else(PoisonError::into_inner).push((at, survey));
        }
    };
    std::thread::scope(|scope| {
        for _ in 1..threads.min(tasks.len()) {
            scope.spawn(work);
        }
        work();
    });
    let mut done = done.into_inner().unwrap_or_else(PoisonError::into_inner);
    done.sort_by_key(|(at, _)| *at);
    done.into_iter().map(|(_, survey)| survey).collect()
}

impl SurveyTask {
    pub fn file(&self) -> &InputFile {
        &self.text.content.file
    }

    /// Whether the bytes to survey are in a scratch file of this process.
    pub fn is_local(&self) -> bool {
        self.text.content.is_converted() || !self.file().is_on_disk()
    }

    pub(super) fn run(&self) -> Result<Survey> {
        let window = self.text.content.open()?;
        let base = self.start - u64::from(!self.starts_at_record);
        let mut slack = 1 << 14;
        loop {
            let bytes =
                window.range(base, self.end + slack).map_err(|cause| Error::in_file(&self.file().name, cause))?;
            let is_complete = self.end + slack >= window.length;
            if let Some(survey) = self.survey(&bytes, base, is_complete, is_complete || slack >= LONGEST_RECORD) {
                return Ok(survey);
            }
            slack *= 16;
        }
    }

    /// `None` if more bytes are needed and `is_last_try` is false.
    fn survey(&self, bytes: &[u8], base: u64, is_complete: bool, is_last_try: bool) -> Option<Survey> {
        let TextFile { dialect, names, spelling, .. } = &*self.text;
        let first = if self.starts_at_record {
            0
        } else {
            bytes.iter().position(|&byte| is_line_end(byte)).unwrap_or(bytes.len())
        };
        let mut tokenizer = dialect.tokenizer(bytes, first, is_complete);
        tokenizer.has_record();
        let first = tokenizer.position;
        let mut survey = Survey {
            start: base + first as u64,
            profiles: vec![Profile::default(); self.columns.len()],
            ..Survey::default()
        };
        let mut fields = Vec::new();
        while tokenizer.has_record() && base + (tokenizer.position as u64) < self.end && survey.fault.is_none() {
            let offset = base + tokenizer.position as u64;
            let fault = match tokenizer.record(&mut fields).map(|()| dialect.cells(&fields)) {
                Err(Malformed::Unfinished) if !is_last_try => return None,
                Err(Malformed::Unfinished) => "a quote is never closed, or the row is longer than 64 MiB".to_owned(),
                Err(Malformed::TextAfterQuote) => format!(
                    "text follows the closing quote of field {}; inside quotes, write a quote as two",
                    fields.len()
                ),
                Ok(_) if is_blank(&fields) => continue,
                Ok(cells) if cells.len() != names.len() && dialect.flavour != Flavour::Json => {
                    let separator = char::from(dialect.separator).escape_default();
                    format!(
                        "the row has {} fields, but the table has {} (separator \"{separator}\")",
                        cells.len(),
                        names.len()
                    )
                }
                Ok(cells) => {
                    survey.rows += 1;
                    for (profile, &column) in survey.profiles.iter_mut().zip(&self.columns) {
                        cells.get(column).inspect(|field| profile.observe(field, offset, spelling));
                    }
                    continue;
                }
            };
            survey.fault = Some((offset, fault));
        }
        survey.end = base + tokenizer.position as u64;
        let mut offset = survey.start;
        for chunk in Some(&bytes[first..tokenizer.position])
            .filter(|bytes| !bytes.is_ascii())
            .into_iter()
            .flat_map(<[u8]>::utf8_chunks)
        {
            survey.has_multibyte_utf8 |= !chunk.valid().is_ascii();
            offset += chunk.valid().len() as u64;
            survey.first_invalid_utf8 = survey.first_invalid_utf8.or((!chunk.invalid().is_empty()).then_some(offset));
        }
        Some(survey)
    }
}
