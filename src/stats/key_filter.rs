//! What one table's keys say about another's: a compact set of them, or a bound. Either drops tuples that cannot match.

use serde::{Deserialize, Serialize};

use crate::column::{Batch, Interval, mix, rows_with};
use crate::query::{ColumnId, Operator};

const BITS_A_KEY: u64 = 16;
/// An exact bitmap of the keys' range is used while it is this small, or no larger than the Bloom filter would be.
const SMALL_BITMAP: u64 = 1 << 24;

/// Holds every key that was added, and perhaps a few others.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KeyFilter {
    /// The least key of an exact bitmap, whose last word is empty; `None` for a Bloom filter with three bits a key in one word.
    origin: Option<i64>,
    words: Vec<u64>,
}

impl KeyFilter {
    /// An empty filter for `count` keys in `least..=greatest`. Filters made alike can be merged.
    pub fn new(count: u64, (least, greatest): (i64, i64)) -> Self {
        let span = if count == 0 { 0 } else { greatest.abs_diff(least) };
        let is_exact = span < SMALL_BITMAP.max(count * BITS_A_KEY);
        let words = if is_exact { span / 64 + 2 } else { (count * BITS_A_KEY / 64 + 1).next_power_of_two() };
        Self { origin: is_exact.then_some(least), words: vec![0; words as usize] }
    }

    #[inline]
    fn place(&self, key: i64) -> (usize, u64) {
        match self.origin {
            Some(origin) => ((key.wrapping_sub(origin) as u64 / 64) as usize, 1 << (key.wrapping_sub(origin) & 63)),
            None => {
                let hash = mix(key as u64);
                (
                    (hash >> 14) as usize & (self.words.len() - 1),
                    1 << (hash >> 58) | 1 << (hash >> 52 & 63) | 1 << (hash >> 46 & 63),
                )
            }
        }
    }

    pub fn add(&mut self, keys: &[i64]) {
        for &key in keys {
            let (word, bits) = self.place(key);
            self.words[word] |= bits;
        }
    }

    pub fn merge(mut self, other: Self) -> Self {
        self.words.iter_mut().zip(other.words).for_each(|(word, other)| *word |= other);
        self
    }

    /// The positions of the keys that may be in the set.
    pub fn passing(&self, keys: &[i64]) -> Vec<u32> {
        let (words, Some(origin)) = (&self.words[..], self.origin) else {
            return rows_with(keys, |key| {
                let (word, bits) = self.place(key);
                self.words[word] & bits == bits
            });
        };
        let last = words.len().checked_sub(1).unwrap_or_else(|| unreachable!("a bitmap has its empty word"));
        rows_with(keys, move |key| {
            let offset = key.wrapping_sub(origin) as u64;
            words[((offset / 64) as usize).min(last)] >> (offset % 64) & 1 == 1
        })
    }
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
        Interval::of(self.operator, self.value).map_or(Vec::new(), |interval| interval.rows(batch.keys(self.key)))
    }
}
