//! Runs the stages of a [physical plan](crate::physical) on the workers.
//!
//! Every worker builds a [`StageRunner`](stage::StageRunner) for each stage, and pulls its share of the result through
//! them. The runners feed the operators of [`crate::exec`], and are the only code that talks to other workers, which
//! they do through [`crate::exchange`]. [`producer`] explains when a runner may do so.
//!
//! | Folder | Its job |
//! |---|---|
//! | [`join`] | Reads a join's inputs, calls the planner, and runs the plan |
//! | [`job`] | Runs one of the paper's jobs: partition, shuffle, local join |
//! | [`merge`] | Merges the outputs of several jobs on their row ids |
//! | [`best`] | Runs a best match |
//! | [`window`] | Computes window functions over rows that are sorted across the workers |
//! | [`passes`] | Divides work that exceeds memory into passes that fit |

mod aggregate;
mod best;
mod broker;
mod brokered_scan;
mod build;
mod choice;
mod even_parts;
mod job;
mod join;
mod launch;
mod limit;
mod locality;
mod materialize;
mod memory_guard;
mod merge;
mod metering;
mod output;
mod passes;
mod producer;
mod questions;
mod result;
mod runtime_filter;
mod scan;
mod shared_scan;
mod shuffle;
mod sort;
mod stage;
mod union;
mod window;
mod work_queue;
mod worker;

pub use broker::Broker;
pub use launch::{Event, run};
pub use questions::{Answer, Answerer, Question};
pub use worker::Piece;
