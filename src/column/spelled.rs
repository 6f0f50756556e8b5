//! Many texts, spelled out in one buffer.

use std::ops::Range;

use super::word_table::AHEAD;
use super::{mapped, pick, prefetch};

/// A text up to this long is copied as one block, with whatever follows it, which the next text then overwrites.
const BLOCK: usize = 16;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Spelled {
    pub(super) ends: Vec<usize>,
    pub(super) bytes: String,
}

impl Spelled {
    /// `None` unless the ends rise to the end of the bytes, and each text is UTF-8.
    pub fn from_bytes(ends: Vec<usize>, bytes: Vec<u8>) -> Option<Self> {
        let bytes = String::from_utf8(bytes).ok()?;
        let is_sound = ends.is_sorted()
            && ends.last().copied().unwrap_or(0) == bytes.len()
            && ends.iter().all(|&end| bytes.is_char_boundary(end));
        is_sound.then_some(Self { ends, bytes })
    }

    /// Copies texts that lie all over memory, asking the cache for each a little before its turn.
    pub fn of_scattered(texts: &[&str]) -> Self {
        let bytes = String::with_capacity(texts.iter().map(|text| text.len()).sum());
        let mut all = Self { ends: Vec::with_capacity(texts.len()), bytes };
        for (position, text) in texts.iter().enumerate() {
            texts.get(position + AHEAD).inspect(|later| prefetch(later.as_bytes(), 0));
            all.push(text);
        }
        all
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    fn start(&self, row: usize) -> usize {
        row.checked_sub(1).map_or(0, |before| self.ends[before])
    }

    #[inline]
    pub fn get(&self, row: usize) -> &str {
        &self.bytes[self.start(row)..self.ends[row]]
    }

    #[inline]
    pub fn push(&mut self, text: &str) {
        self.bytes.push_str(text);
        self.ends.push(self.bytes.len());
    }

    /// `key` of each text, which is given the bytes from its start on, and its length.
    #[inline]
    pub fn keys(&self, key: impl Fn(&[u8], usize) -> i64) -> Vec<i64> {
        let (bytes, mut start) = (self.bytes.as_bytes(), 0);
        self.ends.iter().map(move |&end| key(&bytes[start..], end - std::mem::replace(&mut start, end))).collect()
    }

    pub fn append_range(&mut self, source: &Self, rows: Range<usize>) {
        let (start, offset) = (source.start(rows.start), self.bytes.len());
        self.bytes.push_str(&source.bytes[start..source.start(rows.end)]);
        self.ends.extend(source.ends[rows].iter().map(|end| end - start + offset));
    }

    pub fn take(&self, rows: &[u32]) -> Self {
        let (starts, mut ends, mut total) = (mapped(rows, |row| self.start(row as usize)), pick(&self.ends, rows), 0);
        for (end, start) in ends.iter_mut().zip(&starts) {
            total += *end - start;
            *end = total;
        }
        let (source, mut bytes, mut at) = (self.bytes.as_bytes(), vec![0; total + BLOCK], 0);
        for (&start, &end) in starts.iter().zip(&ends) {
            match source[start..].first_chunk::<BLOCK>() {
                Some(block) if end - at <= BLOCK => bytes[at..at + BLOCK].copy_from_slice(block),
                _ => bytes[at..end].copy_from_slice(&source[start..start + end - at]),
            }
            at = end;
        }
        bytes.truncate(total);
        Self { ends, bytes: String::from_utf8(bytes).unwrap_or_else(|_| unreachable!("whole texts are UTF-8")) }
    }

    /// Puts an empty text in each row that is not valid, and these in the others.
    pub fn spread(&mut self, valid: &[bool]) {
        let mut present = 0;
        let end = |&is_valid: &bool| {
            present += usize::from(is_valid);
            self.start(present)
        };
        self.ends = valid.iter().map(end).collect();
    }
}

impl<S: AsRef<str>> FromIterator<S> for Spelled {
    fn from_iter<I: IntoIterator<Item = S>>(texts: I) -> Self {
        let mut all = Self::default();
        texts.into_iter().for_each(|text| all.push(text.as_ref()));
        all
    }
}
