//! An operator for each kind of node.

mod aggregate;
mod build;
mod exchange;
mod join;
mod limit;
mod outer;
mod result;
mod rowwise;
mod scan;
mod sort;
mod sorted;
mod turns;
mod union;
mod window;

pub use result::write_result;
