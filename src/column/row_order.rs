//! Compares rows by a list of sort keys, one pair at a time.

use std::cmp::Ordering;

use super::{Batch, Column, Values, float_key};
use crate::query::SortKey;

/// The rows of a batch, as some keys order them.
pub struct RowOrder<'a> {
    rows: usize,
    keys: Vec<(&'a Column, SortKey)>,
}

impl<'a> RowOrder<'a> {
    pub fn new(batch: &'a Batch, keys: &[SortKey]) -> Self {
        Self { rows: batch.rows, keys: keys.iter().map(|key| (&**batch.column(key.column), *key)).collect() }
    }

    /// `other` has the same keys.
    #[inline]
    pub fn compare(&self, row: usize, other: &Self, other_row: usize) -> Ordering {
        for ((own, key), (others, _)) in self.keys.iter().zip(&other.keys) {
            let order = match (own.is_valid(row), others.is_valid(other_row)) {
                (true, true) if key.descending => others.compare(other_row, own, row),
                (true, true) => own.compare(row, others, other_row),
                (has_own, has_other) if key.nulls_first => has_own.cmp(&has_other),
                (has_own, has_other) => has_other.cmp(&has_own),
            };
            if order.is_ne() {
                return order;
            }
        }
        Ordering::Equal
    }

    /// For each row, how many of the sorted `splitters` do not come after it.
    pub fn places_among(&self, splitters: &Self) -> Vec<usize> {
        let mut places = vec![0; self.rows];
        if let Some((own, others)) = self.leading_words().zip(splitters.leading_words()) {
            for (row, (place, word)) in places.iter_mut().zip(own).enumerate() {
                *place = others.partition_point(|&splitter| splitter < word);
                if others.get(*place) == Some(&word) {
                    *place = self.place_of(row, splitters);
                }
            }
        } else {
            places.iter_mut().enumerate().for_each(|(row, place)| *place = self.place_of(row, splitters));
        }
        places
    }

    fn place_of(&self, row: usize, splitters: &Self) -> usize {
        let (mut low, mut high) = (0, splitters.rows);
        while low < high {
            let middle = low.midpoint(high);
            if self.compare(row, splitters, middle).is_lt() { high = middle } else { low = middle + 1 }
        }
        low
    }

    /// Words that never fall from one row to a later one, and so decide most comparisons.
    fn leading_words(&self) -> Option<Vec<i64>> {
        let (column, key) = self.keys.first()?;
        let (mut words, _) = super::order_keys(column, false);
        let null = if key.nulls_first { i64::MIN } else { i64::MAX };
        for (row, word) in words.iter_mut().enumerate() {
            *word = if column.is_valid(row) { *word ^ -i64::from(key.descending) } else { null };
        }
        Some(words)
    }

    /// For each row, whether it differs from the one before it. The first does.
    pub fn changes(&self) -> Vec<bool> {
        let mut changes = vec![false; self.rows];
        let Some((first, later)) = changes.split_first_mut() else { return changes };
        *first = true;
        for (column, _) in &self.keys {
            match &column.values {
                Values::Int(values) => mark(later, column, |row| values[row] != values[row + 1]),
                Values::Wide(values) => mark(later, column, |row| values[row] != values[row + 1]),
                Values::Float(values) => {
                    mark(later, column, |row| float_key(values[row]) != float_key(values[row + 1]))
                }
                Values::Text(texts) => mark(later, column, |row| !texts.equals(row, texts, row + 1)),
            }
        }
        changes
    }
}

/// `differs` compares a row's value with the next row's.
fn mark(changes: &mut [bool], column: &Column, differs: impl Fn(usize) -> bool) {
    for (row, change) in changes.iter_mut().enumerate() {
        let (is_valid, next_is_valid) = (column.is_valid(row), column.is_valid(row + 1));
        *change |= (is_valid != next_is_valid) | (is_valid & differs(row));
    }
}
