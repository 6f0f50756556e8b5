//! The second pass over a text file: parses the cells of one split into columns.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::cell::{Reading, Spelling};
use super::dialect::DROP_ADVICE;
use super::file::TextFile;
use super::notation::{DecimalMark, narrowed};
use super::rows::RowReader;
use super::tokenizer::{Field, Tokenizer};
use super::usual::{InstantReader, UsualDecimal, short_integer};
use super::value;
use crate::column::{BATCH_ROWS, Column, Values, parse};
use crate::error::Result;
use crate::query::{TimeUnit, Type};
use crate::store::InputFile;
use crate::table::records::{Asked, Decoded};
use crate::topology::ProcessId;

/// For a cell that passed its check, but under another reading than the rest of its column.
const READINGS_ADVICE: &str = "set --decimal or --date-format to say which rows to keep";

/// A surveyed text file.
#[derive(Debug, Serialize, Deserialize)]
pub struct TextPart {
    pub(super) text: Arc<TextFile>,
    /// How each column's cells are read.
    pub(super) readings: Vec<Reading>,
    pub(super) is_windows_1252: bool,
    /// The rows of each split, by its start.
    pub(super) split_rows: BTreeMap<u64, u64>,
}

impl TextPart {
    pub fn file(&self) -> &InputFile {
        self.text.file()
    }

    /// The process that has the split from `start` on at hand, and the position of the segment that it is in.
    pub fn home(&self, start: u64) -> Option<(ProcessId, usize)> {
        let content = &self.text.content;
        let segment = content.segments.as_ref().map_or(0, |segments| segments.position(start.saturating_sub(1)));
        Some((content.home_of(start)?, segment))
    }

    pub fn read(&self, range: Range<u64>, asked: &[Asked]) -> Result<Decoded> {
        let TextFile { content, dialect, spelling, columns, .. } = &*self.text;
        let bytes = content.range(range.start, range.end)?;
        let mut rows_left = self.split_rows.get(&range.start).copied().unwrap_or(0) as usize;
        let mut builders: Vec<Builder> =
            asked.iter().map(|asked| Builder::new(asked, &self.readings[asked.position], rows_left)).collect();
        let landmarks = dialect.syntax.landmarks(&bytes);
        let mut tokenizer = Tokenizer { landmarks: landmarks.as_ref(), ..dialect.tokenizer(&bytes, 0, true) };
        let changed = |offset: u64| content.fault_at(offset, "the file changed while it was being read");
        let finish = |builders: &mut [Builder], rows_left: usize| {
            let columns = builders.iter_mut().map(|builder| builder.finish(rows_left));
            columns.collect::<Option<_>>().ok_or_else(|| changed(range.start))
        };
        let mut reader = RowReader::new(&self.text);
        let mut batches = Vec::new();
        let missing = Field::default();
        while tokenizer.has_record() {
            let start = tokenizer.position;
            let offset = range.start + start as u64;
            let cells = match reader.read(&mut tokenizer) {
                Ok(Some(cells)) => cells,
                Ok(None) => continue,
                Err(flaw) if dialect.leniency.drops_rows && flaw.pass_over(&mut tokenizer, start).is_ok() => continue,
                Err(_) => return Err(changed(offset)),
            };
            rows_left = rows_left.checked_sub(1).ok_or_else(|| changed(offset))?;
            for builder in &mut builders {
                let position = builder.asked.position;
                // A copy would stall the processor, since the tokenizer has only just written the field's parts.
                let field = cells.get(position).unwrap_or(&missing);
                if builder.push(field, spelling, self.is_windows_1252).is_none() {
                    let (name, cell) = (&columns[position].name, String::from_utf8_lossy(field.raw));
                    let cause = format!("column \"{name}\": \"{cell}\" is not a valid {}", builder.asked.ty);
                    let advice = if dialect.leniency.drops_rows { READINGS_ADVICE } else { DROP_ADVICE };
                    return Err(content.fault_at(offset, format!("{cause}{}; {advice}", builder.unit_note())));
                }
            }
            if builders[0].valid.len() == BATCH_ROWS {
                batches.push(finish(&mut builders, rows_left));
            }
        }
        if rows_left > 0 {
            return Err(changed(range.start));
        }
        if !builders[0].valid.is_empty() {
            batches.push(finish(&mut builders, rows_left));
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
    /// Its capacity is no more than the split's `rows_left`, since a wide table's splits have few.
    fn new(asked: &'a Asked, reading: &'a Reading, rows_left: usize) -> Self {
        let mut values = Column::empty(asked.ty.storage());
        values.reserve(if asked.ty == Type::Text { 0 } else { rows_left.min(BATCH_ROWS) });
        let (texts, valid, plain, instants) = Default::default();
        Self { asked, reading, values: values.values, texts, valid, plain, instants }
    }

    /// `None` if a text is not UTF-8.
    fn finish(&mut self, rows_left: usize) -> Option<Column> {
        let mut full = std::mem::replace(self, Self::new(self.asked, self.reading, rows_left));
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
            (Type::Float64, Values::Float(values)) if self.reading.decimal_mark == DecimalMark::Point => {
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
        let narrow = narrowed(&text);
        let (trimmed, plain) = (narrow.trim_ascii(), &mut self.plain);
        match &mut self.values {
            Values::Text(_) if is_null => self.texts.push(Cow::default()),
            Values::Text(_) => self.texts.push(text.as_bytes().to_vec().into()),
            Values::Int(values) if is_null => values.push(0),
            Values::Wide(values) if is_null => values.push(0),
            Values::Float(values) if is_null => values.push(0.0),
            Values::Int(values) => values.push(value::exact(trimmed, ty, reading, spelling, plain)? as i64),
            Values::Wide(values) => values.push(value::exact(trimmed, ty, reading, spelling, plain)?),
            Values::Float(values) => values.push(value::float(trimmed, ty, reading, spelling, plain)?),
        }
        Some(())
    }
}
