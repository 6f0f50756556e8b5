//! The aggregates of a GROUP BY, sorted by how they are computed; and a table of groups for them.

use std::collections::BTreeMap;

use super::distinct::Distinct;
use crate::column::Batch;
use crate::dataflow::runtime::Stage;
use crate::error::Result;
use crate::query::{Aggregate, ColumnId, Expr, Storage};
use crate::totals::{GroupTable, Held, Totals};

pub struct Grouping {
    pub keys: Vec<(ColumnId, Expr)>,
    /// Those that are totals. A DISTINCT one reads the column of its [`Distinct`].
    pub aggregates: Vec<(ColumnId, Aggregate)>,
    pub totals: Totals,
    /// The totals that are not of distinct values.
    pub plain: Totals,
    pub distinct: Vec<Distinct>,
    /// The other aggregates.
    pub others: Vec<(ColumnId, Aggregate)>,
}

pub struct Groups {
    pub table: GroupTable,
    /// For each of [`Grouping::others`].
    pub held: Vec<Held>,
}

fn storages(keys: &[(ColumnId, Expr)]) -> Vec<(ColumnId, Storage)> {
    keys.iter().map(|(id, key)| (*id, key.ty.storage())).collect()
}

impl Grouping {
    pub fn new(keys: &[(ColumnId, Expr)], aggregates: &[(ColumnId, Aggregate)]) -> Self {
        let (mut aggregates, others): (Vec<_>, _) =
            aggregates.iter().cloned().partition(|(_, aggregate)| aggregate.function.is_total());
        let mut distinct = Vec::new();
        for (column, aggregate) in aggregates.iter_mut().filter(|(_, aggregate)| aggregate.distinct) {
            let Some(argument) = &mut aggregate.argument else { continue };
            let argument = std::mem::replace(argument, Expr::column(*column, argument.ty));
            let mut storages = storages(keys);
            storages.push((*column, argument.ty.storage()));
            distinct.push(Distinct { column: *column, argument, storages, totals: Totals::default() });
        }
        let totals = Totals::of(aggregates.iter().map(|(_, aggregate)| aggregate));
        let mut plain = Totals::default();
        let positions: BTreeMap<ColumnId, usize> = distinct.iter().map(|values| values.column).zip(0..).collect();
        for measure in &totals.measures {
            let position = measure.expr.columns().iter().find_map(|id| positions.get(id).copied());
            let owner = position.map_or(&mut plain, |position| &mut distinct[position].totals);
            owner.measures.push(measure.clone());
        }
        Self { keys: keys.to_vec(), aggregates, totals, plain, distinct, others }
    }

    pub fn stage(&self) -> Stage {
        if self.others.is_empty() { Stage::Grouping } else { Stage::HoldingGroups }
    }

    pub fn key_ids(&self) -> Vec<ColumnId> {
        self.keys.iter().map(|(id, _)| *id).collect()
    }

    pub fn no_groups(&self, batch_rows: usize) -> Groups {
        let held = self.others.iter().map(|(_, aggregate)| Held::new(aggregate, batch_rows)).collect();
        Groups { table: GroupTable::new(storages(&self.keys), &self.totals.measures), held }
    }

    /// The keys and the aggregates of groups that have all their rows.
    pub fn result(&self, Groups { table, held }: Groups) -> Result<Batch> {
        let groups = table.finish();
        let mut result = groups.only(&self.key_ids().into_iter().collect());
        let values = self.totals.values(self.aggregates.iter().map(|(_, aggregate)| aggregate), &groups)?;
        for ((id, _), value) in self.aggregates.iter().zip(values) {
            result.set(*id, value);
        }
        for ((id, _), held) in self.others.iter().zip(held) {
            result.set(*id, held.finish(groups.rows)?);
        }
        Ok(result)
    }
}

impl Groups {
    pub fn size(&self) -> u64 {
        self.table.size() + self.held.iter().map(Held::size).sum::<u64>()
    }
}
