//! Numbers the distinct equality keys of an index, once and for all.

use crate::column::{ABSENT, Numbering, extremes, mapped};

/// A bitmap this sparse takes about as much memory as a hash table would.
const MOST_BITS_A_KEY: u64 = 256;
const SMALL_BITMAP: u64 = 1 << 16;

pub enum Groups {
    /// A key's number is its rank in a bitmap of the keys' range. That is small enough for the cache, and it keeps their
    /// order, so that sorted probes read the index from end to end.
    Ranked {
        least: i64,
        /// 32 bits, and how many are set before them. The last word is empty.
        words: Vec<(u32, u32)>,
    },
    Hashed(Numbering),
}

impl Groups {
    /// `key` has one slice of `rows` words for each word of the key. Also returns each row's group.
    pub fn new(key: &[&[i64]], rows: usize) -> (Self, Vec<u32>) {
        if let [values @ [_, ..]] = key
            && let (least, greatest) = extremes(values)
            && greatest.abs_diff(least) < SMALL_BITMAP + MOST_BITS_A_KEY * rows as u64
        {
            let mut words = vec![(0_u32, 0); greatest.abs_diff(least) as usize / 32 + 2];
            for offset in values.iter().map(|value| value.wrapping_sub(least) as usize) {
                words[offset / 32].0 |= 1 << (offset % 32);
            }
            let mut count = 0;
            for (bits, before) in &mut words {
                (*before, count) = (count, count + bits.count_ones());
            }
            let ranked = Self::Ranked { least, words };
            let groups = ranked.find(key, rows);
            return (ranked, groups);
        }
        let mut numbering = Numbering::default();
        let groups = numbering.insert(key, rows);
        (Self::Hashed(numbering), groups)
    }

    pub fn count(&self) -> usize {
        match self {
            Self::Ranked { words, .. } => words[words.len() - 1].1 as usize,
            Self::Hashed(numbering) => numbering.count(),
        }
    }

    /// Each row's group, or [`ABSENT`].
    pub fn find(&self, key: &[&[i64]], rows: usize) -> Vec<u32> {
        match self {
            Self::Ranked { least, words } => {
                let (least, words) = (*least, &words[..]);
                mapped(key[0], move |value| {
                    let offset = value.wrapping_sub(least) as u64;
                    let (bits, before) = words[(offset / 32).min(words.len() as u64 - 1) as usize];
                    let through = bits << (31 - offset % 32);
                    std::hint::select_unpredictable(
                        through >> 31 == 1,
                        (before + through.count_ones()).wrapping_sub(1),
                        ABSENT,
                    )
                })
            }
            Self::Hashed(numbering) => numbering.find(key, rows),
        }
    }
}
