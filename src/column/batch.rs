//! Rows as named columns. Cloning a batch shares its columns.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::Column;
use crate::query::ColumnId;

/// Rows in a batch from a scan: a few columns of them stay in the second-level cache.
pub const BATCH_ROWS: usize = 16_384;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Batch {
    pub rows: usize,
    pub columns: Vec<(ColumnId, Arc<Column>)>,
}

impl Batch {
    /// Rows with no columns yet.
    pub fn new(rows: usize) -> Self {
        Self { rows, columns: Vec::new() }
    }

    pub fn find(&self, id: ColumnId) -> Option<&Arc<Column>> {
        self.columns.iter().find(|(known, _)| *known == id).map(|(_, column)| column)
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
        self.columns.retain(|(known, _)| *known != id);
        self.columns.push((id, column.into()));
    }

    /// Those of `ids` that are here.
    pub fn only(&self, ids: &BTreeSet<ColumnId>) -> Self {
        Self { rows: self.rows, columns: self.columns.iter().filter(|(id, _)| ids.contains(id)).cloned().collect() }
    }

    pub fn size(&self) -> usize {
        self.columns.iter().map(|(_, column)| column.size()).sum()
    }

    /// Applies `change` once to each column, however many ids share it, as a key and its integer column do.
    fn map(&self, rows: usize, mut change: impl FnMut(usize, &Column) -> Column) -> Self {
        let mut mapped = Self::new(rows);
        for (position, (id, column)) in self.columns.iter().enumerate() {
            let new = match self.twin_of(position) {
                Some(twin) => mapped.columns[twin].1.clone(),
                None => Arc::new(change(position, column)),
            };
            mapped.columns.push((*id, new));
        }
        mapped
    }

    /// The earlier position of the very same column.
    pub(super) fn twin_of(&self, position: usize) -> Option<usize> {
        self.columns[..position].iter().position(|(_, earlier)| Arc::ptr_eq(earlier, &self.columns[position].1))
    }

    pub fn take(&self, rows: &[u32]) -> Self {
        self.map(rows.len(), |_, column| column.take(rows))
    }

    /// Like [`Self::take`] for ascending, distinct `rows`; shares the columns if those are all.
    pub fn keep(&self, rows: &[u32]) -> Self {
        if rows.len() == self.rows { self.clone() } else { self.take(rows) }
    }

    pub fn slice(&self, rows: Range<usize>) -> Self {
        if rows.len() == self.rows {
            self.clone()
        } else {
            self.map(rows.len(), |_, column| column.slice(rows.clone()))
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
        for (id, like) in &batches[0].columns {
            let is_twin =
                |earlier: ColumnId| batches.iter().all(|batch| Arc::ptr_eq(batch.column(earlier), batch.column(*id)));
            if let Some((_, twin)) = whole.columns.iter().find(|(earlier, _)| is_twin(*earlier)) {
                whole.columns.push((*id, twin.clone()));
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
}
