//! Turns one worker's batches into pieces of the output format.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use bytes::Bytes;

use super::format::{Format, TextLayout};
use super::ipc::IpcWriter;
use super::row_group::RowGroup;
use super::text::TextEncoder;
use crate::column::{Batch, Column, arrow_field, text_views, to_arrow};
use crate::error::{Error, Result};
use crate::query::{TimeUnit, Type};

pub struct Encoder {
    format: Format,
    names: Vec<String>,
    types: Vec<Type>,
    schema: SchemaRef,
    row_group: Option<RowGroup>,
    /// About the most that a row group, or text before it is compressed, may take.
    piece_bytes: usize,
    /// For a format of text.
    text: Option<TextEncoder>,
    ipc: IpcWriter,
}

impl Encoder {
    pub fn new(format: Format, names: Vec<String>, mut types: Vec<Type>) -> Self {
        // Parquet has no timestamps in seconds. Both units are stored alike here.
        for ty in types.iter_mut().filter(|_| format == Format::Parquet) {
            if let Type::Timestamp { unit, .. } = ty {
                *unit = TimeUnit::Milli.max(*unit);
            }
        }
        let field = |(name, &ty): (&String, &Type)| match is_viewed(format, ty) {
            true => Field::new(name, DataType::Utf8View, true),
            false => arrow_field(name, ty),
        };
        let fields: Vec<Field> = names.iter().zip(&types).map(field).collect();
        let schema = Arc::new(Schema::new(fields));
        Self {
            format,
            names,
            types,
            schema,
            row_group: None,
            piece_bytes: usize::MAX,
            text: if let Format::Text(format) = format { Some(TextEncoder::new(format)) } else { None },
            ipc: IpcWriter::new(matches!(format, Format::Collected(_))),
        }
    }

    pub fn with_pieces_of(self, piece_bytes: usize) -> Self {
        Self { piece_bytes, ..self }
    }

    /// What the user should know about the output so far.
    pub fn warning(&self) -> Option<String> {
        self.text.as_ref()?.warning(&self.names)
    }

    /// Takes a batch whose columns are the output's, in order. Gives a piece when one is full.
    pub fn push(&mut self, batch: Batch) -> Result<Option<Bytes>> {
        if let Some(text) = &mut self.text {
            return Ok(text.push(&batch, &self.names, &self.types, self.piece_bytes)?.map(fitted));
        }
        if self.format != Format::Parquet {
            let batch = self.record_batch(batch)?;
            return self.ipc.push(batch).map_err(Error::internal);
        }
        let open = self.row_group.take().map_or_else(|| RowGroup::new(&self.schema, &self.types, &batch), Ok);
        let group = self.row_group.insert(open?);
        group.push(batch)?;
        if group.is_full(self.piece_bytes) { self.finish() } else { Ok(None) }
    }

    pub fn finish(&mut self) -> Result<Option<Bytes>> {
        if let Some(text) = &mut self.text {
            return Ok(text.finish()?.map(fitted));
        }
        match self.row_group.take() {
            Some(group) => group.finish().map(fitted).map(Some).map_err(Error::internal),
            None => self.ipc.finish().map_err(Error::internal),
        }
    }

    /// A batch of no rows, whose piece tells the assembler the schema.
    pub fn empty_batch(&self) -> Batch {
        let column = |(id, ty): (u32, &Type)| (crate::query::ColumnId(id), Arc::new(Column::empty(ty.storage())));
        Batch { rows: 0, columns: (0..).zip(&self.types).map(column).collect() }
    }

    fn record_batch(&self, batch: Batch) -> Result<RecordBatch> {
        let array = |column: Arc<Column>, ty: Type| match is_viewed(self.format, ty) {
            true => text_views(&column),
            false => to_arrow(column, ty),
        };
        let arrays = batch.columns.into_iter().zip(&self.types).map(|((_, column), &ty)| array(column, ty));
        RecordBatch::try_new(self.schema.clone(), arrays.collect::<Result<_>>()?).map_err(Error::internal)
    }
}

fn is_viewed(format: Format, ty: Type) -> bool {
    format == Format::Collected(TextLayout::Views) && ty == Type::Text
}

/// A piece may have to wait for its turn, and is then accounted by its length.
fn fitted(piece: Vec<u8>) -> Bytes {
    piece.into_boxed_slice().into()
}
