//! Records which rows of one *owner*, the worker that loaded them, have found a match.
//!
//! A worker keeps one set per owner. With many workers it matches only a few rows of each, and bitmaps would take a bit
//! for every row in the cluster. So a set starts as a list of positions, and becomes a bitmap once that is smaller, as
//! in Chambi, Lemire, Kaser and Godin, "Better Bitmap Performance with Roaring Bitmaps" (2016).

use crate::column::{Batch, Column, Compact, mapped};
use crate::error::Result;
use crate::query::ColumnId;

/// A bitmap grows by this many words at a time.
const GROWTH_WORDS: usize = 64;
const WORDS: ColumnId = ColumnId(0);
const POSITIONS: ColumnId = ColumnId(1);

#[derive(Clone)]
pub enum MatchSet {
    /// The positions may repeat. The owner has about `rows` rows, which is more than any of the positions.
    Listed {
        positions: Vec<u32>,
        rows: usize,
    },
    Bitmap(Vec<i64>),
}

impl Default for MatchSet {
    fn default() -> Self {
        Self::Bitmap(Vec::new())
    }
}

impl MatchSet {
    /// Returns an empty set for an owner that is expected to have `rows` rows. The number affects only memory.
    pub fn listed(rows: usize) -> Self {
        Self::Listed { positions: Vec::new(), rows }
    }

    #[inline]
    pub fn insert(&mut self, position: usize) {
        let Self::Bitmap(words) = self else { return self.insert_listed(position) };
        if position / 64 >= words.len() {
            words.resize((position / 64 + 1).next_multiple_of(GROWTH_WORDS), 0);
        }
        words[position / 64] |= 1 << (position % 64);
    }

    fn insert_listed(&mut self, position: usize) {
        let Self::Listed { positions, rows } = self else { unreachable!("the caller has checked") };
        *rows = (position + 1).max(*rows);
        match u32::try_from(position) {
            // The matches of one row are often consecutive.
            Ok(position) if positions.last() == Some(&position) => {}
            Ok(position) if positions.len() < *rows / u32::BITS as usize => positions.push(position),
            _ => {
                let listed = std::mem::take(positions);
                *self = Self::default();
                listed.into_iter().for_each(|listed| self.insert(listed as usize));
                self.insert(position);
            }
        }
    }

    pub fn bytes(&self) -> u64 {
        match self {
            Self::Listed { positions, .. } => size_of_val(&positions[..]) as u64,
            Self::Bitmap(words) => size_of_val(&words[..]) as u64,
        }
    }

    /// Wraps the set in rows, so that it can be sent. An empty set has no rows.
    pub fn into_rows(self) -> Compact {
        match self {
            Self::Listed { positions, .. } if positions.is_empty() => Compact::default(),
            Self::Listed { positions, .. } => {
                Compact::new(Batch::of_column(POSITIONS, Column::from(mapped(&positions, i64::from))))
            }
            Self::Bitmap(words) => Batch::of_column(WORDS, Column::from(words)).into(),
        }
    }
}

/// The final set of an owner, with one bit per row.
pub struct MatchBitmap(Vec<i64>);

impl MatchBitmap {
    /// Returns the union of sets that [`MatchSet::into_rows`] has wrapped.
    pub fn union(sets: impl IntoIterator<Item = Compact>) -> Result<Self> {
        let mut words = Vec::new();
        for set in sets {
            let set = set.open_all()?;
            if let Some(others) = set.find(WORDS) {
                words.resize(words.len().max(set.rows), 0);
                words.iter_mut().zip(others.ints()).for_each(|(word, other)| *word |= other);
            }
            for &position in set.find(POSITIONS).map_or(&[][..], |positions| positions.ints()) {
                let word = position as usize / 64;
                words.resize(words.len().max(word + 1), 0);
                words[word] |= 1 << (position % 64);
            }
        }
        Ok(Self(words))
    }

    pub fn has(&self, position: usize) -> bool {
        self.0.get(position / 64).is_some_and(|word| word >> (position % 64) & 1 == 1)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_union_has_exactly_the_inserted_positions_and_a_set_takes_the_smaller_form() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let rows = [1, 100, 50_000][random.usize(..3)];
            let (mut expected, mut sets) = (BTreeSet::new(), Vec::new());
            for _ in 0..random.usize(..4) {
                let mut set = MatchSet::listed(rows);
                let matches = [0, 3, 200, 5000][random.usize(..4)];
                for position in (0..matches).map(|_| random.usize(..rows)) {
                    set.insert(position);
                    expected.insert(position);
                }
                let most_bytes = (4 * matches).min(rows / 8) + 8 * GROWTH_WORDS;
                assert!(set.bytes() <= most_bytes as u64, "seed {seed}");
                sets.push(set.into_rows());
            }
            let union = MatchBitmap::union(sets).unwrap();
            assert!((0..rows + 70).filter(|&row| union.has(row)).eq(expected), "seed {seed}");
        }
    }
}
