//! Lets the parquet crate read lists and structs of 32-bit integers as DuckDB packs them.
//!
//! The crate refuses differences that do not wrap in 32 bits. [`Deltas`] takes them, so it turns those pages into plain ones
//! on their way. Columns that are not nested need none of this, since they are decoded directly.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use parquet::arrow::arrow_reader::RowGroups;
use parquet::basic::{Encoding, Type as Physical};
use parquet::column::page::{Page, PageIterator, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData, RowGroupMetaData};
use parquet::file::serialized_reader::SerializedPageReader;

use super::deltas::Deltas;
use crate::table::window::Window;

pub fn may_need_repair(chunk: &ColumnChunkMetaData) -> bool {
    chunk.column_type() == Physical::INT32
        && chunk.column_path().parts().len() > 1
        && chunk.encodings().any(|encoding| encoding == Encoding::DELTA_BINARY_PACKED)
}

pub struct RepairedGroups<'a> {
    pub file: Arc<Window>,
    pub metadata: &'a ParquetMetaData,
    pub groups: Range<usize>,
}

impl RowGroups for RepairedGroups<'_> {
    fn num_rows(&self) -> usize {
        self.row_groups().map(|group| group.num_rows() as usize).sum()
    }

    fn column_chunks(&self, leaf: usize) -> Result<Box<dyn PageIterator>> {
        let open = |group: &RowGroupMetaData| -> Result<Box<dyn PageReader>> {
            let chunk = group.column(leaf);
            let pages = SerializedPageReader::new(self.file.clone(), chunk, group.num_rows() as usize, None)?;
            let levels = [chunk.column_descr().max_rep_level(), chunk.column_descr().max_def_level()];
            let level_runs = levels.into_iter().filter(|&level| level > 0).count();
            Ok(if may_need_repair(chunk) { Box::new(RepairedPages { pages, level_runs }) } else { Box::new(pages) })
        };
        Ok(Box::new(Chunks(self.row_groups().map(open).collect::<Vec<_>>().into_iter())))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(self.metadata.row_groups()[self.groups.clone()].iter())
    }

    fn metadata(&self) -> &ParquetMetaData {
        self.metadata
    }
}

struct Chunks(std::vec::IntoIter<Result<Box<dyn PageReader>>>);

impl Iterator for Chunks {
    type Item = Result<Box<dyn PageReader>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }
}

impl PageIterator for Chunks {}

struct RepairedPages {
    pages: SerializedPageReader<Window>,
    /// How many kinds of levels come before the values, each after its length in a page of version 1.
    level_runs: usize,
}

impl RepairedPages {
    /// `None` if it is damaged.
    fn repaired(&self, mut page: Page) -> Option<Page> {
        let most_values = page.num_values() as usize;
        let (bytes, encoding, level_bytes) = match &mut page {
            Page::DataPage { buf, encoding: encoding @ Encoding::DELTA_BINARY_PACKED, .. } => {
                let after_run =
                    |at: usize, _| Some(at + 4 + u32::from_le_bytes(*buf.get(at..)?.first_chunk()?) as usize);
                let level_bytes = (0..self.level_runs).try_fold(0, after_run)?;
                (buf, encoding, level_bytes)
            }
            Page::DataPageV2 {
                buf,
                encoding: encoding @ Encoding::DELTA_BINARY_PACKED,
                rep_levels_byte_len,
                def_levels_byte_len,
                ..
            } => (buf, encoding, *rep_levels_byte_len as usize + *def_levels_byte_len as usize),
            _ => return Some(page),
        };
        let mut plain = bytes.get(..level_bytes)?.to_vec();
        // A page of NULLs may have nothing more.
        if level_bytes < bytes.len() {
            let mut deltas = Deltas::new(bytes.slice(level_bytes..))?;
            let values = deltas.read(deltas.remaining().min(most_values), &mut Vec::new())?;
            plain.extend(values.iter().flat_map(|&value| (value as i32).to_le_bytes()));
        }
        *bytes = Bytes::from(plain);
        *encoding = Encoding::PLAIN;
        Some(page)
    }
}

impl Iterator for RepairedPages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

impl PageReader for RepairedPages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let Some(page) = self.pages.get_next_page()? else { return Ok(None) };
        self.repaired(page).map(Some).ok_or_else(|| ParquetError::General("a page has malformed differences".into()))
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.pages.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.pages.skip_next_page()
    }

    fn at_record_boundary(&mut self) -> Result<bool> {
        self.pages.at_record_boundary()
    }
}
