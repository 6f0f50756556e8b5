//! The ids of columns, and the ranges that keep the engine's own columns apart from a query's.

use serde::{Deserialize, Serialize};

/// A column id names one column throughout a query, whichever node made it.
///
/// The query's own columns are numbered from 0, and a join's keys and row ids follow those.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ColumnId(pub u32);

/// Each kind of column that the engine adds to a batch has its own range of ids, far above those of any query.
#[derive(Clone, Copy)]
pub enum ReservedColumns {
    /// An operator drops these columns before it gives its rows. A window's computed sort key is one.
    Temporary = 1,
    /// The partitioner sorts an input by this coordinate of a formula.
    Coordinate,
    /// Rows are sorted by this column to bring together the states of each group.
    Group,
    /// These columns hold the state of an aggregate that is not a total.
    AggregateState,
    Weight,
    /// These columns hold partial totals.
    Measure,
    /// A range partitioning breaks ties by this column.
    Position,
}

impl ReservedColumns {
    const IDS_PER_RANGE: u32 = 1 << 28;

    /// Returns the id at `position` in this range.
    pub const fn id(self, position: u32) -> ColumnId {
        ColumnId(self as u32 * Self::IDS_PER_RANGE + position)
    }
}
