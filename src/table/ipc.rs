//! Arrow IPC files and streams.

use std::ops::Range;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use arrow::ipc::reader::{FileReader, StreamReader};
use serde::{Deserialize, Serialize};

use super::file::InputFile;
use super::records::{RecordBatches, guarded};
use crate::error::Result;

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
