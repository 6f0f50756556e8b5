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
