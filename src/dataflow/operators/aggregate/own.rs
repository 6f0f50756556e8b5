//! The groups of one worker's own rows.

use super::plan::{Grouping, Groups};
use crate::column::{Batch, Column, Values};
use crate::dataflow::passes::Gauge;
use crate::dataflow::runtime::Context;
use crate::error::Result;
use crate::spill::{Holding, Pack, Spool};
use crate::totals::Totals;

pub struct OwnGroups<'a> {
    grouping: &'a Grouping,
    batch_rows: usize,
    pub groups: Groups,
    pub gauge: Gauge,
    /// For the groups, and then for the partial results of each aggregate that is no total, with their keys.
    spools: Vec<Spool>,
}

impl<'a> OwnGroups<'a> {
    pub fn new(grouping: &'a Grouping, context: &Context) -> Self {
        let batch_rows = context.task.batch_rows;
        let spools = (0..=grouping.others.len()).map(|_| context.spool(Holding::Groups)).collect();
        Self { grouping, batch_rows, groups: grouping.no_groups(batch_rows), gauge: Gauge::new(context), spools }
    }

    /// `batch` has the keys and the plain measures.
    pub fn add(&mut self, batch: &Batch) -> Result<()> {
        let Groups { table, held } = &mut self.groups;
        let groups = table.add(batch);
        for held in held {
            held.add(held.partials.of_rows(batch.clone())?, &groups, table.groups());
        }
        self.note(batch.rows)
    }

    /// Adds each distinct value to the `totals` of its group, as a row that counts for no other aggregate.
    pub fn add_distinct(&mut self, totals: &Totals, rows: Batch) -> Result<()> {
        let mut rows = totals.start(rows, |_| true)?;
        rows.set(Totals::WEIGHT, Column::from(Values::Wide(vec![0; rows.rows])));
        self.groups.table.add(&rows);
        self.note(rows.rows)
    }

    fn note(&mut self, rows: usize) -> Result<()> {
        if self.gauge.overflows(rows, &self.groups.table, self.groups.size())? {
            self.empty()?;
        }
        Ok(())
    }

    fn empty(&mut self) -> Result<()> {
        let Groups { table, held } = std::mem::replace(&mut self.groups, self.grouping.no_groups(self.batch_rows));
        let groups = table.finish();
        let keys = groups.only(&self.grouping.key_ids().into_iter().collect());
        for (mut held, spool) in held.into_iter().zip(&mut self.spools[1..]) {
            let (partials, of_rows) = held.take(groups.rows);
            let mut rows = keys.take(&of_rows);
            rows.columns.extend(partials.columns);
            self.gauge.store(spool, rows)?;
        }
        self.gauge.store(&mut self.spools[0], groups)
    }

    /// The groups, and then the partial results.
    pub fn finish(mut self) -> Result<Vec<Vec<Pack>>> {
        self.empty()?;
        self.spools.iter_mut().map(Spool::finish).collect()
    }
}
