//! GROUP BY and DISTINCT: each worker adds up its own rows, then the groups meet by hash and are added again.

use super::scan::ScanOrder;
use crate::column::{Batch, Column, Values};
use crate::dataflow::runtime::{Collector, Operator, Stage, Worker, drain, shuffle_by_hash};
use crate::error::{Error, Result};
use crate::eval::{evaluate, project};
use crate::join::Goal;
use crate::plan::Demand;
use crate::query::{Aggregate, ColumnId, Expr, Storage};
use crate::totals::{GroupTable, Measure, Totals};

/// With more groups than this, it is they rather than the join that memory is blamed on.
const MANY_GROUPS: usize = 1 << 18;

/// The argument of a DISTINCT aggregate. Its values are first made distinct within their groups, over all the workers.
struct DistinctValues {
    column: ColumnId,
    argument: Expr,
    /// The keys and then the value.
    storages: Vec<(ColumnId, Storage)>,
    table: GroupTable,
}

impl DistinctValues {
    fn is_read_by(&self, measure: &Measure) -> bool {
        measure.expr.columns().contains(&self.column)
    }
}

pub struct Grouper {
    keys: Vec<(ColumnId, Expr)>,
    /// A DISTINCT one reads the column of its [`DistinctValues`].
    aggregates: Vec<(ColumnId, Aggregate)>,
    totals: Totals,
    /// The totals that are not of distinct values.
    plain: Totals,
    distinct: Vec<DistinctValues>,
    table: GroupTable,
}

fn storages(keys: &[(ColumnId, Expr)]) -> Vec<(ColumnId, Storage)> {
    keys.iter().map(|(id, key)| (*id, key.ty.storage())).collect()
}

impl Grouper {
    pub fn new(keys: &[(ColumnId, Expr)], aggregates: &[(ColumnId, Aggregate)]) -> Self {
        let mut aggregates = aggregates.to_vec();
        let mut distinct = Vec::new();
        for (column, aggregate) in aggregates.iter_mut().filter(|(_, aggregate)| aggregate.distinct) {
            let Some(argument) = &mut aggregate.argument else { continue };
            let argument = std::mem::replace(argument, Expr::column(*column, argument.ty));
            let mut storages = storages(keys);
            storages.push((*column, argument.ty.storage()));
            let table = GroupTable::new(storages.clone(), []);
            distinct.push(DistinctValues { column: *column, argument, storages, table });
        }
        let totals = Totals::of(aggregates.iter().map(|(_, aggregate)| aggregate));
        let mut plain = totals.clone();
        plain.measures.retain(|measure| !distinct.iter().any(|values| values.is_read_by(measure)));
        let table = GroupTable::new(storages(keys), &totals.measures);
        Self { keys: keys.to_vec(), aggregates, totals, plain, distinct, table }
    }

    /// The order in which it wants a table's rows.
    pub fn scan_order(&self) -> ScanOrder {
        let heeds_order = self.aggregates.iter().any(|(_, aggregate)| aggregate.function.heeds_order());
        if heeds_order { ScanOrder::File } else { ScanOrder::Any }
    }

    /// What it wants from a join beneath it.
    pub fn demand(&self) -> Demand {
        let keys = self.keys.iter().map(|(_, key)| key);
        let columns = Expr::columns_of(keys.chain(self.distinct.iter().map(|values| &values.argument)));
        Demand { totals: self.plain.clone(), ..Demand::of(Goal::Totals, columns) }
    }

    fn add(&mut self, batch: Batch) -> Result<()> {
        let mut batch = self.plain.start(batch, |_| true)?;
        batch.columns.extend(project(&self.keys, &batch)?.columns);
        self.table.add(&batch);
        for values in &mut self.distinct {
            batch.set(values.column, evaluate(&values.argument, &batch)?);
            values.table.assign(&batch);
        }
        Ok(())
    }

    /// Adds each value once to its group, as a row that counts for no other aggregate.
    fn add_distinct(&mut self, values: DistinctValues, worker: &mut Worker) -> Result<()> {
        let DistinctValues { column, storages, table, .. } = values;
        let mut rows = regrouped(worker, "Distinct", table, &storages, &[])?;
        rows.columns.retain(|(id, _)| *id != Totals::WEIGHT);
        let mut rows = self.totals.start(rows, |measure| measure.expr.columns().contains(&column))?;
        rows.set(Totals::WEIGHT, Column::from(Values::Wide(vec![0; rows.rows])));
        self.table.add(&rows);
        Ok(())
    }
}

/// This worker's share of the groups of every worker's `own` table.
fn regrouped(
    worker: &mut Worker,
    name: &str,
    own: GroupTable,
    keys: &[(ColumnId, Storage)],
    measures: &[Measure],
) -> Result<Batch> {
    if worker.is_alone() {
        return Ok(own.finish());
    }
    let ids: Vec<ColumnId> = keys.iter().map(|(id, _)| *id).collect();
    let mut merged = GroupTable::new(keys.to_vec(), measures);
    for batch in shuffle_by_hash(worker, name, &own.finish(), &ids)? {
        merged.add(&batch);
    }
    Ok(merged.finish())
}

impl Collector for Grouper {
    fn collect(mut self, input: &mut dyn Operator, worker: &mut Worker) -> Result<Batch> {
        if let Some((_, other)) = self.aggregates.iter().find(|(_, aggregate)| !aggregate.function.is_total()) {
            return Err(Error::Query(format!("{} is not supported", other.function.name())));
        }
        let process = worker.context.process.clone();
        drain(input, worker, |batch| {
            if self.table.groups() > MANY_GROUPS || !self.distinct.is_empty() {
                process.enter(Stage::Grouping);
            }
            self.add(batch)
        })?;
        process.enter(Stage::Grouping);
        for values in std::mem::take(&mut self.distinct) {
            self.add_distinct(values, worker)?;
        }
        // Without keys there is one group, even of no rows.
        if self.keys.is_empty() && worker.context.number == 0 {
            self.table.assign(&Batch::new(1));
        }
        let groups = regrouped(worker, "Groups", self.table, &storages(&self.keys), &self.totals.measures)?;
        let mut result = groups.only(&self.keys.iter().map(|(id, _)| *id).collect());
        for (id, aggregate) in &self.aggregates {
            result.set(*id, self.totals.value(aggregate, &groups)?);
        }
        Ok(result)
    }
}
