//! The formats that are lines of text: one worker's pieces of them, and the file that the pieces make.

use std::io::{self, Write};

use super::bed::Bed;
use super::delimited::Delimited;
use super::format::{Syntax, TextFormat};
use crate::column::{Batch, write_value};
use crate::error::{Error, Result};
use crate::query::Type;

/// Text is gathered up to this size before it is compressed, since small pieces compress badly.
const GATHERED_BYTES: usize = 1 << 20;

pub struct TextEncoder {
    format: TextFormat,
    delimited: Delimited,
    bed: Bed,
    /// What waits to be compressed. Even a batch of no rows must give a piece, from which the header follows.
    gathered: Option<Vec<u8>>,
}

impl TextEncoder {
    pub fn new(format: TextFormat) -> Self {
        Self { format, delimited: Delimited::new(format), bed: Bed::default(), gathered: None }
    }

    /// Gives a piece when one is full, or has `most_bytes` of text.
    pub fn push(
        &mut self,
        batch: &Batch,
        names: &[String],
        types: &[Type],
        most_bytes: usize,
    ) -> Result<Option<Vec<u8>>> {
        let text = match self.format.syntax {
            Syntax::Csv | Syntax::Tsv => self.delimited.rows(batch, types).into_bytes(),
            Syntax::Bed => self.bed.rows(batch, names, types)?.into_bytes(),
            Syntax::JsonLines => json_lines(batch, names, types),
        };
        if self.format.compression.is_none() {
            return Ok(Some(text));
        }
        let gathered = self.gathered.get_or_insert_default();
        gathered.extend(text);
        if gathered.len() >= most_bytes.min(GATHERED_BYTES) { self.finish() } else { Ok(None) }
    }

    pub fn finish(&mut self) -> Result<Option<Vec<u8>>> {
        let Some((text, compression)) = self.gathered.take().zip(self.format.compression) else { return Ok(None) };
        compression.compress(&text).map(Some).map_err(Error::internal)
    }

    /// What the user should know about the output so far.
    pub fn warning(&self, names: &[String]) -> Option<String> {
        match self.format.syntax {
            Syntax::Csv | Syntax::Tsv => self.delimited.warning(if self.format.has_header { names } else { &[] }),
            Syntax::Bed => self.bed.warning(),
            Syntax::JsonLines => None,
        }
    }
}

/// Puts the header before the pieces, and what the compression needs after them.
pub struct TextWriter<W> {
    out: W,
    format: TextFormat,
    is_empty: bool,
}

impl<W: Write> TextWriter<W> {
    pub fn begin(out: W, format: TextFormat, names: &[String]) -> io::Result<Self> {
        let header = match format.syntax {
            Syntax::Csv | Syntax::Tsv if format.has_header => Delimited::new(format).header(names),
            Syntax::Bed if format.has_header => Bed::header(names),
            _ => String::new(),
        };
        let mut writer = Self { out, format, is_empty: true };
        match format.compression {
            Some(compression) => writer.push(&compression.compress(header.as_bytes())?)?,
            None => writer.push(header.as_bytes())?,
        }
        Ok(writer)
    }

    pub fn push(&mut self, piece: &[u8]) -> io::Result<()> {
        self.is_empty &= piece.is_empty();
        self.out.write_all(piece)
    }

    pub fn finish(mut self) -> io::Result<()> {
        if let Some(compression) = self.format.compression {
            self.out.write_all(&compression.ending(self.is_empty)?)?;
        }
        self.out.flush()
    }
}

/// JSON has no NaN or infinity, so those are strings, as dates are.
fn json_lines(batch: &Batch, names: &[String], types: &[Type]) -> Vec<u8> {
    let keys: Vec<String> = names.iter().map(|name| format!("{}:", serde_json::Value::from(name.as_str()))).collect();
    let (mut out, mut cell) = (Vec::new(), String::new());
    for row in 0..batch.rows {
        for (position, ((_, column), &ty)) in batch.columns.iter().zip(types).enumerate() {
            out.push(if position == 0 { b'{' } else { b',' });
            out.extend(keys[position].bytes());
            if !column.is_valid(row) {
                out.extend(b"null");
                continue;
            }
            cell.clear();
            write_value(&mut cell, column, row, ty);
            let is_bare =
                if ty.is_float() { column.floats()[row].is_finite() } else { ty.is_number() || ty == Type::Bool };
            if is_bare || serde_json::to_writer(&mut out, &cell).is_err() {
                out.extend(cell.bytes());
            }
        }
        out.extend(b"}\n");
    }
    out
}
