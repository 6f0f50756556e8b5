//! GROUP BY and DISTINCT: each worker adds up its own rows, then the groups meet by hash and are added again.

use super::outer::Above;
use super::process::Stage;
use super::runner::{Flow, Runner, Sink};
use crate::column::{Batch, Column, Values, evaluate};
use crate::error::Result;
use crate::join::Goal;
use crate::plan::Demand;
use crate::query::{Aggregate, ColumnId, Expr, JoinKind, Node};
use crate::totals::{GroupTable, Totals};

/// With more groups than this, it is they rather than the join that memory is blamed on.
const MANY_GROUPS: usize = 1 << 18;

/// The argument of a DISTINCT aggregate. Its values are first made distinct within their groups, over all the workers.
struct DistinctValues {
    column: ColumnId,
    argument: Expr,
    table: GroupTable,
}

fn weightless(mut batch: Batch) -> Batch {
    batch.set(Totals::WEIGHT, Column::from(Values::Wide(vec![0; batch.rows])));
    batch
}

impl Runner {
    pub fn aggregate(
        &mut self,
        input: &Node,
        keys: &[(ColumnId, Expr)],
        aggregates: &[(ColumnId, Aggregate)],
        sink: Sink,
    ) -> Result<()> {
        let key_ids: Vec<ColumnId> = keys.iter().map(|(id, _)| *id).collect();
        let key_storages = || keys.iter().map(|(id, key)| (*id, key.ty.storage()));
        let with_value = |column: ColumnId, argument: &Expr| {
            GroupTable::new(key_storages().chain([(column, argument.ty.storage())]), [])
        };
        let (mut aggregates, mut distinct) = (aggregates.to_vec(), Vec::new());
        for (column, aggregate) in aggregates.iter_mut().filter(|(_, aggregate)| aggregate.distinct) {
            if let Some(argument) = &mut aggregate.argument {
                let argument = std::mem::replace(argument, Expr::column(*column, argument.ty));
                distinct.push(DistinctValues { column: *column, table: with_value(*column, &argument), argument });
            }
        }
        let totals = Totals::of(aggregates.iter().map(|(_, aggregate)| aggregate));
        let mut plain = totals.clone();
        plain.measures.retain(|measure| distinct.iter().all(|values| !measure.expr.columns().contains(&values.column)));
        let columns =
            Expr::columns_of(keys.iter().map(|(_, key)| key).chain(distinct.iter().map(|values| &values.argument)));
        let (mut table, process) = (GroupTable::new(key_storages(), &totals.measures), self.context.process.clone());
        let mut add = |batch: Batch| {
            if batch.rows > 0 {
                let mut batch = plain.start(batch, |_| true)?;
                batch.columns.extend(batch.project(keys)?.columns);
                table.add(&batch);
                if table.groups() > MANY_GROUPS || !distinct.is_empty() {
                    process.enter(Stage::Grouping);
                }
                for values in &mut distinct {
                    batch.set(values.column, evaluate(&values.argument, &batch)?);
                    values.table.assign(&batch);
                }
            }
            Ok(Flow::More)
        };
        let demand = Demand { totals: plain.clone(), ..Demand::of(Goal::Totals, columns) };
        match input {
            Node::Join(join) if join.kind == JoinKind::Inner => self.inner_join(join, &demand, &mut add)?,
            Node::Join(join) => self.outer_join(join, Above::Totals(&demand), &mut add)?,
            _ => self.execute(input, &mut add)?,
        }
        self.context.process.enter(Stage::Grouping);
        for DistinctValues { column, argument, table: own } in distinct {
            let mut merged = with_value(column, &argument);
            self.shuffle_by_hash("Distinct", &own.finish(), &[&key_ids[..], &[column]].concat())?
                .iter()
                .for_each(|batch| merged.add(batch));
            let mut values = merged.finish();
            values.columns.retain(|(id, _)| *id != Totals::WEIGHT);
            table.add(&weightless(totals.start(values, |measure| measure.expr.columns().contains(&column))?));
        }
        if keys.is_empty() && self.context.number == 0 {
            table.assign(&Batch::new(1));
        }
        let mut groups = table.finish();
        if self.worker.peers() > 1 {
            let mut merged = GroupTable::new(key_storages(), &totals.measures);
            self.shuffle_by_hash("Groups", &groups, &key_ids)?.iter().for_each(|batch| merged.add(batch));
            groups = merged.finish();
        }
        let mut result = groups.only(&key_ids.iter().copied().collect());
        for (id, aggregate) in &aggregates {
            result.set(*id, totals.value(aggregate, &groups)?);
        }
        self.emit(&result, sink)
    }
}
