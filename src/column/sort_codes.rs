//! A sort key as unsigned numbers in the same order, with as few bits as its values allow.

use super::{Column, TextNumbering, Texts, Values, float_key, mapped, pick};
use crate::query::SortKey;

pub struct Code {
    pub values: Vec<u64>,
    pub bits: u32,
}

/// From the most significant. Rows that tie in the key have equal codes.
pub fn codes(column: &Column, key: &SortKey) -> Vec<Code> {
    let unsigned = |word: i64| (word ^ i64::MIN) as u64;
    let words = match &column.values {
        Values::Int(values) => vec![mapped(values, unsigned)],
        Values::Float(values) => vec![mapped(values, |value| unsigned(float_key(value)))],
        Values::Wide(values) => {
            let least = values.iter().copied().min().unwrap_or(0);
            [64, 0].map(|shift| mapped(values, |value| (value.abs_diff(least) >> shift) as u64)).into()
        }
        Values::Text(texts) => vec![ranks(texts)],
    };
    let mut codes = Vec::new();
    if let Some(valid) = &column.valid {
        codes.push(narrowed(mapped(valid, u64::from), !key.nulls_first));
    }
    for mut words in words {
        if let Some(valid) = &column.valid {
            level_nulls(&mut words, valid);
        }
        codes.push(narrowed(words, key.descending));
    }
    codes.retain(|code| code.bits > 0);
    codes
}

/// Gives all the NULLs one word, which takes no further bits.
fn level_nulls(words: &mut [u64], valid: &[bool]) {
    let level = valid.iter().position(|&is_valid| is_valid).map_or(0, |row| words[row]);
    for (word, &is_valid) in words.iter_mut().zip(valid) {
        *word = if is_valid { *word } else { level };
    }
}

/// Counts from the least or the greatest word, and drops the low bits that all share.
fn narrowed(mut words: Vec<u64>, descending: bool) -> Code {
    let first = words.first().copied().unwrap_or(0);
    let (mut least, mut greatest, mut differing) = (first, first, 0);
    for &word in &words {
        least = least.min(word);
        greatest = greatest.max(word);
        differing |= word ^ first;
    }
    let shift = differing.trailing_zeros() % u64::BITS;
    for word in &mut words {
        *word = if descending { greatest - *word } else { *word - least } >> shift;
    }
    Code { values: words, bits: u64::BITS - ((greatest - least) >> shift).leading_zeros() }
}

/// Each text's place among the distinct ones, so that those alone are compared.
fn ranks(texts: &Texts) -> Vec<u64> {
    let mut numbering = TextNumbering::default();
    let numbers = numbering.insert(texts);
    let distinct = numbering.texts();
    let mut ranks = vec![0; distinct.len()];
    for (rank, number) in (0..).zip(in_order(&distinct)) {
        ranks[number] = rank;
    }
    pick(&ranks, &numbers)
}

/// The bytes after the prefix that all share decide most comparisons, without a look at the texts.
fn in_order(texts: &[&[u8]]) -> impl Iterator<Item = usize> + use<> {
    let first = texts.first().copied().unwrap_or_default();
    let shared_with = |most: usize, text: &&[u8]| first[..most].iter().zip(*text).take_while(|(a, b)| a == b).count();
    let shared = texts.iter().fold(first.len(), shared_with);
    let head = |text: &[u8]| u128::from_be_bytes(std::array::from_fn(|at| text.get(shared + at).copied().unwrap_or(0)));
    let mut heads: Vec<(u128, usize)> = texts.iter().map(|text| head(text)).zip(0..).collect();
    heads.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| texts[a.1].cmp(texts[b.1])));
    heads.into_iter().map(|(_, number)| number)
}
