//! GROUP BY and DISTINCT: each worker adds up its own rows, then the groups meet by hash and are added again.

use super::scan::ScanOrder;
use crate::column::{BATCH_ROWS, Batch, Column, Values, rows_with};
use crate::dataflow::runtime::{Collector, Operator, Stage, Worker, drain, shuffle_by_hash};
use crate::error::Result;
use crate::eval::{evaluate, project};
use crate::join::Goal;
use crate::plan::Demand;
use crate::query::{Aggregate, ColumnId, Expr, Storage};
use crate::totals::{GroupTable, Held, Measure, Totals};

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
    /// `batch` has the keys. NULL counts for no aggregate, and an outer join may give little else.
    fn add(&mut self, batch: &Batch) -> Result<()> {
        let mut rows = batch.only(&self.storages.iter().map(|(id, _)| *id).collect());
        rows.set(self.column, evaluate(&self.argument, batch)?);
        if let Some(valid) = &rows.column(self.column).clone().valid {
            rows = rows.keep(&rows_with(valid, |is_valid| is_valid));
            rows.set(self.column, Column::from(rows.column(self.column).values.clone()));
        }
        self.table.assign(&rows);
        Ok(())
    }

    /// This worker's share of all the workers' distinct keys and values.
    fn own_share(self, worker: &mut Worker) -> Result<Batch> {
        let own = self.table.into_keys();
        if worker.is_alone() {
            return Ok(own);
        }
        let ids: Vec<ColumnId> = self.storages.iter().map(|(id, _)| *id).collect();
        let received = shuffle_by_hash(worker, &own, &ids)?;
        drop(own);
        let mut share = GroupTable::new(self.storages, []);
        for batch in received {
            share.assign(&batch);
        }
        Ok(share.into_keys())
    }

    fn is_read_by(&self, measure: &Measure) -> bool {
        measure.expr.columns().contains(&self.column)
    }
}

pub struct Grouper {
    keys: Vec<(ColumnId, Expr)>,
    /// Those that are totals. A DISTINCT one reads the column of its [`DistinctValues`].
    aggregates: Vec<(ColumnId, Aggregate)>,
    totals: Totals,
    /// The totals that are not of distinct values.
    plain: Totals,
    distinct: Vec<DistinctValues>,
    /// The other aggregates.
    others: Vec<(ColumnId, Aggregate)>,
    table: GroupTable,
}

fn storages(keys: &[(ColumnId, Expr)]) -> Vec<(ColumnId, Storage)> {
    keys.iter().map(|(id, key)| (*id, key.ty.storage())).collect()
}

impl Grouper {
    pub fn new(keys: &[(ColumnId, Expr)], aggregates: &[(ColumnId, Aggregate)]) -> Self {
        let (mut aggregates, others): (Vec<_>, _) =
            aggregates.iter().cloned().partition(|(_, aggregate)| aggregate.function.is_total());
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
        Self { keys: keys.to_vec(), aggregates, totals, plain, distinct, others, table }
    }

    /// The order in which it wants a table's rows.
    pub fn scan_order(&self) -> ScanOrder {
        let heeds_order = self.others.iter().any(|(_, aggregate)| aggregate.function.heeds_order());
        if heeds_order { ScanOrder::File } else { ScanOrder::Any }
    }

    /// What it wants from a join beneath it.
    pub fn demand(&self) -> Demand {
        let keys = self.keys.iter().map(|(_, key)| key);
        let others = self.others.iter().flat_map(|(_, aggregate)| aggregate.exprs());
        let columns = Expr::columns_of(keys.chain(self.distinct.iter().map(|values| &values.argument)).chain(others));
        Demand { totals: self.plain.clone(), ..Demand::of(Goal::Totals, columns) }
    }

    /// Takes each row, with its weight, as a group of its own. All the aggregates are plain totals.
    pub fn subtotals(&self, batch: Batch) -> Result<Batch> {
        let batch = self.totals.as_groups(self.totals.start(batch, |_| true)?);
        let mut result = project(&self.keys, &batch)?;
        for (id, aggregate) in &self.aggregates {
            result.set(*id, self.totals.value(aggregate, &batch)?);
        }
        Ok(result)
    }

    fn add(&mut self, batch: Batch, held: &mut [Held]) -> Result<()> {
        let mut batch = self.plain.start(batch, |_| true)?;
        batch.columns.extend(project(&self.keys, &batch)?.columns);
        let groups = self.table.add(&batch);
        for held in held {
            held.add(held.partials.of_rows(batch.clone())?, &groups, self.table.groups());
        }
        for values in &mut self.distinct {
            values.add(&batch)?;
        }
        Ok(())
    }

    /// Adds each value once to its group, as a row that counts for no other aggregate.
    fn add_distinct(&mut self, values: DistinctValues, worker: &mut Worker) -> Result<()> {
        let column = values.column;
        for rows in values.own_share(worker)?.chunks(BATCH_ROWS) {
            let mut rows = self.totals.start(rows, |measure| measure.expr.columns().contains(&column))?;
            rows.set(Totals::WEIGHT, Column::from(Values::Wide(vec![0; rows.rows])));
            self.table.add(&rows);
        }
        Ok(())
    }
}

/// This worker's share of the groups of every worker's `own` table.
fn regrouped(
    worker: &mut Worker,
    own: GroupTable,
    keys: &[(ColumnId, Storage)],
    measures: &[Measure],
) -> Result<GroupTable> {
    if worker.is_alone() {
        return Ok(own);
    }
    let ids: Vec<ColumnId> = keys.iter().map(|(id, _)| *id).collect();
    let mut merged = GroupTable::new(keys.to_vec(), measures);
    for batch in shuffle_by_hash(worker, &own.finish(), &ids)? {
        merged.add(&batch);
    }
    Ok(merged)
}

/// Sends the partial results to the owners of their groups, which have them in `merged`. `own` has the keys of this
/// worker's groups.
fn regroup_held(worker: &mut Worker, held: &mut Held, own: &Batch, merged: &mut GroupTable) -> Result<()> {
    let ids: Vec<ColumnId> = own.columns.iter().map(|(id, _)| *id).collect();
    let (partials, groups) = held.take(own.rows);
    let mut rows = own.take(&groups);
    rows.columns.extend(partials.columns);
    // Ties go by the order in which the rows came, which a shuffle keeps.
    let received = shuffle_by_hash(worker, &rows, &ids)?;
    drop(rows);
    for mut batch in received {
        let groups = merged.assign(&batch);
        batch.columns.retain(|(id, _)| !ids.contains(id));
        held.add(batch, &groups, merged.groups());
    }
    Ok(())
}

impl Collector for Grouper {
    fn collect(mut self, input: &mut dyn Operator, worker: &mut Worker) -> Result<Batch> {
        let process = worker.context.process.clone();
        let batch_rows = worker.context.task.batch_rows;
        let mut held: Vec<Held> = self.others.iter().map(|(_, aggregate)| Held::new(aggregate, batch_rows)).collect();
        drain(input, worker, |batch| {
            if self.table.groups() > MANY_GROUPS || !self.distinct.is_empty() || !held.is_empty() {
                process.enter(Stage::Grouping);
            }
            self.add(batch, &mut held)
        })?;
        process.enter(Stage::Grouping);
        for values in std::mem::take(&mut self.distinct) {
            self.add_distinct(values, worker)?;
        }
        // Without keys there is one group, even of no rows.
        if self.keys.is_empty() && worker.context.number == 0 {
            self.table.assign(&Batch::new(1));
        }
        let own_keys = (!held.is_empty() && !worker.is_alone()).then(|| self.table.keys_from(0));
        let mut merged = regrouped(worker, self.table, &storages(&self.keys), &self.totals.measures)?;
        if let Some(own_keys) = own_keys {
            held.iter_mut().try_for_each(|held| regroup_held(worker, held, &own_keys, &mut merged))?;
        }
        let groups = merged.finish();
        let mut result = groups.only(&self.keys.iter().map(|(id, _)| *id).collect());
        for (id, aggregate) in &self.aggregates {
            result.set(*id, self.totals.value(aggregate, &groups)?);
        }
        for ((id, _), held) in self.others.iter().zip(held) {
            result.set(*id, held.finish(groups.rows)?);
        }
        Ok(result)
    }
}
