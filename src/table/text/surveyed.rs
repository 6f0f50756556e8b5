//! Surveys the text files of one table, and puts the surveys of each file's chunks together.
//!
//! The first rows cannot show all of a dialect: a file's only quote may be in its last row. So a file with flaws is
//! surveyed again under each [`Revision`] that they suggest, and the reading with the fewest flaws is kept.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::dialect::Revision;
use super::file::TextFile;
use super::oddities::Oddities;
use super::profile::Profile;
use super::survey::{ChunkSurvey, ChunkTask};
use super::surveyor::{DetectTask, Survey, SurveyTask, Surveyor};
use crate::error::Result;
use crate::table::options::Request;

const MIN_CHUNK: u64 = 1 << 16;
const MAX_CHUNK: u64 = 4 << 20;
/// Each survey has a profile for each column. About so many wait to be merged.
const MAX_PROFILES: usize = 1 << 14;

pub struct Surveyed {
    pub text: Arc<TextFile>,
    /// The rows of each, and their bytes.
    pub splits: Vec<(u64, Range<u64>)>,
    /// By lower-case name, for the columns that the query may use.
    pub profiles: BTreeMap<String, Profile>,
    pub oddities: Oddities,
    pub revisions: Vec<Revision>,
}

pub fn survey(files: Vec<TextFile>, request: &Request, surveyor: &dyn Surveyor) -> Result<Vec<Surveyed>> {
    let mut files = survey_as_detected(files, request, surveyor)?;
    for revision in [Revision::BackslashEscapes, Revision::NoQuotes, Revision::StrictUtf8] {
        revise(&mut files, revision, request, surveyor)?;
    }
    for file in &files {
        if let Some(fault) = &file.oddities.fault {
            return Err(file.text.content.fault_at(fault.offset, &fault.message));
        }
    }
    Ok(files)
}

fn revise(files: &mut [Surveyed], revision: Revision, request: &Request, surveyor: &dyn Surveyor) -> Result<()> {
    let suspects: Vec<&mut Surveyed> = files.iter_mut().filter(|file| file.suggests(revision)).collect();
    if suspects.is_empty() {
        return Ok(());
    }
    let revisions = |file: &Surveyed| [&file.revisions[..], &[revision]].concat();
    let task = |file: &Surveyed| DetectTask::revised(&file.text, request, revisions(file));
    let detected = surveyor.detect(&suspects.iter().map(|file| task(file)).collect::<Vec<_>>())?;
    let (suspects, texts): (Vec<_>, Vec<_>) =
        suspects.into_iter().zip(detected).filter_map(|(file, text)| Some((file, text.ok()?))).unzip();
    for (file, again) in suspects.into_iter().zip(survey_as_detected(texts, request, surveyor)?) {
        if again.flaws() < file.flaws() {
            *file = Surveyed { revisions: revisions(file), ..again };
        }
    }
    Ok(())
}

fn survey_as_detected(files: Vec<TextFile>, request: &Request, surveyor: &dyn Surveyor) -> Result<Vec<Surveyed>> {
    let tasks: Vec<Vec<ChunkTask>> = files.into_iter().map(|text| tasks(Arc::new(text), request)).collect();
    let all = tasks.concat();
    let columns = all.iter().map(|task| task.columns.len()).fold(1, usize::max);
    let mut lots = all.chunks((MAX_PROFILES / columns).max(request.workers).max(1));
    let mut waiting = Vec::new().into_iter();
    let mut next_survey = || loop {
        match waiting.next() {
            Some(survey) => return Ok(survey),
            None => waiting = survey_chunks(lots.next().expect("each task has a survey"), surveyor)?.into_iter(),
        }
    };
    tasks.iter().map(|tasks| chain(tasks, &mut next_survey, surveyor)).collect()
}

fn survey_chunks(chunks: &[ChunkTask], surveyor: &dyn Surveyor) -> Result<Vec<ChunkSurvey>> {
    let tasks: Vec<SurveyTask> = chunks.iter().map(|chunk| SurveyTask::Chunks(chunk.clone(), Vec::new())).collect();
    surveyor.survey(&tasks)?.into_iter().map(Survey::into_chunk).collect()
}

fn tasks(text: Arc<TextFile>, request: &Request) -> Vec<ChunkTask> {
    let is_wanted =
        |&column: &usize| request.mentions.has_wildcard || text.columns[column].is_named_in(request.mentions);
    let columns: Arc<[usize]> = (0..text.columns.len()).filter(is_wanted).collect();
    let Range { start: first, end: last } = text.dialect.rows;
    let step = (last / (4 * request.workers as u64)).clamp(MIN_CHUNK, MAX_CHUNK);
    // A chunk is read from the byte before it, so one that starts a byte into a segment needs no earlier segment.
    let segment_starts = text.content.segments.iter().flat_map(|segments| segments.starts().skip(1));
    let cuts = segment_starts.map(|start| start + 1).filter(|&cut| first < cut && cut < last);
    let bounds: Vec<u64> = [first].into_iter().chain(cuts).chain([last.max(first + 1)]).collect();
    let mut starts = Vec::new();
    for pair in bounds.windows(2) {
        let length = pair[1] - pair[0];
        starts.extend((pair[0]..pair[1]).step_by(length.div_ceil(length.div_ceil(step)) as usize));
    }
    let task = |(&start, &end): (&u64, &u64)| ChunkTask {
        text: text.clone(),
        columns: columns.clone(),
        start,
        end,
        starts_at_record: start == first,
        counts_lines: false,
    };
    starts.iter().zip(starts[1..].iter().chain([&last])).map(task).collect()
}

/// Each chunk must start where the one before it ends. Those after a fault do not count.
fn chain(
    tasks: &[ChunkTask],
    next_survey: &mut dyn FnMut() -> Result<ChunkSurvey>,
    surveyor: &dyn Surveyor,
) -> Result<Surveyed> {
    let ChunkTask { text, columns, .. } = &tasks[0];
    let mut profiles = vec![Profile::default(); columns.len()];
    let mut splits = Vec::new();
    let mut oddities = Oddities::default();
    let mut counted = Vec::new();
    let mut previous_end = None;
    for task in tasks {
        let mut survey = next_survey()?;
        if oddities.fault.is_some() {
            continue;
        }
        if let Some(start) = previous_end.filter(|&end| end != survey.start) {
            let again = ChunkTask { start, end: task.end.max(start), starts_at_record: true, ..task.clone() };
            survey = survey_chunks(&[again], surveyor)?.remove(0);
        }
        previous_end = Some(survey.end);
        profiles.iter_mut().zip(&survey.profiles).for_each(|(own, other)| own.merge(other));
        splits.extend(survey.splits);
        oddities.merge(survey.oddities);
        counted.extend(survey.lines.map(|lines| (survey.start, lines)));
    }
    text.content.lines.add_chunks(counted);
    let names = columns.iter().map(|&column| text.columns[column].name.to_lowercase());
    let profiles = names.zip(profiles).collect();
    Ok(Surveyed { text: text.clone(), splits, profiles, oddities, revisions: Vec::new() })
}

impl Surveyed {
    fn suggests(&self, revision: Revision) -> bool {
        let joins_rows = self.first_joining_quote().is_some() && !self.oddities.has_odd_line;
        let has_stray_quotes = self.oddities.blames_quotes || joins_rows;
        match revision {
            Revision::BackslashEscapes => self.oddities.blames_backslash,
            Revision::NoQuotes => self.text.may_be_unquoted && has_stray_quotes,
            Revision::StrictUtf8 => self.text.dialect.leniency.drops_rows && self.first_bad_utf8().is_some(),
        }
    }

    /// The better reading has the lesser value. A later fault is better, since it explains more of the file.
    fn flaws(&self) -> impl Ord + use<> {
        let Oddities { fault, dropped, joined, .. } = &self.oddities;
        let joined = if self.first_joining_quote().is_some() { joined.count } else { 0 };
        (fault.as_ref().map(|fault| Reverse(fault.offset)), self.first_bad_utf8().is_some(), dropped.count + joined)
    }

    /// Where a quoted cell swallows lines that look like rows. Among many cells of several lines, some do by chance.
    pub fn first_joining_quote(&self) -> Option<u64> {
        let Oddities { joined, multiline_rows, .. } = &self.oddities;
        let is_suspect = !self.text.is_quote_stated && 2 * joined.count >= *multiline_rows;
        joined.first.as_ref().filter(|_| is_suspect).map(|first| first.offset)
    }

    /// Where a file that is UTF-8 has other bytes.
    fn first_bad_utf8(&self) -> Option<u64> {
        self.oddities.first_invalid_utf8.filter(|_| self.text.content.is_utf8 || self.oddities.has_multibyte_utf8)
    }

    /// Where it first shows to be Windows-1252, if it is.
    pub fn first_windows_1252(&self) -> Result<Option<u64>> {
        const CAUSE: &str = "the text is not valid UTF-8; name its encoding with --encoding, or set --ignore-errors \
                             (ignore_errors = true in read_csv) to drop such rows";
        match self.first_bad_utf8() {
            Some(offset) => Err(self.text.content.fault_at(offset, CAUSE)),
            None => Ok(self.oddities.first_invalid_utf8),
        }
    }
}
