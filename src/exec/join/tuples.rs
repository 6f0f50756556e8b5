//! Turns an alias's rows into tuples: it filters them, adds their join keys, and drops those that cannot match.
//!
//! Each side of each comparison is evaluated once per row, into a 64-bit key that preserves the order of the values.
//! The partitioners and the join loops therefore need not know about SQL types.
//!
//! A *derived* key is computed from a single *source* column, as `t + 200` is from `t`. To save memory, it is not
//! stored in a pack, but is recomputed from its source when needed.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::runtime_filter::RuntimeFilter;
use crate::column::{Batch, Bounds, Dictionary, Formula, TextPool, all_valid, rows_where};
use crate::error::Result;
use crate::eval::{self, KeyMaker, key_formula};
use crate::exec::context::Context;
use crate::plan::Demand;
use crate::query::{Alias, ColumnId, Expr, JoinGraph, Key, KeyForm, NullKey, Storage};
use crate::spill::{Holding, Spool};

/// A `TupleSpec` holds the settings that the tuple makers of all the aliases of one join share.
#[derive(Clone, Copy)]
pub struct TupleSpec<'a> {
    pub graph: &'a JoinGraph,
    pub demand: &'a Demand,
    pub key_pool: Option<&'a Arc<TextPool>>,
}

pub struct TupleMaker {
    filters: Vec<Expr>,
    /// The keys that have a runtime filter come first, so that the other keys are computed for fewer rows.
    keys: Vec<Key>,
    runtime_filters: Vec<RuntimeFilter>,
    key_maker: KeyMaker,
    /// A tuple carries these columns and keys.
    kept: BTreeSet<ColumnId>,
    /// The formulas that compute the derived keys.
    derived: Vec<Arc<Formula>>,
    /// A tuple in a pack stores these columns and keys: `kept`, with each derived key replaced by its source column.
    stored: BTreeSet<ColumnId>,
    /// These keys may have given two different values the same code in the rows seen so far.
    pub lossy: BTreeSet<ColumnId>,
}

/// Chooses which keys to derive rather than store, and returns their formulas. Deriving a key saves memory if its
/// source column is kept anyway, or if several keys have that same source.
fn derivable(keys: &[Key], kept: &BTreeSet<ColumnId>, has_key_pool: bool) -> Vec<Arc<Formula>> {
    // With a pool, a text's key is its code, which no formula gives.
    let keys = keys.iter().filter(|key| !has_key_pool || !matches!(key.form, KeyForm::Hashed(_)));
    let formulas: Vec<(&Key, Formula)> = keys.filter_map(|key| Some((key, key_formula(key)?))).collect();
    let sources: Vec<ColumnId> = formulas.iter().map(|(_, formula)| formula.source).collect();
    let saves =
        |source: ColumnId| kept.contains(&source) || sources.iter().filter(|&&other| other == source).count() > 1;
    let derived = formulas.into_iter().filter(|(key, formula)| own_column(key).is_none() && saves(formula.source));
    derived.map(|(_, formula)| Arc::new(formula)).collect()
}

/// Returns the integer column whose values serve unchanged as `key`, or `None` if there is no such column. The key and
/// that column share their memory.
fn own_column(key: &Key) -> Option<ColumnId> {
    match &key.form {
        KeyForm::Ordered(expr) if expr.ty.storage() == Storage::Int => expr.as_column(),
        _ => None,
    }
}

impl TupleMaker {
    pub fn new(spec: TupleSpec, alias: Alias, runtime_filters: Vec<RuntimeFilter>) -> Self {
        let TupleSpec { graph, demand, key_pool } = spec;
        let kept = &graph.compared_columns() | &demand.all_columns();
        let keys = graph.keys_of(alias).cloned().collect();
        Self::of(graph.filters[alias].clone(), keys, runtime_filters, kept, KeyMaker::new(&[], key_pool.cloned()))
    }

    /// Returns a maker that converts the tuples that were loaded for a join into tuples for `branch`, a variant of that
    /// join. The variant is either one branch of a split OR, or the same join with some lossy keys replaced by their
    /// ranks in `dictionaries`. Returns `None` if the tuples need no change.
    pub fn refining(
        spec: TupleSpec,
        branch: &JoinGraph,
        alias: Alias,
        dictionaries: &[Arc<Dictionary>],
    ) -> Option<Self> {
        let TupleSpec { graph: base, demand, key_pool } = spec;
        let filters = branch.filters[alias][base.filters[alias].len()..].to_vec();
        let keys: Vec<Key> = branch.keys_of(alias).skip(base.keys_of(alias).count()).cloned().collect();
        let kept = &(&branch.compared_columns() | &demand.all_columns()) | &demand.totals.columns();
        let differs = !filters.is_empty() || !keys.is_empty();
        let key_maker = KeyMaker::new(dictionaries, key_pool.cloned());
        differs.then(|| Self::of(filters, keys, Vec::new(), kept, key_maker))
    }

    fn of(
        filters: Vec<Expr>,
        mut keys: Vec<Key>,
        runtime_filters: Vec<RuntimeFilter>,
        kept: BTreeSet<ColumnId>,
        key_maker: KeyMaker,
    ) -> Self {
        keys.sort_by_key(|key| runtime_filters.iter().all(|filter| filter.key != key.column));
        let derived = derivable(&keys, &kept, key_maker.has_pool());
        let mut stored = kept.clone();
        for formula in &derived {
            stored.remove(&formula.column);
            stored.insert(formula.source);
        }
        Self { filters, keys, runtime_filters, key_maker, kept, derived, stored, lossy: BTreeSet::new() }
    }

    pub fn tuples(&mut self, rows: Batch) -> Result<Batch> {
        let keyed = self.keyed(rows, |_, _, _| false)?;
        Ok(self.matchable(&keyed, &self.kept))
    }

    /// Turns rows into tuples without their derived keys, which is the form that [`Self::spool`] expects.
    pub fn stored(&mut self, rows: Batch) -> Result<Batch> {
        let keyed = self.keyed(rows, Self::can_wait)?;
        Ok(self.matchable(&keyed, &self.stored))
    }

    pub fn spool(&self, context: &Context) -> Spool {
        context.spool(Holding::JoinInputs).deriving(self.derived.clone())
    }

    fn keyed(&mut self, rows: Batch, is_skipped: fn(&Self, &Key, &Batch) -> bool) -> Result<Batch> {
        let mut batch = eval::filter(&self.filters, rows)?;
        self.key_maker.forget_rows();
        for key in &self.keys {
            if is_skipped(self, key, &batch) {
                continue;
            }
            let found = self.key_maker.column(key, &batch)?;
            batch.set(key.column, found.column);
            if found.is_lossy {
                self.lossy.insert(key.column);
            }
            for filter in self.runtime_filters.iter_mut().filter(|filter| filter.key == key.column) {
                batch = filter.apply(batch);
                self.key_maker.forget_rows();
            }
        }
        Ok(batch)
    }

    /// Returns true if computing `key` for `batch` can be postponed. All of these must hold:
    ///
    /// - The key is derived.
    /// - It cannot drop a tuple: its source column has no NULLs, and no runtime filter tests it.
    /// - It cannot be lossy, or is already known to be.
    fn can_wait(&self, key: &Key, batch: &Batch) -> bool {
        let Some(formula) = self.derived.iter().find(|formula| formula.column == key.column) else { return false };
        let is_filtered = self.runtime_filters.iter().any(|filter| filter.key == key.column);
        let may_turn_lossy = key.form.may_be_lossy() && !self.lossy.contains(&key.column);
        batch.column(formula.source).valid.is_none() && !may_turn_lossy && !is_filtered
    }

    /// Drops the tuples that have a NULL key, since they cannot match, and returns the others projected to `columns`.
    fn matchable(&self, keyed: &Batch, columns: &BTreeSet<ColumnId>) -> Batch {
        let keys = self.keys.iter().filter_map(|key| keyed.find(key.column));
        match all_valid(keys.map(Arc::as_ref)) {
            Some(valid) => keyed.only(columns).keep(&rows_where(keyed.rows, |row| valid[row])),
            None => keyed.only(columns),
        }
    }

    /// Returns the keys that might be lossy in rows that have not been read yet.
    pub fn possibly_lossy(&self) -> impl Iterator<Item = ColumnId> {
        self.keys.iter().filter(|key| key.form.may_be_lossy()).map(|key| key.column)
    }

    /// Returns the column and the allowed range of each runtime filter whose key is a plain column. A scan uses these
    /// ranges to skip splits.
    pub fn ranges(&self) -> impl Iterator<Item = (ColumnId, Bounds)> {
        self.runtime_filters.iter().filter_map(|filter| {
            match self.keys.iter().find(|key| key.column == filter.key)? {
                Key { form: KeyForm::Ordered(expr), nulls: NullKey::Drop, .. } => {
                    Some((expr.as_column()?, filter.bounds))
                }
                _ => None,
            }
        })
    }
}
