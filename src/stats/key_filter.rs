//! What one table's keys say about another's: a compact set of them, or a bound. Either drops tuples that cannot match.

use serde::{Deserialize, Serialize};

use crate::column::{Batch, mix, rows_against, rows_with};
use crate::query::{ColumnId, Operator};

const BITS_A_KEY: u64 = 16;
/// An exact bitmap of the keys' range is used while it is this small, or no larger than the Bloom filter would be.
const SMALL_BITMAP: u64 = 1 << 24;

/// Holds every key that was added, and perhaps a few others.
pub struct KeyFilter {
    /// The least key of an exact bitmap, whose last word is empty; `None` for a Bloom filter with three bits a key in one word.
    origin: Option<i64>,
    words: Vec<u64>,
}

/// Whether a filter for such keys is an exact bitmap, and its words.
fn layout(count: u64, (least, greatest): (i64, i64)) -> (bool, u64) {
    let span = if count == 0 { 0 } else { greatest.abs_diff(least) };
    let is_exact = span < SMALL_BITMAP.max(count * BITS_A_KEY);
    (is_exact, if is_exact { span / 64 + 2 } else { (count * BITS_A_KEY / 64 + 1).next_power_of_two() })
}

impl KeyFilter {
    /// An empty filter for `count` keys within `bounds`. Filters made alike can be merged.
    pub fn new(count: u64, bounds: (i64, i64)) -> Self {
        let (is_exact, words) = layout(count, bounds);
        Self { origin: is_exact.then_some(bounds.0), words: vec![0; words as usize] }
    }

    /// What [`Self::new`] would take.
    pub fn bytes(count: u64, bounds: (i64, i64)) -> u64 {
        layout(count, bounds).1 * size_of::<u64>() as u64
    }

    pub fn add(&mut self, keys: &[i64]) {
        let last = self.words.len() - 1;
        for &key in keys {
            let (word, bits) = match self.origin {
                Some(origin) => bitmap_place(key, origin, last),
                None => bloom_place(key, last),
            };
            self.words[word] |= bits;
        }
    }

    pub fn merge(mut self, other: Self) -> Self {
        self.words.iter_mut().zip(other.words).for_each(|(word, other)| *word |= other);
        self
    }

    /// A filter made alike is merged by uniting these.
    pub fn words(&self) -> &[u64] {
        &self.words
    }

    /// One made alike, with as many other words.
    pub fn with_words(&self, words: Vec<u64>) -> Self {
        Self { origin: self.origin, words }
    }

    /// The positions of the keys that may be in the set.
    pub fn passing(&self, keys: &[i64]) -> Vec<u32> {
        let words = &self.words[..];
        let last = words.len().checked_sub(1).unwrap_or_else(|| unreachable!("a filter has a word"));
        let has = move |(word, bits): (usize, u64)| words[word] & bits == bits;
        match self.origin {
            Some(origin) => rows_with(keys, move |key| has(bitmap_place(key, origin, last))),
            None => rows_with(keys, move |key| has(bloom_place(key, last))),
        }
    }
}

/// A key's word and its bit there. Keys outside the bitmap fall in its `last` word.
#[inline(always)]
fn bitmap_place(key: i64, origin: i64, last: usize) -> (usize, u64) {
    let offset = key.wrapping_sub(origin) as u64;
    (((offset / 64) as usize).min(last), 1 << (offset % 64))
}

/// A key's word and its three bits there. The words are a power of two.
#[inline(always)]
fn bloom_place(key: i64, last: usize) -> (usize, u64) {
    let hash = mix(key as u64);
    ((hash >> 14) as usize & last, 1 << (hash >> 58) | 1 << (hash >> 52 & 63) | 1 << (hash >> 46 & 63))
}

/// `key θ value` holds for every tuple that has a partner.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct KeyBound {
    pub key: ColumnId,
    pub operator: Operator,
    pub value: i64,
}

impl KeyBound {
    pub fn passing(self, batch: &Batch) -> Vec<u32> {
        rows_against(batch.keys(self.key), self.operator, self.value)
    }
}
