//! Numbers distinct texts 0, 1, 2, ... in the order in which they are first seen.
//!
//! A large table is out of the cache, so texts are looked up many at a time: first all their slots are asked for, then all
//! their entries, and only then are they compared.

use super::mixing::fold_pair;
use super::prefetch;
use super::word_table::{ABSENT, AHEAD};

const MIN_SLOTS: usize = 64;
/// A table of this many slots grows twofold instead of fourfold, so that it outgrows the cache no sooner than it must.
const MANY_SLOTS: usize = 1 << 18;
const LOOKED_UP: usize = 128;
/// How early the cache is asked for a text that is to be hashed. Those of a frame come straight from memory.
const TEXTS_AHEAD: usize = 64;
/// A slot has the high bits of a hash above the place of its entry.
const PLACE_BITS: u32 = 40;
/// An entry is a number and a length, and then the text.
pub const HEADER_BYTES: usize = 8;

/// The same in every process, as routing needs.
#[inline]
pub fn hash_bytes(bytes: &[u8]) -> u64 {
    let fold = |hash: u64, first: u64, second: u64| fold_pair(first ^ hash, second) ^ hash.rotate_left(29);
    let halves = |hash: u64, pair: &[u8; 16]| {
        let pair = u128::from_le_bytes(*pair);
        fold(hash, pair as u64, (pair >> 64) as u64)
    };
    let length = (bytes.len() as u64).wrapping_mul(0xd6e8_feb8_6659_fd93);
    let hash = match (bytes.last_chunk(), bytes.first_chunk().zip(bytes.last_chunk())) {
        (Some(last), _) => halves(bytes[..bytes.len() - 1].as_chunks().0.iter().fold(length, halves), last),
        (None, Some((first, last))) => fold(length, u64::from_le_bytes(*first), u64::from_le_bytes(*last)),
        (None, None) => fold(length, bytes.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)), 0),
    };
    fold(0, hash, 0)
}

pub struct TextTable {
    /// Zero where empty.
    slots: Vec<u64>,
    /// The first byte belongs to none, so that no place is zero.
    entries: Vec<u8>,
    count: u32,
}

impl Default for TextTable {
    fn default() -> Self {
        Self { slots: vec![0; MIN_SLOTS], entries: vec![0], count: 0 }
    }
}

impl TextTable {
    pub fn count(&self) -> usize {
        self.count as usize
    }

    pub fn bytes(&self) -> usize {
        self.entries.len()
    }

    /// In the order of their numbers.
    pub fn texts(&self) -> impl Iterator<Item = &[u8]> {
        self.places().map(|place| self.entry(place).1)
    }

    fn places(&self) -> impl Iterator<Item = usize> {
        let within = |place: usize| (place < self.entries.len()).then_some(place);
        std::iter::successors(within(1), move |&place| within(place + HEADER_BYTES + self.entry(place).1.len()))
    }

    #[inline]
    fn entry(&self, place: usize) -> (u32, &[u8]) {
        let header: u64 = bytemuck::pod_read_unaligned(&self.entries[place..place + HEADER_BYTES]);
        ((header >> 32) as u32, &self.entries[place + HEADER_BYTES..][..header as u32 as usize])
    }

    #[inline]
    fn home(&self, hash: u64) -> usize {
        hash as usize & (self.slots.len() - 1)
    }

    /// From `position` on: the first slot that is empty, or has the high bits of `hash`.
    #[inline]
    fn candidate(&self, hash: u64, mut position: usize) -> usize {
        while self.slots[position] != 0 && (self.slots[position] ^ hash) >> PLACE_BITS != 0 {
            position = self.home(position as u64 + 1);
        }
        position
    }

    /// The text's number, or else the empty slot where it belongs.
    #[inline]
    fn search(&self, text: &[u8], hash: u64, mut position: usize) -> Result<u32, usize> {
        loop {
            position = self.candidate(hash, position);
            if self.slots[position] == 0 {
                return Err(position);
            }
            let (number, known) = self.entry(place_in(self.slots[position]));
            if are_equal(known, text) {
                return Ok(number);
            }
            position = self.home(position as u64 + 1);
        }
    }

    /// Appends the number of each text, or [`ABSENT`].
    pub fn find(&self, texts: &[impl AsRef<[u8]>], numbers: &mut Vec<u32>) {
        let mut later = texts.iter().skip(TEXTS_AHEAD);
        for texts in texts.chunks(LOOKED_UP) {
            let mut searches = [(0, 0); LOOKED_UP];
            for (text, (hash, position)) in texts.iter().zip(&mut searches) {
                if let Some(later) = later.next().map(AsRef::as_ref) {
                    prefetch(later, later.len().saturating_sub(1));
                }
                *hash = hash_bytes(text.as_ref());
                *position = self.home(*hash);
                prefetch(&self.slots, *position);
            }
            for (text, (hash, position)) in texts.iter().zip(&mut searches) {
                *position = self.candidate(*hash, *position);
                let place = place_in(self.slots[*position]);
                prefetch(&self.entries, place);
                prefetch(&self.entries, place + HEADER_BYTES + text.as_ref().len());
            }
            let found =
                texts.iter().zip(searches).map(|(text, (hash, position))| self.search(text.as_ref(), hash, position));
            numbers.extend(found.map(|number| number.unwrap_or(ABSENT)));
        }
    }

    /// The number of each text.
    pub fn insert(&mut self, texts: &[impl AsRef<[u8]>]) -> Vec<u32> {
        let mut numbers = Vec::with_capacity(texts.len());
        for texts in texts.chunks(LOOKED_UP) {
            let known = numbers.len();
            self.find(texts, &mut numbers);
            for (number, text) in numbers[known..].iter_mut().zip(texts).filter(|(number, _)| **number == ABSENT) {
                *number = self.insert_one(text.as_ref());
            }
        }
        numbers
    }

    /// Asks the cache for the slot that inserting `text` will look at first.
    #[inline]
    pub fn prefetch_slot(&self, text: &[u8]) {
        prefetch(&self.slots, self.home(hash_bytes(text)));
    }

    pub fn insert_one(&mut self, text: &[u8]) -> u32 {
        let hash = hash_bytes(text);
        self.search(text, hash, self.home(hash)).unwrap_or_else(|position| {
            self.slots[position] = slot_for(hash, self.entries.len());
            self.entries.extend_from_slice(&(u64::from(self.count) << 32 | text.len() as u64).to_ne_bytes());
            self.entries.extend_from_slice(text);
            self.count += 1;
            if 2 * self.count() > self.slots.len() {
                self.grow();
            }
            self.count - 1
        })
    }

    fn grow(&mut self) {
        let factor = if self.slots.len() < MANY_SLOTS { 4 } else { 2 };
        let mut slots = vec![0; factor * self.slots.len()];
        let mask = slots.len() - 1;
        let entries: Vec<(u64, usize)> = self.places().map(|place| (hash_bytes(self.entry(place).1), place)).collect();
        for (turn, &(hash, place)) in entries.iter().enumerate() {
            entries.get(turn + AHEAD).inspect(|(later, _)| prefetch(&slots, *later as usize & mask));
            let mut position = hash as usize & mask;
            while slots[position] != 0 {
                position = (position + 1) & mask;
            }
            slots[position] = slot_for(hash, place);
        }
        self.slots = slots;
    }
}

/// A call of `memcmp` costs more than comparing a short text does.
#[inline(always)]
fn are_equal(a: &[u8], b: &[u8]) -> bool {
    #[inline(always)]
    fn ends_agree<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        (a.first_chunk::<N>() == b.first_chunk()) & (a.last_chunk::<N>() == b.last_chunk())
    }
    a.len() == b.len()
        && match a.len() {
            2..4 => ends_agree::<2>(a, b),
            4..8 => ends_agree::<4>(a, b),
            8..16 => ends_agree::<8>(a, b),
            16..=32 => ends_agree::<16>(a, b),
            33..=64 => ends_agree::<32>(a, b),
            _ => a == b,
        }
}

fn slot_for(hash: u64, place: usize) -> u64 {
    hash >> PLACE_BITS << PLACE_BITS | place as u64
}

#[inline]
fn place_in(slot: u64) -> usize {
    (slot & ((1 << PLACE_BITS) - 1)) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texts_that_differ_in_any_byte_or_in_length_are_unequal() {
        for length in 0..80 {
            let text = vec![7; length];
            assert!(are_equal(&text, &vec![7; length]) && !are_equal(&text, &vec![7; length + 1]));
            for position in 0..length {
                let mut other = text.clone();
                other[position] = 8;
                assert!(!are_equal(&text, &other), "byte {position} of {length}");
            }
        }
    }
}
