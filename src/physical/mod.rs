//! The physical plan: plain data that says how a query runs, and that `explain` prints.
//!
//! A plan is a list of [`Stage`](plan::Stage)s. A stage is a pipeline: a [`StageSource`] produces rows, some
//! [`OperatorSpec`]s transform them a batch at a time, and a [`Distribution`] says which workers the rows then go to.
//! [`lower()`] makes the plan from the rewritten query, once, and every worker gets the same copy.
//!
//! A join's jobs are not in the plan, because they are chosen only when the join's inputs have been read. [`replan`]
//! makes that decision, and every other change to the plan that depends on the data.

mod describe;
mod join;
mod lower;
mod parts;
mod plan;
pub mod replan;
mod task;
mod window;

pub use describe::describe_stages;
pub use join::{OperandRows, PhysicalBestMatch, PhysicalJoin};
pub use lower::lower;
pub use parts::{ChoiceId, Distribution, OperatorSpec, ScanId, ScanOrder, SharedScan, StageId, TableScan, Ties};
pub use plan::StageSource;
pub use task::Task;
pub use window::PhysicalWindow;
