//! Runs a best match, such as an as-of or a nearest-neighbour join.
//!
//! A best match is not one of the paper's jobs. A row's best partner may be any partner with the same equality key, so
//! bounds alone cannot cut the hypercube in advance. It runs in one of two ways:
//!
//! - [`broadcast`]: each process indexes all the partners, and the probe rows stream past that index. This is the way
//!   in one process, and in several if the partners are few beside the probe rows.
//! - [`partitioned`]: both sides are cut into [`cells`] by key, and by time or space. A probe row searches its own cell,
//!   and then only the cells that may hold a better partner. This is also the way if the partners exceed memory.

mod broadcast;
mod cells;
mod partitioned;
mod producer;
mod round;

pub use producer::BestMatch;
