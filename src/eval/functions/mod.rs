//! The one table of named functions. To add one, write its row and its kernel in the file of its family.

mod calendar;
mod definition;
mod numbers;
mod text;

use std::sync::LazyLock;

pub use calendar::DatePart;
pub use definition::{Definition, Signature, Typing};

use crate::query::{Expr, Function, FunctionId};

static TABLE: LazyLock<Vec<&Definition>> =
    LazyLock::new(|| [numbers::FUNCTIONS, text::FUNCTIONS, calendar::FUNCTIONS].into_iter().flatten().collect());

pub fn definition(id: FunctionId) -> &'static Definition {
    TABLE[usize::from(id.0)]
}

/// `name` is in lower case.
pub fn function_named(name: &str) -> Option<FunctionId> {
    let position = TABLE.iter().position(|definition| definition.names.contains(&name))?;
    Some(FunctionId(position as u16))
}

pub fn function_names() -> impl Iterator<Item = &'static str> {
    TABLE.iter().flat_map(|definition| definition.names).copied()
}

/// The first name of the function that `expr` calls, and the arguments.
pub fn named_call(expr: &Expr) -> Option<(&'static str, &[Expr])> {
    let (Function::Named(id), arguments) = expr.as_call()? else { return None };
    Some((definition(id).name(), arguments))
}
