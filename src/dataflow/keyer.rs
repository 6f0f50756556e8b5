//! Turns an alias's rows into tuples: filters them, adds their keys, and drops those that cannot match.

use std::collections::BTreeSet;

use super::scan::view;
use super::sieve::Sieve;
use crate::column::{Batch, all_valid, key_column, rows_where};
use crate::error::Result;
use crate::plan::Demand;
use crate::query::{ColumnId, Expr, JoinGraph, Key, KeyForm, NullKey, Scan};
use crate::table::Bounds;
use crate::totals::Totals;

pub struct Keyer {
    scan: Option<Scan>,
    filters: Vec<Expr>,
    keys: Vec<Key>,
    sieves: Vec<Sieve>,
    /// What a tuple carries; and what it does once it is weighted, with the measures that belong to its alias.
    kept: BTreeSet<ColumnId>,
    grouped: BTreeSet<ColumnId>,
    pub own_totals: Totals,
    /// The keys that have been lossy so far.
    pub lossy: BTreeSet<ColumnId>,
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
        Self {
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
        let mut batch =
            self.scan.as_ref().map_or_else(|| Ok(rows.clone()), |scan| view(scan, rows))?.filter(&self.filters)?;
        for key in &self.keys {
            let (column, is_lossy) = key_column(key, &batch)?;
            batch.set(key.column, column);
            self.lossy.extend(is_lossy.then_some(key.column));
            batch = self
                .sieves
                .iter_mut()
                .filter(|sieve| sieve.key == key.column)
                .fold(batch, |batch, sieve| sieve.apply(batch));
        }
        let valid = all_valid(self.keys.iter().map(|key| &**batch.column(key.column)));
        batch = batch.only(&self.kept);
        Ok(valid.map_or(batch.clone(), |valid| batch.keep(&rows_where(batch.rows, |row| valid[row]))))
    }

    /// The columns on which tuples must agree to become one.
    pub fn identity(&self, tuples: &Batch) -> Batch {
        tuples.only(&self.grouped)
    }

    /// Tuples as a collapser takes them.
    pub fn measured(&self, tuples: Batch) -> Result<Batch> {
        Ok(self.own_totals.start(tuples, |_| true)?.only(&(&self.grouped | &self.own_totals.columns())))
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
