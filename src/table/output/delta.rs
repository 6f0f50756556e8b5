//! Writes a Parquet column of integers in the DELTA_BINARY_PACKED encoding.
//!
//! On join results that is both smaller and quicker than a dictionary or Snappy. It is done here because the parquet
//! crate's encoder, which takes a value at a time, would cost as much as the join. A page with wide differences is
//! written plain instead.

use bytes::Bytes;
use parquet::basic::{Encoding, Type as Physical};
use parquet::column::page::{CompressedPage, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::statistics::Statistics;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use super::pages::{MINIBLOCK, data_page, finished_chunk, levels, pack, write_unsigned};
use crate::column::{Column, extremes, in_file_unit, vectorised, widest};

const PAGE_ROWS: usize = 1 << 13;
const MINIBLOCKS: usize = 4;
const BLOCK: usize = MINIBLOCK * MINIBLOCKS;
/// fastparquet loses bits of differences that are wider than this, and gives wrong values in silence.
const MAX_BITS: u32 = 28;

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
    encodings: Vec<Encoding>,
    /// The stored values in one of the column's: 1000 for milliseconds.
    ticks: i64,
}

impl DeltaColumn {
    pub fn new(column: ColumnDescPtr, ticks: i64) -> Self {
        Self {
            column,
            pages: TrackedWrite::new(Vec::new()),
            values: Vec::new(),
            valid: Vec::new(),
            rows: 0,
            nulls: 0,
            bounds: (i64::MAX, i64::MIN),
            encodings: vec![Encoding::RLE],
            ticks,
        }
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
        let rows = self.open_rows();
        let mut bytes = levels(rows, &self.valid);
        let encoding = self.write_values(&mut bytes);
        self.bounds = widest([self.bounds, extremes(&self.values)]);
        (self.rows, self.nulls) = (self.rows + rows as u64, self.nulls + (rows - self.values.len()) as u64);
        self.values.clear();
        self.valid.clear();
        let length = bytes.len();
        let page = CompressedPage::new(data_page(bytes, rows, encoding), length);
        SerializedPageWriter::new(&mut self.pages).write_page(page).map(drop)
    }

    fn write_values(&mut self, out: &mut Vec<u8>) -> Encoding {
        if self.ticks > 1 {
            self.values.iter_mut().for_each(|value| *value = in_file_unit(*value, self.ticks));
        }
        let start = out.len();
        let mut encoding = Encoding::DELTA_BINARY_PACKED;
        if self.values.len() < 2 || write_deltas(out, &self.values, self.is_short()).is_none() {
            encoding = Encoding::PLAIN;
            out.truncate(start);
            match self.is_short() {
                true => out.extend(self.values.iter().flat_map(|&value| (value as i32).to_le_bytes())),
                false => out.extend(self.values.iter().flat_map(|value| value.to_le_bytes())),
            }
        }
        if !self.encodings.contains(&encoding) {
            self.encodings.push(encoding);
        }
        encoding
    }

    pub fn close(mut self) -> Result<(Bytes, ColumnCloseResult)> {
        if self.open_rows() > 0 {
            self.close_page()?;
        }
        let (least, greatest) = Some(self.bounds).filter(|_| self.rows > self.nulls).unzip();
        let statistics = if self.is_short() {
            // An unsigned value is stored as the signed one with the same bits.
            let [least, greatest] = [least, greatest].map(|value| value.map(|value| value as i32));
            Statistics::int32(least, greatest, None, Some(self.nulls), false)
        } else {
            Statistics::int64(least, greatest, None, Some(self.nulls), false)
        };
        let bytes = Bytes::from(self.pages.into_inner()?);
        let metadata = ColumnChunkMetaData::builder(self.column)
            .set_encodings(self.encodings)
            .set_num_values(self.rows as i64)
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size(bytes.len() as i64)
            .set_data_page_offset(0)
            .set_statistics(statistics)
            .build()?;
        Ok((bytes, finished_chunk(metadata, self.rows)))
    }
}

fn write_signed(out: &mut Vec<u8>, value: i64) {
    write_unsigned(out, (value << 1 ^ value >> 63) as u64);
}

/// Differences wrap in the width of the column, as the format requires. `None` if they need over [`MAX_BITS`].
fn write_deltas(out: &mut Vec<u8>, values: &[i64], is_short: bool) -> Option<()> {
    [BLOCK, MINIBLOCKS, values.len()].into_iter().for_each(|count| write_unsigned(out, count as u64));
    write_signed(out, values.first().map_or(0, |&first| if is_short { (first as i32).into() } else { first }));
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
                    let width = Some(u64::BITS - any.leading_zeros()).filter(|&width| width <= MAX_BITS)?;
                    pack(&offsets, width, &mut packed);
                    out[widths_at + number] = width as u8;
                    out.extend_from_slice(&packed[..MINIBLOCK / 8 * width as usize]);
                }
            }
            Some(())
        },
    )
}
