//! Turns an alias's rows into tuples: filters them, adds their keys, and drops those that cannot match.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::scan::view;
use super::sieve::Sieve;
use crate::column::{Batch, Bounds, Packer, all_valid, key_column, rows_where};
use crate::error::Result;
use crate::plan::Demand;
use crate::query::{ColumnId, Expr, JoinGraph, Key, KeyForm, NullKey, Scan, Storage};
use crate::totals::Totals;

pub struct Keyer {
    scan: Option<Scan>,
    filters: Vec<Expr>,
    keys: Vec<Key>,
    sieves: Vec<Sieve>,
    /// What a tuple carries; and what it does once it is weighted, with the measures that belong to its alias.
    kept: BTreeSet<ColumnId>,
    grouped: BTreeSet<ColumnId>,
    /// The keys that a held tuple leaves to be computed from another column, and the columns that it stores.
    derived: Vec<(Arc<Key>, ColumnId)>,
    stored: BTreeSet<ColumnId>,
    pub own_totals: Totals,
    /// The keys that have been lossy so far.
    pub lossy: BTreeSet<ColumnId>,
}

/// The keys that take less room as a formula: their column is kept anyway, or serves several keys. An integer column that
/// is its own key already shares its memory with it.
fn derivable(keys: &[Key], kept: &BTreeSet<ColumnId>) -> Vec<(Arc<Key>, ColumnId)> {
    let is_own_key = |key: &Key| matches!(&key.form, KeyForm::Ordered(expr) if expr.as_column().is_some() && expr.ty.storage() == Storage::Int);
    let sources: Vec<_> = keys.iter().filter_map(|key| Some((key, key.form.cheap_source()?))).collect();
    let saves =
        |source: ColumnId| kept.contains(&source) || sources.iter().filter(|other| other.1 == source).count() > 1;
    let derived = sources.iter().filter(|(key, source)| !is_own_key(key) && saves(*source));
    derived.map(|&(key, source)| (Arc::new(key.clone()), source)).collect()
}

impl Keyer {
    pub fn new(graph: &JoinGraph, alias: usize, scan: Option<&Scan>, demand: &Demand, sieves: Vec<Sieve>) -> Self {
        let mut keys: Vec<Key> = graph.keys_of(alias).cloned().collect();
        keys.sort_by_key(|key| sieves.iter().all(|sieve| sieve.key != key.column));
        let mut compared = graph.checked_columns();
        compared.extend(keys.iter().map(|key| key.column));
        let mut own_totals = demand.totals.clone();
        own_totals.measures.retain(|measure| Demand::owner(measure, graph) == Some(alias));
        let (kept, grouped) = (&compared | &demand.all_columns(), &compared | &demand.listed(graph));
        let derived = derivable(&keys, &kept);
        let mut stored = kept.clone();
        for (key, source) in &derived {
            stored.remove(&key.column);
            stored.insert(*source);
        }
        Self {
            derived,
            stored,
            scan: scan.cloned(),
            filters: graph.filters[alias].clone(),
            keys,
            sieves,
            kept,
            grouped,
            own_totals,
            lossy: BTreeSet::new(),
        }
    }

    /// For a file, `rows` are as they were read for all its aliases.
    pub fn tuples(&mut self, rows: &Batch) -> Result<Batch> {
        self.keyed(rows, false)
    }

    /// Like [`Self::tuples`], as the [`Self::packer`] takes them.
    pub fn stored(&mut self, rows: &Batch) -> Result<Batch> {
        self.keyed(rows, true)
    }

    pub fn packer(&self, batch_rows: usize) -> Packer {
        Packer::new(batch_rows, self.derived.clone())
    }

    fn keyed(&mut self, rows: &Batch, is_held: bool) -> Result<Batch> {
        let mut batch =
            self.scan.as_ref().map_or_else(|| Ok(rows.clone()), |scan| view(scan, rows))?.filter(&self.filters)?;
        for key in &self.keys {
            // A derived key is needed now only if it may drop tuples or be lossy.
            let can_wait = |(derived, source): &(Arc<Key>, ColumnId)| {
                derived.column == key.column
                    && batch.column(*source).valid.is_none()
                    && !key.form.may_be_lossy()
                    && self.sieves.iter().all(|sieve| sieve.key != key.column)
            };
            if is_held && self.derived.iter().any(can_wait) {
                continue;
            }
            let (column, is_lossy) = key_column(key, &batch)?;
            batch.set(key.column, column);
            self.lossy.extend(is_lossy.then_some(key.column));
            batch = self
                .sieves
                .iter_mut()
                .filter(|sieve| sieve.key == key.column)
                .fold(batch, |batch, sieve| sieve.apply(batch));
        }
        let valid = all_valid(self.keys.iter().filter_map(|key| batch.find(key.column)).map(Arc::as_ref));
        batch = batch.only(if is_held { &self.stored } else { &self.kept });
        Ok(valid.map_or(batch.clone(), |valid| batch.keep(&rows_where(batch.rows, |row| valid[row]))))
    }

    /// The columns on which tuples must agree to become one.
    pub fn identity(&self, tuples: &Batch) -> Batch {
        tuples.only(&self.grouped)
    }

    /// Tuples as a collapser takes them.
    pub fn measured(&self, tuples: Batch) -> Result<Batch> {
        Ok(self.own_totals.start_early(tuples, &|_| true)?.only(&(&self.grouped | &self.own_totals.columns())))
    }

    /// For tuples that have not been seen yet.
    pub fn possibly_lossy(&self) -> impl Iterator<Item = ColumnId> {
        self.keys.iter().filter(|key| key.form.may_be_lossy()).map(|key| key.column)
    }

    /// The ranges that the sieves allow of the columns that are their own keys.
    pub fn ranges(&self) -> impl Iterator<Item = (ColumnId, Bounds)> {
        self.sieves.iter().filter_map(|sieve| match self.keys.iter().find(|key| key.column == sieve.key)? {
            Key { form: KeyForm::Ordered(expr), nulls: NullKey::Drop, .. } => Some((expr.as_column()?, sieve.bounds)),
            _ => None,
        })
    }

    pub fn is_sieved(&self) -> bool {
        !self.sieves.is_empty()
    }
}
