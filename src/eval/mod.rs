//! Evaluates an expression over a batch, a whole column at a time; or over [`bounds`].
//!
//! The operators are in [`evaluate`](mod@evaluate). Every function that is called by name is a row of the table in
//! [`functions`].

mod arithmetic;
mod bounds;
mod call;
mod cast;
mod compare;
mod describe;
mod division;
mod evaluate;
mod functions;
mod infinity;
mod key;
mod logic;
mod range;
mod rule;
mod run;

pub use bounds::{Program, Side, implied_limits};
pub use cast::{cast, keeps_stored_values};
pub use describe::{describe, describe_column, describe_conjuncts};
pub use evaluate::{evaluate, filter, may_fail, passing, project};
pub use functions::{
    DatePart, Signature, Typing, call_named, definition, function_named, function_names, is_failed_row_check,
    named_call,
};
pub use key::{KeyMaker, key_formula, key_values, local_key_formula, read_formula, with_null_keys};
pub use range::{Range, Span};
pub use rule::{Lane, at};
pub use run::Run;
