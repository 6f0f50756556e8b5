//! Aggregates as weighted rows.
//!
//! A weighted row stands for `weight` rows that agree on its plain columns, and carries their partial sums, minima and
//! maxima. Rows of one table are added by [`GroupTable`]; rows of two joined tables are multiplied by
//! [`Totals::multiply`]. Addition distributes over that product, so rows may be added before they are joined, and a join
//! can be counted without being listed.

mod accumulator;
mod group_table;
mod measure;

pub use accumulator::{Accumulator, MeasureKind, add_exact};
pub use group_table::{Collapser, GroupTable, hash_rows};
pub use measure::{Measure, Totals};
