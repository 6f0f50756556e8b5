//! Compresses pieces of text one by one, so that the workers can do it. Both formats let such pieces follow each other.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};

/// The most text in a BGZF block, which must fit 64 KiB even if it does not compress.
const BLOCK_TEXT_BYTES: usize = 0xff00;
/// The extra field of a block's header. Its last two bytes become the block's size less one.
const SIZE_FIELD: [u8; 6] = *b"BC\x02\0\0\0";
const SIZE_OFFSET: usize = 16;
/// The empty block that tells a whole BGZF file from one that was cut short.
const END_BLOCK: &[u8] = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0\x1b\0\x03\0\0\0\0\0\0\0\0\0";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Compression {
    /// In the blocks of bgzip (BGZF), which any gzip reader takes and which tabix needs.
    Gzip,
    Zstd,
}

impl Compression {
    pub const ALL: [Self; 2] = [Self::Gzip, Self::Zstd];

    pub fn extension(self) -> &'static str {
        match self {
            Self::Gzip => "gz",
            Self::Zstd => "zst",
        }
    }

    /// No text gives no bytes.
    pub fn compress(self, text: &[u8]) -> io::Result<Vec<u8>> {
        match self {
            Self::Gzip => text.chunks(BLOCK_TEXT_BYTES).try_fold(Vec::new(), with_block),
            Self::Zstd if text.is_empty() => Ok(Vec::new()),
            Self::Zstd => zstd_frame(text),
        }
    }

    /// What follows the last piece. A file of no bytes at all would not be valid.
    pub fn ending(self, is_empty: bool) -> io::Result<Vec<u8>> {
        match self {
            Self::Gzip => Ok(END_BLOCK.to_vec()),
            Self::Zstd if is_empty => zstd_frame(&[]),
            Self::Zstd => Ok(Vec::new()),
        }
    }
}

fn with_block(blocks: Vec<u8>, text: &[u8]) -> io::Result<Vec<u8>> {
    let start = blocks.len();
    let mut encoder = flate2::GzBuilder::new().extra(SIZE_FIELD).write(blocks, flate2::Compression::default());
    encoder.write_all(text)?;
    let mut blocks = encoder.finish()?;
    let block = &mut blocks[start..];
    let size = u16::try_from(block.len() - 1).map_err(io::Error::other)?;
    block[SIZE_OFFSET..][..2].copy_from_slice(&size.to_le_bytes());
    Ok(blocks)
}

fn zstd_frame(text: &[u8]) -> io::Result<Vec<u8>> {
    let mut compressor = zstd::bulk::Compressor::new(zstd::DEFAULT_COMPRESSION_LEVEL)?;
    compressor.include_checksum(true)?;
    compressor.compress(text)
}
