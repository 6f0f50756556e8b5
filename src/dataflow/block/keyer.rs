//! Turns an alias's rows into tuples: filters them, adds their keys, and drops those that cannot match.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::request::Request;
use super::sieve::Sieve;
use crate::column::{Batch, Bounds, Dictionary, Formula, all_valid, rows_where};
use crate::dataflow::runtime::Context;
use crate::error::Result;
use crate::eval::{self, KeyMaker, key_formula};
use crate::query::{ColumnId, Expr, JoinGraph, Key, KeyForm, NullKey, Storage};
use crate::spill::{Holding, Spool};

pub struct Keyer {
    filters: Vec<Expr>,
    /// Those that are sieved come first, so that the others are computed for fewer rows.
    keys: Vec<Key>,
    sieves: Vec<Sieve>,
    maker: KeyMaker,
    /// What a tuple carries.
    kept: BTreeSet<ColumnId>,
    /// The keys that a held tuple leaves to be computed from another column, and the columns that it stores.
    derived: Vec<Arc<Formula>>,
    stored: BTreeSet<ColumnId>,
    /// The keys that have been lossy so far.
    pub lossy: BTreeSet<ColumnId>,
}

/// The keys that take less room as a formula: their column is kept anyway, or serves several keys.
fn derivable(keys: &[Key], kept: &BTreeSet<ColumnId>) -> Vec<Arc<Formula>> {
    let formulas: Vec<(&Key, Formula)> = keys.iter().filter_map(|key| Some((key, key_formula(key)?))).collect();
    let sources: Vec<ColumnId> = formulas.iter().map(|(_, formula)| formula.source).collect();
    let saves =
        |source: ColumnId| kept.contains(&source) || sources.iter().filter(|&&other| other == source).count() > 1;
    let derived = formulas.into_iter().filter(|(key, formula)| own_column(key).is_none() && saves(formula.source));
    derived.map(|(_, formula)| Arc::new(formula)).collect()
}

/// The integer column that is this key, and so shares its memory with it.
fn own_column(key: &Key) -> Option<ColumnId> {
    match &key.form {
        KeyForm::Ordered(expr) if expr.ty.storage() == Storage::Int => expr.as_column(),
        _ => None,
    }
}

impl Keyer {
    pub fn new(request: &Request, alias: usize, sieves: Vec<Sieve>) -> Self {
        let Request { graph, demand, .. } = request;
        let kept = &graph.compared_columns() | &demand.all_columns();
        let keyer = Self::of(graph.filters[alias].clone(), graph.keys_of(alias).cloned().collect(), sieves, kept);
        Self { maker: KeyMaker::new(&[], request.key_pool.clone()), ..keyer }
    }

    /// For the tuples of `base`, to make them those of one of its variants. `None` if they are that already.
    pub fn refining(
        request: &Request,
        base: &JoinGraph,
        variant: &JoinGraph,
        alias: usize,
        dictionaries: &[Arc<Dictionary>],
    ) -> Option<Self> {
        let demand = &request.demand;
        let filters = variant.filters[alias][base.filters[alias].len()..].to_vec();
        let keys: Vec<Key> = variant.keys_of(alias).skip(base.keys_of(alias).count()).cloned().collect();
        let kept = &(&variant.compared_columns() | &demand.all_columns()) | &demand.totals.columns();
        let differs = !filters.is_empty() || !keys.is_empty();
        let maker = KeyMaker::new(dictionaries, request.key_pool.clone());
        differs.then(|| Self { maker, ..Self::of(filters, keys, Vec::new(), kept) })
    }

    fn of(filters: Vec<Expr>, mut keys: Vec<Key>, sieves: Vec<Sieve>, kept: BTreeSet<ColumnId>) -> Self {
        keys.sort_by_key(|key| sieves.iter().all(|sieve| sieve.key != key.column));
        let derived = derivable(&keys, &kept);
        let mut stored = kept.clone();
        for formula in &derived {
            stored.remove(&formula.column);
            stored.insert(formula.source);
        }
        Self { filters, keys, sieves, maker: KeyMaker::default(), kept, derived, stored, lossy: BTreeSet::new() }
    }

    pub fn tuples(&mut self, rows: Batch) -> Result<Batch> {
        let keyed = self.keyed(rows, |_, _, _| false)?;
        Ok(self.matchable(&keyed, &self.kept))
    }

    /// Like [`Self::tuples`], as the [`Self::spool`] takes them.
    pub fn stored(&mut self, rows: Batch) -> Result<Batch> {
        let keyed = self.keyed(rows, Self::can_wait)?;
        Ok(self.matchable(&keyed, &self.stored))
    }

    pub fn spool(&self, context: &Context) -> Spool {
        context.spool(Holding::JoinInputs).deriving(self.derived.clone())
    }

    fn keyed(&mut self, rows: Batch, is_skipped: fn(&Self, &Key, &Batch) -> bool) -> Result<Batch> {
        let mut batch = eval::filter(&self.filters, rows)?;
        self.maker.forget_rows();
        for key in &self.keys {
            if is_skipped(self, key, &batch) {
                continue;
            }
            let found = self.maker.column(key, &batch)?;
            batch.set(key.column, found.column);
            if found.is_lossy {
                self.lossy.insert(key.column);
            }
            for sieve in self.sieves.iter_mut().filter(|sieve| sieve.key == key.column) {
                batch = sieve.apply(batch);
                self.maker.forget_rows();
            }
        }
        Ok(batch)
    }

    /// A derived key is needed now only if it may drop tuples or be lossy.
    fn can_wait(&self, key: &Key, batch: &Batch) -> bool {
        let Some(formula) = self.derived.iter().find(|formula| formula.column == key.column) else { return false };
        let is_sieved = self.sieves.iter().any(|sieve| sieve.key == key.column);
        batch.column(formula.source).valid.is_none() && !key.form.may_be_lossy() && !is_sieved
    }

    /// `columns` of the tuples that have no NULL key.
    fn matchable(&self, keyed: &Batch, columns: &BTreeSet<ColumnId>) -> Batch {
        let keys = self.keys.iter().filter_map(|key| keyed.find(key.column));
        match all_valid(keys.map(Arc::as_ref)) {
            Some(valid) => keyed.only(columns).keep(&rows_where(keyed.rows, |row| valid[row])),
            None => keyed.only(columns),
        }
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
}
