//! Divides work that exceeds memory into *passes* that fit.
//!
//! An operator spools its input, and the workers agree on its size. If it fits, there is one pass and nothing else happens.
//! Otherwise each worker deals its own rows into piles by splitters that all share, and the operator runs as it would in
//! memory on a few piles at a time. So rows cross the network only in the pass that uses them, and no algorithm has a
//! second form for the disk.
//!
//! | Divider | For | Each pass has |
//! |---|---|---|
//! | [`Boxes`] | Jobs and merges | A box of the inputs' cross product |
//! | [`Divider`] | Sorts, windows, best matches | A range of the keys, or of their hashes |
//! | [`Regrouping`] | Groups | A range of hashes, which it brings to their owners |

mod boxes;
mod bucket;
mod condense;
mod cuboid;
mod deal;
mod footprint;
mod gauge;
mod meter;
mod pile;
mod ranges;
mod regroup;
mod splitters;
mod splitting;

pub use boxes::Boxes;
pub use bucket::{Link, Place};
pub use condense::Condenser;
pub use cuboid::Boxed;
pub use footprint::Footprint;
pub use gauge::{Gauge, Tally};
pub use meter::Meter;
pub use pile::{Extent, Measured, Pile, measure};
pub use ranges::{Divider, Range, RangeKey};
pub use regroup::Regrouping;
