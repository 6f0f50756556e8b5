//! An operator for each kind of node.

mod aggregate;
mod best;
mod build;
mod exchange;
mod join;
mod limit;
mod outer;
mod repeat;
mod replay;
mod result;
mod rowwise;
mod scan;
mod sort;
mod sorted;
mod top;
mod turns;
mod union;
mod values;
mod window;

pub use result::write_result;
