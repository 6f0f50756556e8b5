//! Groups the partners by their equality keys and finds each probe's group, like the build and probe phases of a hash
//! join.
//!
//! A row's equality keys are encoded as one 64-bit *word*, which a [`KeyTable`] maps to a group. Usually the word
//! identifies the keys' values. If it is only a hash of them, [`CollisionChains`] compares the values too.
//!
//! The two *sides* are the probes and the partners.

use std::sync::Arc;

use super::collisions::CollisionChains;
use super::plan::BestPlan;
use crate::column::{
    Batch, Column, Compact, Dictionary, Formula, all_valid, are_lossless_text_keys, equality_keys, hash_keys,
    hash_words, mix, rows_where,
};
use crate::error::Result;
use crate::eval::{key_formula, key_values, passing};
use crate::index::KeyTable;
use crate::query::{Alias, ColumnId, Expr, Key, KeyForm, NullKey, Storage, Type};

/// `SHARD_SALT` is mixed into the hash that partitions the rows. That makes it independent of the hash that each
/// partition's table uses.
const SHARD_SALT: u64 = 0x6a09_e667_f3bc_c908;

pub struct EqualityGroups {
    words: KeyTable,
    collisions: CollisionChains,
}

impl EqualityGroups {
    /// Prepares a batch of one side for the join. Returns the rows that may match, and their row numbers in `batch`. A
    /// row is dropped if it fails the side's filters, or if it has a NULL key under a plain `=`.
    ///
    /// The returned batch gains a column with each row's equality keys encoded in one 64-bit word. If that word may be
    /// a hash, the batch also gains the keys' values, to resolve collisions. Only the keys' types decide that, so all
    /// batches get the same columns.
    pub fn keyed(plan: &BestPlan, side: Alias, batch: Batch) -> Result<(Batch, Vec<u32>)> {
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

    /// Returns the hash by which each row of a batch from [`Self::keyed`] is partitioned. Equal keys have equal hashes
    /// on every host.
    pub fn hashes<'a>(plan: &BestPlan, keyed: &'a Batch) -> impl Iterator<Item = u64> + 'a {
        keyed.keys(plan.spare_column).iter().map(|&word| mix(word as u64 ^ SHARD_SALT))
    }

    /// Returns the formula of the words, if they are the hashes of a single text. Such words are quicker to compute again
    /// than to send to another process.
    pub fn word_formula(plan: &BestPlan) -> Option<Formula> {
        let ([[key, _]], None) = (&plan.equalities[..], &plan.key_pool) else { return None };
        let is_text = key.form.exprs().first()?.ty == Type::Text && key.nulls == NullKey::Drop;
        let form = KeyForm::Hashed(Expr::column(value_ids(plan).next()?, Type::Text));
        key_formula(&Key { column: plan.spare_column, form, ..key.clone() }).filter(|_| is_text)
    }

    /// Returns the columns that [`Self::keyed`] may add.
    pub fn columns(plan: &BestPlan) -> impl Iterator<Item = ColumnId> {
        value_ids(plan).chain([plan.spare_column])
    }

    /// Builds the table of groups, and returns it with the group of each partner. `fragments` has the partners, as
    /// batches from [`Self::keyed`] in compact form.
    pub(super) fn new(plan: &BestPlan, fragments: &[Compact]) -> Result<(Self, Vec<u32>)> {
        let mut words = Vec::with_capacity(fragments.iter().map(Compact::rows).sum());
        for fragment in fragments {
            words.extend_from_slice(fragment.open(&[plan.spare_column].into())?.keys(plan.spare_column));
        }
        let (table, mut groups) = KeyTable::compact(&words);
        let mut collisions = CollisionChains::new(table.count());
        let value_columns = value_ids(plan).collect();
        let mut start = 0;
        for fragment in fragments {
            let rows = start..start + fragment.rows();
            start = rows.end;
            let opened = fragment.open(&value_columns)?;
            let values = values_in(plan, &opened, &words[rows.clone()]);
            if !values.is_empty() {
                collisions.insert(&values, &mut groups[rows]);
            }
        }
        Ok((Self { words: table, collisions }, groups))
    }

    pub(super) fn count(&self) -> usize {
        self.collisions.group_count()
    }

    /// Returns the group of each row, or [`ABSENT`](crate::column::ABSENT) where no partner has the row's keys.
    pub(super) fn find(&self, plan: &BestPlan, keyed: &Batch) -> Vec<u32> {
        let words = keyed.keys(plan.spare_column);
        let mut groups = self.words.find(&[words], words.len());
        let values = values_in(plan, keyed, words);
        if !values.is_empty() {
            self.collisions.find(&values, &mut groups);
        }
        groups
    }
}

fn value_ids(plan: &BestPlan) -> impl Iterator<Item = ColumnId> {
    (plan.spare_column.0 + 1..).take(plan.equalities.len()).map(ColumnId)
}

/// Returns the columns of the keys' values, which are needed to resolve hash collisions. Returns no columns if the
/// `words` of these rows identify their values, so that nothing can collide.
fn values_in<'a>(plan: &BestPlan, keyed: &'a Batch, words: &[i64]) -> Vec<&'a Column> {
    let values: Vec<&Column> = value_ids(plan).filter_map(|id| keyed.find(id)).map(Arc::as_ref).collect();
    let is_one_text = only_key(plan, &values).is_some_and(|only| only.storage() == Storage::Text);
    if is_one_text && are_lossless_text_keys(words) { Vec::new() } else { values }
}

/// Returns the column of key values if the join has exactly one equality, and it is a plain `=` rather than IS NOT
/// DISTINCT FROM. That column's 64-bit keys can then serve as the words, without being combined into a hash. Otherwise
/// returns `None`.
fn only_key<'a>(plan: &BestPlan, values: &[&'a Column]) -> Option<&'a Column> {
    let &[only] = values else { return None };
    (plan.equalities[0][0].nulls == NullKey::Drop).then_some(only)
}

/// Evaluates one side of an equality, in a storage type that is the same for both sides.
fn values_of(keys: &[Key; 2], side: Alias, batch: &Batch) -> Result<Arc<Column>> {
    let values = key_values(&keys[side].form, batch)?.column;
    let is_sum = keys.iter().any(|key| matches!(key.form, KeyForm::Sum { .. }));
    let may_differ = is_sum || keys[0].form.exprs()[0].ty.storage() != keys[1].form.exprs()[0].ty.storage();
    Ok(if may_differ { Dictionary::widened(Arc::unwrap_or_clone(values)).into() } else { values })
}

fn words_of(plan: &BestPlan, values: &[&Column], rows: usize) -> Vec<i64> {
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
