//! The argument of a DISTINCT aggregate. Its values are first made distinct within their groups, over all the workers.

use crate::column::{Batch, Column, rows_with};
use crate::dataflow::passes::{Regrouping, Tally};
use crate::dataflow::runtime::{Context, Worker};
use crate::error::Result;
use crate::eval::evaluate;
use crate::query::{ColumnId, Expr, Storage};
use crate::spill::Pack;
use crate::totals::{GroupTable, Totals};

pub struct Distinct {
    pub column: ColumnId,
    pub argument: Expr,
    /// The keys and then the value.
    pub storages: Vec<(ColumnId, Storage)>,
    /// Those that read `column`.
    pub totals: Totals,
}

/// Those that one worker has seen.
pub struct DistinctValues<'a> {
    pub distinct: &'a Distinct,
    tally: Tally,
}

impl Distinct {
    fn table(&self) -> GroupTable {
        GroupTable::new(self.storages.clone(), [])
    }
}

impl<'a> DistinctValues<'a> {
    pub fn new(distinct: &'a Distinct, context: &Context) -> Self {
        Self { distinct, tally: Tally::new(context, GroupTable::into_keys) }
    }

    /// `batch` has the keys. NULL counts for no aggregate, and an outer join may give little else.
    pub fn add(&mut self, batch: &Batch) -> Result<()> {
        let Distinct { column, argument, storages, .. } = self.distinct;
        let mut rows = batch.only(&storages.iter().map(|(id, _)| *id).collect());
        rows.set(*column, evaluate(argument, batch)?);
        if let Some(valid) = &rows.column(*column).clone().valid {
            rows = rows.keep(&rows_with(valid, |is_valid| is_valid));
            rows.set(*column, Column::from(rows.column(*column).values.clone()));
        }
        self.tally.add(rows.rows, || self.distinct.table(), |table| table.assign(&rows))
    }

    /// Gives `take` this worker's share of all the workers' distinct keys and values.
    pub fn finish(self, worker: &mut Worker, mut take: impl FnMut(Batch) -> Result<()>) -> Result<()> {
        let batch_rows = worker.context.task.batch_rows;
        let are_distinct = worker.is_alone() && !self.tally.has_overflowed();
        let own = self.tally.finish()?;
        if are_distinct {
            return Pack::batches(own, batch_rows).try_for_each(|batch| take(batch?));
        }
        let ids = self.distinct.storages.iter().map(|(id, _)| *id).collect();
        let mut regrouping = Regrouping::new(worker, vec![own], ids, self.distinct.storages.len())?;
        while let Some(received) = regrouping.next(worker)? {
            let mut share = self.distinct.table();
            for rows in received.into_iter().flatten() {
                share.assign(&rows.open_all()?);
            }
            share.into_keys().into_chunks(batch_rows).try_for_each(&mut take)?;
        }
        Ok(())
    }
}
