//! Sorts the rows of a batch by any keys. Rows that tie keep their order.
//!
//! The keys' [`Code`]s, end to end, give each row a string of bits. As many of those as fit are packed into one word above
//! the row's number, and the words are sorted by radix. Only rows that tie so far are sorted again, by the next bits.

use std::ops::Range;

use super::sort_codes::{Code, codes};
use super::{Batch, mapped};
use crate::query::SortKey;

/// With fewer words, counting costs more than comparing.
const MIN_RADIX_WORDS: usize = 64;
/// One pass writes to this many places, whose cache lines must all stay near.
const MAX_RADIX_BITS: u32 = 11;

/// The rows of `batch`, of which there are at most 2³², in the order of `keys`.
pub fn sort_order(batch: &Batch, keys: &[SortKey]) -> Vec<u32> {
    if batch.rows < 2 {
        return (0..batch.rows as u32).collect();
    }
    let mut codes: Vec<Code> = keys.iter().rev().flat_map(|key| reversed_codes(batch, key)).collect();
    let row_bits = (batch.rows - 1).ilog2() + 1;
    let mut words: Vec<u64> = (0..batch.rows as u64).collect();
    let mut spare = Vec::new();
    let mut ties = Vec::from_iter(std::iter::once(0..batch.rows));
    while !codes.is_empty() && !ties.is_empty() {
        pack_next_bits(&mut words, &ties, &mut codes, row_bits);
        for tie in &ties {
            radix_sort(&mut words[tie.clone()], &mut spare);
        }
        if !codes.is_empty() {
            ties = remaining_ties(&words, &ties, row_bits);
        }
    }
    mapped(&words, |word| (word & low_bits(row_bits)) as u32)
}

pub fn sort_batch(batch: &Batch, keys: &[SortKey]) -> Batch {
    let order = sort_order(batch, keys);
    if order.is_sorted() { batch.clone() } else { batch.take(&order) }
}

fn reversed_codes(batch: &Batch, key: &SortKey) -> impl Iterator<Item = Code> + use<> {
    codes(batch.column(key.column), key).into_iter().rev()
}

fn low_bits(count: u32) -> u64 {
    u64::MAX >> (u64::BITS - count)
}

/// Replaces all but the row numbers in the `ties`. The bits are used up from the last of `codes`.
fn pack_next_bits(words: &mut [u64], ties: &[Range<usize>], codes: &mut Vec<Code>, row_bits: u32) {
    let row_mask = low_bits(row_bits);
    let mut kept = row_mask;
    let mut free = u64::BITS - row_bits;
    while let Some(code) = codes.last_mut().filter(|_| free > 0) {
        let taken = code.bits.min(free);
        code.bits -= taken;
        free -= taken;
        let (mask, right, left) = (low_bits(taken), code.bits, row_bits + free);
        for tie in ties {
            for word in &mut words[tie.clone()] {
                let value = code.values[(*word & row_mask) as usize];
                *word = *word & kept | (value >> right & mask) << left;
            }
        }
        kept = u64::MAX;
        codes.pop_if(|code| code.bits == 0);
    }
}

fn remaining_ties(words: &[u64], ties: &[Range<usize>], row_bits: u32) -> Vec<Range<usize>> {
    let mut remaining = Vec::new();
    for tie in ties {
        let mut start = tie.start;
        for run in words[tie.clone()].chunk_by(|a, b| (a ^ b) >> row_bits == 0) {
            if run.len() > 1 {
                remaining.push(start..start + run.len());
            }
            start += run.len();
        }
    }
    remaining
}

/// Distributes distinct words into buckets by their highest bits that differ, and sorts each bucket.
fn radix_sort(words: &mut [u64], spare: &mut Vec<u64>) {
    if words.len() < MIN_RADIX_WORDS {
        return words.sort_unstable();
    }
    if words.is_sorted() {
        return;
    }
    let differing = words.iter().fold(0, |differing, word| differing | word ^ words[0]).ilog2() + 1;
    let bits = (words.len().ilog2() - 1).min(MAX_RADIX_BITS).min(differing);
    let bucket = |word: u64| (word >> (differing - bits) & low_bits(bits)) as usize;
    let mut ends = vec![0; 1 << bits];
    words.iter().for_each(|&word| ends[bucket(word)] += 1);
    let mut total = 0;
    for end in &mut ends {
        total += std::mem::replace(end, total);
    }
    spare.clear();
    spare.extend_from_slice(words);
    for &word in spare.iter() {
        let end = &mut ends[bucket(word)];
        words[*end] = word;
        *end += 1;
    }
    let mut start = 0;
    for end in ends {
        if end - start > 1 {
            radix_sort(&mut words[start..end], spare);
        }
        start = end;
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::column::{Column, RowOrder, Values};
    use crate::query::ColumnId;

    fn random_column(random: &mut Rng, rows: usize) -> Column {
        let (kind, shift, null_share) = (random.u8(..4), [0, 30, 56, 62][random.usize(..4)], random.f64() * 2.0 - 1.0);
        let words: Vec<i64> = (0..rows).map(|_| random.i64(..) >> shift).collect();
        let odd = [f64::NAN, -f64::NAN, 0.0, -0.0, f64::INFINITY, f64::NEG_INFINITY];
        let prefix = ["", "a prefix that is longer than a head"][random.usize(..2)];
        let text = |word: &i64| format!("{prefix}{}{}", "\0".repeat(*word as usize % 20), word % 7);
        let values = match kind {
            0 => Values::Int(words),
            1 => Values::Wide(mapped(&words, |word| (i128::from(word) << 64) + i128::from(random.u8(..3)))),
            2 => Values::Float(mapped(&words, |word| *odd.get(word as usize % 20).unwrap_or(&(word as f64 / 3.0)))),
            _ => Values::Text(words.iter().map(text).collect()),
        };
        Column::with_valid(values, (0..rows).map(|_| random.f64() > null_share).collect())
    }

    #[test]
    fn sorting_splitting_and_finding_changes_agree_with_comparisons() {
        for seed in 0..400 {
            let mut random = Rng::with_seed(seed);
            let (mut batch, mut keys) = (Batch::new([0, 1, 2, 9, 200, 1500][random.usize(..6)]), Vec::new());
            for column in (0..random.u32(..5)).map(ColumnId) {
                batch.set(column, random_column(&mut random, batch.rows));
                keys.push(SortKey { column, descending: random.bool(), nulls_first: random.bool() });
            }
            let order = RowOrder::new(&batch, &keys);
            let compare = |a: u32, b: u32| order.compare(a as usize, &order, b as usize);
            let mut expected: Vec<u32> = (0..batch.rows as u32).collect();
            expected.sort_by(|&a, &b| compare(a, b));
            assert_eq!(sort_order(&batch, &keys), expected, "seed {seed}");

            let changes = (0..batch.rows).map(|at| at == 0 || compare(expected[at - 1], expected[at]).is_ne());
            assert!(changes.eq(RowOrder::new(&sort_batch(&batch, &keys), &keys).changes()), "seed {seed}");

            let splitters: Vec<u32> = expected.iter().copied().step_by(batch.rows / 5 + 1).collect();
            let place = |row: u32| splitters.iter().filter(|&&splitter| compare(splitter, row).is_le()).count();
            let places = crate::column::places_among(&batch, &batch.take(&splitters), &keys);
            assert!((0..batch.rows as u32).map(place).eq(places), "seed {seed}");
        }
    }
}
