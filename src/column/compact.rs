//! A batch in little memory, which is how tuples wait between being read and being joined, and how they travel.
//!
//! Touching fresh memory costs more than most of what is done to a tuple. So integers are [`Narrow`], and a key that is
//! quick to compute from another column, like `t + 200`, is kept as its formula. A tuple is opened only in a batch or a
//! box that fits the cache.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::by_column::find_twins;
use super::narrow::Narrow;
use super::{Batch, Bounds, ByColumn, Column, Formula, extremes};
use crate::error::Result;
use crate::query::{ColumnId, Storage};

/// Larger packs give a box longer runs of each; smaller ones have narrower offsets. Four batches make one tile.
pub const BATCHES_PER_PACK: usize = 4;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Compact {
    /// The columns that are kept as they are, and the number of rows.
    pub(super) whole: Batch,
    pub(super) narrow: ByColumn<Arc<Narrow>>,
    /// Keys that are computed on opening.
    pub(super) derived: Vec<Arc<Formula>>,
}

impl From<Batch> for Compact {
    /// Costs nothing, and saves nothing.
    fn from(whole: Batch) -> Self {
        Self { whole, ..Self::default() }
    }
}

impl Compact {
    pub fn new(batch: Batch) -> Self {
        Self::packed(&[batch], Vec::new())
    }

    /// There is at least one batch. They have the same columns, among them the source of each derived key. The key
    /// itself is not stored.
    pub fn packed(batches: &[Batch], derived: Vec<Arc<Formula>>) -> Self {
        let (mut narrow, mut whole) = (ByColumn::<Arc<Narrow>>::default(), BTreeSet::new());
        let first = &batches[0].columns;
        for (id, twin) in first.ids().zip(Batch::twins_in_all(batches)) {
            if derived.iter().any(|formula| formula.column == id) {
                continue;
            }
            let offsets = match twin {
                Some(twin) => narrow.find(first[twin].0).cloned(),
                None => Narrow::of(&batches.iter().map(|batch| &**batch.column(id)).collect::<Vec<_>>()).map(Arc::new),
            };
            match offsets {
                Some(offsets) => narrow.push((id, offsets)),
                None => whole.extend([id]),
            }
        }
        Self { whole: Batch::concat(batches.iter().map(|batch| batch.only(&whole)).collect()), narrow, derived }
    }

    /// Some rows of several that are [alike](Self::is_like). There is at least one.
    pub fn merged(parts: &[(&Self, Range<usize>)]) -> Self {
        Self::packed(&[Self::concat_stored(parts)], parts[0].0.derived.clone())
    }

    /// Returns the rows of `parts` in order. There must be at least one part, and all must be [alike](Self::is_like).
    pub fn merged_all(mut parts: Vec<Self>) -> Self {
        if parts.len() == 1 {
            return parts.remove(0);
        }
        Self::merged(&parts.iter().map(|part| (part, 0..part.rows())).collect::<Vec<_>>())
    }

    /// Returns whether both store the same columns, and derive the same keys.
    pub fn is_like(&self, other: &Self) -> bool {
        let has_as_many = self.stored_ids().count() == other.stored_ids().count();
        let stores_the_same = has_as_many && self.stored_ids().all(|id| self.storage(id) == other.storage(id));
        stores_the_same && self.derived == other.derived
    }

    fn storage(&self, id: ColumnId) -> Option<Storage> {
        self.narrow(id).map(|narrow| narrow.storage).or_else(|| Some(self.whole.find(id)?.storage()))
    }

    pub fn rows(&self) -> usize {
        self.whole.rows
    }

    pub fn total_rows(parts: &[Self]) -> u64 {
        parts.iter().map(|part| part.rows() as u64).sum()
    }

    fn narrow(&self, id: ColumnId) -> Option<&Arc<Narrow>> {
        self.narrow.find(id)
    }

    /// Adds the columns of `other`, which has the same rows and no id in common.
    pub fn add(&mut self, other: Self) {
        self.whole.columns.extend(other.whole.columns);
        self.narrow.extend(other.narrow);
        self.derived.extend(other.derived);
    }

    /// Adds a column of integers that all have one value. It takes no memory until it is opened.
    pub fn add_constant(&mut self, id: ColumnId, value: i64, storage: Storage) {
        self.narrow.push((id, Narrow::constant(value, storage).into()));
    }

    /// Removes a column. No key may be derived from it.
    pub fn remove(&mut self, column: ColumnId) {
        self.whole.columns.retain(|(id, _)| *id != column);
        self.narrow.retain(|(id, _)| *id != column);
        self.derived.retain(|formula| formula.column != column);
    }

    /// Makes `formula` the source of its column, in place of any stored values or other formula.
    pub fn derive(&mut self, formula: Arc<Formula>) {
        self.remove(formula.column);
        self.derived.push(formula);
    }

    /// For a column that is not derived.
    pub fn has_nulls(&self, id: ColumnId) -> bool {
        match self.narrow(id) {
            Some(narrow) => narrow.valid.as_ref().is_some_and(|valid| valid.contains(&false)),
            None => self.whole.column(id).has_nulls(),
        }
    }

    fn stored_ids(&self) -> impl Iterator<Item = ColumnId> {
        self.whole.columns.ids().chain(self.narrow.ids())
    }

    pub fn ids(&self) -> impl Iterator<Item = ColumnId> {
        self.stored_ids().chain(self.derived.iter().map(|formula| formula.column))
    }

    /// Those of `ids` that are here, and what they are derived from.
    pub fn only(&self, ids: &BTreeSet<ColumnId>) -> Self {
        let derived: Vec<_> = self.derived.iter().filter(|formula| ids.contains(&formula.column)).cloned().collect();
        let is_kept = |id: &ColumnId| ids.contains(id) || derived.iter().any(|formula| formula.source == *id);
        let columns = self.whole.columns.iter().filter(|(id, _)| is_kept(id)).cloned().collect();
        let narrow = self.narrow.iter().filter(|(id, _)| is_kept(id)).cloned().collect();
        Self { whole: Batch { rows: self.rows(), columns }, narrow, derived }
    }

    /// Works like [`Self::only`], but computes and stores the derived keys, and so needs no column besides `ids`.
    pub fn materialised(&self, ids: &BTreeSet<ColumnId>) -> Result<Self> {
        let derived: BTreeSet<ColumnId> = self.derived.iter().map(|formula| formula.column).collect();
        let mut stored = self.only(&(ids - &derived));
        stored.add(Self::new(self.open(&(ids & &derived))?));
        Ok(stored)
    }

    pub fn take(&self, rows: &[u32]) -> Self {
        let narrow = self.narrow.map_shared(|narrow| narrow.take(rows));
        Self { whole: self.whole.take(rows), narrow, derived: self.derived.clone() }
    }

    /// Like [`Self::take`] for ascending, distinct `rows`; shares the columns if those are all.
    pub fn keep(&self, rows: &[u32]) -> Self {
        if rows.len() == self.rows() { self.clone() } else { self.take(rows) }
    }

    /// Bounds that no value of a key lies outside.
    pub fn bounds(&self, key: ColumnId) -> Result<Bounds> {
        match self.narrow(key) {
            Some(narrow) => Ok(narrow.bounds),
            None => Ok(extremes(self.open(&[key].into())?.keys(key))),
        }
    }

    /// Those of `ids` that are here.
    pub fn open(&self, ids: &BTreeSet<ColumnId>) -> Result<Batch> {
        Ok(self.only(ids).open_all()?.only(ids))
    }

    /// Like [`Self::open`], so many rows at a time.
    pub fn batches(&self, ids: &BTreeSet<ColumnId>, most_rows: usize) -> impl Iterator<Item = Result<Batch>> + use<> {
        let (wanted, ids, rows) = (self.only(ids), ids.clone(), self.rows());
        let starts = (0..rows).step_by(most_rows);
        starts.map(move |start| {
            Ok(Self::concat(&[(&wanted, start..rows.min(start.saturating_add(most_rows)))])?.only(&ids))
        })
    }

    pub fn open_all(&self) -> Result<Batch> {
        Self::concat(&[(self, 0..self.rows())])
    }

    pub fn concat_all(parts: &[Self]) -> Result<Batch> {
        Self::concat(&parts.iter().map(|part| (part, 0..part.rows())).collect::<Vec<_>>())
    }

    /// Opens some rows of several as one batch. They have the same ids, although not always in the same forms.
    pub fn concat(parts: &[(&Self, Range<usize>)]) -> Result<Batch> {
        let Some((first, _)) = parts.first() else { return Ok(Batch::default()) };
        let mut batch = Self::concat_stored(parts);
        for formula in &first.derived {
            batch.set(formula.column, (formula.compute)(&batch)?);
        }
        Ok(batch)
    }

    fn concat_stored(parts: &[(&Self, Range<usize>)]) -> Batch {
        let mut batch = Batch::new(parts.iter().map(|(_, rows)| rows.len()).sum());
        let ids: Vec<ColumnId> = parts[0].0.stored_ids().collect();
        let are_twins = |a: usize, b: usize| parts.iter().all(|(part, _)| part.address(ids[a]) == part.address(ids[b]));
        let twins = find_twins(ids.len(), |position| parts[0].0.address(ids[position]), are_twins);
        for (&id, twin) in ids.iter().zip(twins) {
            let column = match twin {
                Some(twin) => batch.columns[twin].1.clone(),
                None => concat_column(parts, id, batch.rows),
            };
            batch.columns.push((id, column));
        }
        batch
    }

    /// Where a stored column lies in memory. The ids that share a column have the same address.
    fn address(&self, id: ColumnId) -> usize {
        match self.narrow(id) {
            Some(narrow) => Arc::as_ptr(narrow).addr(),
            None => Arc::as_ptr(self.whole.column(id)).addr(),
        }
    }
}

fn concat_column(parts: &[(&Compact, Range<usize>)], id: ColumnId, rows: usize) -> Arc<Column> {
    let mut column = match parts[0].0.whole.find(id) {
        Some(only) if parts.len() == 1 && only.len() == rows => return only.clone(),
        _ => Column::empty(parts[0].0.storage(id).unwrap_or(Storage::Int)),
    };
    column.reserve(rows);
    for (at, (part, rows)) in parts.iter().enumerate() {
        // The parts of a small box are too short for the processor to see them coming.
        if let Some((later, rows)) = parts.get(at + 4) {
            later.narrow(id).inspect(|narrow| narrow.prefetch(rows.clone()));
        }
        match part.narrow(id) {
            Some(narrow) => narrow.append_to(&mut column, rows.clone()),
            None => column.append_range(part.whole.column(id), rows.clone()),
        }
    }
    Arc::new(column)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::column::{IS_PORTABLE, Values, pack_compact, packed_compact_len, unpack_compact};
    use crate::eval::{key_formula, read_formula};
    use crate::query::{Alias, Expr, Key, KeyForm, NullKey, Type};

    const SOURCE: ColumnId = ColumnId(0);
    const KEY: ColumnId = ColumnId(9);

    /// Spans lie at and just past what each width holds.
    fn batch(random: &mut fastrand::Rng) -> Batch {
        let rows = random.usize(1..70);
        let mut column = |may_be_null: bool| {
            let span = (1_u64 << [0, 8, 16, 32, 63][random.usize(..5)]) - random.u64(..2);
            let least = [i64::MIN, -3, i64::MAX.saturating_sub_unsigned(span)][random.usize(..3)];
            let values =
                (0..rows).map(|_| least.saturating_add_unsigned([0, span, span / 3][random.usize(..3)])).collect();
            let valid = (may_be_null && random.bool()).then(|| (0..rows).map(|_| random.u8(..40) > 0).collect());
            Arc::new(Column { values: Values::Int(values), valid })
        };
        let (source, other) = (column(false), column(true));
        let texts = Arc::new(Values::Text((0..rows).map(|row| "é".repeat(row % 3)).collect()).into());
        let twin = if random.bool() { source.clone() } else { other.clone() };
        let factor = [1, 1, -3][random.usize(..3)];
        let wide = Values::Wide(other.ints().iter().map(|&value| i128::from(value) * factor).collect());
        let wide = Arc::new(Column { values: wide, valid: other.valid.clone() });
        Batch { rows, columns: (0..).map(ColumnId).zip([source, other, twin, texts, wide]).collect() }
    }

    #[test]
    fn compact_tuples_open_as_they_were_after_any_route() {
        let form = KeyForm::Sum { terms: vec![(-1, Expr::column(SOURCE, Type::BIGINT))], constant: 7 };
        let formula =
            Arc::new(key_formula(&Key { alias: Alias::FIRST, column: KEY, form, nulls: NullKey::Drop }).unwrap());
        for seed in 0..500 {
            IS_PORTABLE.set(seed % 2 == 0);
            let (mut random, mut plain, mut routed) = (fastrand::Rng::with_seed(seed), Vec::new(), Vec::new());
            for _ in 0..random.usize(1..4) {
                let mut batch = batch(&mut random);
                let rows: Vec<u32> = (0..random.usize(1..90)).map(|_| random.u32(..batch.rows as u32)).collect();
                let packed = |part: Batch| Compact::packed(&part.chunks(20).collect::<Vec<_>>(), vec![formula.clone()]);
                let parts: Vec<Compact> = batch.chunks(30).map(packed).collect();
                let compact = Compact::merged_all(parts).take(&rows);
                let mut words = Vec::new();
                pack_compact(&compact, &mut words);
                assert_eq!(words.len(), packed_compact_len(&compact));
                assert_eq!(unpack_compact(&words[..random.usize(..words.len())], read_formula), None);
                let negated =
                    batch.keys(SOURCE).iter().map(|&value| (7 - i128::from(value)).min(i64::MAX.into()) as i64);
                batch.set(KEY, Column::from(negated.collect::<Vec<_>>()));
                let (batch, start) = (batch.take(&rows), random.usize(..rows.len()));
                for id in [SOURCE, KEY] {
                    let (least, greatest) = compact.bounds(id).unwrap();
                    assert!(batch.keys(id).iter().all(|key| (least..=greatest).contains(key)), "seed {seed}");
                }
                let key_alone = compact.materialised(&[KEY].into()).unwrap();
                assert_eq!(Vec::from_iter(key_alone.stored_ids()), [KEY]);
                assert_eq!(key_alone.open_all().unwrap().keys(KEY), batch.keys(KEY), "seed {seed}");
                plain.push(batch.slice(start..rows.len()));
                routed.push((unpack_compact(&words, read_formula).unwrap(), start..rows.len()));
            }
            let parts: Vec<_> = routed.iter().map(|(compact, rows)| (compact, rows.clone())).collect();
            let (opened, plain) = (Compact::concat(&parts).unwrap(), Batch::concat(plain));
            for (id, column) in &plain.columns {
                let values = |column: &Column| (0..column.len()).map(|row| column.value(row)).collect::<Vec<_>>();
                assert_eq!(values(opened.column(*id)), values(column), "seed {seed}");
            }
        }
    }
}
