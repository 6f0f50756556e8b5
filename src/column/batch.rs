//! Rows as named columns. Cloning a batch shares its columns.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::by_column::{Twins, find_twins};
use super::{ByColumn, Column};
use crate::query::ColumnId;

/// Rows in a batch from a scan: a few columns of them stay in the second-level cache.
pub const BATCH_ROWS: usize = 16_384;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Batch {
    pub rows: usize,
    pub columns: ByColumn<Arc<Column>>,
}

impl Batch {
    /// Rows with no columns yet.
    pub fn new(rows: usize) -> Self {
        Self { rows, columns: ByColumn::default() }
    }

    pub fn of_column(id: ColumnId, column: impl Into<Arc<Column>>) -> Self {
        let column = column.into();
        Self { rows: column.len(), columns: vec![(id, column)].into() }
    }

    pub fn find(&self, id: ColumnId) -> Option<&Arc<Column>> {
        self.columns.find(id)
    }

    /// A column that the plan put here.
    pub fn column(&self, id: ColumnId) -> &Arc<Column> {
        self.find(id).unwrap_or_else(|| unreachable!("{id:?} is not in the batch"))
    }

    /// A column of keys or row ids.
    pub fn keys(&self, id: ColumnId) -> &[i64] {
        self.column(id).ints()
    }

    /// Adds or replaces a column.
    pub fn set(&mut self, id: ColumnId, column: impl Into<Arc<Column>>) {
        self.columns.set(id, column.into());
    }

    /// Those of `ids` that are here.
    pub fn only(&self, ids: &BTreeSet<ColumnId>) -> Self {
        Self { rows: self.rows, columns: self.columns.iter().filter(|(id, _)| ids.contains(id)).cloned().collect() }
    }

    pub fn size(&self) -> usize {
        self.columns.iter().map(|(_, column)| column.size()).sum()
    }

    pub fn take(&self, rows: &[u32]) -> Self {
        Self { rows: rows.len(), columns: self.columns.map_shared(|column| column.take(rows)) }
    }

    /// Like [`Self::take`] for ascending, distinct `rows`; shares the columns if those are all.
    pub fn keep(&self, rows: &[u32]) -> Self {
        if rows.len() == self.rows { self.clone() } else { self.take(rows) }
    }

    pub fn slice(&self, rows: Range<usize>) -> Self {
        if rows.len() == self.rows {
            self.clone()
        } else {
            Self { rows: rows.len(), columns: self.columns.map_shared(|column| column.slice(rows.clone())) }
        }
    }

    pub fn chunks(&self, most_rows: usize) -> impl Iterator<Item = Self> {
        (0..self.rows).step_by(most_rows).map(move |start| self.slice(start..self.rows.min(start + most_rows)))
    }

    /// Like [`Self::chunks`], for a batch that is not needed afterwards.
    pub fn into_chunks(self, most_rows: usize) -> impl Iterator<Item = Self> {
        let starts = (0..self.rows).step_by(most_rows);
        starts.map(move |start| self.slice(start..self.rows.min(start.saturating_add(most_rows))))
    }

    /// One batch from batches with the same columns. It has no columns if there are none.
    pub fn concat(mut batches: Vec<Self>) -> Self {
        if batches.len() < 2 {
            return batches.pop().unwrap_or_default();
        }
        let mut whole = Self::new(batches.iter().map(|batch| batch.rows).sum());
        for ((id, like), twin) in batches[0].columns.iter().zip(Self::twins_in_all(&batches)) {
            if let Some(twin) = twin {
                whole.columns.push((*id, whole.columns[twin].1.clone()));
                continue;
            }
            let mut column = Column::empty(like.storage());
            column.reserve(whole.rows);
            for batch in &batches {
                column.append(batch.column(*id));
            }
            whole.columns.push((*id, Arc::new(column)));
        }
        whole
    }

    /// For each column of the first of `batches`, an earlier one that is the very same column in all of them.
    pub(super) fn twins_in_all(batches: &[Self]) -> Twins {
        let first = &batches[0].columns;
        let are_twins = |a: usize, b: usize| {
            batches.iter().all(|batch| Arc::ptr_eq(batch.column(first[a].0), batch.column(first[b].0)))
        };
        find_twins(first.len(), |position| Arc::as_ptr(&first[position].1).addr(), are_twins)
    }
}
