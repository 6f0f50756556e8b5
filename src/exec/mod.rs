//! Operators: batches go in, and batches come out.
//!
//! Nothing here sends, receives or waits, and nothing here knows that there are other workers. The stage runner in
//! [`crate::runtime`] feeds these operators and moves their output between workers.
//!
//! An operator that transforms each batch as it arrives implements [`Operator`], and runs in a [`Pipeline`]. A blocking
//! operator, such as a [`PartialAggregate`](aggregate::PartialAggregate), must see all its input first, so it has an
//! `add` and a `finish` method instead.

pub mod aggregate;
pub mod best;
mod context;
pub mod join;
mod limit;
mod pipeline;
mod process;
mod progress;
mod repartition;
mod repeat;
mod row_ids;
pub mod scan;
mod size;
pub mod sort;
mod values;

pub use context::Context;
pub use limit::{Limit, rows_within};
pub use pipeline::{Map, Operator, Pipeline};
pub use process::ProcessState;
pub use progress::{Activity, Pass, Progress};
pub use repartition::{cut_packs_at, cut_packs_evenly, partition_packs, rows_in_parts};
pub use repeat::Repeat;
pub use row_ids::RowIds;
pub use size::GlobalSize;
pub use values::{series, values};
