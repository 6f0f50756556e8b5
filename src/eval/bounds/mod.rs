//! Evaluates a condition over bounds rather than values.
//!
//! The largest parts of the condition that read only one side are its *coordinates*. Given a range for each, a [`Program`]
//! tells whether the condition is never, always or maybe true. Given one row of a side, it can also be run backwards, to
//! the [`limit`]s that a coordinate of the other side must lie within.

mod arithmetic;
mod limit;
mod logic;
mod program;
mod solve;
#[cfg(test)]
mod tests;

pub use limit::{Limiter, implied_limits};
pub use program::{Program, Side};
