//! Works out a text file's separator, title, header and decimal mark from its first rows.

use serde::{Deserialize, Serialize};

use super::cell::{DecimalMark, Spelling};
use super::content::Content;
use super::profile::Profile;
use super::tokenizer::{Field, Tokenizer, is_blank};
use super::{TextFile, tbl};
use crate::error::{Error, Result};
use crate::table::open::extension;
use crate::table::{TextOptions, distinct_names};

const HEAD_BYTES: u64 = 1 << 20;
const HEAD_RECORDS: usize = 200;
/// Where two fit equally well the later wins: a comma is the likeliest to be part of the values.
const SEPARATORS: [u8; 4] = [b',', b'|', b';', b'\t'];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Flavour {
    Csv,
    /// No quotes, and a separator at the end of each row.
    Tbl,
    /// What [`super::json_lines`] writes.
    Json,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dialect {
    pub flavour: Flavour,
    pub separator: u8,
    /// Whether a space follows every separator, as in `a, b, c`.
    pub is_spaced: bool,
    /// The offset of the first row of data.
    pub start: u64,
    /// The decimal mark, where the user or the first rows leave no doubt.
    pub mark: Option<DecimalMark>,
    /// The offset of a line that was skipped as a title although it has several cells, as a header has.
    pub doubtful_title: Option<u64>,
}

impl Dialect {
    pub fn tokenizer<'a>(&self, bytes: &'a [u8], position: usize, is_complete: bool) -> Tokenizer<'a> {
        Tokenizer {
            bytes,
            position,
            separator: self.separator,
            is_spaced: self.is_spaced,
            has_quotes: self.flavour != Flavour::Tbl,
            is_complete,
        }
    }

    /// The cells of a record, without what the flavour adds around them.
    pub fn cells<'f, 'a>(&self, fields: &'f [Field<'a>]) -> &'f [Field<'a>] {
        match (self.flavour, fields) {
            (Flavour::Json, [_, cells @ ..]) => cells,
            (Flavour::Tbl, [cells @ .., last]) if last.raw.is_empty() => cells,
            _ => fields,
        }
    }

    /// The first records that are not blank, each with its offset.
    fn head<'a>(&self, bytes: &'a [u8], is_complete: bool) -> Vec<(u64, Vec<Field<'a>>)> {
        let mut tokenizer = self.tokenizer(bytes, self.start as usize, is_complete);
        let (mut records, mut fields) = (Vec::new(), Vec::new());
        while records.len() < HEAD_RECORDS && tokenizer.has_record() {
            let offset = tokenizer.position as u64;
            if tokenizer.record(&mut fields).is_err() {
                // The survey will report it. Here it only counts against this separator.
                records.push((offset, Vec::new()));
                break;
            }
            if !is_blank(&fields) {
                records.push((offset, self.cells(&fields).to_vec()));
            }
        }
        records
    }
}

pub fn detect(content: Content, options: &TextOptions) -> Result<TextFile> {
    let spelling = Spelling::new(options, content.is_json)?;
    let mark = options.decimal.map(DecimalMark::from_char).transpose()?;
    if content.is_json {
        let dialect = Dialect {
            flavour: Flavour::Json,
            is_spaced: false,
            separator: b',',
            start: 0,
            mark: Some(DecimalMark::Point),
            doubtful_title: None,
        };
        return Ok(TextFile { names: distinct_names(content.json_keys()?.to_vec()), content, dialect, spelling });
    }
    let window = content.open()?;
    let bytes = window.range(0, HEAD_BYTES).map_err(|cause| content.file.fault(cause))?;
    let is_complete = window.length <= HEAD_BYTES;
    let flavour = if extension(&content.file.name) == "tbl" { Flavour::Tbl } else { Flavour::Csv };
    let mut dialect = Dialect {
        flavour,
        is_spaced: false,
        separator: b',',
        start: if bytes.starts_with(b"\xef\xbb\xbf") { 3 } else { 0 },
        mark,
        doubtful_title: None,
    };
    let mut declared = None;
    if let [b's', b'e', b'p', b'=', separator, b'\r' | b'\n', ..] = bytes[dialect.start as usize..] {
        (declared, dialect.start) = (Some(separator), dialect.start + 5);
    }
    let by_name = [("tbl", b'|'), ("tsv", b'\t')]
        .iter()
        .find(|(suffix, _)| *suffix == extension(&content.file.name))
        .map(|(_, separator)| *separator);
    dialect.separator = match (options.separator.as_deref().map(stated_separator).transpose()?.or(declared), flavour) {
        (Some(separator), _) => separator,
        (None, Flavour::Tbl) => b'|',
        (None, _) => likeliest_separator(&dialect, &bytes, is_complete).or(by_name).unwrap_or(b','),
    };
    let records = dialect.head(&bytes, is_complete);
    let rows: Vec<&[Field]> = records.iter().map(|(_, fields)| &fields[..]).collect();
    if rows.is_empty() {
        return Err(content.file.fault("the file is empty"));
    }
    let (width, _) = usual_width(&rows);
    let titles = rows.iter().take_while(|row| is_title(row, width)).count();
    let looks_like_header = |row: usize| row < rows.len() && is_header(&rows[row..], &spelling);
    let (first, has_header) = match options.header {
        Some(false) => (0, false),
        None if flavour == Flavour::Tbl => (0, false),
        _ if titles > 0 && looks_like_header(titles) => (titles, true),
        stated => (0, stated.unwrap_or_else(|| looks_like_header(0))),
    };
    let names = match tbl::names(&content.file.name, rows[first].len()) {
        Some(names) if flavour == Flavour::Tbl && !has_header => names,
        _ => column_names(rows[first], has_header),
    };
    let has_several_cells =
        |row: &[Field]| row.iter().filter(|field| !field.is_blank()).count() > 1 && !row[0].raw.starts_with(b"#");
    dialect.doubtful_title = records[..first].iter().find(|(_, row)| has_several_cells(row)).map(|(offset, _)| *offset);
    let first_data = first + usize::from(has_header && !rows[first].is_empty());
    dialect.start = records.get(first_data).map_or(bytes.len() as u64, |(offset, _)| *offset);
    let mut later_fields = rows[first..]
        .iter()
        .flat_map(|row| row.iter().skip(1))
        .filter(|field| !field.is_quoted && !field.raw.is_empty());
    dialect.is_spaced = has_header
        && rows[first].iter().skip(1).any(|name| !name.is_quoted)
        && later_fields.all(|field| field.raw.starts_with(b" "));
    dialect.mark = mark.or_else(|| evident_mark(&rows[first_data..], dialect.separator, &spelling));
    Ok(TextFile { content, dialect, names, spelling })
}

fn stated_separator(text: &str) -> Result<u8> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err(Error::Query(format!("the separator must be one ASCII character or \"tab\", not \"{text}\""))),
    }
}

/// The commonest number of fields, and how many rows have it.
fn usual_width(rows: &[&[Field]]) -> (usize, usize) {
    let with_count = |row: &&[Field]| (row.len(), rows.iter().filter(|other| other.len() == row.len()).count());
    rows.iter().map(with_count).max_by_key(|&(width, count)| (count, width)).unwrap_or_default()
}

fn likeliest_separator(dialect: &Dialect, bytes: &[u8], is_complete: bool) -> Option<u8> {
    let fit = |separator: u8| {
        let records = Dialect { separator, ..dialect.clone() }.head(bytes, is_complete);
        let (width, count) = usual_width(&records.iter().map(|(_, fields)| &fields[..]).collect::<Vec<_>>());
        (width > 1).then_some((count, separator))
    };
    SEPARATORS.into_iter().filter_map(fit).max_by_key(|(count, _)| *count).map(|(_, separator)| separator)
}

/// A line of prose or a comment above the table; spreadsheets pad it with separators.
fn is_title(row: &[Field], width: usize) -> bool {
    let [first, rest @ ..] = row else { return false };
    let is_alone = rest.iter().all(Field::is_blank) && (width > 2 || row.len() < width);
    is_alone || row.len() != width && (first.raw.starts_with(b"#") || row.len() * 2 <= width)
}

fn profile(rows: &[&[Field]], column: usize, spelling: &Spelling) -> Profile {
    let mut profile = Profile::default();
    rows.iter().filter_map(|row| row.get(column)).for_each(|field| profile.observe(field, 0, spelling));
    profile
}

/// Words above numbers are a header; numbers above numbers are not; words above words are taken to be one.
fn is_header(rows: &[&[Field]], spelling: &Spelling) -> bool {
    let columns = || {
        (0..rows[0].len()).map(|column| (profile(&rows[..1], column, spelling), profile(&rows[1..], column, spelling)))
    };
    columns().any(|(top, below)| top.is_words() && below.is_typed()) || columns().all(|(top, _)| !top.is_typed())
}

fn column_names(first_row: &[Field], has_header: bool) -> Vec<String> {
    distinct_names(first_row.iter().enumerate().map(|(position, field)| {
        let bytes = field.unescaped();
        let name = str::from_utf8(&bytes).map_or_else(|_| encoding_rs::WINDOWS_1252.decode(&bytes).0, Into::into);
        if has_header && !name.trim().is_empty() { name.trim().to_owned() } else { format!("column{position}") }
    }))
}

/// The mark that the columns which allow only one agree on.
fn evident_mark(rows: &[&[Field]], separator: u8, spelling: &Spelling) -> Option<DecimalMark> {
    let profiles = (0..rows.first()?.len()).map(|column| profile(rows, column, spelling));
    let mut marks =
        profiles.filter(|profile| separator == b';' || !profile.is_dotted()).filter_map(|profile| profile.only_mark());
    let first = marks.next()?;
    marks.all(|mark| mark == first).then_some(first)
}
