//! GROUP BY and DISTINCT: each worker adds up its own rows, then the groups meet by hash and are added again.

mod distinct;
mod grouper;
mod merging;
mod own;
mod plan;

pub use grouper::Grouper;
