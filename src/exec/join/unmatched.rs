//! Outputs the unmatched or marked rows of an outer or mark join's preserved input.
//!
//! A *preserved* input is one whose rows are output even if they have no match. A *mark join*, which serves EXISTS and
//! IN, outputs every preserved row with a *mark*: a Boolean column that says whether the row has a match.

use std::collections::BTreeSet;

use super::match_set::MatchBitmap;
use crate::column::{Batch, Column, rows_where};
use crate::error::Result;
use crate::exec::context::Context;
use crate::query::{ColumnId, JoinKind};
use crate::table::Batches;

/// `SettledRows` iterates over preserved rows that are *settled*, which means that all their matches have been found.
pub struct SettledRows {
    rows: Batches,
    matched: MatchBitmap,
    next_position: usize,
}

impl SettledRows {
    pub fn new(rows: Batches, matched: MatchBitmap) -> Self {
        Self { rows, matched, next_position: 0 }
    }

    /// Returns the next batch of the join's result, or `None` when no rows are left. A mark join outputs every row with
    /// its mark. An outer join outputs the unmatched rows, with NULL in the other input's columns.
    pub fn next(&mut self, kind: JoinKind, output: &BTreeSet<ColumnId>, context: &Context) -> Result<Option<Batch>> {
        let Some(mut batch) = self.rows.next().transpose()? else { return Ok(None) };
        let first = self.next_position;
        self.next_position += batch.rows;
        let is_matched = |row: usize| self.matched.has(first + row);
        if let JoinKind::Mark(mark) = kind {
            let marks: Vec<i64> = (0..batch.rows).map(|row| is_matched(row).into()).collect();
            batch.set(mark, Column::from(marks));
        } else {
            batch = batch.keep(&rows_where(batch.rows, |row| !is_matched(row)));
        }
        for &id in output {
            if batch.find(id).is_none() {
                batch.set(id, context.nulls(id, batch.rows));
            }
        }
        Ok(Some(batch.only(output)))
    }
}
