//! A Parquet file: its layout and statistics, and batches of its columns.

use std::io::BufReader;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use arrow::datatypes::{DataType, Schema, SchemaRef, TimeUnit};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::basic::Type as Physical;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::statistics::Statistics;
use serde::{Deserialize, Serialize};

use super::pages::PageDecoder;
use crate::column::{BATCH_ROWS, type_from_arrow};
use crate::error::Result;
use crate::query::Type;
use crate::table::InputFile;
use crate::table::file::Window;
use crate::table::records::{Decoded, RecordBatches, decode, guarded};

impl Length for Window {
    fn len(&self) -> u64 {
        self.length
    }
}

impl ChunkReader for Window {
    type T = BufReader<Self>;

    fn get_read(&self, position: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::with_capacity(512, Self { position, ..self.clone() }))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let bytes = self.range(start, start.saturating_add(length as u64))?;
        if bytes.len() == length { Ok(bytes.into()) } else { Err(ParquetError::EOF("a page lies past the end".into())) }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ParquetFile {
    pub file: InputFile,
    #[serde(skip)]
    metadata: OnceLock<Result<ArrowReaderMetadata>>,
}

impl ParquetFile {
    pub fn new(file: InputFile) -> Self {
        Self { file, metadata: OnceLock::new() }
    }

    fn metadata(&self) -> Result<&ArrowReaderMetadata> {
        let load = || {
            let window = self.file.open()?;
            guarded(&self.file, "Parquet", || {
                ArrowReaderMetadata::load(&window, ArrowReaderOptions::new()).map(with_cheap_types)
            })
        };
        self.metadata.get_or_init(load).as_ref().map_err(Clone::clone)
    }

    /// The schema, and the rows of each row group.
    pub fn layout(&self) -> Result<(SchemaRef, Vec<usize>)> {
        let metadata = self.metadata()?;
        let rows = metadata
            .metadata()
            .row_groups()
            .iter()
            .map(|group| u32::try_from(group.num_rows()).map(|rows| rows as usize));
        Ok((metadata.schema().clone(), guarded(&self.file, "Parquet", || rows.collect())?))
    }

    /// The least and greatest stored value of a signed integer, date or short decimal column in a row group.
    pub fn range(&self, group: usize, column: usize) -> Option<(i64, i64)> {
        let metadata = self.metadata().ok()?;
        let leaf =
            leaf_of(metadata, column).filter(|_| is_stored_as_is(metadata.schema().field(column).data_type()))?;
        match metadata.metadata().row_group(group).columns().get(leaf)?.statistics()? {
            Statistics::Int32(range) => Some(((*range.min_opt()?).into(), (*range.max_opt()?).into())),
            Statistics::Int64(range) => Some((*range.min_opt()?, *range.max_opt()?)),
            _ => None,
        }
    }

    /// `columns` are ascending, and have `types`. Those that [`PageDecoder`] does not know go through Arrow.
    pub fn read(
        &self,
        groups: Range<usize>,
        skip: usize,
        rows: usize,
        columns: &[usize],
        types: &[Type],
    ) -> Result<Decoded> {
        let (metadata, window, file) = (self.metadata()?, self.file.open()?, self.file.clone());
        let mut readers = Vec::new();
        for &column in columns {
            readers.push(guarded(&file, "Parquet", || page_decoder(metadata, &window, groups.clone(), column, skip))?);
        }
        let others = columns.iter().zip(types).zip(&readers).filter(|(_, reader)| reader.is_none());
        let (columns, types): (Vec<usize>, Vec<Type>) = others.map(|((&column, &ty), _)| (column, ty)).unzip();
        let mut others: Decoded = match columns[..] {
            [] => Box::new(std::iter::empty()),
            _ => decode(self.record_batches(groups, skip, rows, &columns)?, types, &file.name.display().to_string()),
        };
        Ok(Box::new((0..rows).step_by(BATCH_ROWS).map(move |done| {
            let (count, mut others) =
                (BATCH_ROWS.min(rows - done), others.next().transpose()?.unwrap_or_default().into_iter());
            let next = |reader: &mut Option<PageDecoder>| match reader {
                Some(reader) => reader.read(count),
                None => others
                    .next()
                    .filter(|column| column.len() == count)
                    .ok_or_else(|| ParquetError::EOF("a column ends early".into())),
            };
            guarded(&file, "Parquet", || readers.iter_mut().map(next).collect())
        })))
    }

    pub(super) fn record_batches(
        &self,
        groups: Range<usize>,
        skip: usize,
        rows: usize,
        columns: &[usize],
    ) -> Result<RecordBatches> {
        let (metadata, window, file) = (self.metadata()?, self.file.open()?, self.file.clone());
        let mut reader = guarded(&file, "Parquet", || {
            let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(window, metadata.clone())
                .with_projection(ProjectionMask::roots(metadata.parquet_schema(), columns.iter().copied()))
                .with_row_groups(groups.clone().collect())
                .with_batch_size(BATCH_ROWS.min(rows));
            let is_whole =
                rows as i64 == groups.map(|group| metadata.metadata().row_group(group).num_rows()).sum::<i64>();
            if is_whole { builder.build() } else { builder.with_offset(skip).with_limit(rows).build() }
        })?;
        Ok(Box::new(std::iter::from_fn(move || guarded(&file, "Parquet", || reader.next().transpose()).transpose())))
    }
}

fn is_stored_as_is(ty: &DataType) -> bool {
    ty.is_signed_integer()
        || matches!(
            ty,
            DataType::Date32
                | DataType::Decimal64(..)
                | DataType::Timestamp(TimeUnit::Microsecond | TimeUnit::Nanosecond, _)
        )
}

fn leaf_of(metadata: &ArrowReaderMetadata, column: usize) -> Option<usize> {
    let leaves = metadata.parquet_schema();
    (0..leaves.num_columns()).find(|&leaf| leaves.get_column_root_idx(leaf) == column)
}

/// A reader that starts `skip` rows into one row group, if the column holds numbers or texts that need no conversion.
pub(super) fn page_decoder(
    metadata: &ArrowReaderMetadata,
    file: &Window,
    groups: Range<usize>,
    column: usize,
    skip: usize,
) -> Result<Option<PageDecoder>, ParquetError> {
    let (group, ty) = (metadata.metadata().row_group(groups.start), metadata.schema().field(column).data_type());
    let Some(chunk) = leaf_of(metadata, column).map(|leaf| group.column(leaf)) else { return Ok(None) };
    let is_plain = match chunk.column_type() {
        Physical::INT32 => is_stored_as_is(ty) && ty.primitive_width() == Some(4),
        Physical::INT64 => is_stored_as_is(ty) && ty.primitive_width() == Some(8),
        Physical::BYTE_ARRAY => type_from_arrow(ty) == Some(Type::Text),
        physical => physical == Physical::DOUBLE && *ty == DataType::Float64,
    };
    if groups.len() > 1 || !is_plain || !PageDecoder::can_read(chunk) {
        return Ok(None);
    }
    let mut reader = PageDecoder::new(file, chunk, group.num_rows() as usize)?;
    reader.skip(skip)?;
    Ok(Some(reader))
}

/// Asks for short decimals as 64-bit integers, and for Spark's INT96 as microseconds, since nanoseconds wrap past 2262.
fn with_cheap_types(metadata: ArrowReaderMetadata) -> ArrowReaderMetadata {
    let is_int96 = |column: usize| {
        let field = &metadata.parquet_schema().root_schema().get_fields()[column];
        field.is_primitive() && field.get_physical_type() == Physical::INT96
    };
    let fields = metadata.schema().fields().iter().enumerate().map(|(column, field)| {
        field.as_ref().clone().with_data_type(match field.data_type() {
            &DataType::Decimal128(precision @ ..=18, scale) if is_int64(&metadata, column) => {
                DataType::Decimal64(precision, scale)
            }
            DataType::Timestamp(_, zone) if is_int96(column) => {
                DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
            }
            other => other.clone(),
        })
    });
    let wanted = Schema::new(fields.collect::<Vec<_>>());
    if wanted.fields() == metadata.schema().fields() {
        return metadata;
    }
    ArrowReaderMetadata::try_new(metadata.metadata().clone(), ArrowReaderOptions::new().with_schema(Arc::new(wanted)))
        .unwrap_or(metadata)
}

fn is_int64(metadata: &ArrowReaderMetadata, column: usize) -> bool {
    let field = &metadata.parquet_schema().root_schema().get_fields()[column];
    field.is_primitive() && field.get_physical_type() == Physical::INT64
}
