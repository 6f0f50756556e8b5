//! The bytes of a text file after unpacking, decoding and conversion to CSV.
//!
//! A plain file is read in place. Anything else is converted once, into scratch files, so that it can be split too. A
//! file of independent blocks comes here with its [`Segments`]. Any other is converted as a whole: in a cluster one
//! process does that, the file's home, and its workers read the splits.

use std::fmt::Display;
use std::io::{self, BufReader, Read, Write};

use encoding_rs::{Encoding, UTF_8};
use serde::{Deserialize, Serialize};

use super::conversions::{Conversions, Findings};
use super::encoding::{self, Transcoder};
use super::lines::Lines;
use super::packing::Packing;
use super::segments::Segments;
use super::tokenizer::{Separator, Syntax};
use super::{json, workbook};
use crate::error::{Error, Result};
use crate::store::{InputFile, RangeReader};
use crate::table::kind::{extension, foreign_format};
use crate::table::options::TextOptions;
use crate::topology::ProcessId;

/// Enough to tell the encoding and the form.
const SNIFFED_BYTES: u64 = 1024;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Form {
    Delimited,
    Json,
    /// Its numbers are written with the decimal mark that the user stated for its text.
    Workbook {
        sheet: Option<String>,
        decimal_mark: char,
    },
}

impl Form {
    /// The one that its conversion to CSV writes.
    pub fn separator(&self) -> Separator {
        match self {
            Self::Workbook { decimal_mark, .. } => Separator::Byte(workbook::separator(*decimal_mark)),
            Self::Delimited | Self::Json => Syntax::CSV.separator,
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Content {
    pub file: InputFile,
    pub form: Form,
    /// That of the file, or of the one in its archive.
    pub extension: String,
    /// Whether the bytes are known to be UTF-8, so that others are an error rather than Windows-1252.
    pub is_utf8: bool,
    /// Whether a bad line of JSON is left for the survey to drop.
    drops_rows: bool,
    pub packing: Packing,
    /// The name of an encoding that must be converted to UTF-8.
    encoding: Option<String>,
    /// The process that has converted it as a whole, in a cluster.
    pub home: Option<ProcessId>,
    pub segments: Option<Segments>,
    conversions: Conversions,
    pub lines: Lines,
}

impl Content {
    pub fn new(file: InputFile, options: &TextOptions) -> Result<Self> {
        let packing = Packing::of(&file, options.sheet.as_deref())?;
        let extension = extension(&packing.inner_name(&file));
        let (form, encoding) = if packing == Packing::Workbook {
            (Form::Workbook { sheet: options.sheet.clone(), decimal_mark: options.decimal.unwrap_or('.') }, Some(UTF_8))
        } else {
            let head = packing.head(&file, SNIFFED_BYTES)?;
            let stated = options.encoding.as_deref().map(stated_encoding).transpose()?;
            let encoding = encoding::by_bom(&head).or(stated).or_else(|| encoding::utf16_without_bom(&head));
            let form = form_of(&head, encoding.unwrap_or(UTF_8), &extension).map_err(|cause| file.fault(cause))?;
            (form, encoding)
        };
        Ok(Self {
            is_utf8: encoding.is_some() || form == Form::Json,
            encoding: encoding.filter(|&encoding| encoding != UTF_8).map(|encoding| encoding.name().to_owned()),
            file,
            form,
            extension,
            packing,
            home: None,
            segments: None,
            conversions: Conversions::new()?,
            lines: Lines::default(),
            drops_rows: options.ignore_errors == Some(true),
        })
    }

    /// Whether its text differs from the file's bytes, once those are decompressed.
    pub fn is_rewritten(&self) -> bool {
        self.form != Form::Delimited || self.encoding.is_some()
    }

    pub fn is_converted_whole(&self) -> bool {
        self.segments.is_none() && (self.packing != Packing::None || self.is_rewritten())
    }

    /// The process that has the records from `start` on at hand. They are found from the byte before them.
    pub fn home_of(&self, start: u64) -> Option<ProcessId> {
        self.segments.as_ref().map_or(self.home, |segments| segments.home(start.saturating_sub(1)))
    }

    pub fn length(&self) -> Result<u64> {
        self.segments.as_ref().map_or_else(|| Ok(self.whole()?.length), |segments| Ok(segments.length()))
    }

    /// The bytes in `start..end`, as far as there are any.
    pub fn range(&self, start: u64, end: u64) -> Result<Vec<u8>> {
        match &self.segments {
            Some(segments) => segments.range(start, end),
            None => self.whole()?.range(start, end).map_err(|cause| self.file.fault(cause)),
        }
    }

    pub fn findings(&self) -> Result<Findings> {
        if self.is_converted_whole() { self.converted(|_, findings| findings.clone()) } else { Ok(Findings::default()) }
    }

    fn whole(&self) -> Result<RangeReader> {
        if self.is_converted_whole() { self.converted(|copy, _| copy.clone()) } else { self.file.open() }
    }

    fn converted<T>(&self, pick: fn(&RangeReader, &Findings) -> T) -> Result<T> {
        let convert = || {
            let packed = self.file.open()?;
            self.file.converted_copy(|out| self.packing.unpack(packed, |source| self.convert(source, out)))
        };
        let conversion = self.conversions.of(&(0..self.file.length));
        conversion.get_or_init(convert).as_ref().map(|(copy, findings)| pick(copy, findings)).map_err(Clone::clone)
    }

    fn convert(&self, source: &mut dyn Read, out: &mut dyn Write) -> io::Result<Findings> {
        let mut source: Box<dyn Read> =
            match self.encoding.as_ref().and_then(|name| Encoding::for_label(name.as_bytes())) {
                Some(encoding) => Box::new(Transcoder::new(source, encoding)),
                None => Box::new(source),
            };
        let mut findings = Findings::default();
        match &self.form {
            Form::Delimited => drop(io::copy(&mut source, out)?),
            Form::Json => {
                findings.names = json::to_csv(
                    BufReader::with_capacity(1 << 16, source),
                    self.drops_rows,
                    out,
                    &mut findings.warnings,
                )?
            }
            Form::Workbook { sheet, decimal_mark } => {
                findings.roles =
                    workbook::to_csv(&mut source, sheet.as_deref(), *decimal_mark, out, &mut findings.warnings)?;
            }
        }
        Ok(findings)
    }

    /// A fault at a byte offset.
    pub fn fault_at(&self, offset: u64, cause: impl Display) -> Error {
        let unit = if matches!(self.form, Form::Workbook { .. }) { "row" } else { "line" };
        match self.lines.at(offset, self.form == Form::Delimited, |range| self.range(range.start, range.end)) {
            Ok(line) => Error::Input(format!("{}, {unit} {line}: {cause}", self.file.name.display())),
            Err(_) => self.file.fault(cause),
        }
    }
}

fn stated_encoding(label: &str) -> Result<&'static Encoding> {
    let unknown = || Error::Query(format!("unknown encoding \"{label}\"; try utf-8, utf-16le or windows-1252"));
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(unknown)
}

fn form_of(head: &[u8], encoding: &'static Encoding, extension: &str) -> Result<Form, String> {
    if let Some(format) = foreign_format(head) {
        return Err(format!("this is {format}, which is not supported; unpack it, or convert it to Parquet or CSV"));
    }
    if encoding::is_utf32(head) {
        return Err("this is UTF-32, which is not supported; save it as UTF-8".into());
    }
    let (start, _) = encoding.decode_with_bom_removal(head);
    if head.starts_with(b"PK\x03\x04") {
        return Err("this is an archive or a workbook inside a compressed file; unpack it".into());
    }
    if start.contains('\0') {
        return Err("it has NUL bytes, so it is not text; nor is it Parquet, Arrow or a workbook".into());
    }
    let opening: String = start.chars().filter(|character| !character.is_whitespace()).take(3).collect();
    let is_json = match extension {
        "jsonl" | "ndjson" | "json" => true,
        "csv" | "tsv" => false,
        _ => opening.starts_with("{\"") || opening == "[{\"",
    };
    Ok(if is_json { Form::Json } else { Form::Delimited })
}
