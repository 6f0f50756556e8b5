//! Runs one join: an inner join of any number of inputs, an [`outer`] join, or a mark join for EXISTS or IN.
//!
//! The inputs are [`load`]ed first, and the join is then planned from their exact sizes and uniform samples. An OR may
//! be split into several joins with disjoint results, the [`branches`]. If all the inputs are [`held`], which means
//! read to their end and buffered, the branches run in turn, and [`schedule`] runs the jobs of each. If one input is
//! far larger than the others, it [`stream`]s through all the branches at once.

mod branches;
mod feed;
mod held;
mod inner;
mod intake;
mod last_step;
mod load;
mod matches;
mod operands;
mod outer;
mod ranks;
mod schedule;
mod stream;

use std::sync::Arc;

pub use operands::OperandRunner;

use self::inner::InnerJoin;
use self::outer::OuterJoin;
use super::producer::Producer;
use super::worker::Worker;
use crate::physical::PhysicalJoin;
use crate::query::JoinKind;

/// Returns the producer of a join's rows. `operands` has one entry per alias.
pub fn join(worker: &Worker, plan: Arc<PhysicalJoin>, operands: Vec<OperandRunner>) -> Box<dyn Producer> {
    match plan.kind {
        JoinKind::Inner => Box::new(InnerJoin::new(plan, operands)),
        _ => Box::new(OuterJoin::new(worker, plan, operands)),
    }
}
