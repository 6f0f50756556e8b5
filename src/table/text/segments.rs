//! Reads any range of the text of a file that has been cut into segments.
//!
//! A process that lacks the copy of a segment makes its own. So homes only save work: the rows are the same whoever
//! reads them, also after a host is lost.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::packed::{PackedFile, Unpacked};
use crate::error::Result;
use crate::topology::ProcessId;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Segments {
    packed: Arc<PackedFile>,
    /// These are in order, and each has some text.
    list: Arc<[Segment]>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Segment {
    blocks: Range<u64>,
    text: Range<u64>,
    home: Option<ProcessId>,
}

impl Segments {
    pub(super) fn new(packed: Arc<PackedFile>, unpacked: Vec<(Range<u64>, Unpacked)>) -> Self {
        let mut end = 0;
        let segment = |(blocks, Unpacked { text_bytes, home })| {
            end += text_bytes;
            Segment { blocks, text: end - text_bytes..end, home }
        };
        let list = unpacked.into_iter().map(segment).filter(|segment| !segment.text.is_empty()).collect();
        Self { packed, list }
    }

    pub fn length(&self) -> u64 {
        self.list.last().map_or(0, |last| last.text.end)
    }

    /// Returns the offsets in the text at which the segments start.
    pub fn starts(&self) -> impl Iterator<Item = u64> {
        self.list.iter().map(|segment| segment.text.start)
    }

    /// Returns the position of the segment that has the text's byte at `offset`.
    pub fn position(&self, offset: u64) -> usize {
        self.list.partition_point(|segment| segment.text.end <= offset)
    }

    pub fn home(&self, offset: u64) -> Option<ProcessId> {
        self.list.get(self.position(offset))?.home
    }

    /// Returns the text in `start..end`, as far as there is any.
    pub fn range(&self, start: u64, end: u64) -> Result<Vec<u8>> {
        let file = &self.packed.file;
        let mut bytes = vec![0; end.min(self.length()).saturating_sub(start) as usize];
        let mut filled = 0;
        while filled < bytes.len() {
            let offset = start + filled as u64;
            let Segment { blocks, text, .. } = &self.list[self.position(offset)];
            let copy = self.packed.copy(blocks)?;
            if copy.length < text.end - text.start {
                return Err(file.changed());
            }
            filled += copy.at(offset - text.start).read(&mut bytes[filled..]).map_err(|cause| file.fault(cause))?;
        }
        Ok(bytes)
    }
}
