//! Writes a Parquet column of integers in the DELTA_BINARY_PACKED encoding.
//!
//! On join results that is both smaller and quicker than a dictionary or Snappy. It is done here because the parquet
//! crate's encoder, which takes a value at a time, would cost as much as the join.

use bytes::Bytes;
use parquet::basic::{Encoding, Type as Physical};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::statistics::Statistics;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use crate::column::{Column, extremes, vectorised, widest};

const PAGE_ROWS: usize = 1 << 13;
const MINIBLOCK: usize = 32;
const MINIBLOCKS: usize = 4;
const BLOCK: usize = MINIBLOCK * MINIBLOCKS;

/// One chunk of an optional INT32 or INT64 column.
pub struct DeltaColumn {
    column: ColumnDescPtr,
    pages: TrackedWrite<Vec<u8>>,
    /// Of the open page: the values that are not NULL, and if some are, which rows have one.
    values: Vec<i64>,
    valid: Vec<bool>,
    rows: u64,
    nulls: u64,
    bounds: (i64, i64),
}

impl DeltaColumn {
    pub fn new(column: ColumnDescPtr) -> Self {
        let (values, valid, bounds) = (Vec::new(), Vec::new(), (i64::MAX, i64::MIN));
        Self { column, pages: TrackedWrite::new(Vec::new()), values, valid, rows: 0, nulls: 0, bounds }
    }

    pub fn push(&mut self, column: &Column) -> Result<()> {
        if column.valid.is_none() && self.valid.is_empty() {
            self.values.extend_from_slice(column.ints());
        } else {
            self.valid.resize(self.open_rows(), true);
            self.valid.extend((0..column.len()).map(|row| column.is_valid(row)));
            self.values.extend((0..column.len()).filter(|&row| column.is_valid(row)).map(|row| column.ints()[row]));
        }
        if self.open_rows() >= PAGE_ROWS { self.close_page() } else { Ok(()) }
    }

    fn open_rows(&self) -> usize {
        self.values.len().max(self.valid.len())
    }

    fn is_short(&self) -> bool {
        self.column.physical_type() == Physical::INT32
    }

    fn close_page(&mut self) -> Result<()> {
        let (rows, mut levels) = (self.open_rows(), Vec::new());
        if self.valid.is_empty() {
            write_unsigned(&mut levels, 2 * rows as u64);
            levels.push(1);
        } else {
            write_unsigned(&mut levels, 2 * rows.div_ceil(8) as u64 + 1);
            levels.extend(
                self.valid.chunks(8).map(|bits| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit))),
            );
        }
        let mut bytes = Vec::with_capacity(levels.len() + 4 * self.values.len());
        bytes.extend((levels.len() as u32).to_le_bytes().into_iter().chain(levels));
        write_deltas(&mut bytes, &self.values, self.is_short());
        self.bounds = widest([self.bounds, extremes(&self.values)].into_iter());
        (self.rows, self.nulls) = (self.rows + rows as u64, self.nulls + (rows - self.values.len()) as u64);
        self.values.clear();
        self.valid.clear();
        let length = bytes.len();
        let page = Page::DataPage {
            buf: bytes.into(),
            num_values: rows as u32,
            encoding: Encoding::DELTA_BINARY_PACKED,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        SerializedPageWriter::new(&mut self.pages).write_page(CompressedPage::new(page, length)).map(drop)
    }

    pub fn close(mut self) -> Result<(Bytes, ColumnCloseResult)> {
        if self.open_rows() > 0 {
            self.close_page()?;
        }
        let (least, greatest) = Some(self.bounds).filter(|_| self.rows > self.nulls).unzip();
        let statistics = if self.is_short() {
            let [least, greatest] = [least, greatest].map(|value| value.map(i32::try_from).transpose());
            Statistics::int32(least?, greatest?, None, Some(self.nulls), false)
        } else {
            Statistics::int64(least, greatest, None, Some(self.nulls), false)
        };
        let bytes = Bytes::from(self.pages.into_inner()?);
        let metadata = ColumnChunkMetaData::builder(self.column)
            .set_encodings(vec![Encoding::RLE, Encoding::DELTA_BINARY_PACKED])
            .set_num_values(self.rows as i64)
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size(bytes.len() as i64)
            .set_data_page_offset(0)
            .set_statistics(statistics)
            .build()?;
        Ok((bytes, finished_chunk(metadata, self.rows)))
    }
}

/// What a file writer needs to take over an encoded column chunk.
pub fn finished_chunk(metadata: ColumnChunkMetaData, rows_written: u64) -> ColumnCloseResult {
    let bytes_written = metadata.compressed_size() as u64;
    ColumnCloseResult {
        bytes_written,
        rows_written,
        metadata,
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    }
}

fn write_unsigned(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

fn write_signed(out: &mut Vec<u8>, value: i64) {
    write_unsigned(out, (value << 1 ^ value >> 63) as u64);
}

/// Differences wrap in the width of the column, as the format requires.
fn write_deltas(out: &mut Vec<u8>, values: &[i64], is_short: bool) {
    [BLOCK, MINIBLOCKS, values.len()].into_iter().for_each(|count| write_unsigned(out, count as u64));
    write_signed(out, values.first().copied().unwrap_or(0));
    let blocks = values.chunks(BLOCK).zip(values.get(1..).unwrap_or_default().chunks(BLOCK));
    vectorised(
        #[inline(always)]
        move || {
            let (mut deltas, mut packed) = ([0; BLOCK], [0; 8 * MINIBLOCK + 8]);
            for (earlier, later) in blocks {
                let mut least = i64::MAX;
                for ((delta, earlier), later) in deltas.iter_mut().zip(earlier).zip(later) {
                    let wide = later.wrapping_sub(*earlier);
                    *delta = if is_short { (wide as i32).into() } else { wide };
                    least = least.min(*delta);
                }
                deltas[later.len()..].fill(least);
                write_signed(out, least);
                let widths_at = out.len();
                out.extend([0; MINIBLOCKS]);
                for (number, miniblock) in deltas.as_chunks::<MINIBLOCK>().0.iter().enumerate() {
                    let (mut offsets, mut any) = ([0; MINIBLOCK], 0);
                    for (offset, delta) in offsets.iter_mut().zip(miniblock) {
                        *offset = delta.wrapping_sub(least) as u64;
                        any |= *offset;
                    }
                    let width = pack(&offsets, u64::BITS - any.leading_zeros(), &mut packed);
                    out[widths_at + number] = width as u8;
                    out.extend_from_slice(&packed[..MINIBLOCK / 8 * width as usize]);
                }
            }
        },
    );
}

/// Packs in at least `width` bits each, and says how many. A word takes 56 bits beside the rest of a byte.
#[inline(always)]
fn pack(values: &[u64; MINIBLOCK], width: u32, out: &mut [u8; 8 * MINIBLOCK + 8]) -> u32 {
    let (mut word, mut bits, mut at) = (0_u64, 0, 0);
    let mut append = |value: u64, width: u32| {
        word |= value << bits;
        bits += width;
        out[at % (8 * MINIBLOCK)..][..8].copy_from_slice(&word.to_le_bytes());
        (at, word, bits) = (at + bits as usize / 8, word >> (bits & 56), bits % 8);
    };
    match width {
        ..=28 => values.as_chunks().0.iter().for_each(|[first, second]| append(first | second << width, 2 * width)),
        29..=56 => values.iter().for_each(|&value| append(value, width)),
        _ => {
            out.as_chunks_mut().0.iter_mut().zip(values).for_each(|(bytes, value)| *bytes = value.to_le_bytes());
            return u64::BITS;
        }
    }
    width
}
