//! Opens the text files of one table: surveys them, and settles one reading for each column.

use std::collections::BTreeMap;
use std::ops::Range;

use super::dialect::Revision;
use super::file::{Doubt, TextFile};
use super::lossless::Role;
use super::profile::Profile;
use super::rows::QUOTE_ADVICE;
use super::scan::TextPart;
use super::settle::{Pick, Settling};
use super::surveyed::{Surveyed, survey};
use super::surveyor::Surveyor;
use super::total::TOTAL;
use crate::error::Result;
use crate::table::options::{Request, StatedTypes};
use crate::table::schema::TableColumn;

const UNQUOTED: &str = "it has quotes that enclose no cell, so all its quotes are read as ordinary characters; set \
                        --quote '' (quote = '' in read_csv) to confirm that, or --quote '\"' if they do enclose cells";

pub struct OpenedText {
    pub part: TextPart,
    pub columns: Vec<TableColumn>,
    /// The rows of each, and their bytes.
    pub splits: Vec<(u64, Range<u64>)>,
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
    let files = survey(files, request, surveyor)?;
    let mut profiles: BTreeMap<String, Profile> = BTreeMap::new();
    for (name, profile) in files.iter().flat_map(|file| &file.profiles) {
        profiles.entry(name.clone()).or_default().merge(profile);
    }
    let table = SurveyedTable { files: &files, profiles, stated_types: StatedTypes::new(request.options) };
    let opened = files.iter().map(|file| table.opened(file)).collect::<Result<_>>()?;
    warnings.extend(table.warnings()?);
    warnings.extend(dropped_rows(&files));
    Ok(opened)
}

/// One warning for all of a table's files.
fn dropped_rows(files: &[Surveyed]) -> Option<String> {
    let (file, first) = files.iter().find_map(|file| Some((file, file.oddities.dropped.first.as_ref()?)))?;
    let place = file.text.content.fault_at(first.offset, &first.message);
    Some(match files.iter().map(|file| file.oddities.dropped.count).sum() {
        1u64 => format!("dropped 1 row with an error: {place}"),
        count => format!("dropped {count} rows with errors; the first: {place}"),
    })
}

struct SurveyedTable<'a> {
    files: &'a [Surveyed],
    /// Those of all the files together.
    profiles: BTreeMap<String, Profile>,
    stated_types: StatedTypes<'a>,
}

impl SurveyedTable<'_> {
    fn opened(&self, file: &Surveyed) -> Result<OpenedText> {
        let mut columns = file.text.columns.clone();
        let mut readings = Vec::new();
        let unseen = Profile::default();
        for (position, column) in columns.iter_mut().enumerate() {
            let name = column.name.to_lowercase();
            let locate = |pick: Pick, advice: &str| {
                let own = self.files.iter().find_map(|file| Some((file, pick(file.profiles.get(&name)?)?)));
                let fault =
                    own.map(|(file, own)| file.text.content.fault_at(own.offset, format!("\"{}\" {advice}", own.cell)));
                fault.map(|fault| fault.to_string()).unwrap_or_default()
            };
            let profile = self.profiles.get(&name).unwrap_or(&unseen);
            let (role, stated) = (file.text.role(position), self.stated_types.of(column)?);
            let settling = Settling { text: &file.text, profile, role, stated, locate: &locate };
            readings.push(settling.settle(column));
            if !file.profiles.contains_key(&name) {
                column.ty = Err("the query does not name it".into());
                column.alternative = None;
            }
        }
        let part = TextPart {
            text: file.text.clone(),
            readings,
            is_windows_1252: file.first_windows_1252()?.is_some(),
            split_rows: file.splits.iter().map(|(rows, bytes)| (bytes.start, *rows)).collect(),
        };
        Ok(OpenedText { part, columns, splits: file.splits.clone() })
    }

    /// Each is given once, with the first file that it holds for.
    fn warnings(&self) -> Result<Vec<String>> {
        let mut warnings: Vec<(String, usize)> = Vec::new();
        let mut positions: BTreeMap<String, usize> = BTreeMap::new();
        for file in self.files {
            let content = &file.text.content;
            let unquoted = file.revisions.contains(&Revision::NoQuotes).then(|| UNQUOTED.to_owned());
            let general = file.text.warnings.iter().cloned().chain(unquoted).map(|message| (None, message));
            let doubts = self.doubts(file)?.into_iter().map(|doubt| (Some(doubt.offset), doubt.message));
            for (offset, message) in general.chain(doubts) {
                if let Some(&position) = positions.get(&message) {
                    warnings[position].1 += 1;
                    continue;
                }
                let located = offset.map_or_else(|| content.file.fault(&message), |at| content.fault_at(at, &message));
                positions.insert(message, warnings.len());
                warnings.push((located.to_string(), 0));
            }
        }
        let counted = |(warning, others): (String, usize)| match others {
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
        if let Some(offset) = file.oddities.first_hash_row {
            let message = "starts with # but has a row's cells, so it is read as one; if it is none, set --comment '#'";
            doubts.push(Doubt::new(offset, message));
        }
        if let Some(offset) = file.first_joining_quote() {
            let message = format!(
                "a quoted cell takes in later lines that look like rows; {QUOTE_ADVICE}, or --quote '\"' if it is \
                 one cell"
            );
            doubts.push(Doubt::new(offset, &message));
        }
        if let Some(offset) = file.oddities.first_subtotal
            && doubts.iter().all(|doubt| doubt.message != TOTAL)
        {
            doubts.push(Doubt::new(offset, TOTAL));
        }
        for (position, column) in file.text.columns.iter().enumerate() {
            let name = column.name.to_lowercase();
            let Some(own) = file.profiles.get(&name) else { continue };
            let is_name = matches!(file.text.role(position), Role::Name | Role::Text);
            if is_name || self.stated_types.of(column)?.is_some() {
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
