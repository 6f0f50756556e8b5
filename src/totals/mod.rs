//! Aggregates as weighted rows.
//!
//! A weighted row stands for `weight` rows that agree on its plain columns, and carries their partial sums, minima and
//! maxima. Rows of one table are added by [`GroupTable`]; rows of two joined tables are multiplied by
//! [`Totals::multiply`]. Addition distributes over that product, so rows may be added before they are joined, and a join
//! can be counted without being listed.
//!
//! The other aggregates, and all those over a window's frames, go through [`Partials`].

mod accumulator;
mod group_table;
mod group_totals;
mod measure;
mod mergers;
mod moments;
mod ordered;
mod partials;
mod quantile;
mod repeats;
mod sliding;
mod spans;
mod states;

pub use accumulator::{Accumulator, MeasureKind, add_exact, multiply_exact};
pub use group_table::{GroupTable, hash_rows};
pub use group_totals::{GroupTotals, rows_with_weight};
pub use measure::{Measure, Totals};
pub use ordered::total_weight;
pub use partials::Partials;
pub use quantile::Quantile;
pub use repeats::Repeats;
pub use spans::Spans;
pub use states::AggregateStates;
