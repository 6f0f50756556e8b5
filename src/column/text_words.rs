//! Texts as 64-bit words, for the wire and for scratch files.
//!
//! The prefix that all the texts share is stored once, which is prefix compression. It pays for keys such as URLs and
//! serial numbers, above all once they have been partitioned by range. The layout is the prefix's length, the width of
//! a suffix's length, the prefix, the lengths of the suffixes, and then the suffixes. Each part starts at a whole word.

use super::spelled::Spelled;

/// A shorter prefix saves less than it costs to copy the texts one by one.
const MIN_PREFIX_BYTES: usize = 4;
const HEADER_WORDS: usize = 2;

/// Appends `bytes`, padded with zeros to a whole number of words.
pub(super) fn pack_bytes(bytes: &[u8], words: &mut Vec<u64>) {
    append_zeros(bytes.len(), words).copy_from_slice(bytes);
}

/// Appends words that have room for `count` bytes, and returns those bytes.
fn append_zeros(count: usize, words: &mut Vec<u64>) -> &mut [u8] {
    let start = words.len();
    words.resize(start + count.div_ceil(8), 0);
    &mut bytemuck::cast_slice_mut(&mut words[start..])[..count]
}

fn take_bytes<'a>(count: usize, words: &mut &'a [u64]) -> Option<&'a [u8]> {
    Some(&bytemuck::cast_slice(words.split_off(..count.div_ceil(8))?)[..count])
}

/// The form in which some texts will be packed.
pub(super) struct PackedTexts<'a> {
    texts: &'a Spelled,
    prefix: &'a [u8],
    /// The length of a suffix takes this many bytes: 1 or 8.
    length_width: usize,
}

fn each_text(texts: &Spelled) -> impl Iterator<Item = &[u8]> {
    let (bytes, mut start) = (texts.bytes.as_bytes(), 0);
    texts.ends.iter().map(move |&end| &bytes[std::mem::replace(&mut start, end)..end])
}

/// Returns the prefix that all of `texts` share, or nothing if that is short.
fn shared_prefix(texts: &Spelled) -> &[u8] {
    let mut prefix = each_text(texts).next().unwrap_or_default();
    for text in each_text(texts) {
        if !text.starts_with(prefix) {
            prefix = &prefix[..prefix.iter().zip(text).take_while(|(a, b)| a == b).count()];
        }
        if prefix.len() < MIN_PREFIX_BYTES {
            return &[];
        }
    }
    prefix
}

impl<'a> PackedTexts<'a> {
    pub fn of(texts: &'a Spelled) -> Self {
        let prefix = shared_prefix(texts);
        let longest = each_text(texts).map(<[u8]>::len).max().unwrap_or(0);
        let length_width = if longest - prefix.len() <= usize::from(u8::MAX) { 1 } else { 8 };
        Self { texts, prefix, length_width }
    }

    fn suffix_bytes(&self) -> usize {
        self.texts.bytes.len() - self.prefix.len() * self.texts.len()
    }

    /// Returns the number of words that [`Self::pack`] appends.
    pub fn word_count(&self) -> usize {
        let parts = [self.prefix.len(), self.length_width * self.texts.len(), self.suffix_bytes()];
        HEADER_WORDS + parts.iter().map(|bytes| bytes.div_ceil(8)).sum::<usize>()
    }

    pub fn pack(&self, words: &mut Vec<u64>) {
        words.extend([self.prefix.len() as u64, self.length_width as u64]);
        pack_bytes(self.prefix, words);
        let suffixes = || each_text(self.texts).map(|text| &text[self.prefix.len()..]);
        if self.length_width == 1 {
            for (length, suffix) in append_zeros(self.texts.len(), words).iter_mut().zip(suffixes()) {
                *length = suffix.len() as u8;
            }
        } else {
            words.extend(suffixes().map(|suffix| suffix.len() as u64));
        }
        if self.prefix.is_empty() {
            return pack_bytes(self.texts.bytes.as_bytes(), words);
        }
        let (room, mut filled) = (append_zeros(self.suffix_bytes(), words), 0);
        for suffix in suffixes() {
            room[filled..filled + suffix.len()].copy_from_slice(suffix);
            filled += suffix.len();
        }
    }
}

/// Takes `count` texts off the front of `words`. Returns `None` if they are malformed.
pub(super) fn unpack_texts(count: usize, words: &mut &[u64]) -> Option<Spelled> {
    let &[prefix_bytes, length_width] = words.split_off(..HEADER_WORDS)? else { return None };
    let prefix = take_bytes(prefix_bytes as usize, words)?;
    let mut lengths: Vec<usize> = match length_width {
        1 => take_bytes(count, words)?.iter().map(|&length| length.into()).collect(),
        8 => words.split_off(..count)?.iter().map(|&length| length as usize).collect(),
        _ => return None,
    };
    let suffix_bytes = lengths.iter().try_fold(0_usize, |sum, &length| sum.checked_add(length))?;
    let mut suffixes = take_bytes(suffix_bytes, words)?;
    let mut bytes = Vec::with_capacity(prefix.len().checked_mul(count)?.checked_add(suffix_bytes)?);
    if prefix.is_empty() {
        bytes.extend_from_slice(suffixes);
    } else {
        for &length in &lengths {
            bytes.extend_from_slice(prefix);
            bytes.extend_from_slice(suffixes.split_off(..length)?);
        }
    }
    // Each length gives way to the offset at which its text ends.
    let mut end = 0;
    for length in &mut lengths {
        end += prefix.len() + *length;
        *length = end;
    }
    Spelled::from_bytes(lengths, bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packed(texts: &Spelled) -> Vec<u64> {
        let mut words = Vec::new();
        PackedTexts::of(texts).pack(&mut words);
        words
    }

    #[test]
    fn texts_come_back_as_they_were_and_a_cut_is_refused() {
        for seed in 0..600 {
            let mut random = fastrand::Rng::with_seed(seed);
            let prefix = ["", "ab", "https://é", "東京都"][random.usize(..4)];
            let longest = [1, 3, 130][random.usize(..3)];
            let count = random.usize(..20);
            // The first bytes of `é` and `è` are equal, so a shared prefix may end within a character.
            let text = |_| prefix.to_owned() + &["é", "è", "é\0"][random.usize(..3)].repeat(random.usize(..=longest));
            let texts: Spelled = (0..count).map(text).collect();
            let words = packed(&texts);
            assert_eq!(words.len(), PackedTexts::of(&texts).word_count(), "seed {seed}");
            let mut rest = &words[..];
            assert_eq!((unpack_texts(count, &mut rest), rest.len()), (Some(texts), 0), "seed {seed}");
            assert_eq!(unpack_texts(count, &mut &words[..random.usize(..words.len())]), None, "seed {seed}");
        }
    }

    #[test]
    fn a_shared_prefix_is_stored_once() {
        let texts: Spelled = (0..1000).map(|number| format!("https://example.org/orders/{number:03}")).collect();
        assert_eq!(8 * packed(&texts).len(), 16 + 32 + 1000 + 3000);
    }
}
