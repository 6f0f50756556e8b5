//! Rows that are held as they came, and picked in order a batch at a time, which spares a second copy of them all.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::column::{Batch, sort_order};
use crate::error::{Error, Result};
use crate::query::{ColumnId, SortKey};
use crate::table::Batches;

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

    /// Those at `places` in the order, so many at a time.
    pub fn into_batches(self, places: Range<usize>, batch_rows: usize) -> Batches {
        let end = places.end;
        Box::new(
            places
                .step_by(batch_rows)
                .map(move |start| Ok(self.slice(start..end.min(start.saturating_add(batch_rows))))),
        )
    }

    fn slice(&self, rows: Range<usize>) -> Batch {
        let mut batch = match &self.order {
            Some(order) => self.unsorted.take(&order[rows.clone()]),
            None => self.unsorted.slice(rows.clone()),
        };
        batch.columns.extend(self.added.slice(rows).columns);
        batch
    }
}
