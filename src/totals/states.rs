//! The partial results of one aggregate of a GROUP BY that is no total.

use std::sync::Arc;

use super::partials::Partials;
use super::spans::Spans;
use crate::column::{Batch, Column, pick};
use crate::error::Result;
use crate::query::Aggregate;

pub struct AggregateStates {
    pub partials: Partials,
    can_merge: bool,
    is_distinct: bool,
    batches: Vec<Batch>,
    /// Of each row of the batches.
    groups: Vec<u32>,
    bytes: usize,
    /// They are made fewer once there are this many.
    most_rows: usize,
}

impl AggregateStates {
    pub fn new(aggregate: &Aggregate, batch_rows: usize) -> Self {
        Self {
            partials: Partials::new(aggregate),
            can_merge: Partials::can_merge(aggregate),
            is_distinct: aggregate.distinct,
            batches: Vec::new(),
            groups: Vec::new(),
            bytes: 0,
            most_rows: batch_rows,
        }
    }

    /// About the bytes that it takes at most: its rows are copied once to be put together.
    pub fn size(&self) -> u64 {
        (2 * self.bytes + size_of_val(&self.groups[..])) as u64
    }

    /// `count` is the number of groups so far.
    pub fn add(&mut self, mut partials: Batch, groups: &[u32], count: usize) {
        match self.partials.rows_with_values(&partials) {
            Some(rows) => {
                partials = partials.take(&rows);
                self.groups.extend(pick(groups, &rows));
            }
            None => self.groups.extend(groups),
        }
        self.bytes += partials.size();
        self.batches.push(partials);
        if self.groups.len() > self.most_rows.max(2 * count) && (self.can_merge || self.is_distinct) {
            let (fewer, groups) = self.take(count);
            self.most_rows = self.most_rows.max(2 * fewer.rows);
            self.bytes = fewer.size();
            self.batches = vec![fewer];
            self.groups = groups;
        }
    }

    /// All that it holds, in as few rows as can be, and the group of each.
    pub fn take(&mut self, count: usize) -> (Batch, Vec<u32>) {
        let all = Batch::concat(std::mem::take(&mut self.batches));
        let groups = std::mem::take(&mut self.groups);
        self.bytes = 0;
        if all.rows > 0 && self.can_merge {
            return (self.partials.merge(&all, &Spans::Groups(&groups, count)), (0..count as u32).collect());
        }
        if all.rows > 0 && self.is_distinct {
            let rows = self.partials.distinct_rows(&all, &groups);
            return (all.keep(&rows), pick(&groups, &rows));
        }
        (all, groups)
    }

    /// The aggregate of each group.
    pub fn finish(self, count: usize) -> Result<Arc<Column>> {
        self.partials.of_groups(Batch::concat(self.batches), self.groups, count)
    }
}
