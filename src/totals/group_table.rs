//! Adds up the weighted rows that agree on some columns.

use std::borrow::Cow;
use std::sync::Arc;

use super::{GroupTotals, Measure, Totals};
use crate::column::{
    Batch, Column, Numbering, TextNumbering, Values, first_rows, hash_keys, hash_words, mapped, order_keys,
};
use crate::query::{ColumnId, Storage};

/// One grouping column: how its values become words, and its value in each group.
struct KeyColumn {
    id: ColumnId,
    texts: TextNumbering,
    /// Set at the first NULL. From then on a further word tells NULL from zero.
    has_nulls: bool,
    /// Whether floats agree only if their bits do. Otherwise they agree as in SQL, where -0.0 equals 0.0.
    compares_bits: bool,
    values: Column,
}

impl KeyColumn {
    fn words<'a>(&mut self, column: &'a Column) -> Vec<Cow<'a, [i64]>> {
        let mut words: Vec<Cow<[i64]>> = match &column.values {
            Values::Int(values) => vec![values.into()],
            Values::Float(values) if self.compares_bits => vec![bytemuck::cast_slice(values).into()],
            Values::Float(_) => vec![order_keys(column, false).0.into()],
            Values::Wide(values) => {
                [0, 64].map(|shift| values.iter().map(|value| (value >> shift) as i64).collect()).into()
            }
            Values::Text(texts) => vec![mapped(&self.texts.insert(texts), i64::from).into()],
        };
        if let Some(valid) = &column.valid {
            words.iter_mut().for_each(|words| {
                words.to_mut().iter_mut().zip(valid).for_each(|(word, &valid)| *word *= i64::from(valid))
            });
        }
        if self.has_nulls {
            words.push((0..column.len()).map(|row| i64::from(column.is_valid(row))).collect());
        }
        words
    }
}

pub struct GroupTable {
    keys: Vec<KeyColumn>,
    numbering: Numbering,
    /// Groups get room here only when rows are added, since a table that only tells keys apart needs none.
    totals: GroupTotals,
}

impl GroupTable {
    pub fn new<'a>(
        keys: impl IntoIterator<Item = (ColumnId, Storage)>,
        measures: impl IntoIterator<Item = &'a Measure>,
    ) -> Self {
        let key = |(id, storage)| KeyColumn {
            id,
            texts: TextNumbering::default(),
            has_nulls: false,
            compares_bits: false,
            values: Column::empty(storage),
        };
        Self {
            keys: keys.into_iter().map(key).collect(),
            numbering: Numbering::default(),
            totals: GroupTotals::new(0, measures),
        }
    }

    /// A table for batches like this one: it adds up their totals and groups by all their other columns.
    ///
    /// One row then stands in for its group in any formula, so -0.0 and 0.0 are kept apart: `1 / x` tells them apart.
    pub fn like(batch: &Batch, totals: &Totals) -> Self {
        let summed = totals.columns();
        let keys =
            batch.columns.iter().filter(|(id, _)| !summed.contains(id)).map(|(id, column)| (*id, column.storage()));
        let mut table = Self::new(keys, totals.measures.iter().filter(|measure| batch.find(measure.id).is_some()));
        table.keys.iter_mut().for_each(|key| key.compares_bits = true);
        table
    }

    pub fn groups(&self) -> usize {
        self.numbering.count()
    }

    pub fn has_text_keys(&self) -> bool {
        self.keys.iter().any(|key| key.values.storage() == Storage::Text)
    }

    /// About the bytes that it takes at most.
    pub fn size(&self) -> u64 {
        let keys: usize = self.keys.iter().map(|key| key.values.size() + key.texts.size()).sum();
        // A vector that has just doubled was there twice.
        (self.numbering.size() + 2 * (keys + self.totals.size())) as u64
    }

    /// The keys of the groups from `first` on.
    pub fn keys_from(&self, first: usize) -> Batch {
        let columns = self.keys.iter().map(|key| (key.id, Arc::new(key.values.slice(first..self.groups()))));
        Batch { rows: self.groups() - first, columns: columns.collect() }
    }

    fn number(keys: &mut [KeyColumn], numbering: &mut Numbering, batch: &Batch) -> Vec<u32> {
        let words: Vec<Cow<[i64]>> = keys.iter_mut().flat_map(|key| key.words(batch.column(key.id))).collect();
        numbering.insert(&words.iter().map(AsRef::as_ref).collect::<Vec<_>>(), batch.rows)
    }

    /// The group of each row. New groups start empty.
    pub fn assign(&mut self, batch: &Batch) -> Vec<u32> {
        let known = self.groups();
        if self.keys.iter().any(|key| !key.has_nulls && batch.column(key.id).valid.is_some()) {
            // The keys gain a word, so the groups so far are numbered again. Being distinct, they keep their numbers.
            self.keys.iter_mut().for_each(|key| key.has_nulls |= batch.column(key.id).valid.is_some());
            let so_far = self.keys_from(0);
            self.numbering = Numbering::default();
            Self::number(&mut self.keys, &mut self.numbering, &so_far);
        }
        let groups = Self::number(&mut self.keys, &mut self.numbering, batch);
        if self.groups() > known {
            let firsts = first_rows(&groups, known);
            for key in &mut self.keys {
                key.values.extend_from(batch.column(key.id), firsts.iter().map(|&row| row as usize));
            }
        }
        groups
    }

    /// Adds a batch's weights, and those of the measures that it has. Returns the group of each row.
    pub fn add(&mut self, batch: &Batch) -> Vec<u32> {
        let groups = self.assign(batch);
        self.totals.resize(self.groups());
        self.totals.add(&groups, batch);
        groups
    }

    pub fn into_keys(self) -> Batch {
        let columns = self.keys.into_iter().map(|key| (key.id, Arc::new(key.values)));
        Batch { rows: self.numbering.count(), columns: columns.collect() }
    }

    /// One weighted row for each group.
    pub fn finish(mut self) -> Batch {
        self.totals.resize(self.groups());
        let totals = self.totals.finish();
        let keys = self.keys.into_iter().map(|key| (key.id, Arc::new(key.values)));
        Batch { rows: totals.rows, columns: keys.chain(totals.columns).collect() }
    }
}

/// A hash of each row's values in `columns`, the same in every process.
pub fn hash_rows(batch: &Batch, columns: &[ColumnId]) -> Vec<u64> {
    let mut hashes = vec![0; batch.rows];
    for column in columns.iter().map(|&id| batch.column(id)) {
        for (row, (hash, key)) in hashes.iter_mut().zip(hash_keys(column)).enumerate() {
            *hash = hash_words([*hash, if column.is_valid(row) { key as u64 } else { 0 }]);
        }
    }
    hashes
}
