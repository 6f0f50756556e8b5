//! Finds each row's best partners without enumerating all its matches. This is a top-k join, of which as-of joins and
//! nearest-neighbour joins are special cases. Nothing in this folder depends on the workers or the exchange.
//!
//! The partners are the build side, and the rows that search for them are the *probes*. A *score* is one ORDER BY key
//! of the match. An *axis* is a key of the partners that inequalities compare with the probe, as `b.t` is in
//! `b.t <= a.t`. A *check* is a residual predicate, which is evaluated on candidate pairs. A *group* is the set of
//! partners with equal equality keys (see [`groups`]). The groups are indexed in one of two ways:
//!
//! - If the scores order the partners by the only axis, as in an as-of join, each group is sorted, and a probe's best
//!   partners are adjacent. See [`runs`].
//! - Otherwise each group is a k-d tree of the [`forest`]. A branch-and-bound [`search`] skips the nodes whose bounds
//!   cannot beat the [`top_k`] so far. If the first score is a Euclidean or Manhattan distance, a faster search in
//!   [`nearest`] runs first and answers most probes.
//!
//! Partners that are too many for one index are divided into *cells* by a [`CellTree`], and a [`CellMap`] tells which
//! cells a probe must search. A few partners of each cell are copied to every worker as [`Landmarks`].

mod ball;
mod bounder;
mod cell_map;
mod cell_tree;
mod collisions;
mod context;
mod fences;
mod forest;
mod geometry;
mod groups;
mod index;
mod landmarks;
mod limits;
mod metric;
mod nearest;
mod pairs;
mod plan;
mod runs;
mod score;
mod scorer;
mod search;
mod top_k;
mod walker;

pub use cell_map::{CellBounds, CellMap};
pub use cell_tree::CellTree;
pub use geometry::Geometry;
pub use groups::EqualityGroups;
pub use index::{Matcher, PartnerIndex};
pub use landmarks::Landmarks;
pub use plan::BestPlan;
