//! The one table of named functions. To add one, write its row, its kernel and its bounds in the file of its family.

pub mod allowance;
mod bits;
mod calendar;
mod calendar_bounds;
mod date_part;
mod definition;
mod differences;
mod instants;
mod internal;
mod moving;
mod number_bounds;
mod numbers;
mod one_row;
mod patterns;
mod re2;
mod rounding;
mod row;
mod shaping;
mod similarity;
mod strftime;
mod strptime;
mod text;
mod time_format;
mod zones;

use std::sync::LazyLock;

pub use date_part::DatePart;
pub use definition::{Definition, Signature, Typing};
pub use internal::RUN;
pub use number_bounds::Power;
pub use one_row::is_failed_row_check;

use crate::query::{Expr, Function, FunctionId, Type};

static TABLE: LazyLock<Vec<&Definition>> = LazyLock::new(|| {
    let families = [
        numbers::FUNCTIONS,
        rounding::FUNCTIONS,
        bits::FUNCTIONS,
        text::FUNCTIONS,
        shaping::FUNCTIONS,
        similarity::FUNCTIONS,
        patterns::FUNCTIONS,
        calendar::FUNCTIONS,
        differences::FUNCTIONS,
        moving::FUNCTIONS,
        zones::FUNCTIONS,
        strftime::FUNCTIONS,
        strptime::FUNCTIONS,
        internal::FUNCTIONS,
        one_row::FUNCTIONS,
    ];
    families.into_iter().flatten().collect()
});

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

/// A call that a rewrite makes, with arguments of the right types.
pub fn call_named(name: &str, arguments: Vec<Expr>, ty: Type) -> Expr {
    let id = function_named(name).unwrap_or_else(|| unreachable!("{name} is in the table"));
    Expr::call(Function::Named(id), arguments, ty)
}
