//! Sends coded texts to another process, where the sender's codes mean nothing. This is dictionary encoding, with a
//! dictionary that grows as the batches pass, like the delta dictionaries of Arrow's IPC format.
//!
//! A sender numbers the distinct texts that it sends to one receiver. It spells a text out in the first batch that has
//! it, and after that sends only its *number*. The receiver puts each new text in its own pool, and turns numbers into
//! its own codes. The receiver must decode one sender's batches in the order in which they were encoded.

use std::sync::Arc;

use foldhash::HashMap;

use super::narrow::Narrow;
use super::spelled::Spelled;
use super::{ABSENT, Batch, ByColumn, Column, Compact, TextPool, Texts, Values, mapped};
use crate::query::{ColumnId, Storage};

/// A delta holds what a receiver needs, besides the earlier deltas, to turn the numbers in a batch back into texts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DictionaryDelta {
    /// The dictionary had this many texts before. If the sender has started a new dictionary, it is zero.
    pub known: usize,
    /// These texts get the next numbers.
    pub added: Texts,
    /// The ids of the batch's plain columns before it was encoded, in order. Those that had codes are now narrow
    /// columns of numbers. The list is empty if no column had codes.
    pub columns: Vec<ColumnId>,
}

/// The sender's dictionary for one receiver.
pub struct TextEncoder {
    /// Entry `c` is the number of the code `c`, or [`ABSENT`]. The list grows to `most_direct` entries.
    direct: Vec<u32>,
    most_direct: usize,
    /// The numbers of the greater codes.
    hashed: HashMap<u32, u32>,
    count: u32,
}

/// The receiver's dictionary for one sender.
#[derive(Default)]
pub struct TextDecoder {
    texts: Texts,
}

fn codes_of(column: &Column) -> Option<&[u32]> {
    if let Values::Text(texts) = &column.values { texts.codes() } else { None }
}

impl TextEncoder {
    /// The codes below `most_direct` index an array, which is quicker than a hash table but may be mostly empty.
    pub fn new(most_direct: usize) -> Self {
        Self { direct: Vec::new(), most_direct, hashed: HashMap::default(), count: 0 }
    }

    pub fn text_count(&self) -> usize {
        self.count as usize
    }

    /// Replaces the codes in `rows`, which must not be empty, by numbers. Returns the delta to send with the rows.
    pub fn encode(&mut self, rows: &mut Compact, pool: &TextPool) -> DictionaryDelta {
        let plain = &mut rows.whole.columns;
        let coded: ByColumn<_> = plain.iter().filter(|(_, column)| codes_of(column).is_some()).cloned().collect();
        if coded.is_empty() {
            return DictionaryDelta::default();
        }
        let (known, columns) = (self.text_count(), plain.ids().collect());
        plain.retain(|(id, _)| coded.find(*id).is_none());
        let mut new_codes = Vec::new();
        rows.narrow.extend(coded.map_shared(|column| self.numbers(column, &mut new_codes)));
        DictionaryDelta { known, added: Spelled::of_scattered(&pool.texts(&new_codes)).into(), columns }
    }

    fn numbers(&mut self, column: &Column, new_codes: &mut Vec<u32>) -> Narrow {
        let codes = codes_of(column).unwrap_or_default();
        let end = codes.iter().fold(0, |end, &code| end.max(code + 1)) as usize;
        self.direct.resize(self.direct.len().max(end.min(self.most_direct)), ABSENT);
        // Looking all the codes up first leaves a loop of plain loads, many of which are then in flight at once.
        let direct = &self.direct[..];
        let mut numbers = mapped(codes, |code| i64::from(direct.get(code as usize).copied().unwrap_or(ABSENT)));
        for (number, &code) in numbers.iter_mut().zip(codes).filter(|(number, _)| **number == i64::from(ABSENT)) {
            let entry = match self.direct.get_mut(code as usize) {
                Some(entry) => entry,
                None => self.hashed.entry(code).or_insert(ABSENT),
            };
            if *entry == ABSENT {
                *entry = self.count;
                self.count += 1;
                new_codes.push(code);
            }
            *number = i64::from(*entry);
        }
        let numbers = Column { values: Values::Int(numbers), valid: column.valid.clone() };
        Narrow::of(&[&numbers]).unwrap_or_else(|| unreachable!("some numbers of 32 bits are always narrow"))
    }
}

impl TextDecoder {
    /// Replaces the numbers in `rows` by texts, which are coded unless `pool` is full. Returns `None` if the rows or
    /// the delta do not continue this dictionary.
    pub fn decode(&mut self, rows: &mut Compact, delta: DictionaryDelta, pool: &Arc<TextPool>) -> Option<()> {
        if delta.columns.is_empty() {
            return Some(());
        }
        if delta.known == 0 {
            self.texts = Texts::default();
        }
        if delta.known != self.texts.len() {
            return None;
        }
        let pooled = pool.codes(&delta.added.slices());
        let added = pooled.map_or(delta.added, |pooled| Texts::coded(pooled.codes, pool.clone()));
        self.texts.append_range(&added, 0..added.len());

        let numbered: ByColumn<_> = rows.narrow.iter().filter(|(id, _)| delta.columns.contains(id)).cloned().collect();
        let is_known = |number: i64| (0..self.texts.len() as i64).contains(&number);
        if !numbered.iter().all(|(_, numbers)| is_known(numbers.bounds.0) && is_known(numbers.bounds.1)) {
            return None;
        }
        let decoded = numbered.map_shared(|numbers| self.texts_of(numbers, rows.rows()));
        let column = |id: ColumnId| Some((id, decoded.find(id).or(rows.whole.find(id))?.clone()));
        let columns = delta.columns.iter().copied().map(column).collect::<Option<_>>()?;
        rows.whole = Batch { rows: rows.rows(), columns };
        rows.narrow.retain(|(id, _)| decoded.find(*id).is_none());
        Some(())
    }

    fn texts_of(&self, numbers: &Narrow, rows: usize) -> Column {
        let mut opened = Column::empty(Storage::Int);
        numbers.append_to(&mut opened, 0..rows);
        let texts = self.texts.take(&mapped(opened.ints(), |number| number as u32));
        Column { values: Values::Text(texts), valid: opened.valid }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::column::{Interner, pack_compact, unpack_compact};
    use crate::eval::read_formula;

    fn values(rows: &Compact) -> Vec<(ColumnId, Vec<crate::query::Value>)> {
        let batch = rows.open_all().unwrap();
        batch.columns.iter().map(|(id, column)| (*id, (0..batch.rows).map(|row| column.value(row)).collect())).collect()
    }

    #[test]
    fn texts_arrive_as_they_were_and_each_is_spelled_once() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let own_pool = Arc::new(TextPool::new(1 << 20));
            let other_pool = Arc::new(TextPool::new([1 << 11, 1 << 20][seed as usize % 2]));
            let interner = Interner::new(own_pool.clone(), 0);
            let (mut encoder, mut decoder) = (TextEncoder::new(20), TextDecoder::default());
            let mut spelled = std::collections::BTreeSet::new();
            for _ in 0..8 {
                if random.u8(..6) == 0 {
                    encoder = TextEncoder::new(20);
                    spelled.clear();
                }
                let count = random.usize(1..40);
                let mut column = || {
                    let plain: Vec<String> = (0..count).map(|_| "é".repeat(random.usize(..60))).collect();
                    let texts =
                        if random.u8(..4) > 0 { interner.texts(&plain).unwrap() } else { plain.iter().collect() };
                    Arc::new(Column::with_valid(Values::Text(texts), (0..count).map(|_| random.u8(..30) > 0).collect()))
                };
                let shared = column();
                let columns = [shared.clone(), Arc::new(vec![7; count].into()), column(), shared];
                let sent = Compact::from(Batch { rows: count, columns: (0..).map(ColumnId).zip(columns).collect() });
                let mut encoded = sent.clone();
                let delta = encoder.encode(&mut encoded, &own_pool);
                assert!(delta.added.iter().all(|text| spelled.insert(text.to_owned())), "seed {seed}");
                let mut words = Vec::new();
                pack_compact(&encoded, &mut words);
                let mut received = unpack_compact(&words, read_formula).unwrap();
                if delta.known > 0 {
                    let out_of_turn = TextDecoder::default().decode(&mut received.clone(), delta.clone(), &other_pool);
                    assert_eq!(out_of_turn, None);
                }
                decoder.decode(&mut received, delta, &other_pool).unwrap();
                assert_eq!(values(&received), values(&sent), "seed {seed}");
                let is_coded = |rows: &Compact| codes_of(rows.whole.column(ColumnId(0))).is_some();
                assert!(seed % 2 == 0 || is_coded(&received) == is_coded(&sent), "seed {seed}");
            }
        }
    }
}
