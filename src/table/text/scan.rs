//! The second pass over a text file: parses the cells of one split into columns.

use std::borrow::Cow;

use super::TextPart;
use super::cell::{Reading, Spelling, short_integer};
use super::tokenizer::{Field, is_blank};
use crate::column::{BATCH_ROWS, Column, Values, parse};
use crate::error::Result;
use crate::query::Type;
use crate::table::records::Decoded;

impl TextPart {
    pub fn read(&self, start: u64, end: u64, positions: &[usize]) -> Result<Decoded> {
        let (text, content) = (&self.text, &self.text.content);
        let bytes = content.open()?.range(start, end).map_err(|cause| content.file.fault(cause))?;
        let mut builders: Vec<Builder> =
            positions.iter().filter_map(|&position| self.readings[position]).map(Builder::new).collect();
        let mut tokenizer = text.dialect.tokenizer(&bytes, 0, true);
        let (mut fields, mut batches) = (Vec::new(), Vec::new());
        while tokenizer.has_record() {
            let offset = start + tokenizer.position as u64;
            tokenizer
                .record(&mut fields)
                .map_err(|_| content.fault_at(offset, "the file changed while it was being read"))?;
            if is_blank(&fields) {
                continue;
            }
            for (builder, &position) in builders.iter_mut().zip(positions) {
                let field =
                    text.dialect.cells(&fields).get(position).copied().unwrap_or(Field { raw: b"", is_quoted: false });
                builder.push(&field, &text.spelling, self.is_windows_1252).ok_or_else(|| {
                    let (name, cell) = (&text.names[position], String::from_utf8_lossy(field.raw));
                    content.fault_at(
                        offset,
                        format!("column \"{name}\": \"{cell}\" is not a valid {}", builder.reading.ty),
                    )
                })?;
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

struct Builder {
    reading: Reading,
    values: Values,
    valid: Vec<bool>,
    plain: String,
}

impl Builder {
    fn new(reading: Reading) -> Self {
        Self { reading, values: Column::empty(reading.ty.storage()).values, valid: Vec::new(), plain: String::new() }
    }

    fn finish(&mut self) -> Column {
        let full = std::mem::replace(self, Self::new(self.reading));
        Column::with_valid(full.values, full.valid)
    }

    /// `None` if the cell is not of the column's type.
    fn push(&mut self, field: &Field, spelling: &Spelling, is_windows_1252: bool) -> Option<()> {
        let Reading { ty, mark, order } = self.reading;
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
        let is_null = is_null || ty != Type::Text && Spelling::is_missing(bytes.trim_ascii());
        self.valid.push(!is_null);
        let (trimmed, plain) = (text.trim_ascii(), &mut self.plain);
        let mut exact = || {
            let value = match ty {
                _ if is_null => 0,
                Type::Date | Type::Timestamp { .. } => {
                    spelling.instant(trimmed, order)?.nanos.div_euclid(ty.tick_nanos()?.into())
                }
                _ if ty.is_number() => mark.normalise(trimmed, plain).and_then(|()| parse::exact(plain, ty))?,
                _ => parse::exact(trimmed, ty)?,
            };
            (ty.stored_range().0..=ty.stored_range().1).contains(&value).then_some(value)
        };
        match &mut self.values {
            Values::Text(texts) => texts.push(&text),
            Values::Int(values) => values.push(exact()? as i64),
            Values::Wide(values) => values.push(exact()?),
            Values::Float(values) if is_null => values.push(0.0),
            Values::Float(values) => {
                let value = mark.normalise(trimmed, plain).and_then(|()| parse::float(plain))?;
                values.push(if ty == Type::Float32 { f64::from(value as f32) } else { value });
            }
        }
        Some(())
    }
}
