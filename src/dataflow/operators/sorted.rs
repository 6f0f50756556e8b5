//! Rows that are held as they came, and picked in order a batch at a time, which spares a second copy of them all.

use std::collections::BTreeSet;
use std::rc::Rc;

use crate::column::{Batch, sort_order};
use crate::dataflow::runtime::{Context, Operator, Outlook, Worker};
use crate::error::{Error, Result};
use crate::query::{ColumnId, SortKey};

#[derive(Default)]
pub struct Sorted {
    pub unsorted: Batch,
    /// `None` if they came in order.
    order: Option<Vec<u32>>,
    /// Further columns, which are in order.
    pub added: Batch,
}

impl Sorted {
    pub fn new(unsorted: Batch, keys: &[SortKey]) -> Result<Self> {
        if u32::try_from(unsorted.rows).is_err() {
            return Err(Error::System("a worker has over 2^32 rows to sort; use more --workers".into()));
        }
        let order = Some(sort_order(&unsorted, keys)).filter(|order| !order.is_sorted());
        Ok(Self { added: Batch::new(unsorted.rows), unsorted, order })
    }

    pub fn rows(&self) -> usize {
        self.unsorted.rows
    }

    /// In order.
    pub fn columns(&self, ids: &BTreeSet<ColumnId>) -> Batch {
        let unsorted = self.unsorted.only(ids);
        self.order.as_ref().map_or_else(|| unsorted.clone(), |order| unsorted.take(order))
    }

    fn slice(&self, rows: std::ops::Range<usize>) -> Batch {
        let mut batch = match &self.order {
            Some(order) => self.unsorted.take(&order[rows.clone()]),
            None => self.unsorted.slice(rows.clone()),
        };
        batch.columns.extend(self.added.slice(rows).columns);
        batch
    }
}

/// Drains the input, and returns this worker's range of the rows.
type Sorter = Box<dyn FnOnce(&mut dyn Operator, &mut Worker) -> Result<Sorted>>;

/// Gives a [`Sorter`]'s rows as one round.
pub struct InOrder {
    pending: Option<(Box<dyn Operator>, Sorter)>,
    outlook: Outlook,
    /// During the round.
    giving: Option<(Sorted, Rc<Context>)>,
    given: usize,
}

impl InOrder {
    pub fn new(input: Box<dyn Operator>, sorter: Sorter) -> Self {
        Self { pending: Some((input, sorter)), outlook: Outlook::default(), giving: None, given: 0 }
    }
}

impl Operator for InOrder {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        let Some((mut input, sorter)) = self.pending.take() else { return Ok(false) };
        self.giving = Some((sorter(&mut *input, worker)?, worker.context.clone()));
        self.outlook.rows = input.outlook().rows;
        Ok(true)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        self.giving.take_if(|(sorted, _)| self.given == sorted.rows());
        let Some((sorted, context)) = &self.giving else { return Ok(None) };
        context.check()?;
        let rows = self.given..sorted.rows().min(self.given.saturating_add(context.task.batch_rows));
        self.given = rows.end;
        Ok(Some(sorted.slice(rows)))
    }

    fn outlook(&self) -> Outlook {
        self.outlook
    }
}
