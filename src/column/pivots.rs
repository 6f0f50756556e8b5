//! Finds the place of each row of a batch among a few sorted rows, the *pivots*.
//!
//! Comparing whole rows is slow, so a binary search first runs on one word per row, which encodes the first sort key.
//! Whole rows are compared only with the pivots that have the same word.

use std::cmp::Ordering;
use std::ops::Range;

use super::{Batch, Column, Dictionary, RowOrder, Values, order_keys};
use crate::query::SortKey;

pub struct PivotSearch<'a> {
    words: Vec<i64>,
    pivot_words: Vec<i64>,
    /// The rows and the pivots, ordered by the keys that equal words leave undecided. It is `None` if there are none.
    undecided: Option<(RowOrder<'a>, RowOrder<'a>)>,
}

/// Returns words for `values` and for `pivots` that never fall as a value rises. The flag says whether a value equals
/// every pivot that has its word.
fn ascending_words(values: &Column, pivots: &Column) -> ([Vec<i64>; 2], bool) {
    let (pivot_words, are_pivots_lossy) = order_keys(pivots, false);
    // Long texts that begin alike would all have one word. Their ranks among the pivots tell them apart.
    if are_pivots_lossy && pivot_words.windows(2).any(|pair| pair[0] == pair[1]) {
        let dictionary = Dictionary::new(Dictionary::sorted(pivots));
        let ranks = match &values.values {
            // Coded texts lie all over memory, and are quicker to copy in bulk than to visit one by one.
            Values::Text(texts) if texts.codes().is_some() => {
                dictionary.ranks(&Values::Text(texts.spelled().into_owned().into()).into())
            }
            _ => dictionary.ranks(values),
        };
        return ([ranks, dictionary.ranks(pivots)], true);
    }
    let (words, is_lossy) = order_keys(values, false);
    ([words, pivot_words], !is_lossy && !are_pivots_lossy)
}

/// Turns the [`ascending_words`] of `column` into words that never fall in the order of `key`.
fn in_order_of(key: SortKey, mut words: Vec<i64>, column: &Column) -> Vec<i64> {
    if key.descending {
        words.iter_mut().for_each(|word| *word = !*word);
    }
    let null = if key.nulls_first { i64::MIN } else { i64::MAX };
    for (word, &is_valid) in words.iter_mut().zip(column.valid.iter().flatten()) {
        *word = if is_valid { *word } else { null };
    }
    words
}

/// Returns, for each row of `batch`, how many of the sorted `pivots` do not come after it.
pub fn places_among(batch: &Batch, pivots: &Batch, keys: &[SortKey]) -> Vec<usize> {
    if keys.is_empty() {
        return vec![pivots.rows; batch.rows];
    }
    let search = PivotSearch::new(batch, pivots, keys);
    (0..batch.rows).map(|row| search.ties(row, 0..pivots.rows).end).collect()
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
        let (values, pivot_values) = (batch.column(keys[0].column), pivots.column(keys[0].column));
        let ([words, pivot_words], are_exact) = ascending_words(values, pivot_values);
        let words = in_order_of(keys[0], words, values);
        let pivot_words = in_order_of(keys[0], pivot_words, pivot_values);
        let decides_first_key = are_exact && !values.has_nulls() && !pivot_values.has_nulls();
        let undecided = if decides_first_key { &keys[1..] } else { keys };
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
