//! Numbers the distinct keys 0, 1, 2, ... in the order in which they are first seen: the hash table behind GROUP BY and
//! equality joins.
//!
//! A key of several words is numbered word by word, each word's number paired with the number so far. So one table of
//! single words serves any key, and equal numbers mean equal keys exactly.

use super::mix;

/// What [`Numbering::find`] gives for a key that was never inserted.
pub const ABSENT: u32 = u32::MAX;

const LEAST_DIRECT: usize = 1 << 18;

/// Words near `origin` index an array; the others go to an open-addressed table.
#[derive(Default)]
struct WordTable {
    origin: i64,
    direct_limit: usize,
    direct: Vec<u32>,
    slots: Vec<(i64, u32)>,
    hashed: usize,
    count: u32,
}

impl WordTable {
    #[inline]
    fn slot_of(&self, word: i64) -> usize {
        let mask = self.slots.len() - 1;
        let mut slot = (mix(word as u64) >> 32) as usize & mask;
        while self.slots[slot].1 != ABSENT && self.slots[slot].0 != word {
            slot = (slot + 1) & mask;
        }
        slot
    }

    fn grow(&mut self) {
        let larger = vec![(0, ABSENT); (4 * self.slots.len()).max(256)];
        for entry in std::mem::replace(&mut self.slots, larger).into_iter().filter(|entry| entry.1 != ABSENT) {
            let slot = self.slot_of(entry.0);
            self.slots[slot] = entry;
        }
    }

    fn insert(&mut self, words: &[i64]) -> Vec<u32> {
        if self.count == 0 {
            self.direct_limit = LEAST_DIRECT.max(8 * words.len());
            let least = words.iter().copied().min().unwrap_or(0);
            self.origin = if (0..self.direct_limit as i64 / 2).contains(&least) { 0 } else { least };
        }
        // Looking all the words up first leaves a loop with no stores to the table, and usually little to do after it.
        let mut numbers = if self.count == 0 { vec![ABSENT; words.len()] } else { self.find(words) };
        if numbers.iter().fold(false, |any, &number| any | (number == ABSENT)) {
            for (number, &word) in numbers.iter_mut().zip(words).filter(|(number, _)| **number == ABSENT) {
                *number = self.insert_one(word);
            }
        }
        numbers
    }

    #[inline]
    fn insert_one(&mut self, word: i64) -> u32 {
        let offset = word.wrapping_sub(self.origin) as usize;
        let entry = if offset < self.direct_limit {
            if offset >= self.direct.len() {
                self.direct.resize((offset + 1).next_power_of_two().min(self.direct_limit), ABSENT);
            }
            &mut self.direct[offset]
        } else {
            if 2 * self.hashed >= self.slots.len() {
                self.grow();
            }
            let slot = self.slot_of(word);
            self.hashed += usize::from(self.slots[slot].1 == ABSENT);
            self.slots[slot].0 = word;
            &mut self.slots[slot].1
        };
        if *entry == ABSENT {
            *entry = self.count;
            self.count += 1;
        }
        *entry
    }

    fn find(&self, words: &[i64]) -> Vec<u32> {
        let (direct, origin) = (&self.direct[..], self.origin);
        let indexed = |word: i64| direct.get(word.wrapping_sub(origin) as usize).copied();
        if self.slots.is_empty() {
            return words.iter().map(|&word| indexed(word).unwrap_or(ABSENT)).collect();
        }
        words.iter().map(|&word| indexed(word).unwrap_or_else(|| self.slots[self.slot_of(word)].1)).collect()
    }
}

#[derive(Default)]
pub struct Numbering {
    words: Vec<WordTable>,
    pairs: Vec<WordTable>,
    has_empty_key: bool,
}

/// Szudzik's pairing, which keeps pairs of small numbers small enough to index an array.
fn paired(so_far: &[u32], next: &[u32]) -> Vec<i64> {
    let pair = |a: u64, b: u64| a.max(b) * a.max(b) + a + if a >= b { b } else { 0 };
    so_far.iter().zip(next).map(|(&so_far, &next)| pair(so_far.into(), next.into()) as i64).collect()
}

impl Numbering {
    /// How many distinct keys there are.
    pub fn count(&self) -> usize {
        self.pairs.last().or(self.words.last()).map_or(self.has_empty_key.into(), |table| table.count as usize)
    }

    /// `key` has one slice of `rows` words for each word of the key.
    pub fn insert(&mut self, key: &[&[i64]], rows: usize) -> Vec<u32> {
        let Some((first, others)) = key.split_first() else {
            self.has_empty_key |= rows > 0;
            return vec![0; rows];
        };
        self.words.resize_with(key.len(), WordTable::default);
        self.pairs.resize_with(others.len(), WordTable::default);
        let mut numbers = self.words[0].insert(first);
        for ((words, table), pairs) in others.iter().zip(&mut self.words[1..]).zip(&mut self.pairs) {
            numbers = pairs.insert(&paired(&numbers, &table.insert(words)));
        }
        numbers
    }

    pub fn find(&self, key: &[&[i64]], rows: usize) -> Vec<u32> {
        let Some((first, others)) = key.split_first() else {
            return vec![if self.has_empty_key { 0 } else { ABSENT }; rows];
        };
        let mut numbers = self.words[0].find(first);
        for ((words, table), pairs) in others.iter().zip(&self.words[1..]).zip(&self.pairs) {
            numbers = pairs.find(&paired(&numbers, &table.find(words)));
        }
        numbers
    }
}
