//! A text as a 64-bit key.

use super::text_table::hash_bytes;

const FAITHFUL_BYTES: usize = 7;

/// Keeps the order: the first seven bytes, then the length, so that "a" sorts before "a\0". `head` is the first eight bytes
/// as a big-endian word, padded with zeros.
#[inline]
fn key_of_head(head: u64, length: usize) -> i64 {
    (head & !0xff | length.min(FAITHFUL_BYTES + 1) as u64) as i64 ^ i64::MIN
}

/// `rest` starts with the text, and may go on after it.
#[inline]
pub fn ordered_key(rest: &[u8], length: usize) -> i64 {
    let padded = || std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0));
    let word = u64::from_be_bytes(rest.first_chunk().copied().unwrap_or_else(padded));
    key_of_head(word & !u64::MAX.unbounded_shr(8 * length.min(8) as u32), length)
}

/// Keeps only equality: a long text is hashed rather than cut short. No such key is in `0..2^32`, so none is a code: a
/// hash has a high bit set, and no UTF-8 starts with the byte that would clear them.
#[inline]
pub fn hashed_key(rest: &[u8], length: usize) -> i64 {
    if length <= FAITHFUL_BYTES {
        ordered_key(rest, length)
    } else {
        (hash_bytes(&rest[..length]) | 1 << 62 | 0xff) as i64
    }
}

/// Whether another text may have the same key, of either kind.
#[inline]
pub fn is_lossy(key: i64) -> bool {
    usize::from(key as u8) > FAITHFUL_BYTES
}
