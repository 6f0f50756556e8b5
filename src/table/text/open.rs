//! Opens the text files of one table: detects their dialects, surveys them, and settles one reading for each column.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::cell::{DecimalMark, Reading};
use super::content::Content;
use super::dialect::{self, Flavour};
use super::profile::{Ambiguity, Profile};
use super::{Survey, SurveyTask, TextFile, TextPart, tbl};
use crate::error::{Error, Result};
use crate::query::Type;
use crate::table::open::{OpenedPart, Request};
use crate::table::{InputFile, PartFormat, Place, TableColumn};

const LEAST_CHUNK: u64 = 1 << 16;
const MOST_CHUNK: u64 = 4 << 20;

/// A file with the surveys of its chunks, each of which starts where the one before it ends.
struct Surveyed {
    text: Arc<TextFile>,
    chunks: Vec<Survey>,
    /// By column position; `None` where the query does not mention the column.
    profiles: Vec<Option<Profile>>,
}

pub fn open(files: Vec<InputFile>, request: &Request, warnings: &mut Vec<String>) -> Result<Vec<OpenedPart>> {
    let mut tasks_by_file = Vec::new();
    for file in files {
        let text =
            Arc::new(dialect::detect(Content::new(file, request.options.encoding.as_deref())?, request.options)?);
        tasks_by_file.push(tasks(text, request)?);
    }
    if tasks_by_file.is_empty() {
        return Ok(Vec::new());
    }
    let mut surveys = request.surveyor.survey(&tasks_by_file.concat())?.into_iter();
    let files = tasks_by_file.iter().map(|tasks| chain(tasks, &mut surveys)).collect::<Result<Vec<_>>>()?;
    // A column has one reading in all the files: one that shows 13/04/2024 settles 03/04/2024 in another.
    let mut profiles: BTreeMap<String, Profile> = BTreeMap::new();
    for (name, profile) in files.iter().flat_map(|file| file.text.names.iter().zip(&file.profiles)) {
        profile.iter().for_each(|profile| profiles.entry(name.to_lowercase()).or_default().merge(profile));
    }
    let part = |file: &Surveyed| {
        let settle = |position: usize| settle(&files, file, position, &profiles, request);
        let readings = (0..file.profiles.len()).map(settle).collect::<Result<Vec<_>>>()?;
        let column = |(name, reading): (&String, &Result<Reading, String>)| TableColumn {
            name: name.clone(),
            ty: reading.clone().map(|reading| reading.ty),
        };
        warnings.extend(surprises(file, &profiles, request));
        let filled = file.chunks.iter().filter(|chunk| chunk.rows > 0);
        Ok(OpenedPart {
            name: file.text.content.file.name.clone(),
            columns: file.text.names.iter().zip(&readings).map(column).collect(),
            splits: filled.map(|chunk| (chunk.rows, Place::Bytes { start: chunk.start, end: chunk.end })).collect(),
            format: PartFormat::Text(TextPart {
                is_windows_1252: is_windows_1252(file, warnings)?,
                text: file.text.clone(),
                readings: readings.into_iter().map(Result::ok).collect(),
            }),
        })
    };
    files.iter().map(part).collect()
}

fn tasks(text: Arc<TextFile>, request: &Request) -> Result<Vec<SurveyTask>> {
    let is_wanted =
        |column: &usize| request.wanted.is_none_or(|wanted| wanted.contains(&text.names[*column].to_lowercase()));
    let columns: Vec<usize> = (0..text.names.len()).filter(is_wanted).collect();
    let (first, length) = (text.dialect.start, text.content.open()?.length);
    let step = (length / (4 * request.workers as u64)).clamp(LEAST_CHUNK, MOST_CHUNK);
    let task = |start: u64| SurveyTask {
        text: text.clone(),
        columns: columns.clone(),
        start,
        end: length.min(start + step),
        starts_at_record: start == first,
    };
    Ok((first..length.max(first + 1)).step_by(step as usize).map(task).collect())
}

fn chain(tasks: &[SurveyTask], surveys: &mut impl Iterator<Item = Survey>) -> Result<Surveyed> {
    let text = tasks[0].text.clone();
    let mut file = Surveyed { profiles: vec![None; text.names.len()], chunks: Vec::new(), text };
    for (task, mut survey) in tasks.iter().zip(surveys) {
        if let Some(previous) = file.chunks.last().filter(|previous| previous.end != survey.start) {
            survey = SurveyTask {
                start: previous.end,
                end: task.end.max(previous.end),
                starts_at_record: true,
                ..task.clone()
            }
            .run()?;
        }
        if let Some((offset, cause)) = &survey.fault {
            return Err(file.text.content.fault_at(*offset, cause));
        }
        for (&column, profile) in task.columns.iter().zip(&survey.profiles) {
            file.profiles[column].get_or_insert_default().merge(profile);
        }
        file.chunks.push(survey);
    }
    Ok(file)
}

/// Warnings of the guesses that the user may not expect.
fn surprises(file: &Surveyed, profiles: &BTreeMap<String, Profile>, request: &Request) -> Vec<String> {
    let TextFile { content, dialect, names, .. } = &*file.text;
    let title = dialect
        .doubtful_title
        .map(|offset| content.fault_at(offset, "skipped as a title, since it has fewer cells than the rows below"));
    let turned_to_text = names.iter().zip(&file.profiles).filter_map(|(name, own)| {
        let own = own.as_ref().filter(|_| stated_type(name, request).is_none())?;
        let text = |cause: &str| {
            format!("column \"{name}\" is text because of {cause}; use --null or --type if it should not be")
        };
        match &own.spoiler {
            Some(spoiler) => Some(content.fault_at(spoiler.offset, text(&format!("\"{}\"", spoiler.cell)))),
            None => (own.is_typed() && profiles[&name.to_lowercase()].is_words())
                .then(|| content.file.fault(text("what another file holds in it"))),
        }
    });
    title.into_iter().chain(turned_to_text).map(|warning| warning.to_string()).collect()
}

fn is_windows_1252(file: &Surveyed, warnings: &mut Vec<String>) -> Result<bool> {
    let Some(offset) = file.chunks.iter().find_map(|chunk| chunk.first_invalid_utf8) else { return Ok(false) };
    let content = &file.text.content;
    if content.is_utf8 || file.chunks.iter().any(|chunk| chunk.has_multibyte_utf8) {
        return Err(content.fault_at(offset, "the text is not valid UTF-8; name its encoding with --encoding"));
    }
    warnings.push(
        content.fault_at(offset, "not UTF-8, so read as Windows-1252; set --encoding if that is wrong").to_string(),
    );
    Ok(true)
}

fn stated_type<'a>(name: &str, request: &Request<'a>) -> Option<(&'a String, &'a String)> {
    request.options.types.iter().find(|(column, _)| column.to_lowercase() == name.to_lowercase())
}

/// The reading of one column, or why it has none.
fn settle(
    files: &[Surveyed],
    file: &Surveyed,
    position: usize,
    profiles: &BTreeMap<String, Profile>,
    request: &Request,
) -> Result<Result<Reading, String>> {
    let TextFile { dialect, spelling, names, .. } = &*file.text;
    let name = names[position].to_lowercase();
    let Some(profile) = profiles.get(&name) else { return Ok(Err("the query does not name it".into())) };
    let stated = match stated_type(&name, request) {
        Some((column, ty)) => Some(
            Type::from_name(ty)
                .ok_or_else(|| Error::Query(format!("unknown type \"{ty}\" for column \"{column}\"")))?,
        ),
        None => (dialect.flavour == Flavour::Tbl && tbl::is_decimal(&name))
            .then_some(Type::Decimal { precision: 15, scale: 2 }),
    };
    // Where commas separate the fields they are hardly decimal marks; 1.234 is in doubt only beside semicolons.
    let has_comma = profile.number_doubt.as_ref().is_some_and(|doubt| doubt.cell.contains(','));
    let is_point_likely = dialect.separator == b',' || dialect.separator != b';' && !has_comma;
    let likely_mark = match dialect.mark {
        // A list such as "1,2" in another column must not turn 48.137 into 48137.
        Some(DecimalMark::Comma)
            if request.options.decimal.is_none() && dialect.separator != b';' && !has_comma && !profile.is_dotted() =>
        {
            None
        }
        mark => mark.or(is_point_likely.then_some(DecimalMark::Point)),
    };
    Ok(profile.settle(stated, likely_mark, spelling).map_err(|ambiguity| {
        let explain = |file: &Surveyed| {
            let own = file.profiles[file.text.names.iter().position(|own| own.to_lowercase() == name)?].as_ref()?;
            let (doubt, advice) = match ambiguity {
                Ambiguity::Number => (
                    own.number_doubt.as_ref()?,
                    "may have a decimal mark or a thousands separator; set --decimal . or --decimal ,",
                ),
                Ambiguity::Date => (
                    own.date_doubt.as_ref()?,
                    "can be read in more than one order; set --date-format dmy, --date-format mdy or --date-format ymd",
                ),
            };
            Some(file.text.content.fault_at(doubt.offset, format!("\"{}\" {advice}", doubt.cell)).to_string())
        };
        files.iter().find_map(explain).unwrap_or_default()
    }))
}
