//! The final dataflow of a plan of several jobs: merges their weighted rows of ids with differential joins, then takes each
//! row to the workers that hold its tuples, which add their columns.
//!
//! Two jobs merge on the ids of all the aliases that they share, so a merged row names one tuple of each and satisfies the
//! conditions of both. All of it is a join on equal ids, of the jobs' rows and of the tuples that are fetched. So where
//! those exceed memory, it is cut into boxes as a job is.

mod collection;
mod fetch;
mod merger;
mod owners;
mod packing;
mod passes;
mod semijoins;

pub use merger::Merger;
pub use owners::Owners;
pub use passes::Merges;
