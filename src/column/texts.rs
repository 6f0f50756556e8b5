//! Many texts in one buffer.

use std::ops::Range;

use super::{mapped, pick};

/// A text up to this long is copied as one block, with whatever follows it, which the next text then overwrites.
const BLOCK: usize = 16;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Texts {
    pub(super) ends: Vec<usize>,
    pub(super) bytes: String,
}

impl Texts {
    /// `None` unless the ends rise to the end of the bytes, and each text is UTF-8.
    pub fn from_bytes(ends: Vec<usize>, bytes: Vec<u8>) -> Option<Self> {
        let bytes = String::from_utf8(bytes).ok()?;
        let is_sound = ends.is_sorted()
            && ends.last().copied().unwrap_or(0) == bytes.len()
            && ends.iter().all(|&end| bytes.is_char_boundary(end));
        is_sound.then_some(Self { ends, bytes })
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    fn start(&self, row: usize) -> usize {
        row.checked_sub(1).map_or(0, |before| self.ends[before])
    }

    #[inline]
    pub fn get(&self, row: usize) -> &str {
        &self.bytes[self.start(row)..self.ends[row]]
    }

    #[inline]
    pub fn push(&mut self, text: &str) {
        self.bytes.push_str(text);
        self.ends.push(self.bytes.len());
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.ends.len()).map(|row| self.get(row))
    }

    /// For each text: its first eight bytes as a big-endian word, padded with zeros; and its length.
    pub fn heads(&self) -> impl Iterator<Item = (u64, usize)> {
        let (bytes, mut start) = (self.bytes.as_bytes(), 0);
        self.ends.iter().map(move |&end| {
            let (rest, length) = (&bytes[start..], end - std::mem::replace(&mut start, end));
            let padded = || std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0));
            let word = u64::from_be_bytes(rest.first_chunk().copied().unwrap_or_else(padded));
            (word & !u64::MAX.unbounded_shr(8 * length.min(8) as u32), length)
        })
    }

    pub fn append_range(&mut self, source: &Self, rows: Range<usize>) {
        let (start, offset) = (source.start(rows.start), self.bytes.len());
        self.bytes.push_str(&source.bytes[start..source.start(rows.end)]);
        self.ends.extend(source.ends[rows].iter().map(|end| end - start + offset));
    }

    pub fn take(&self, rows: &[u32]) -> Self {
        let (starts, mut ends, mut total) = (mapped(rows, |row| self.start(row as usize)), pick(&self.ends, rows), 0);
        for (end, start) in ends.iter_mut().zip(&starts) {
            total += *end - start;
            *end = total;
        }
        let (source, mut bytes, mut at) = (self.bytes.as_bytes(), vec![0; total + BLOCK], 0);
        for (&start, &end) in starts.iter().zip(&ends) {
            match source[start..].first_chunk::<BLOCK>() {
                Some(block) if end - at <= BLOCK => bytes[at..at + BLOCK].copy_from_slice(block),
                _ => bytes[at..end].copy_from_slice(&source[start..start + end - at]),
            }
            at = end;
        }
        bytes.truncate(total);
        Self { ends, bytes: String::from_utf8(bytes).unwrap_or_else(|_| unreachable!("whole texts are UTF-8")) }
    }

    /// Puts an empty text in each row that is not valid, and these in the others.
    pub fn spread(&mut self, valid: &[bool]) {
        let mut present = 0;
        let end = |&is_valid: &bool| {
            present += usize::from(is_valid);
            self.start(present)
        };
        self.ends = valid.iter().map(end).collect();
    }
}

impl<S: AsRef<str>> FromIterator<S> for Texts {
    fn from_iter<I: IntoIterator<Item = S>>(texts: I) -> Self {
        let mut all = Self::default();
        texts.into_iter().for_each(|text| all.push(text.as_ref()));
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bulk_operations_agree_with_one_text_at_a_time() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut text = || (0..random.usize(..14)).map(|_| ['\0', 'a', 'é', '東'][random.usize(..4)]).collect();
            let plain: Vec<String> = (0..1 + seed % 20).map(|_| text()).collect();
            let texts: Texts = plain.iter().collect();
            let rows: Vec<u32> = (0..random.usize(..30)).map(|_| random.u32(..plain.len() as u32)).collect();
            assert_eq!(texts.take(&rows), rows.iter().map(|&row| &plain[row as usize]).collect());
            let (mut longer, from) = (texts.clone(), random.usize(..=plain.len()));
            longer.append_range(&texts, from..plain.len());
            assert_eq!(longer, plain.iter().chain(&plain[from..]).collect());
            let head = |text: &String| {
                (0..8).fold(0, |word, at| word << 8 | u64::from(text.as_bytes().get(at).copied().unwrap_or(0)))
            };
            assert!(texts.heads().eq(plain.iter().map(|text| (head(text), text.len()))));
        }
        assert_eq!(Texts::from_bytes(vec![1, 2], "é".into()), None);
    }
}
