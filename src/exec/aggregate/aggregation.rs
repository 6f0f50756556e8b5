//! The aggregates of a GROUP BY, classified by how they are computed.
//!
//! A *total* (count, sum, min, max, or an aggregate derived from them) needs one value per group, and a join can
//! compute it without enumerating its matches. For a total over DISTINCT values, the values are deduplicated first. Any
//! other aggregate is *stateful*: it keeps its own state per group. For a holistic aggregate, such as a median, that
//! state is all of the group's values. In this file, *keys* are the expressions of the GROUP BY, and a *group* is the
//! set of rows with equal keys.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::groups::{GroupLayout, PartialGroups};
use crate::column::{Batch, Column, Values, rows_with};
use crate::error::Result;
use crate::eval::{evaluate, project};
use crate::exec::progress::Activity;
use crate::join::Goal;
use crate::plan::Demand;
use crate::query::{Aggregate, ColumnId, Expr, Storage};
use crate::totals::Totals;

#[derive(Debug, Serialize, Deserialize)]
pub struct Aggregation {
    pub keys: Vec<(ColumnId, Expr)>,
    /// The aggregates that are totals. In a total such as `sum(DISTINCT x)`, the argument `x` is replaced by a
    /// reference to the column that will hold its deduplicated values; see [`DistinctArgument`].
    totalled: Vec<(ColumnId, Aggregate)>,
    /// `totals` holds the measures of all the aggregates in `totalled`.
    totals: Totals,
    /// `plain` holds only the measures that are computed from every row, rather than from distinct values.
    plain: Totals,
    pub distinct: Vec<DistinctArgument>,
    /// These aggregates are not totals.
    pub stateful: Vec<(ColumnId, Aggregate)>,
}

/// A `DistinctArgument` is the argument of a DISTINCT total. Its values are deduplicated within each group before they
/// are aggregated.
#[derive(Debug, Serialize, Deserialize)]
pub struct DistinctArgument {
    column: ColumnId,
    argument: Expr,
    /// The in-memory type of each column by which values are deduplicated: the GROUP BY keys, and then `column`.
    storages: Vec<(ColumnId, Storage)>,
    /// `totals` holds the measures that read `column`.
    totals: Totals,
}

fn storages(keys: &[(ColumnId, Expr)]) -> Vec<(ColumnId, Storage)> {
    keys.iter().map(|(id, key)| (*id, key.ty.storage())).collect()
}

impl Aggregation {
    pub fn new(keys: &[(ColumnId, Expr)], aggregates: &[(ColumnId, Aggregate)]) -> Self {
        let (mut totalled, stateful): (Vec<_>, _) =
            aggregates.iter().cloned().partition(|(_, aggregate)| aggregate.function.is_total());
        let mut distinct = Vec::new();
        for (column, aggregate) in totalled.iter_mut().filter(|(_, aggregate)| aggregate.distinct) {
            let Some(argument) = &mut aggregate.argument else { continue };
            let argument = std::mem::replace(argument, Expr::column(*column, argument.ty));
            let mut storages = storages(keys);
            storages.push((*column, argument.ty.storage()));
            distinct.push(DistinctArgument { column: *column, argument, storages, totals: Totals::default() });
        }
        let totals = Totals::of(totalled.iter().map(|(_, aggregate)| aggregate));
        let mut plain = Totals::default();
        let positions: BTreeMap<ColumnId, usize> = distinct.iter().map(|values| values.column).zip(0..).collect();
        for measure in &totals.measures {
            let position = measure.expr.columns().iter().find_map(|id| positions.get(id).copied());
            let owner = position.map_or(&mut plain, |position| &mut distinct[position].totals);
            owner.measures.push(measure.clone());
        }
        Self { keys: keys.to_vec(), totalled, totals, plain, distinct, stateful }
    }

    pub fn key_ids(&self) -> Vec<ColumnId> {
        self.keys.iter().map(|(id, _)| *id).collect()
    }

    /// Returns the output columns of the aggregates, in the order in which the binder created them.
    pub fn aggregate_ids(&self) -> Vec<ColumnId> {
        let mut ids: Vec<ColumnId> = self.totalled.iter().chain(&self.stateful).map(|(id, _)| *id).collect();
        ids.sort_unstable();
        ids
    }

    /// Returns true if an aggregate's result depends on the order of its rows, as that of `string_agg` does.
    pub fn heeds_order(&self) -> bool {
        self.stateful.iter().any(|(_, aggregate)| aggregate.function.heeds_order())
    }

    pub fn activity(&self) -> Activity {
        if self.stateful.is_empty() { Activity::Grouping } else { Activity::HoldingGroups }
    }

    /// Returns the columns and totals that a join must output if it feeds this aggregation directly.
    pub fn demand(&self) -> Demand {
        let keys = self.keys.iter().map(|(_, key)| key);
        let distinct = self.distinct.iter().map(|values| &values.argument);
        let stateful = self.stateful.iter().flat_map(|(_, aggregate)| aggregate.exprs());
        let columns = Expr::columns_of(keys.chain(distinct).chain(stateful));
        Demand { totals: self.plain.clone(), ..Demand::of(Goal::Totals, columns) }
    }

    pub fn layout(&self) -> GroupLayout {
        if self.totalled.is_empty() && self.stateful.is_empty() && !self.keys.is_empty() {
            return GroupLayout::Distinct(storages(&self.keys));
        }
        let stateful = self.stateful.iter().map(|(_, aggregate)| aggregate.clone()).collect();
        GroupLayout::Aggregates { keys: storages(&self.keys), totals: self.totals.clone(), stateful }
    }

    /// Prepares an input batch for aggregation, by adding columns for the GROUP BY keys and for the measures. The
    /// measures of DISTINCT totals are left out, because they are computed after deduplication.
    pub fn prepare(&self, batch: Batch) -> Result<Batch> {
        let mut batch = self.plain.start(batch, |_| true)?;
        batch.columns.extend(project(&self.keys, &batch)?.columns);
        Ok(batch)
    }

    /// Returns one row per group, with its keys and the final values of its aggregates. All input rows must have been
    /// added to `groups`.
    pub fn result(&self, groups: PartialGroups) -> Result<Batch> {
        let totals = groups.table.finish();
        let keys = totals.only(&self.key_ids().into_iter().collect());
        let mut result = self.with_totals(keys, &totals)?;
        for ((id, _), states) in self.stateful.iter().zip(groups.states) {
            result.set(*id, states.finish(totals.rows)?);
        }
        Ok(result)
    }

    /// Returns the keys and the aggregates of each weighted row, treating that row as a group of its own. Call it only
    /// if every aggregate is a total and none is DISTINCT.
    pub fn subtotals(&self, batch: Batch) -> Result<Batch> {
        let totals = self.totals.as_groups(self.totals.start(batch, |_| true)?);
        self.with_totals(project(&self.keys, &totals)?, &totals)
    }

    fn with_totals(&self, mut result: Batch, totals: &Batch) -> Result<Batch> {
        let values = self.totals.values(self.totalled.iter().map(|(_, aggregate)| aggregate), totals)?;
        for ((id, _), value) in self.totalled.iter().zip(values) {
            result.set(*id, value);
        }
        Ok(result)
    }
}

impl DistinctArgument {
    pub fn layout(&self) -> GroupLayout {
        GroupLayout::Distinct(self.storages.clone())
    }

    /// Returns the GROUP BY keys and the argument of each row in a [prepared](Aggregation::prepare) batch. Rows whose
    /// argument is NULL are dropped, because no aggregate counts them, and they may be most of an outer join's output.
    pub fn values(&self, batch: &Batch) -> Result<Batch> {
        let mut rows = batch.only(&self.storages.iter().map(|(id, _)| *id).collect());
        rows.set(self.column, evaluate(&self.argument, batch)?);
        if let Some(valid) = &rows.column(self.column).clone().valid {
            rows = rows.keep(&rows_with(valid, |is_valid| is_valid));
            rows.set(self.column, Column::from(rows.column(self.column).values.clone()));
        }
        Ok(rows)
    }

    /// Adds this aggregate's measures to the deduplicated `values`, so that they can be added to the same groups as the
    /// input rows. Their weight is 0, so that other totals, such as `count(*)`, ignore them.
    pub fn measured(&self, values: Batch) -> Result<Batch> {
        let mut rows = self.totals.start(values, |_| true)?;
        rows.set(Totals::WEIGHT, Column::from(Values::Wide(vec![0; rows.rows])));
        Ok(rows)
    }
}
