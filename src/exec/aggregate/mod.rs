//! Hash aggregation in two phases: each thread aggregates its own rows, and the partial groups are merged after a
//! shuffle.
//!
//! The [`PartialAggregate`] serves GROUP BY, DISTINCT, and the collapsing of a join's tuples into weighted ones.

mod aggregation;
mod groups;
mod partial;
mod selection;

pub use aggregation::Aggregation;
pub use groups::{GroupLayout, PartialGroups};
pub use partial::PartialAggregate;
pub use selection::Pivots;
