//! Arrow IPC files and streams.

mod message;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use arrow::buffer::Buffer;
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;
use arrow::ipc::reader::{FileDecoder, FileReader, StreamReader, read_footer_length};
use arrow::ipc::{Block, MetadataVersion, root_as_footer};
use serde::{Deserialize, Serialize};

use self::message::{Message, damaged, part_of};
use super::file::InputFile;
use super::records::{RecordBatches, guarded};
use super::window::Window;
use crate::error::Result;

/// A file ends in its footer's length and `ARROW1`.
const TRAILER_BYTES: usize = 10;

/// An IPC file has an index of its batches. An IPC stream has none, so it is one split.
#[derive(Debug, Serialize, Deserialize)]
pub struct IpcFile {
    pub file: InputFile,
    is_stream: bool,
    #[serde(skip)]
    footer: OnceLock<Result<Arc<Footer>>>,
}

#[derive(Debug)]
struct Footer {
    schema: SchemaRef,
    version: MetadataVersion,
    dictionaries: Vec<Block>,
    batches: Vec<Block>,
}

impl Footer {
    fn read(file: &Window) -> Result<Self, ArrowError> {
        // The crate's reader checks the footer and the byte order.
        let schema = FileReader::try_new(file.clone(), None)?.schema();
        let end = file.length.saturating_sub(TRAILER_BYTES as u64);
        let trailer = file.range(end, file.length)?.try_into().map_err(|_| damaged("it has no footer"))?;
        let bytes = file.range(end.saturating_sub(read_footer_length(trailer)? as u64), end)?;
        let footer = root_as_footer(&bytes).map_err(|cause| damaged(&cause.to_string()))?;
        let [dictionaries, batches] = [footer.dictionaries(), footer.recordBatches()]
            .map(|blocks| blocks.into_iter().flatten().copied().collect());
        Ok(Self { schema, version: footer.version(), dictionaries, batches })
    }

    fn message(&self, file: &Window, batch: usize) -> Result<Message, ArrowError> {
        Message::at(file, &self.batches[batch], &self.schema)
    }

    fn decoder(&self, file: &Window, columns: &[usize]) -> Result<FileDecoder, ArrowError> {
        let mut decoder = FileDecoder::new(self.schema.clone(), self.version).with_projection(columns.to_vec());
        for block in &self.dictionaries {
            let length = block.bodyLength().saturating_add(block.metaDataLength().into());
            let place = part_of(&(0..file.length), block.offset(), length)?;
            decoder.read_dictionary(block, &Buffer::from(file.range(place.start, place.end)?))?;
        }
        Ok(decoder)
    }
}

impl IpcFile {
    pub fn new(file: InputFile, is_stream: bool) -> Self {
        Self { file, is_stream, footer: OnceLock::new() }
    }

    fn footer(&self) -> Result<Arc<Footer>> {
        let load = || {
            let window = self.file.open()?;
            guarded(&self.file, "Arrow", || Footer::read(&window).map(Arc::new))
        };
        self.footer.get_or_init(load).clone()
    }

    /// The schema, and the rows of each split.
    pub fn layout(&self) -> Result<(SchemaRef, Vec<usize>)> {
        let window = self.file.open()?;
        if self.is_stream {
            return guarded(&self.file, "Arrow", || -> Result<_, ArrowError> {
                let schema = StreamReader::try_new_buffered(window.clone(), None)?.schema();
                let batches = StreamReader::try_new_buffered(window, Some(Vec::new()))?;
                let total = batches.map(|batch| batch.map(|batch| batch.num_rows())).sum::<Result<_, _>>()?;
                Ok((schema, vec![total]))
            });
        }
        let footer = self.footer()?;
        let rows = (0..footer.batches.len()).map(|batch| footer.message(&window, batch).map(|message| message.rows));
        Ok((footer.schema.clone(), guarded(&self.file, "Arrow", || rows.collect::<Result<_, _>>())?))
    }

    /// For each of `columns`, what reading it takes in the largest of some batches. A stream's are read whole in any case.
    pub fn column_bytes(&self, batches: Range<usize>, columns: &[Option<usize>]) -> Result<Vec<u64>> {
        let nothing = || Ok(vec![0; columns.len()]);
        if self.is_stream {
            return nothing();
        }
        let (footer, window) = (self.footer()?, self.file.open()?);
        let Some(largest) = batches.max_by_key(|&batch| footer.batches[batch].bodyLength()) else { return nothing() };
        guarded(&self.file, "Arrow", || {
            let message = footer.message(&window, largest)?;
            columns.iter().map(|column| column.map_or(Ok(0), |column| message.column_bytes(&window, column))).collect()
        })
    }

    pub fn read(&self, batches: Range<usize>, columns: &[usize]) -> Result<RecordBatches> {
        let (window, file, columns) = (self.file.open()?, self.file.clone(), columns.to_vec());
        let mut reader: Box<dyn Iterator<Item = _>> = if self.is_stream {
            Box::new(guarded(&file, "Arrow", || StreamReader::try_new_buffered(window, Some(columns)))?)
        } else {
            let footer = self.footer()?;
            let decoder = guarded(&file, "Arrow", || footer.decoder(&window, &columns))?;
            Box::new(batches.map(move |batch| footer.message(&window, batch)?.read(&window, &decoder, &columns)))
        };
        Ok(Box::new(std::iter::from_fn(move || guarded(&file, "Arrow", || reader.next().transpose()).transpose())))
    }
}
