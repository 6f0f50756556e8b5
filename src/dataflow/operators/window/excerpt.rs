//! Some neighbouring rows of a partition that exceeds memory, and what is known of the rest.

use std::collections::BTreeMap;
use std::ops::Range;

use super::line::Position;
use crate::column::Batch;
use crate::query::ColumnId;

/// What stands for a chunk of the partition where it is not loaded.
#[derive(Default)]
pub struct Digest {
    pub rows: Range<Position>,
    /// The groups of peers that start in it.
    pub groups: i64,
    /// By call: one partial result for all its rows.
    pub partials: BTreeMap<ColumnId, Batch>,
}

pub struct Excerpt<'a> {
    /// Those that are loaded.
    pub rows: Range<Position>,
    /// Those whose results are given. The others are there for their frames to reach.
    pub wanted: Range<Position>,
    pub partition: Range<Position>,
    /// From the first of the first row's peers to the last of the last row's.
    pub peers: Range<Position>,
    /// Of the chunks on each side. There are none if no call needs them.
    pub before: &'a [Digest],
    pub after: &'a [Digest],
}

impl Excerpt<'_> {
    pub fn has_rows_before(&self) -> bool {
        self.partition.start < self.rows.start
    }

    pub fn has_rows_after(&self) -> bool {
        self.rows.end < self.partition.end
    }
}
