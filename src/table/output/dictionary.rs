//! Writes a Parquet column of texts that repeat as a dictionary and packed indices.
//!
//! The parquet crate would hash every text again. Here a code finds its index in an array.

use bytes::Bytes;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::statistics::Statistics;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use super::pages::{MINIBLOCK, data_page, finished_chunk, levels, pack, write_unsigned};
use crate::column::{Column, TextNumbering, rows_where};

const PAGE_ROWS: usize = 1 << 14;
/// Longer texts are left out of the statistics, which every reader holds.
const LONGEST_BOUND: usize = 64;

/// One chunk of an optional BYTE_ARRAY column.
pub struct DictionaryColumn {
    column: ColumnDescPtr,
    numbering: TextNumbering,
    /// Of the values that are not NULL.
    indices: Vec<u32>,
    valid: Vec<bool>,
}

impl DictionaryColumn {
    pub fn new(column: ColumnDescPtr) -> Self {
        Self { column, numbering: TextNumbering::default(), indices: Vec::new(), valid: Vec::new() }
    }

    pub fn push(&mut self, column: &Column) {
        match &column.valid {
            None => {
                self.indices.extend(self.numbering.insert(column.texts()));
                self.valid.resize(self.valid.len() + column.len(), true);
            }
            Some(valid) => {
                let present = column.texts().take(&rows_where(valid.len(), |row| valid[row]));
                self.indices.extend(self.numbering.insert(&present));
                self.valid.extend(valid);
            }
        }
    }

    pub fn dictionary_bytes(&self) -> usize {
        self.numbering.bytes()
    }

    pub fn close(self) -> Result<(Bytes, ColumnCloseResult)> {
        let mut chunk = Chunk { bytes: TrackedWrite::new(Vec::new()), uncompressed: 0 };
        let mut entries = Vec::with_capacity(self.numbering.bytes());
        let texts = self.numbering.texts();
        for text in &texts {
            entries.extend((text.len() as u32).to_le_bytes());
            entries.extend_from_slice(text);
        }
        let num_values = self.numbering.count() as u32;
        chunk.add(&entries, |bytes| Page::DictionaryPage {
            buf: bytes.into(),
            num_values,
            encoding: Encoding::PLAIN,
            is_sorted: false,
        })?;
        let first_data_page = chunk.bytes.bytes_written();
        let width = num_values.next_power_of_two().ilog2().max(1);
        let mut indices = &self.indices[..];
        for valid in self.valid.chunks(PAGE_ROWS) {
            let (own, later) = indices.split_at(valid.iter().filter(|&&is_valid| is_valid).count());
            indices = later;
            let mut page = levels(valid.len(), if own.len() == valid.len() { &[] } else { valid });
            write_indices(&mut page, own, width);
            chunk.add(&page, |bytes| data_page(bytes, valid.len(), Encoding::RLE_DICTIONARY))?;
        }
        let bytes = Bytes::from(chunk.bytes.into_inner()?);
        let metadata = ColumnChunkMetaData::builder(self.column.clone())
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY])
            .set_compression(Compression::SNAPPY)
            .set_num_values(self.valid.len() as i64)
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size(chunk.uncompressed as i64)
            .set_dictionary_page_offset(Some(0))
            .set_data_page_offset(first_data_page as i64)
            .set_statistics(self.statistics(&texts))
            .build()?;
        Ok((bytes, finished_chunk(metadata, self.valid.len() as u64)))
    }

    fn statistics(&self, texts: &[&[u8]]) -> Statistics {
        let bounds = texts.iter().min().zip(texts.iter().max());
        let short = bounds.filter(|(least, greatest)| least.len().max(greatest.len()) <= LONGEST_BOUND);
        let (least, greatest) =
            short.map(|(least, greatest)| (least.to_vec().into(), greatest.to_vec().into())).unzip();
        Statistics::byte_array(least, greatest, None, Some((self.valid.len() - self.indices.len()) as u64), false)
    }
}

struct Chunk {
    bytes: TrackedWrite<Vec<u8>>,
    uncompressed: usize,
}

impl Chunk {
    /// `page` frames the content once it is compressed.
    fn add(&mut self, content: &[u8], page: impl FnOnce(Vec<u8>) -> Page) -> Result<()> {
        let compressed = snap::raw::Encoder::new().compress_vec(content).map_err(ParquetError::from)?;
        let page = CompressedPage::new(page(compressed), content.len());
        self.uncompressed += SerializedPageWriter::new(&mut self.bytes).write_page(page)?.uncompressed_size;
        Ok(())
    }
}

/// As one packed run, padded to a multiple of eight. A row group has too few rows for an index to pass what [`pack`] takes.
fn write_indices(out: &mut Vec<u8>, indices: &[u32], width: u32) {
    out.push(width as u8);
    if indices.is_empty() {
        return;
    }
    write_unsigned(out, 2 * indices.len().div_ceil(8) as u64 + 1);
    let mut packed = [0; 8 * MINIBLOCK + 8];
    for indices in indices.chunks(MINIBLOCK) {
        let mut values = [0; MINIBLOCK];
        values.iter_mut().zip(indices).for_each(|(value, &index)| *value = index.into());
        pack(&values, width, &mut packed);
        out.extend_from_slice(&packed[..indices.len().div_ceil(8) * width as usize]);
    }
}
