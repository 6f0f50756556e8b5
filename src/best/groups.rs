//! Numbers the distinct values of the partners' equality keys, and finds each probe's among them.
//!
//! A row's keys become one *word*. Usually that tells the value; where it is only a hash, the values are compared too.

use std::sync::Arc;

use super::plan::Plan;
use crate::column::{
    ABSENT, Batch, CACHED_ENTRIES, Column, Dictionary, all_valid, equality_keys, hash_keys, hash_words, mix, prefetch,
    rows_where, tell_their_texts,
};
use crate::error::Result;
use crate::eval::{key_values, passing};
use crate::query::{ColumnId, Key, KeyForm, NullKey, Storage};

/// For a group whose word tells its value.
const NO_EXAMPLE: u32 = u32::MAX;
const FEWEST_SLOTS: usize = 64;
/// How many rows ahead the cache is asked for a slot.
const AHEAD: usize = 16;

#[derive(Clone, Copy)]
struct Slot {
    word: i64,
    group: u32,
    /// Its row among the examples.
    example: u32,
}

const EMPTY: Slot = Slot { word: 0, group: ABSENT, example: NO_EXAMPLE };

pub struct Groups {
    slots: Vec<Slot>,
    count: usize,
    /// By equality: the values of the groups whose words are hashes.
    examples: Vec<Column>,
}

impl Groups {
    /// Adds the column of words to the rows of one side, and the keys' values if the words may not tell them. That goes by
    /// their types, so all batches get the same columns. Also gives the rows that may match, which pass the side's filters
    /// and have no NULL key.
    pub fn keyed(plan: &Plan, side: usize, batch: Batch) -> Result<(Batch, Vec<u32>)> {
        let passed = passing(&plan.filters[side], &batch)?;
        let mut batch = batch.keep(&passed);
        let values = plan.equalities.iter().map(|keys| values_of(keys, side, &batch)).collect::<Result<Vec<_>>>()?;
        let columns: Vec<&Column> = values.iter().map(Arc::as_ref).collect();
        batch.set(plan.spare_column, Column::from(words_of(plan, &columns, batch.rows)));
        if !only_key(plan, &columns).is_some_and(|only| matches!(only.storage(), Storage::Int | Storage::Float)) {
            batch.columns.extend(value_ids(plan).zip(values.iter().cloned()));
        }
        let strict = plan.equalities.iter().zip(&values).filter(|(keys, _)| keys[side].nulls == NullKey::Drop);
        let Some(valid) = all_valid(strict.map(|(_, column)| &**column)) else { return Ok((batch, passed)) };
        let present = rows_where(batch.rows, |row| valid[row]);
        Ok((batch.keep(&present), crate::column::pick(&passed, &present)))
    }

    /// Of [`Self::keyed`] rows: the same for equal keys, on any host.
    pub fn hashes<'a>(plan: &Plan, keyed: &'a Batch) -> impl Iterator<Item = u64> + 'a {
        keyed.keys(plan.spare_column).iter().map(|&word| mix(word as u64))
    }

    /// The columns that [`Self::keyed`] may add.
    pub fn columns(plan: &Plan) -> impl Iterator<Item = ColumnId> {
        value_ids(plan).chain([plan.spare_column])
    }

    pub(super) fn new() -> Self {
        Self { slots: vec![EMPTY; FEWEST_SLOTS], count: 0, examples: Vec::new() }
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    /// Appends the group of each row to `groups`.
    pub(super) fn insert(&mut self, plan: &Plan, keyed: &Batch, groups: &mut Vec<u32>) {
        let values = values_in(plan, keyed);
        if self.examples.is_empty() {
            self.examples = values.iter().map(|column| Column::empty(column.storage())).collect();
        }
        let words = keyed.keys(plan.spare_column);
        for (row, &word) in words.iter().enumerate() {
            self.prefetch_after(words, row);
            let slot = self.slot_of(word, &values, row);
            let known = self.slots[slot].group;
            groups.push(if known == ABSENT { self.add(slot, word, &values, row) } else { known });
        }
    }

    /// [`ABSENT`] where no partner has the row's keys.
    pub(super) fn find(&self, plan: &Plan, keyed: &Batch) -> Vec<u32> {
        let values = values_in(plan, keyed);
        let words = keyed.keys(plan.spare_column);
        let group = |(row, &word): (usize, &i64)| {
            self.prefetch_after(words, row);
            self.slots[self.slot_of(word, &values, row)].group
        };
        words.iter().enumerate().map(group).collect()
    }

    #[inline]
    fn prefetch_after(&self, words: &[i64], row: usize) {
        if let Some(&later) = words.get(row + AHEAD).filter(|_| self.slots.len() > CACHED_ENTRIES) {
            prefetch(&self.slots, self.home(later));
        }
    }

    /// The slot of the row's group, or else the empty one where that belongs.
    #[inline]
    fn slot_of(&self, word: i64, values: &[&Column], row: usize) -> usize {
        let mut position = self.home(word);
        loop {
            let slot = self.slots[position];
            let has_same_values = || values.is_empty() || slot.example == NO_EXAMPLE || self.is_like(slot, values, row);
            if slot.group == ABSENT || slot.word == word && has_same_values() {
                return position;
            }
            position = (position + 1) & (self.slots.len() - 1);
        }
    }

    /// The hash's high bits have chosen the index, so they are alike in all its groups.
    #[inline]
    fn home(&self, word: i64) -> usize {
        (mix(word as u64) >> 8) as usize & (self.slots.len() - 1)
    }

    fn is_like(&self, slot: Slot, values: &[&Column], row: usize) -> bool {
        let example = slot.example as usize;
        self.examples.iter().zip(values).all(|(examples, values)| {
            match (examples.is_valid(example), values.is_valid(row)) {
                (true, true) => examples.equals(example, values, row),
                (is_valid, other_is_valid) => is_valid == other_is_valid,
            }
        })
    }

    #[cold]
    fn add(&mut self, position: usize, word: i64, values: &[&Column], row: usize) -> u32 {
        let example = if values.is_empty() { NO_EXAMPLE } else { self.examples[0].len() as u32 };
        for (examples, values) in self.examples.iter_mut().zip(values) {
            examples.append_range(values, row..row + 1);
        }
        let group = self.count as u32;
        self.slots[position] = Slot { word, group, example };
        self.count += 1;
        if 3 * self.count > self.slots.len() {
            self.grow();
        }
        group
    }

    fn grow(&mut self) {
        let larger = vec![EMPTY; 2 * self.slots.len()];
        for slot in std::mem::replace(&mut self.slots, larger).into_iter().filter(|slot| slot.group != ABSENT) {
            let mut position = self.home(slot.word);
            while self.slots[position].group != ABSENT {
                position = (position + 1) & (self.slots.len() - 1);
            }
            self.slots[position] = slot;
        }
    }
}

fn value_ids(plan: &Plan) -> impl Iterator<Item = ColumnId> {
    (plan.spare_column.0 + 1..).take(plan.equalities.len()).map(ColumnId)
}

/// None if the words of these rows tell them.
fn values_in<'a>(plan: &Plan, keyed: &'a Batch) -> Vec<&'a Column> {
    let values: Vec<&Column> = value_ids(plan).filter_map(|id| keyed.find(id)).map(Arc::as_ref).collect();
    let is_one_text = only_key(plan, &values).is_some_and(|only| only.storage() == Storage::Text);
    if is_one_text && tell_their_texts(keyed.keys(plan.spare_column)) { Vec::new() } else { values }
}

/// The values of the one equality, if NULL matches nothing there. Its keys can be the words.
fn only_key<'a>(plan: &Plan, values: &[&'a Column]) -> Option<&'a Column> {
    let &[only] = values else { return None };
    (plan.equalities[0][0].nulls == NullKey::Drop).then_some(only)
}

/// In the same storage on both sides.
fn values_of(keys: &[Key; 2], side: usize, batch: &Batch) -> Result<Arc<Column>> {
    let values = key_values(&keys[side].form, batch)?.column;
    let is_sum = keys.iter().any(|key| matches!(key.form, KeyForm::Sum { .. }));
    let may_differ = is_sum || keys[0].form.exprs()[0].ty.storage() != keys[1].form.exprs()[0].ty.storage();
    Ok(if may_differ { Dictionary::widened(Arc::unwrap_or_clone(values)).into() } else { values })
}

fn words_of(plan: &Plan, values: &[&Column], rows: usize) -> Vec<i64> {
    match only_key(plan, values) {
        Some(only) if only.storage() == Storage::Text => equality_keys(only, plan.key_pool.as_deref()).0,
        Some(only) => hash_keys(only),
        None => {
            let mut words = vec![0; rows];
            for column in values {
                for (row, (word, key)) in words.iter_mut().zip(hash_keys(column)).enumerate() {
                    *word = hash_words([*word as u64, if column.is_valid(row) { key as u64 } else { 0 }]) as i64;
                }
            }
            words
        }
    }
}
