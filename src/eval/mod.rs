//! Evaluates an expression over a batch, a whole column at a time.
//!
//! The operators are in [`evaluate`](mod@evaluate). Every function that is called by name is a row of the table in
//! [`functions`].

mod arithmetic;
mod call;
mod cast;
mod compare;
mod describe;
mod evaluate;
mod functions;
mod key;
mod logic;

pub use cast::{cast, keeps_stored_values};
pub use describe::{describe, describe_conjuncts};
pub use evaluate::{evaluate, filter, may_fail, passing, project};
pub use functions::{DatePart, Signature, Typing, definition, function_named, function_names, named_call};
pub use key::{key_column, key_formula, read_formula};
