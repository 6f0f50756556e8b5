//! Turns one worker's batches into pieces of the output format.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::ipc::writer::StreamWriter;

use super::delimited::Delimited;
use super::format::Format;
use super::row_group::RowGroup;
use crate::column::{Batch, Column, arrow_field, to_arrow, write_value};
use crate::error::{Error, Result};
use crate::query::{TimeUnit, Type};

/// What a column of an Arrow stream takes beside its values: its field, its place and its padding.
const ARROW_BYTES_A_COLUMN: usize = 512;

pub struct Encoder {
    format: Format,
    names: Vec<String>,
    types: Vec<Type>,
    schema: SchemaRef,
    row_group: Option<RowGroup>,
    /// About the most that a row group may take.
    piece_bytes: usize,
    delimited: Delimited,
}

impl Encoder {
    pub fn new(format: Format, names: Vec<String>, mut types: Vec<Type>) -> Self {
        // Parquet has no timestamps in seconds. Both units are stored alike here.
        for ty in types.iter_mut().filter(|_| format == Format::Parquet) {
            if let Type::Timestamp { unit, .. } = ty {
                *unit = TimeUnit::Milli.max(*unit);
            }
        }
        let fields: Vec<Field> = names.iter().zip(&types).map(|(name, &ty)| arrow_field(name, ty)).collect();
        let schema = Arc::new(Schema::new(fields));
        Self {
            format,
            names,
            types,
            schema,
            row_group: None,
            piece_bytes: usize::MAX,
            delimited: Delimited::new(format),
        }
    }

    pub fn with_pieces_of(self, piece_bytes: usize) -> Self {
        Self { piece_bytes, ..self }
    }

    /// What the user should know about the output so far.
    pub fn warning(&self) -> Option<String> {
        self.delimited.warning(&self.names)
    }

    /// Takes a batch whose columns are the output's, in order. Gives a piece when one is full.
    pub fn push(&mut self, batch: Batch) -> Result<Option<Vec<u8>>> {
        match self.format {
            Format::Csv(_) | Format::Tsv(_) => Ok(Some(self.delimited.rows(&batch, &self.types).into_bytes())),
            Format::JsonLines => Ok(Some(self.json_lines(&batch))),
            Format::Arrow | Format::Table => {
                arrow_stream(&self.record_batch(batch)?).map(Some).map_err(Error::internal)
            }
            Format::Parquet => {
                let open = self.row_group.take().map_or_else(|| RowGroup::new(&self.schema, &self.types, &batch), Ok);
                let group = self.row_group.insert(open?);
                group.push(batch)?;
                if group.is_full(self.piece_bytes) { self.finish() } else { Ok(None) }
            }
        }
    }

    pub fn finish(&mut self) -> Result<Option<Vec<u8>>> {
        self.row_group.take().map(RowGroup::finish).transpose().map_err(Error::internal)
    }

    /// A batch of no rows, whose piece tells the assembler the schema.
    pub fn empty_batch(&self) -> Batch {
        let column = |(id, ty): (u32, &Type)| (crate::query::ColumnId(id), Arc::new(Column::empty(ty.storage())));
        Batch { rows: 0, columns: (0..).zip(&self.types).map(column).collect() }
    }

    fn record_batch(&self, batch: Batch) -> Result<RecordBatch> {
        let arrays = batch.columns.into_iter().zip(&self.types).map(|((_, column), &ty)| to_arrow(column, ty));
        RecordBatch::try_new(self.schema.clone(), arrays.collect::<Result<_>>()?).map_err(Error::internal)
    }

    /// JSON has no NaN or infinity, so those are strings, as dates are.
    fn json_lines(&self, batch: &Batch) -> Vec<u8> {
        let keys: Vec<String> =
            self.names.iter().map(|name| format!("{}:", serde_json::Value::from(name.as_str()))).collect();
        let (mut out, mut cell) = (Vec::new(), String::new());
        for row in 0..batch.rows {
            for (position, ((_, column), &ty)) in batch.columns.iter().zip(&self.types).enumerate() {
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
}

/// A caller may keep it as its result, so it is made at about its final size.
fn arrow_stream(batch: &RecordBatch) -> Result<Vec<u8>, ArrowError> {
    let mut size = 0;
    for column in batch.columns() {
        size += column.to_data().get_slice_memory_size()? + batch.num_rows().div_ceil(8) + ARROW_BYTES_A_COLUMN;
    }
    let mut writer = StreamWriter::try_new(Vec::with_capacity(size), batch.schema_ref())?;
    writer.write(batch)?;
    writer.into_inner()
}
