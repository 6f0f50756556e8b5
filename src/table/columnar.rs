//! Parquet and Arrow IPC files, read through the arrow crates.

use std::io::BufReader;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Schema, SchemaRef, TimeUnit};
use arrow::ipc::reader::{FileReader, StreamReader};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::basic::Type as Physical;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::statistics::Statistics;
use serde::{Deserialize, Serialize};

use super::InputFile;
use super::file::Window;
use crate::column::BATCH_ROWS;
use crate::error::{Error, Result};

pub type RecordBatches = Box<dyn Iterator<Item = Result<RecordBatch>>>;

/// The arrow crates panic on some damaged files. Either way the fault is the file's.
fn guarded<T, E: std::fmt::Display>(
    file: &InputFile,
    format: &str,
    action: impl FnOnce() -> Result<T, E>,
) -> Result<T> {
    let cause = match catch_unwind(AssertUnwindSafe(action)) {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(cause)) => cause.to_string(),
        Err(payload) => Error::panic_message(&*payload),
    };
    Err(file.fault(format!("not a readable {format} file; it may be truncated or damaged ({cause})")))
}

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
        let ty = metadata.schema().field(column).data_type();
        let is_stored_as_is = ty.is_signed_integer()
            || matches!(
                ty,
                DataType::Date32
                    | DataType::Decimal64(..)
                    | DataType::Timestamp(TimeUnit::Microsecond | TimeUnit::Nanosecond, _)
            );
        let leaves = metadata.parquet_schema();
        let leaf =
            (0..leaves.num_columns()).find(|&leaf| is_stored_as_is && leaves.get_column_root_idx(leaf) == column)?;
        match metadata.metadata().row_group(group).columns().get(leaf)?.statistics()? {
            Statistics::Int32(range) => Some(((*range.min_opt()?).into(), (*range.max_opt()?).into())),
            Statistics::Int64(range) => Some((*range.min_opt()?, *range.max_opt()?)),
            _ => None,
        }
    }

    /// `columns` are ascending.
    pub fn read(&self, groups: Range<usize>, skip: usize, rows: usize, columns: &[usize]) -> Result<RecordBatches> {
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

/// An IPC file has an index of its batches. An IPC stream has none, so it is one split.
#[derive(Debug, Serialize, Deserialize)]
pub struct IpcFile {
    pub file: InputFile,
    pub is_stream: bool,
}

impl IpcFile {
    /// The schema, and the rows of each split.
    pub fn layout(&self) -> Result<(SchemaRef, Vec<usize>)> {
        let window = self.file.open()?;
        guarded(&self.file, "Arrow", || -> Result<_, arrow::error::ArrowError> {
            let rows = |batch: Result<RecordBatch, _>| batch.map(|batch| batch.num_rows());
            if self.is_stream {
                let schema = StreamReader::try_new_buffered(window.clone(), None)?.schema();
                let total =
                    StreamReader::try_new_buffered(window, Some(Vec::new()))?.map(rows).sum::<Result<_, _>>()?;
                return Ok((schema, vec![total]));
            }
            let schema = FileReader::try_new(window.clone(), None)?.schema();
            Ok((schema, FileReader::try_new(window, Some(Vec::new()))?.map(rows).collect::<Result<_, _>>()?))
        })
    }

    pub fn read(&self, groups: Range<usize>, columns: &[usize]) -> Result<RecordBatches> {
        let (window, file, columns) = (self.file.open()?, self.file.clone(), Some(columns.to_vec()));
        let mut reader: Box<dyn Iterator<Item = _>> = if self.is_stream {
            Box::new(guarded(&file, "Arrow", || StreamReader::try_new_buffered(window, columns))?)
        } else {
            let mut reader = guarded(&file, "Arrow", || FileReader::try_new(window, columns))?;
            guarded(&file, "Arrow", || reader.set_index(groups.start))?;
            Box::new(reader.take(groups.len()))
        };
        Ok(Box::new(std::iter::from_fn(move || guarded(&file, "Arrow", || reader.next().transpose()).transpose())))
    }
}
