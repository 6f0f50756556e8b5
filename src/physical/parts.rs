//! The small parts that stages are made of: ids, scans, operators and distributions.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::exec::aggregate::Aggregation;
use crate::query::{ColumnId, Expr, Scan, SortKey};

/// A stage's id is its position in the plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct StageId(pub usize);

/// A *choice* is a point in the plan with two subplans that give the same rows. The primary plan runs, unless one of
/// its joins has too many matches to enumerate. The alternative plan then runs instead. This id names one choice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ChoiceId(pub usize);

impl ChoiceId {
    /// The choice between a query's shared form, as the primary plan, and its inlined form. Other choices are numbered
    /// from 1.
    pub const SHARED_FORM: Self = Self(0);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ScanId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum ScanOrder {
    /// Each worker takes the next unread split whenever it is free, so the rows have no particular order.
    Any,
    /// The first worker reads the first splits, the second worker the next, and so on, so the rows keep the table's
    /// order.
    File,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TableScan {
    pub id: ScanId,
    pub scan: Scan,
    pub order: ScanOrder,
    /// These later scans read the same table. This scan buffers rows for them, so that they need not read the table
    /// again.
    pub shared_with: Vec<SharedScan>,
}

/// A shared scan is a later scan of a table, for which an earlier scan of that table may buffer rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SharedScan {
    pub id: ScanId,
    pub alias: String,
    pub scan: Scan,
    /// If this flag is true, the earlier scan buffers rows for this scan only if both of these hold:
    ///
    /// - The earlier scan already reads all the columns and splits that this scan needs.
    /// - This scan's filters pass few rows. Many rows are better read from the file again than buffered.
    pub is_optional: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum OperatorSpec {
    Filter(Vec<Expr>),
    Project(Vec<(ColumnId, Expr)>),
    /// Adds a column that holds a unique id for each row.
    Number(ColumnId),
    /// Outputs each row `times` times, and numbers the copies in the column `index`.
    Repeat {
        times: Expr,
        index: ColumnId,
    },
    /// Computes the aggregates of each weighted row of a join, as if that row were a whole group. A later aggregation
    /// combines these subtotals.
    Subtotals(Arc<Aggregation>),
    /// Numbers the rows in the order in which they arrive, separately in each process, and keeps the rows in this
    /// range.
    Limit(Range<u64>),
}

/// Says where a range partitioning puts rows that have equal keys.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Ties {
    /// They go to one worker, however many they are.
    Together,
    /// They may be divided among consecutive workers, and keep their order.
    Divided,
}

/// A distribution says which workers receive a stage's output rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Distribution {
    /// Each row stays on the worker that made it.
    Local,
    /// The coordinator gets all the rows.
    Single,
    /// Rows that are equal in these columns go to the same worker.
    Hash(Vec<ColumnId>),
    /// The rows are range-partitioned on these sort keys. The first worker gets the first range, and so on.
    Range(Vec<SortKey>, Ties),
    /// The join or best match that reads the rows chooses their distribution, once it knows their cardinality.
    ByConsumer,
    /// The rows are the query's result. If they are ordered, the first worker's come first, then the second's, and so
    /// on.
    Client { is_ordered: bool },
}
