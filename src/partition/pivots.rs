//! Finds the place of each row of a batch among a few sorted rows, the *pivots*.
//!
//! Comparing whole rows is slow, so a binary search first runs on one word per row, which encodes the first sort key.
//! Whole rows are compared only with the pivots that have the same word.

use std::cmp::Ordering;
use std::ops::Range;

use crate::column::{Batch, Column, RowOrder, order_keys};
use crate::query::SortKey;

pub struct PivotSearch<'a> {
    words: Vec<i64>,
    pivot_words: Vec<i64>,
    /// The rows and the pivots, ordered by the keys that equal words leave undecided. It is `None` if there are none.
    undecided: Option<(RowOrder<'a>, RowOrder<'a>)>,
}

/// Returns a word per value that never falls in the order of `key`, and whether equal words imply equal values.
fn leading_words(column: &Column, key: SortKey) -> (Vec<i64>, bool) {
    let (mut words, is_lossy) = order_keys(column, false);
    if key.descending {
        words.iter_mut().for_each(|word| *word = !*word);
    }
    let null = if key.nulls_first { i64::MIN } else { i64::MAX };
    for (word, &is_valid) in words.iter_mut().zip(column.valid.iter().flatten()) {
        *word = if is_valid { *word } else { null };
    }
    (words, !is_lossy && !column.has_nulls())
}

/// Returns the first index in `range` for which `is_before` is false. It must be true only for a prefix of `range`.
fn partition_point(mut range: Range<usize>, is_before: impl Fn(usize) -> bool) -> usize {
    while !range.is_empty() {
        let middle = range.start.midpoint(range.end);
        if is_before(middle) { range.start = middle + 1 } else { range.end = middle }
    }
    range.start
}

impl<'a> PivotSearch<'a> {
    /// Prepares to search `pivots` for the rows of `batch`. There must be at least one key.
    pub fn new(batch: &'a Batch, pivots: &'a Batch, keys: &[SortKey]) -> Self {
        let (words, are_exact) = leading_words(batch.column(keys[0].column), keys[0]);
        let (pivot_words, are_pivots_exact) = leading_words(pivots.column(keys[0].column), keys[0]);
        let undecided = if are_exact && are_pivots_exact { &keys[1..] } else { keys };
        let orders = || (RowOrder::new(batch, undecided), RowOrder::new(pivots, undecided));
        Self { words, pivot_words, undecided: (!undecided.is_empty()).then(orders) }
    }

    /// Returns the pivots that tie with `row`, out of those in `within`, which must be sorted. If none ties, the range
    /// is empty and starts at the first pivot after the row.
    #[inline]
    pub fn ties(&self, row: usize, within: Range<usize>) -> Range<usize> {
        let (word, words) = (self.words[row], &self.pivot_words[within.clone()]);
        let smaller = words.partition_point(|&pivot| pivot < word);
        let start = within.start + smaller;
        if words.get(smaller) != Some(&word) {
            return start..start;
        }
        let end = within.start + words.partition_point(|&pivot| pivot <= word);
        let Some((rows, pivots)) = &self.undecided else { return start..end };
        let order = |pivot: usize| rows.compare(row, pivots, pivot);
        let start = partition_point(start..end, |pivot| order(pivot) == Ordering::Greater);
        if start == end || order(start) == Ordering::Less {
            return start..start;
        }
        start..partition_point(start + 1..end, |pivot| order(pivot) == Ordering::Equal)
    }
}
