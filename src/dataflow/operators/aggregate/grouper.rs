//! A GROUP BY, as the operators around it see it.

use super::distinct::DistinctValues;
use super::merging::Merging;
use super::own::OwnGroups;
use super::plan::Grouping;
use crate::column::Batch;
use crate::dataflow::operators::scan::ScanOrder;
use crate::dataflow::passes::Regrouping;
use crate::dataflow::runtime::{Collector, OneRound, Operator, Rounds, Worker, drain};
use crate::error::Result;
use crate::eval::project;
use crate::join::Goal;
use crate::plan::Demand;
use crate::query::{Aggregate, ColumnId, Expr};

/// With more groups than this, it is they rather than the join that memory is blamed on.
const MANY_GROUPS: usize = 1 << 18;

pub struct Grouper(Grouping);

impl Grouper {
    pub fn new(keys: &[(ColumnId, Expr)], aggregates: &[(ColumnId, Aggregate)]) -> Self {
        Self(Grouping::new(keys, aggregates))
    }

    /// The order in which it wants a table's rows.
    pub fn scan_order(&self) -> ScanOrder {
        let heeds_order = self.0.others.iter().any(|(_, aggregate)| aggregate.function.heeds_order());
        if heeds_order { ScanOrder::File } else { ScanOrder::Any }
    }

    /// What it wants from a join beneath it.
    pub fn demand(&self) -> Demand {
        let Grouping { keys, others, distinct, plain, .. } = &self.0;
        let keys = keys.iter().map(|(_, key)| key);
        let others = others.iter().flat_map(|(_, aggregate)| aggregate.exprs());
        let columns = Expr::columns_of(keys.chain(distinct.iter().map(|values| &values.argument)).chain(others));
        Demand { totals: plain.clone(), ..Demand::of(Goal::Totals, columns) }
    }

    /// Takes each row, with its weight, as a group of its own. All the aggregates are plain totals.
    pub fn subtotals(&self, batch: Batch) -> Result<Batch> {
        let Grouping { keys, aggregates, totals, .. } = &self.0;
        let batch = totals.as_groups(totals.start(batch, |_| true)?);
        let mut result = project(keys, &batch)?;
        let values = totals.values(aggregates.iter().map(|(_, aggregate)| aggregate), &batch)?;
        for ((id, _), value) in aggregates.iter().zip(values) {
            result.set(*id, value);
        }
        Ok(result)
    }

    fn own_groups(&self, input: &mut dyn Operator, worker: &mut Worker) -> Result<OwnGroups<'_>> {
        let (grouping, context) = (&self.0, worker.context.clone());
        let mut own = OwnGroups::new(grouping, &context);
        let mut distinct: Vec<_> =
            grouping.distinct.iter().map(|values| DistinctValues::new(values, &context)).collect();
        drain(input, worker, |batch| {
            if own.groups.table.groups() > MANY_GROUPS || !distinct.is_empty() || !grouping.others.is_empty() {
                context.process.enter(grouping.stage());
            }
            let mut batch = grouping.plain.start(batch, |_| true)?;
            batch.columns.extend(project(&grouping.keys, &batch)?.columns);
            own.add(&batch)?;
            distinct.iter_mut().try_for_each(|values| values.add(&batch))
        })?;
        context.process.enter(grouping.stage());
        for values in distinct {
            let totals = &values.distinct.totals;
            values.finish(worker, |rows| own.add_distinct(totals, rows))?;
        }
        // Without keys there is one group, even of no rows.
        if grouping.keys.is_empty() && context.number == 0 {
            own.groups.table.assign(&Batch::new(1));
        }
        Ok(own)
    }
}

impl Collector for Grouper {
    fn collect(self, input: &mut dyn Operator, worker: &mut Worker) -> Result<Box<dyn Rounds>> {
        let own = self.own_groups(input, worker)?;
        if worker.is_alone() && !own.gauge.has_overflowed() {
            let batches = self.0.result(own.groups)?.into_chunks(worker.context.task.batch_rows);
            return Ok(OneRound::of(Box::new(batches.map(Ok)), Some(own.gauge.into_memory())));
        }
        let inputs = own.finish()?;
        let regrouping = match self.0.keys.is_empty() && self.0.others.is_empty() {
            true => Regrouping::at_once(&worker.context, inputs, Vec::new()),
            false => Regrouping::new(worker, inputs, self.0.key_ids(), self.0.keys.len())?,
        };
        Ok(Box::new(Merging { grouping: self.0, regrouping }))
    }
}
