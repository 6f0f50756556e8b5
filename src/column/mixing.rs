//! Hashes of words.

/// One step of a hash: the halves of the two words' product, laid over each other.
#[inline]
pub fn fold_pair(first: u64, second: u64) -> u64 {
    let product = u128::from(first ^ 0x243f_6a88_85a3_08d3) * u128::from(second ^ 0x9e37_79b9_7f4a_7c15);
    (product >> 64) as u64 ^ product as u64
}

/// Scatters the bits of a word. It is the same in every process, as routing needs.
#[inline]
pub fn mix(word: u64) -> u64 {
    let folded = fold_pair(word, 0);
    (folded ^ folded >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93)
}

pub fn hash_words(words: impl IntoIterator<Item = u64>) -> u64 {
    words.into_iter().fold(0, |hash, word| mix(hash.rotate_left(23) ^ word))
}
