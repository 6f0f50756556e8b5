//! The work on one range of a compressed file: finding the start of a block, and decompressing whole blocks.

use std::io::{self, Read, Write};
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::conversions::{Conversions, Findings};
use super::packing::Packing;
use crate::error::{Error, Result};
use crate::store::{InputFile, RangeReader};
use crate::topology::ProcessId;

/// A block is recognised by no more than this many of its first bytes.
const HEADER_BYTES: u64 = 18;
/// A search reads this much at a time. That is the most that a block of bgzip has.
const SEARCHED_BYTES: u64 = 1 << 16;
/// On a cluster, a segment's copy goes on for this much of the text after it. The record that straddles its end can
/// then be read without the next segment, which is on another host.
const OVERLAP_BYTES: u64 = 1 << 15;

/// A compressed file that may be made of independent blocks.
#[derive(Debug, Serialize, Deserialize)]
pub struct PackedFile {
    pub(super) file: InputFile,
    packing: Packing,
    conversions: Conversions,
}

impl PackedFile {
    /// Returns `None` if the file's start shows that it is in one piece.
    pub(super) fn of(file: InputFile, packing: Packing) -> Option<Self> {
        let head = file.head(HEADER_BYTES).ok()?;
        let may_have_blocks = match packing {
            Packing::Gzip => first_block(&packing, &head) == Some(0),
            // A first frame whose text is longer than the whole compressed file is taken to be the only one.
            Packing::Zstd => zstd::zstd_safe::get_frame_content_size(&head).ok()?.is_none_or(|size| size < file.length),
            Packing::Bzip2 => true,
            Packing::None | Packing::Xz | Packing::Zip(_) | Packing::Workbook => false,
        };
        let conversions = Conversions::new().ok()?;
        may_have_blocks.then_some(Self { file, packing, conversions })
    }

    pub(super) fn length(&self) -> u64 {
        self.file.length
    }

    /// Returns this process's copy of the text of the blocks in `range`, which is made if there is none yet.
    pub(super) fn copy(&self, range: &Range<u64>) -> Result<RangeReader> {
        self.copy_with(range, |out, packed| self.unpack(packed, range, out).map(drop))
    }

    fn copy_with(
        &self,
        range: &Range<u64>,
        fill: impl FnOnce(&mut dyn Write, &RangeReader) -> io::Result<()>,
    ) -> Result<RangeReader> {
        let make = || {
            let packed = self.file.open()?;
            self.file.converted_copy(|out| fill(out, &packed).map(|()| Findings::default()))
        };
        self.conversions.of(range).get_or_init(make).as_ref().map(|(copy, _)| copy.clone()).map_err(Clone::clone)
    }

    /// Fails unless `range` holds whole blocks.
    fn unpack(&self, packed: &RangeReader, range: &Range<u64>, out: &mut dyn Write) -> io::Result<u64> {
        let blocks = packed.at(range.start).take(range.end - range.start);
        self.packing.decompress(blocks, range.end == self.length(), |text| io::copy(text, out))
    }

    /// Returns the first text of the blocks from `start` on. A fault there is left for the segment that has it.
    fn overlap(&self, packed: &RangeReader, start: u64) -> Vec<u8> {
        let mut overlap = Vec::new();
        let read =
            self.packing.decompress(packed.at(start), true, |text| text.take(OVERLAP_BYTES).read_to_end(&mut overlap));
        if read.is_ok() { overlap } else { Vec::new() }
    }
}

/// Returns the first position in `bytes` at which a block seems to start.
fn first_block(packing: &Packing, bytes: &[u8]) -> Option<usize> {
    let find = |magic: &[u8], offset: usize, is_header: fn(&[u8]) -> bool| {
        let mut starts = memchr::memmem::find_iter(bytes, magic).filter_map(|found| found.checked_sub(offset));
        starts.find(|&start| is_header(&bytes[start..]))
    };
    match packing {
        // The member's extra field begins with the block's size.
        Packing::Gzip => find(b"\x1f\x8b\x08\x04", 0, |header| header.get(12..16) == Some(b"BC\x02\0")),
        // One bit of the frame's descriptor is reserved, and another is unused.
        Packing::Zstd => find(b"\x28\xb5\x2f\xfd", 0, |header| header.get(4).is_some_and(|flags| flags & 0x18 == 0)),
        // The magic number of the stream's first block follows the stream's own.
        Packing::Bzip2 => find(b"1AY&SY", 4, |header| header.starts_with(b"BZh")),
        Packing::None | Packing::Xz | Packing::Zip(_) | Packing::Workbook => None,
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BlockTask {
    packed: Arc<PackedFile>,
    range: Range<u64>,
    /// The query has this many workers.
    pub workers: usize,
    /// The process that is to decompress the range, in a cluster.
    pub home: Option<ProcessId>,
}

/// A segment that has been decompressed.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Unpacked {
    pub(super) text_bytes: u64,
    pub(super) home: Option<ProcessId>,
}

impl BlockTask {
    pub(super) fn new(packed: &Arc<PackedFile>, range: Range<u64>, workers: usize) -> Self {
        Self { packed: packed.clone(), range, workers, home: None }
    }

    pub fn file(&self) -> &InputFile {
        &self.packed.file
    }

    /// Returns the first offset in the range at which a block seems to start.
    pub(super) fn search(&self) -> Result<Option<u64>> {
        let packed = self.file().open()?;
        for start in self.range.clone().step_by(SEARCHED_BYTES as usize) {
            let end = self.range.end.min(start + SEARCHED_BYTES);
            let bytes = packed.range(start, end + HEADER_BYTES).map_err(|cause| self.file().fault(cause))?;
            if let Some(position) = first_block(&self.packed.packing, &bytes) {
                return Ok(Some(start + position as u64).filter(|&found| found < self.range.end));
            }
        }
        Ok(None)
    }

    /// Decompresses the range into a copy. Returns `None` unless it consists of whole, sound blocks.
    pub(super) fn unpack(&self) -> Result<Option<Unpacked>> {
        let Self { packed: file, range, home, .. } = self;
        let mut text_bytes = None;
        let copy = file.copy_with(range, |out, packed| {
            text_bytes = Some(file.unpack(packed, range, out)?);
            if home.is_some() {
                file.conversions.keep();
                out.write_all(&file.overlap(packed, range.end))?;
            }
            Ok(())
        });
        match copy {
            Ok(_) => Ok(text_bytes.map(|text_bytes| Unpacked { text_bytes, home: *home })),
            Err(Error::Input(_)) => Ok(None),
            Err(other) => Err(other),
        }
    }
}
