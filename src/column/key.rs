//! Order-preserving 64-bit keys.
//!
//! Integers, dates, times and short decimals are their own keys, and floats map one to one. Texts of up to seven bytes
//! and wide numbers inside the 64-bit range are faithful too. Other values are lossy: they may share a key with
//! another value.

use super::{Column, Texts, Values, float_key, mapped};

const FAITHFUL_TEXT_BYTES: usize = 7;

/// Scatters the bits of a word. It is the same in every process, as routing needs.
#[inline]
pub fn mix(word: u64) -> u64 {
    let product = u128::from(word ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
    let folded = (product >> 64) as u64 ^ product as u64;
    (folded ^ folded >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93)
}

pub fn hash_words(words: impl IntoIterator<Item = u64>) -> u64 {
    words.into_iter().fold(0, |hash, word| mix(hash.rotate_left(23) ^ word))
}

fn padded(bytes: &[u8]) -> u64 {
    bytes.iter().enumerate().fold(0, |word, (at, &byte)| word | u64::from(byte) << (56 - 8 * at))
}

/// The first seven bytes, then the length, so that "a" sorts before "a\0".
fn text_key((head, length): (u64, usize)) -> i64 {
    (head & !0xff | length.min(FAITHFUL_TEXT_BYTES + 1) as u64) as i64 ^ i64::MIN
}

/// The key of each text of up to seven bytes, and `long` of the others. No such key lies in `0..1 << 56`, since no text starts
/// with the byte 0x80.
pub fn short_text_keys(texts: &Texts, mut long: impl FnMut(&str) -> i64) -> Vec<i64> {
    let key = |(row, head): (usize, (u64, usize))| {
        if head.1 <= FAITHFUL_TEXT_BYTES { text_key(head) } else { long(texts.get(row)) }
    };
    texts.heads().enumerate().map(key).collect()
}

fn hashed_text_key(text: &str) -> i64 {
    (hash_words(text.as_bytes().chunks(8).map(padded).chain([text.len() as u64])) | 0xff) as i64
}

/// The keys of wide numbers, and whether any is lossy.
fn clamped_keys(values: &[i128]) -> (Vec<i64>, bool) {
    let keys: Vec<i64> = values.iter().map(|&value| value.clamp(i64::MIN.into(), i64::MAX.into()) as i64).collect();
    let is_lossy = keys.iter().any(|&key| key == i64::MIN || key == i64::MAX);
    (keys, is_lossy)
}

/// The keys of a column's values, and whether any is lossy. With `hashed` they keep equality but not order.
pub fn order_keys(column: &Column, hashed: bool) -> (Vec<i64>, bool) {
    match &column.values {
        Values::Int(values) => (values.clone(), false),
        Values::Wide(values) => clamped_keys(values),
        Values::Float(values) => (mapped(values, float_key), false),
        Values::Text(texts) => {
            let keys =
                if hashed { short_text_keys(texts, hashed_text_key) } else { texts.heads().map(text_key).collect() };
            let is_lossy = keys.iter().any(|&key| usize::from(key as u8) > FAITHFUL_TEXT_BYTES);
            (keys, is_lossy)
        }
    }
}
