//! What the Parquet encoders share: the frame of a page and of a chunk, and packed bits.

use parquet::basic::Encoding;
use parquet::column::page::Page;
use parquet::column::writer::ColumnCloseResult;
use parquet::file::metadata::ColumnChunkMetaData;

/// Values that are packed at a time.
pub const MINIBLOCK: usize = 32;

/// The start of a page of an optional column. `valid` is empty if no row is NULL.
pub fn levels(rows: usize, valid: &[bool]) -> Vec<u8> {
    let mut levels = Vec::new();
    if valid.is_empty() {
        write_unsigned(&mut levels, 2 * rows as u64);
        levels.push(1);
    } else {
        write_unsigned(&mut levels, 2 * rows.div_ceil(8) as u64 + 1);
        levels.extend(valid.chunks(8).map(|bits| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit))));
    }
    let mut page = Vec::with_capacity(levels.len() + 4 * rows);
    page.extend((levels.len() as u32).to_le_bytes().into_iter().chain(levels));
    page
}

pub fn data_page(bytes: Vec<u8>, rows: usize, encoding: Encoding) -> Page {
    Page::DataPage {
        buf: bytes.into(),
        num_values: rows as u32,
        encoding,
        def_level_encoding: Encoding::RLE,
        rep_level_encoding: Encoding::RLE,
        statistics: None,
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

pub fn write_unsigned(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Packs in `width` bits each, two at a time: a word takes 56 bits beside the rest of a byte.
#[inline(always)]
pub fn pack(values: &[u64; MINIBLOCK], width: u32, out: &mut [u8; 8 * MINIBLOCK + 8]) {
    let (mut word, mut bits, mut at) = (0_u64, 0, 0);
    for [first, second] in values.as_chunks().0 {
        word |= (first | second << width) << bits;
        bits += 2 * width;
        out[at % (8 * MINIBLOCK)..][..8].copy_from_slice(&word.to_le_bytes());
        at += bits as usize / 8;
        word >>= bits & 56;
        bits %= 8;
    }
}
