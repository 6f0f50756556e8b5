//! The second pass over a text file: parses the cells of one split into columns.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::cell::{Reading, Spelling};
use super::file::TextFile;
use super::notation::short_integer;
use super::tokenizer::Field;
use crate::column::{BATCH_ROWS, Column, Values, parse};
use crate::error::Result;
use crate::query::Type;
use crate::table::file::InputFile;
use crate::table::records::Decoded;

/// A surveyed text file.
#[derive(Debug, Serialize, Deserialize)]
pub struct TextPart {
    pub(super) text: Arc<TextFile>,
    /// How each column's cells are read.
    pub(super) readings: Vec<Reading>,
    pub(super) is_windows_1252: bool,
}

impl TextPart {
    pub fn file(&self) -> &InputFile {
        self.text.file()
    }

    pub fn read(&self, range: Range<u64>, positions: &[usize], types: &[Type]) -> Result<Decoded> {
        let TextFile { content, dialect, spelling, columns, .. } = &*self.text;
        let bytes = content.range(range.start, range.end)?;
        let builder = |(&position, &ty): (&usize, &Type)| Builder::new(ty, &self.readings[position]);
        let mut builders: Vec<Builder> = positions.iter().zip(types).map(builder).collect();
        let mut tokenizer = dialect.tokenizer(&bytes, 0, true);
        let mut fields = Vec::new();
        let mut batches = Vec::new();
        while tokenizer.has_record() {
            let offset = range.start + tokenizer.position as u64;
            let changed = |_| content.fault_at(offset, "the file changed while it was being read");
            let Some(cells) = dialect.row(&mut tokenizer, &mut fields).map_err(changed)? else { continue };
            for (builder, &position) in builders.iter_mut().zip(positions) {
                let field = cells.get(position).copied().unwrap_or_default();
                if builder.push(&field, spelling, self.is_windows_1252).is_none() {
                    let (name, cell) = (&columns[position].name, String::from_utf8_lossy(field.raw));
                    let cause = format!("column \"{name}\": \"{cell}\" is not a valid {}", builder.ty);
                    return Err(content.fault_at(offset, cause + &builder.unit_note()));
                }
            }
            if builders[0].valid.len() == BATCH_ROWS {
                batches.push(Ok(builders.iter_mut().map(Builder::finish).collect()));
            }
        }
        if !builders[0].valid.is_empty() {
            batches.push(Ok(builders.iter_mut().map(Builder::finish).collect()));
        }
        Ok(Box::new(batches.into_iter()))
    }
}

struct Builder<'a> {
    ty: Type,
    reading: &'a Reading,
    values: Values,
    valid: Vec<bool>,
    plain: String,
}

impl<'a> Builder<'a> {
    fn new(ty: Type, reading: &'a Reading) -> Self {
        Self { ty, reading, values: Column::empty(ty.storage()).values, valid: Vec::new(), plain: String::new() }
    }

    fn finish(&mut self) -> Column {
        let full = std::mem::replace(self, Self::new(self.ty, self.reading));
        Column::with_valid(full.values, full.valid)
    }

    fn unit_note(&self) -> String {
        let unit = &self.reading.unit;
        if self.ty.is_number() && !unit.is_empty() {
            format!(" in the column's unit, \"{unit}\"")
        } else {
            String::new()
        }
    }

    /// `None` if the cell is not of the column's type.
    fn push(&mut self, field: &Field, spelling: &Spelling, is_windows_1252: bool) -> Option<()> {
        let (ty, reading) = (self.ty, self.reading);
        let is_null = spelling.is_null(field);
        if let (Type::BIGINT, Values::Int(values), Some(value), false) =
            (ty, &mut self.values, short_integer(field.raw), is_null)
        {
            values.push(value);
            self.valid.push(true);
            return Some(());
        }
        let bytes = field.unescaped();
        let text: Cow<str> = match is_windows_1252 {
            true => encoding_rs::WINDOWS_1252.decode_without_bom_handling(&bytes).0,
            false => str::from_utf8(&bytes).ok()?.into(),
        };
        let is_stray_nan = spelling.is_json_nan(field) && !matches!(self.values, Values::Float(_));
        let is_null = is_null || is_stray_nan || ty != Type::Text && spelling.is_missing(bytes.trim_ascii());
        self.valid.push(!is_null);
        let (trimmed, plain) = (text.trim_ascii(), &mut self.plain);
        match &mut self.values {
            Values::Text(texts) if is_stray_nan => texts.push(""),
            Values::Text(texts) => texts.push(&text),
            Values::Int(values) if is_null => values.push(0),
            Values::Wide(values) if is_null => values.push(0),
            Values::Float(values) if is_null => values.push(0.0),
            Values::Int(values) => values.push(exact(trimmed, ty, reading, spelling, plain)? as i64),
            Values::Wide(values) => values.push(exact(trimmed, ty, reading, spelling, plain)?),
            Values::Float(values) => {
                let value = parse::float(plain_number(trimmed, reading, spelling, plain)?)?;
                values.push(if ty == Type::Float32 { f64::from(value as f32) } else { value });
            }
        }
        Some(())
    }
}

fn plain_number<'a>(text: &str, reading: &Reading, spelling: &Spelling, plain: &'a mut String) -> Option<&'a str> {
    let number = spelling.number(text).filter(|number| number.unit.is_empty() || number.unit == reading.unit)?;
    number.normalise(reading.mark, plain)?;
    Some(plain)
}

fn exact(text: &str, ty: Type, reading: &Reading, spelling: &Spelling, plain: &mut String) -> Option<i128> {
    let value = match ty {
        Type::Date | Type::Timestamp { .. } if parse::infinity(text).is_none() => {
            spelling.instant(text, reading.order)?.nanos.div_euclid(ty.tick_nanos()?.into())
        }
        Type::Interval => parse::duration(text).map(|nanos| nanos / 1000).or_else(|| parse::exact(text, ty))?,
        _ if ty.is_number() => parse::exact(plain_number(text, reading, spelling, plain)?, ty)?,
        _ => parse::exact(text, ty)?,
    };
    let (least, greatest) = ty.stored_range();
    (least..=greatest).contains(&value).then_some(value)
}
