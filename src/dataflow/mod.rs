//! Runs a query on timely workers.
//!
//! Every worker builds the same tree of [`runtime::Operator`]s and pulls its share of the rows through it. Wherever the
//! workers must act together, all take the same step or build the same timely dataflow at the same point. Threads, local processes and a
//! cluster differ only in the allocators that [`run`] is given.
//!
//! | Folder | Its job |
//! |---|---|
//! | [`runtime`] | A worker, what it shares with others, and the ways in which they talk |
//! | [`passes`] | Divides work that exceeds memory into parts that fit |
//! | [`job`] | One of the paper's jobs: partition, route, exchange, local join |
//! | [`block`] | One join: loads its inputs, has it planned, and runs the plan's jobs and merges |
//! | [`operators`] | An operator for each kind of node |

mod block;
mod job;
mod launch;
mod operators;
mod passes;
mod runtime;

pub use launch::{Event, local_allocators, run};
pub use runtime::{Piece, Progress, Task};
