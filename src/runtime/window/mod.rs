//! Window functions over all the workers.
//!
//! The rows are sorted across the workers, by the PARTITION BY keys and then by the ORDER BY keys. Each row then has a
//! global *position*, and each frame is a range of positions. Each worker has one range of the positions, its *slice*.
//! A partition may span several slices, so that the workers share the work of a large partition. They then borrow from
//! each other the rows that their frames cover.
//!
//! The steps on one worker (sort, find each frame, aggregate over ranges) follow Leis, Kundhikanjana, Kemper and
//! Neumann, "Efficient Processing of Window Functions in Analytical SQL Queries" (2015). They are here rather than in
//! [`crate::exec`] because nearly every step may have to ask another worker for a row.

mod aggregate;
mod calls;
mod excerpt;
mod frames;
mod large;
mod navigation;
mod partitions;
mod positions;
mod ranking;
mod runs;
mod slice;
mod whole;

pub use partitions::start;
