//! Decodes a Parquet column of plain or dictionary-encoded numbers straight into a [`Column`].
//!
//! Most of a join's input is such columns, and this takes a fraction of the time of going through Arrow. The parquet crate
//! still finds and decompresses the pages.

use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Encoding, Type as Physical};
use parquet::column::page::{Page, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

use super::hybrid::Hybrid;
use crate::column::{BATCH_ROWS, Column, Values, extend_mapped, extend_picked};
use crate::table::file::Window;

enum PageValues {
    Plain(Bytes),
    Indices(Hybrid),
}

struct OpenPage {
    rows_left: usize,
    /// One for a value and zero for NULL.
    levels: Option<Hybrid>,
    values: PageValues,
}

pub struct NumberReader {
    pages: SerializedPageReader<Window>,
    physical: Physical,
    is_optional: bool,
    dictionary: Bytes,
    page: Option<OpenPage>,
    buffer: Vec<u32>,
}

fn damaged(what: &str) -> ParquetError {
    ParquetError::General(format!("a page has {what}"))
}

fn front(bytes: &mut Bytes, length: usize) -> Result<Bytes> {
    if length <= bytes.len() { Ok(bytes.split_to(length)) } else { Err(damaged("too few bytes")) }
}

impl NumberReader {
    #[allow(deprecated, reason = "old files have BIT_PACKED")]
    pub fn can_read(chunk: &ColumnChunkMetaData) -> bool {
        use Encoding::{BIT_PACKED, PLAIN, PLAIN_DICTIONARY, RLE, RLE_DICTIONARY};
        let is_optional = chunk.column_descr().max_def_level() > 0;
        let lists = |encoding: Encoding| chunk.encodings().any(|used| used == encoding);
        let is_known =
            |encoding: Encoding| matches!(encoding, PLAIN | PLAIN_DICTIONARY | RLE_DICTIONARY | RLE | BIT_PACKED);
        // Old writers list BIT_PACKED for the levels that a column does not have; without RLE it is for those that it has.
        chunk.encodings().all(is_known) && !(is_optional && lists(BIT_PACKED) && !lists(RLE))
    }

    /// The column is a top-level INT32, INT64 or DOUBLE, and not repeated.
    pub fn new(file: &Window, chunk: &ColumnChunkMetaData, rows: usize) -> Result<Self> {
        Ok(Self {
            pages: SerializedPageReader::new(Arc::new(file.clone()), chunk, rows, None)?,
            physical: chunk.column_type(),
            is_optional: chunk.column_descr().max_def_level() > 0,
            dictionary: Bytes::new(),
            page: None,
            buffer: Vec::new(),
        })
    }

    fn width(&self) -> usize {
        if self.physical == Physical::INT32 { 4 } else { 8 }
    }

    /// `None` for the dictionary.
    fn next_page(&mut self) -> Result<Option<OpenPage>> {
        let page = self.pages.get_next_page()?.ok_or_else(|| ParquetError::EOF("a column ends early".into()))?;
        let (mut bytes, rows) = (page.buffer().clone(), page.num_values() as usize);
        let level_bytes = match page {
            Page::DictionaryPage { .. } => {
                self.dictionary = front(&mut bytes, rows * self.width())?;
                return Ok(None);
            }
            Page::DataPage { .. } if !self.is_optional => 0,
            Page::DataPage { def_level_encoding: Encoding::RLE, .. } => {
                u32::from_le(bytemuck::pod_read_unaligned(&front(&mut bytes, 4)?))
            }
            Page::DataPage { .. } => return Err(damaged("levels in an encoding that its column does not list")),
            Page::DataPageV2 { rep_levels_byte_len, def_levels_byte_len, .. } => {
                front(&mut bytes, rep_levels_byte_len as usize).map(|_| def_levels_byte_len)?
            }
        };
        let levels = Hybrid::new(front(&mut bytes, level_bytes as usize)?, 1).filter(|_| self.is_optional);
        let values = match page.encoding() {
            // A page of NULLs may have nothing more.
            _ if bytes.is_empty() => PageValues::Plain(bytes),
            Encoding::PLAIN => PageValues::Plain(bytes),
            Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY => PageValues::Indices(
                Hybrid::new(bytes.slice(1..), bytes[0]).ok_or_else(|| damaged("indices of over 32 bits"))?,
            ),
            _ => return Err(damaged("values in an encoding that its column does not list")),
        };
        Ok(Some(OpenPage { rows_left: rows, levels, values }))
    }

    /// Whole pages are skipped without being decompressed.
    pub fn skip(&mut self, mut rows: usize) -> Result<()> {
        while rows > 0 {
            let next = if self.page.is_none() { self.pages.peek_next_page()? } else { None };
            match next.map(|page| (page.is_dict, page.num_levels)) {
                Some((true, _)) => self.page = self.next_page()?,
                Some((false, Some(count))) if count <= rows => {
                    self.pages.skip_next_page()?;
                    rows -= count;
                }
                _ => rows -= self.read(rows.min(BATCH_ROWS))?.len(),
            }
        }
        Ok(())
    }

    pub fn read(&mut self, rows: usize) -> Result<Column> {
        match self.physical {
            Physical::INT32 => self.read_as(rows, |bytes| i32::from_le_bytes(bytes).into(), Values::Int),
            Physical::INT64 => self.read_as(rows, i64::from_le_bytes, Values::Int),
            _ => self.read_as(rows, f64::from_le_bytes, Values::Float),
        }
    }

    fn read_as<T: Copy + Default, const WIDTH: usize>(
        &mut self,
        rows: usize,
        decode: impl Fn([u8; WIDTH]) -> T + Copy,
        wrap: fn(Vec<T>) -> Values,
    ) -> Result<Column> {
        let (mut values, mut valid) = (Vec::with_capacity(rows), Vec::new());
        while values.len() < rows {
            let Some(mut page) = self.page.take() else {
                self.page = self.next_page()?;
                continue;
            };
            let (start, count) = (values.len(), page.rows_left.min(rows - values.len()));
            let mut present = count;
            if let Some(levels) = &mut page.levels
                && !levels.skip_repeats(1, count)
            {
                let levels = levels.read(count, &mut self.buffer).ok_or_else(|| damaged("too few levels"))?;
                valid.resize(start, true);
                valid.extend(levels.iter().map(|&level| level == 1));
                present = valid[start..].iter().filter(|&&is_valid| is_valid).count();
            }
            match &mut page.values {
                PageValues::Plain(bytes) => {
                    extend_mapped(&mut values, front(bytes, present * WIDTH)?.as_chunks().0, decode)
                }
                PageValues::Indices(indices) => {
                    let indices = indices.read(present, &mut self.buffer).ok_or_else(|| damaged("too few indices"))?;
                    extend_picked(&mut values, self.dictionary.as_chunks().0, indices, decode)
                        .ok_or_else(|| damaged("an index past the end of its dictionary"))?;
                }
            }
            if present < count {
                values.resize(start + count, T::default());
                spread(&mut values[start..], &valid[start..], present);
            }
            page.rows_left -= count;
            self.page = (page.rows_left > 0).then_some(page);
        }
        valid.resize(if valid.is_empty() { 0 } else { rows }, true);
        Ok(Column::with_valid(wrap(values), valid))
    }
}

/// Moves the first `present` values out to the rows that are valid.
fn spread<T: Copy + Default>(values: &mut [T], valid: &[bool], mut present: usize) {
    for (row, &is_valid) in valid.iter().enumerate().rev() {
        present -= usize::from(is_valid);
        values[row] = std::hint::select_unpredictable(is_valid, values[present], T::default());
    }
}
