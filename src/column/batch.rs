//! Rows as named columns. Cloning a batch shares its columns.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::eval::true_rows;
use super::{Column, evaluate, pick};
use crate::error::Result;
use crate::query::{ColumnId, Expr};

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

    /// One batch from batches with the same columns. It has no columns if there are none.
    pub fn concat(batches: Vec<Self>) -> Self {
        Self::concat_ranges(&batches.iter().map(|batch| (batch, 0..batch.rows)).collect::<Vec<_>>())
    }

    pub fn concat_ranges(parts: &[(&Self, Range<usize>)]) -> Self {
        let first = match parts {
            [] => return Self::default(),
            [(only, rows)] => return only.slice(rows.clone()),
            [(first, _), ..] => first,
        };
        let mut whole = Self::new(parts.iter().map(|(_, rows)| rows.len()).sum());
        for (id, like) in &first.columns {
            let is_twin = |earlier: ColumnId| {
                parts.iter().all(|(batch, _)| Arc::ptr_eq(batch.column(earlier), batch.column(*id)))
            };
            let twin = whole.columns.iter().find(|(earlier, _)| is_twin(*earlier)).map(|(_, column)| column.clone());
            let column = twin.unwrap_or_else(|| {
                let mut column = Column::empty(like.storage());
                column.reserve(whole.rows);
                parts.iter().for_each(|(batch, rows)| column.append_range(batch.column(*id), rows.clone()));
                Arc::new(column)
            });
            whole.columns.push((*id, column));
        }
        whole
    }

    /// The rows for which every condition is true. Each condition sees only the rows that passed the earlier ones.
    pub fn passing(&self, conditions: &[Expr]) -> Result<Vec<u32>> {
        let mut rows: Option<Vec<u32>> = None;
        for condition in conditions {
            rows = Some(match rows {
                None => true_rows(condition, self)?,
                Some(rows) => {
                    let passed = true_rows(condition, &self.only(&condition.columns()).keep(&rows))?;
                    pick(&rows, &passed)
                }
            });
        }
        Ok(rows.unwrap_or_else(|| (0..self.rows as u32).collect()))
    }

    pub fn filter(&self, conditions: &[Expr]) -> Result<Self> {
        Ok(if conditions.is_empty() { self.clone() } else { self.keep(&self.passing(conditions)?) })
    }

    pub fn project(&self, columns: &[(ColumnId, Expr)]) -> Result<Self> {
        let columns = columns.iter().map(|(id, expr)| Ok((*id, evaluate(expr, self)?))).collect::<Result<_>>()?;
        Ok(Self { rows: self.rows, columns })
    }
}
