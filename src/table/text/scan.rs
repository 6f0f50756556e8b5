//! The second pass over a text file: parses the cells of one split into columns.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::cell::{Reading, Spelling};
use super::file::TextFile;
use super::notation::DecimalMark;
use super::tokenizer::{Field, Tokenizer};
use super::usual::{InstantReader, UsualDecimal, short_integer};
use crate::column::{BATCH_ROWS, Column, Values, parse};
use crate::error::Result;
use crate::query::{TimeUnit, Type};
use crate::table::file::InputFile;
use crate::table::records::{Asked, Decoded};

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

    pub fn home(&self) -> Option<usize> {
        self.text.content.home
    }

    pub fn read(&self, range: Range<u64>, asked: &[Asked]) -> Result<Decoded> {
        let TextFile { content, dialect, spelling, columns, .. } = &*self.text;
        let bytes = content.range(range.start, range.end)?;
        let mut builders: Vec<Builder> =
            asked.iter().map(|asked| Builder::new(asked, &self.readings[asked.position])).collect();
        let landmarks = dialect.syntax.landmarks(&bytes);
        let mut tokenizer = Tokenizer { landmarks: landmarks.as_ref(), ..dialect.tokenizer(&bytes, 0, true) };
        let changed = |offset: u64| content.fault_at(offset, "the file changed while it was being read");
        let finish = |builders: &mut [Builder]| {
            builders.iter_mut().map(Builder::finish).collect::<Option<_>>().ok_or_else(|| changed(range.start))
        };
        let mut fields = Vec::new();
        let mut batches = Vec::new();
        while tokenizer.has_record() {
            let offset = range.start + tokenizer.position as u64;
            let Some(cells) = dialect.row(&mut tokenizer, &mut fields).map_err(|_| changed(offset))? else { continue };
            for builder in &mut builders {
                let position = builder.asked.position;
                let field = cells.get(position).copied().unwrap_or_default();
                if builder.push(&field, spelling, self.is_windows_1252).is_none() {
                    let (name, cell) = (&columns[position].name, String::from_utf8_lossy(field.raw));
                    let cause = format!("column \"{name}\": \"{cell}\" is not a valid {}", builder.asked.ty);
                    return Err(content.fault_at(offset, cause + &builder.unit_note()));
                }
            }
            if builders[0].valid.len() == BATCH_ROWS {
                batches.push(finish(&mut builders));
            }
        }
        if !builders[0].valid.is_empty() {
            batches.push(finish(&mut builders));
        }
        Ok(Box::new(batches.into_iter()))
    }
}

struct Builder<'a> {
    asked: &'a Asked,
    reading: &'a Reading,
    values: Values,
    /// In a column of texts they wait here, to be pooled together.
    texts: Vec<Cow<'a, [u8]>>,
    valid: Vec<bool>,
    plain: String,
    instants: InstantReader,
}

impl<'a> Builder<'a> {
    fn new(asked: &'a Asked, reading: &'a Reading) -> Self {
        let mut values = Column::empty(asked.ty.storage());
        values.reserve(if asked.ty == Type::Text { 0 } else { BATCH_ROWS });
        let (texts, valid, plain, instants) = Default::default();
        Self { asked, reading, values: values.values, texts, valid, plain, instants }
    }

    /// `None` if a text is not UTF-8.
    fn finish(&mut self) -> Option<Column> {
        let mut full = std::mem::replace(self, Self::new(self.asked, self.reading));
        if let Values::Text(texts) = &mut full.values {
            *texts = self.asked.texts(&full.texts)?;
            full.texts.clear();
            self.texts = full.texts;
        }
        Some(Column::with_valid(full.values, full.valid))
    }

    fn unit_note(&self) -> String {
        let unit = &self.reading.unit;
        if self.asked.ty.is_number() && !unit.is_empty() {
            format!(" in the column's unit, \"{unit}\"")
        } else {
            String::new()
        }
    }

    /// `None` if the cell is not of the column's type.
    #[inline(always)]
    fn push(&mut self, field: &Field<'a>, spelling: &Spelling, is_windows_1252: bool) -> Option<()> {
        if spelling.is_null(field) || is_windows_1252 || self.push_usual(field, spelling).is_none() {
            return self.push_any(field, spelling, is_windows_1252);
        }
        self.valid.push(true);
        Some(())
    }

    /// `None` if the cell must go the general way.
    #[inline(always)]
    fn push_usual(&mut self, field: &Field<'a>, spelling: &Spelling) -> Option<()> {
        match (self.asked.ty, &mut self.values) {
            (Type::Text, _) if !spelling.is_json_nan(field) => self.texts.push(field.unescaped()),
            (Type::BIGINT, Values::Int(values)) => values.push(short_integer(field.raw)?),
            (Type::Timestamp { unit: TimeUnit::Micro, .. }, Values::Int(values)) if !spelling.has_date_pattern() => {
                values.push(self.instants.read(field.raw)?.micros);
            }
            (Type::Date, Values::Int(values)) if !spelling.has_date_pattern() => {
                values.push(self.instants.read(field.raw)?.micros.div_euclid(86_400_000_000));
            }
            (Type::Float64, Values::Float(values)) if self.reading.mark == DecimalMark::Point => {
                values.push(UsualDecimal::of(field.raw).and_then(|_| parse::float(str::from_utf8(field.raw).ok()?))?);
            }
            _ => return None,
        }
        Some(())
    }

    #[inline(never)]
    fn push_any(&mut self, field: &Field<'a>, spelling: &Spelling, is_windows_1252: bool) -> Option<()> {
        let (ty, reading) = (self.asked.ty, self.reading);
        let is_null = spelling.is_null(field);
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
            Values::Text(_) if is_null => self.texts.push(Cow::default()),
            Values::Text(_) => self.texts.push(text.into_owned().into_bytes().into()),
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
