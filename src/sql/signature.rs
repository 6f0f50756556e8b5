//! Fits the arguments of a call to its row of the table of functions.

use super::conversion::{Typed, coerce, is_string_literal, named};
use super::typing;
use crate::eval::{Signature, Typing, definition, function_named};
use crate::query::{Expr, Type};

/// `name` is that of some function. If the table lacks it, it is a shorthand that does not take these arguments.
pub fn from_table(name: &str, arguments: Vec<Expr>) -> Typed {
    let typing = function_named(name).and_then(|id| match definition(id).signature {
        Signature::Fixed { parameters, optional, result } => fixed(parameters, optional, result, &arguments).map(Ok),
        Signature::Common => (!arguments.is_empty()).then(|| common(&arguments)),
        Signature::Rule(rule) => rule(name, &arguments),
    });
    let typing = typing.ok_or_else(|| mismatch(name, &arguments))??;
    let coerced = arguments.into_iter().zip(typing.arguments).map(|(argument, ty)| coerce(argument, ty));
    named(name, coerced.collect::<Result<_, _>>()?, typing.result)
}

fn fixed(parameters: &[Type], optional: usize, result: Type, arguments: &[Expr]) -> Option<Typing> {
    let accepts = |(&parameter, argument): (&Type, &Expr)| match parameter {
        _ if argument.ty == Type::Null => true,
        Type::Float64 => argument.ty.is_number(),
        Type::BIGINT => argument.ty.is_integer(),
        Type::TIMESTAMP => argument.ty.is_instant() || is_string_literal(argument),
        _ => argument.ty == parameter,
    };
    let has_enough = (parameters.len() - optional..=parameters.len()).contains(&arguments.len());
    (has_enough && parameters.iter().zip(arguments).all(accepts))
        .then(|| Typing { arguments: parameters.into(), result })
}

fn common(arguments: &[Expr]) -> Result<Typing, String> {
    let result = typing::common_type(arguments)?;
    Ok(Typing { arguments: vec![result; arguments.len()], result })
}

fn mismatch(name: &str, arguments: &[Expr]) -> String {
    let types: Vec<String> = arguments.iter().map(|argument| argument.ty.to_string()).collect();
    format!("{name} does not take ({})", types.join(", "))
}
