//! Opens the text files of one table: surveys them, and settles one reading for each column.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::file::{Doubt, TextFile};
use super::profile::Profile;
use super::scan::TextPart;
use super::settle::{Pick, Settling};
use super::survey::{Survey, SurveyTask};
use super::surveyor::Surveyor;
use crate::error::Result;
use crate::query::Type;
use crate::table::options::Request;
use crate::table::schema::TableColumn;

const LEAST_CHUNK: u64 = 1 << 16;
const MOST_CHUNK: u64 = 4 << 20;

pub struct OpenedText {
    pub part: TextPart,
    pub columns: Vec<TableColumn>,
    /// The rows of each, and their bytes.
    pub splits: Vec<(u64, Range<u64>)>,
}

/// A file with the surveys of its chunks, each of which starts where the one before it ends.
struct Surveyed {
    text: Arc<TextFile>,
    chunks: Vec<Survey>,
    /// By lower-case name, for the columns that the query may use.
    profiles: BTreeMap<String, Profile>,
}

pub fn open(
    files: Vec<TextFile>,
    request: &Request,
    surveyor: &dyn Surveyor,
    warnings: &mut Vec<String>,
) -> Result<Vec<OpenedText>> {
    if files.is_empty() {
        return Ok(Vec::new());
    }
    let tasks: Vec<Vec<SurveyTask>> = files.into_iter().map(|text| tasks(Arc::new(text), request)).collect();
    let mut surveys = surveyor.survey(&tasks.concat())?.into_iter();
    let files = tasks.iter().map(|tasks| chain(tasks, &mut surveys, surveyor)).collect::<Result<Vec<_>>>()?;
    let mut profiles: BTreeMap<String, Profile> = BTreeMap::new();
    for (name, profile) in files.iter().flat_map(|file| &file.profiles) {
        profiles.entry(name.clone()).or_default().merge(profile);
    }
    let table = SurveyedTable { files: &files, profiles, request };
    let opened = files.iter().map(|file| table.opened(file)).collect::<Result<_>>()?;
    warnings.extend(table.warnings()?);
    Ok(opened)
}

fn tasks(text: Arc<TextFile>, request: &Request) -> Vec<SurveyTask> {
    let is_wanted =
        |&column: &usize| request.mentions.has_wildcard || text.columns[column].is_named_in(request.mentions);
    let columns: Vec<usize> = (0..text.columns.len()).filter(is_wanted).collect();
    let Range { start: first, end: last } = text.dialect.rows;
    let step = (last / (4 * request.workers as u64)).clamp(LEAST_CHUNK, MOST_CHUNK);
    let task = |start: u64| SurveyTask {
        text: text.clone(),
        columns: columns.clone(),
        start,
        end: last.min(start + step),
        starts_at_record: start == first,
    };
    (first..last.max(first + 1)).step_by(step as usize).map(task).collect()
}

fn chain(
    tasks: &[SurveyTask],
    surveys: &mut impl Iterator<Item = Survey>,
    surveyor: &dyn Surveyor,
) -> Result<Surveyed> {
    let mut file = Surveyed { text: tasks[0].text.clone(), chunks: Vec::new(), profiles: BTreeMap::new() };
    for (task, mut survey) in tasks.iter().zip(surveys) {
        if let Some(previous) = file.chunks.last().filter(|previous| previous.end != survey.start) {
            let (start, end) = (previous.end, task.end.max(previous.end));
            let again = SurveyTask { start, end, starts_at_record: true, ..task.clone() };
            survey = surveyor.survey(&[again])?.remove(0);
        }
        if let Some((offset, cause)) = &survey.fault {
            return Err(file.text.content.fault_at(*offset, cause));
        }
        for (&column, profile) in task.columns.iter().zip(&survey.profiles) {
            file.profiles.entry(file.text.columns[column].name.to_lowercase()).or_default().merge(profile);
        }
        file.chunks.push(survey);
    }
    Ok(file)
}

impl Surveyed {
    /// Where it first shows to be Windows-1252, if it is.
    fn first_windows_1252(&self) -> Result<Option<u64>> {
        let Some(offset) = self.chunks.iter().find_map(|chunk| chunk.first_invalid_utf8) else { return Ok(None) };
        let content = &self.text.content;
        if content.is_utf8 || self.chunks.iter().any(|chunk| chunk.has_multibyte_utf8) {
            return Err(content.fault_at(offset, "the text is not valid UTF-8; name its encoding with --encoding"));
        }
        Ok(Some(offset))
    }
}

struct SurveyedTable<'a> {
    files: &'a [Surveyed],
    /// Those of all the files together.
    profiles: BTreeMap<String, Profile>,
    request: &'a Request<'a>,
}

impl SurveyedTable<'_> {
    fn stated_type(&self, column: &TableColumn) -> Result<Option<Type>> {
        for name in column.all_names() {
            if let Some(ty) = self.request.options.stated_type(name)? {
                return Ok(Some(ty));
            }
        }
        Ok(column.ty.clone().ok().filter(|&ty| ty != Type::Null))
    }

    fn opened(&self, file: &Surveyed) -> Result<OpenedText> {
        let mut columns = file.text.columns.clone();
        let mut readings = Vec::new();
        let unseen = Profile::default();
        for column in &mut columns {
            let name = column.name.to_lowercase();
            let locate = |pick: Pick, advice: &str| {
                let own = self.files.iter().find_map(|file| Some((file, pick(file.profiles.get(&name)?)?)));
                let fault =
                    own.map(|(file, own)| file.text.content.fault_at(own.offset, format!("\"{}\" {advice}", own.cell)));
                fault.map(|fault| fault.to_string()).unwrap_or_default()
            };
            let profile = self.profiles.get(&name).unwrap_or(&unseen);
            let settling = Settling { text: &file.text, profile, stated: self.stated_type(column)?, locate: &locate };
            readings.push(settling.settle(column));
            if !file.profiles.contains_key(&name) {
                column.ty = Err("the query does not name it".into());
                column.alternative = None;
            }
        }
        let filled = file.chunks.iter().filter(|chunk| chunk.rows > 0);
        Ok(OpenedText {
            part: TextPart { text: file.text.clone(), readings, is_windows_1252: file.first_windows_1252()?.is_some() },
            columns,
            splits: filled.map(|chunk| (chunk.rows, chunk.start..chunk.end)).collect(),
        })
    }

    /// Each is given once, with the first file that it holds for.
    fn warnings(&self) -> Result<Vec<String>> {
        let mut warnings: Vec<(String, String, usize)> = Vec::new();
        for file in self.files {
            let content = &file.text.content;
            let general = file.text.warnings.iter().map(|message| (None, message.clone()));
            let doubts = self.doubts(file)?.into_iter().map(|doubt| (Some(doubt.offset), doubt.message));
            for (offset, message) in general.chain(doubts) {
                if let Some((.., others)) = warnings.iter_mut().find(|(known, ..)| *known == message) {
                    *others += 1;
                    continue;
                }
                let located = offset.map_or_else(|| content.file.fault(&message), |at| content.fault_at(at, &message));
                warnings.push((message, located.to_string(), 0));
            }
        }
        let counted = |(_, warning, others): (String, String, usize)| match others {
            0 => warning,
            _ => format!("{warning} (so too in {others} more of the files)"),
        };
        Ok(warnings.into_iter().map(counted).collect())
    }

    fn doubts(&self, file: &Surveyed) -> Result<Vec<Doubt>> {
        let mut doubts = file.text.doubts.clone();
        if let Some(offset) = file.first_windows_1252()? {
            doubts.push(Doubt::new(offset, "not UTF-8, so read as Windows-1252; set --encoding if that is wrong"));
        }
        if let Some(offset) = file.chunks.iter().find_map(|chunk| chunk.first_hash_row) {
            let message = "starts with # but has a row's cells, so it is read as one; if it is none, set --comment '#'";
            doubts.push(Doubt::new(offset, message));
        }
        for column in &file.text.columns {
            let name = column.name.to_lowercase();
            let Some(own) = file.profiles.get(&name) else { continue };
            if column.alternative == Some(Type::Text) || self.stated_type(column)?.is_some() {
                continue;
            }
            let (offset, cause) = match own.spoiler() {
                Some(spoiler) => (spoiler.offset, format!("\"{}\"", spoiler.cell)),
                None if own.is_typed() && self.profiles[&name].is_words() => {
                    (0, "what another file holds in it".into())
                }
                None => continue,
            };
            let advice = "use --null or --type if it should not be";
            doubts
                .push(Doubt::new(offset, &format!("column \"{}\" is text because of {cause}; {advice}", column.name)));
        }
        Ok(doubts)
    }
}
