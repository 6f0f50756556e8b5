//! Adds up, over all the workers, the tuples that agree on all but their totals.

use crate::column::Batch;
use crate::dataflow::passes::{Regrouping, Tally};
use crate::dataflow::runtime::{Context, Worker};
use crate::error::Result;
use crate::query::ColumnId;
use crate::spill::{Holding, Pack};
use crate::totals::{GroupTable, Totals};

pub struct Collapser {
    totals: Totals,
    tally: Tally,
    /// The columns that tuples must agree on, once there has been one.
    identity: Option<Vec<ColumnId>>,
    /// About how many they are, which every worker knows.
    identity_count: usize,
}

impl Collapser {
    pub fn new(context: &Context, totals: Totals, identity_count: usize) -> Self {
        Self { totals, identity_count, tally: Tally::new(context, GroupTable::finish), identity: None }
    }

    pub fn add(&mut self, batch: &Batch) -> Result<()> {
        let totals = &self.totals;
        self.identity.get_or_insert_with(|| identity(batch, totals));
        self.tally.add(batch.rows, || GroupTable::like(batch, totals), |table| table.add(batch))
    }

    /// This worker's share of the weighted tuples. All workers must finish at the same point of the query.
    pub fn finish(self, worker: &mut Worker, holding: Holding) -> Result<Vec<Pack>> {
        let batch_rows = worker.context.task.batch_rows;
        let mut spool = worker.context.spool(holding);
        let is_merged = worker.is_alone() && !self.tally.has_overflowed();
        let own = self.tally.finish()?;
        if is_merged {
            Pack::batches(own, batch_rows).try_for_each(|batch| spool.push(batch?))?;
            return spool.finish();
        }
        let mut regrouping =
            Regrouping::new(worker, vec![own], self.identity.unwrap_or_default(), self.identity_count)?;
        while let Some(received) = regrouping.next(worker)? {
            let mut share = None;
            for rows in received.into_iter().flatten() {
                let batch = rows.open_all()?;
                share.get_or_insert_with(|| GroupTable::like(&batch, &self.totals)).add(&batch);
            }
            spool.push(share.map(GroupTable::finish).unwrap_or_default())?;
        }
        spool.finish()
    }
}

fn identity(batch: &Batch, totals: &Totals) -> Vec<ColumnId> {
    let summed = totals.columns();
    let mut identity: Vec<ColumnId> = batch.columns.iter().map(|(id, _)| *id).collect();
    identity.retain(|id| !summed.contains(id));
    identity.sort_unstable();
    identity
}
