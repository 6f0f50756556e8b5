//! Finds the line that has a byte offset, for a message.
//!
//! Lines are counted only when a message needs them, which keeps them out of the scan. On a cluster the driver would
//! then read the file up to the offset, so there the hosts count the lines of each chunk that they survey.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use crate::error::Result;

const READ_BYTES: u64 = 1 << 18;

/// How far a count of lines has got.
#[derive(Clone, Copy, Debug, Default)]
struct LineCount {
    line_ends: u64,
    previous: u8,
    is_quoted: bool,
}

impl LineCount {
    /// What was converted to CSV has a line feed outside quotes for each line or row of its source.
    fn add(&mut self, bytes: &[u8], is_as_written: bool) {
        for &byte in bytes {
            self.is_quoted ^= byte == b'"';
            let ends_line = match byte {
                b'\n' if is_as_written => self.previous != b'\r',
                b'\n' => !self.is_quoted,
                _ => byte == b'\r' && is_as_written,
            };
            self.line_ends += u64::from(ends_line);
            self.previous = byte;
        }
    }
}

/// The lines in some bytes of a file that is read as it was written.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct CountedChunk {
    bytes: u64,
    line_ends: u64,
    first: u8,
    last: u8,
}

impl CountedChunk {
    /// Returns `None` if there are no bytes.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        let feeds = memchr::memchr_iter(b'\n', bytes).count();
        let lone_returns = memchr::memchr_iter(b'\r', bytes).filter(|at| bytes.get(at + 1) != Some(&b'\n')).count();
        let line_ends = (feeds + lone_returns) as u64;
        Some(Self { bytes: bytes.len() as u64, line_ends, first: *bytes.first()?, last: *bytes.last()? })
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Lines {
    /// The keys are the chunks' starts.
    chunks: Mutex<BTreeMap<u64, CountedChunk>>,
    /// By offset. A wide file may have a message for each column, and each count goes on from the nearest before it.
    #[serde(skip)]
    counts: Mutex<BTreeMap<u64, LineCount>>,
}

impl Lines {
    pub fn add_chunks(&self, chunks: Vec<(u64, CountedChunk)>) {
        self.chunks.lock().unwrap_or_else(PoisonError::into_inner).extend(chunks);
    }

    /// Returns the number of the line, from 1. `read` gives the bytes in a range of the file.
    pub fn at(&self, offset: u64, is_as_written: bool, read: impl Fn(Range<u64>) -> Result<Vec<u8>>) -> Result<u64> {
        let chunks = self.chunks.lock().unwrap_or_else(PoisonError::into_inner);
        let mut counts = self.counts.lock().unwrap_or_else(PoisonError::into_inner);
        let nearest = counts.range(..=offset).next_back().map(|(&start, &count)| (start, count));
        let (mut position, mut count) = nearest.unwrap_or_default();
        while position < offset {
            if let Some(chunk) = chunks.get(&position).filter(|chunk| position + chunk.bytes <= offset) {
                let continues_line_end = count.previous == b'\r' && chunk.first == b'\n';
                count.line_ends += chunk.line_ends - u64::from(continues_line_end);
                count.previous = chunk.last;
                position += chunk.bytes;
                continue;
            }
            let next_chunk = chunks.range(position + 1..).next().map_or(u64::MAX, |(&start, _)| start);
            let end = offset.min(next_chunk).min(position + READ_BYTES);
            count.add(&read(position..end)?, is_as_written);
            position = end;
        }
        counts.insert(offset, count);
        Ok(1 + count.line_ends)
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn counted_chunks_give_the_same_lines_and_are_not_read() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let text: Vec<u8> = (0..100).map(|_| b"a\r\n"[random.usize(..3)]).collect();
            let size = random.usize(1..10);
            let lines = Lines::default();
            let counted = text.chunks(size).map(|chunk| CountedChunk::of(chunk).unwrap());
            lines.add_chunks((0..).step_by(size).zip(counted).collect());
            for _ in 0..3 {
                let offset = random.usize(..=text.len());
                let bytes_read = Cell::new(0);
                let read = |range: Range<u64>| {
                    bytes_read.set(bytes_read.get() + range.end - range.start);
                    Ok(text[range.start as usize..range.end as usize].to_vec())
                };
                let before = str::from_utf8(&text[..offset]).unwrap().replace("\r\n", "\n");
                let expected = 1 + before.matches(['\r', '\n']).count() as u64;
                assert_eq!(lines.at(offset as u64, true, read), Ok(expected));
                assert!(bytes_read.get() < 2 * size as u64);
            }
        }
    }
}
