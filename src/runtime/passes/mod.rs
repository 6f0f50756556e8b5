//! Divides work that exceeds memory into *passes* that fit.
//!
//! A stage buffers its input, and the workers all-reduce the input's size. If the input fits the memory grant, there is
//! one pass and nothing else happens. Otherwise each worker divides its own rows into spill partitions, using splitters
//! that the coordinator broadcasts. The stage then runs its in-memory algorithm on a few partitions at a time. Rows
//! therefore cross the network only in the pass that uses them, and no operator needs a separate external algorithm.
//!
//! The planner knows the grant too, and its cost for a job or a merge includes the work that the passes would repeat.
//!
//! | Type | For | Each pass has |
//! |---|---|---|
//! | [`BoxPasses`] | Jobs and merges | A box of the inputs' cross product |
//! | [`RangePartitioner`] | Sorts and windows | A range of the keys, or of their hashes |
//! | [`FinalAggregate`] | Groups, distinct values, weighted tuples | A range of hashes |
//!
//! A best match has passes too, but the same [cells](super::best) divide it among them and among the workers.

mod boxes;
mod bucket;
mod bytes_target;
mod condense;
mod final_aggregate;
mod footprint;
mod meter;
mod quantiles;
mod ranges;
mod sampling;
mod shard_key;
mod spill_partition;
mod splitting;

pub use boxes::{BoxInput, BoxPasses};
pub use condense::Condenser;
pub use final_aggregate::FinalAggregate;
pub use footprint::Footprint;
pub use meter::PassMeter;
pub use ranges::{KeyRange, RangeKey, RangePartitioner};
pub use spill_partition::{MeasuredInputs, SpillPartition, measure_inputs};
