//! Binds a call of a scalar function: a shorthand for another expression, or a row of the table of functions.

use super::literal;
use super::typing::{self, Typed, call, coerce};
use crate::error::suggest;
use crate::eval::{DatePart, Signature, Typing, definition, function_named, function_names};
use crate::query::{AggregateFunction, Expr, Function, Operator, Type};

const SHORTHANDS: [&str; 6] = ["pi", "mod", "coalesce", "ifnull", "nullif", "concat"];

/// `name` is in lower case.
pub fn scalar(name: &str, arguments: Vec<Expr>) -> Typed {
    match (name, &arguments[..]) {
        ("pi", []) => Ok(literal::float(std::f64::consts::PI)),
        ("mod", [a, b]) => typing::arithmetic(Function::Modulo, a.clone(), b.clone()),
        ("coalesce" | "ifnull", [_, ..]) => {
            let (arguments, ty) = typing::unify(arguments)?;
            call(Function::Coalesce, arguments, ty)
        }
        ("nullif", [value, unwanted]) => {
            let is_unwanted = typing::compare(value.clone(), Operator::Equal, unwanted.clone())?;
            typing::case(vec![(is_unwanted, literal::null())], value.clone())
        }
        ("concat", [_, ..]) => {
            let or_empty = |part: Expr| scalar("coalesce", vec![coerce(part, Type::Text)?, literal::text("")]);
            from_table("||", arguments.into_iter().map(or_empty).collect::<Result<_, _>>()?)
        }
        // With one spelling of the part, GROUP BY sees that two such calls are the same.
        ("date_part" | "date_trunc", [part, value]) => {
            let part = DatePart::in_argument(name, part)?;
            from_table(name, vec![literal::text(part.name()), value.clone()])
        }
        (_, [value]) if DatePart::NAMES.iter().any(|(part, _)| *part == name) => {
            scalar("date_part", vec![literal::text(name), value.clone()])
        }
        _ => from_table(name, arguments),
    }
}

fn from_table(name: &str, arguments: Vec<Expr>) -> Typed {
    let Some(id) = function_named(name) else { return Err(refusal(name, &arguments)) };
    let typing = match definition(id).signature {
        Signature::Fixed { parameters, optional, result } => fixed(parameters, optional, result, &arguments).map(Ok),
        Signature::Common => (!arguments.is_empty()).then(|| common(&arguments)),
        Signature::Rule(rule) => rule(name, &arguments),
    };
    let typing = typing.ok_or_else(|| refusal(name, &arguments))??;
    let coerced = arguments.into_iter().zip(typing.arguments).map(|(argument, ty)| coerce(argument, ty));
    call(Function::Named(id), coerced.collect::<Result<_, _>>()?, typing.result)
}

fn fixed(parameters: &[Type], optional: usize, result: Type, arguments: &[Expr]) -> Option<Typing> {
    let accepts = |(&parameter, argument): (&Type, &Expr)| match parameter {
        _ if argument.ty == Type::Null => true,
        Type::Float64 => argument.ty.is_number(),
        Type::BIGINT => argument.ty.is_integer(),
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

fn refusal(name: &str, arguments: &[Expr]) -> String {
    let mut known: Vec<&str> = function_names().chain(SHORTHANDS).collect();
    known.extend(DatePart::NAMES.map(|(part, _)| part));
    known.extend(AggregateFunction::ALL.map(AggregateFunction::name));
    if !known.contains(&name) {
        known.retain(|name| name.starts_with(char::is_alphabetic) && !name.contains(' '));
        return format!("the function {name} is not supported{}", suggest(name, known));
    }
    let types: Vec<String> = arguments.iter().map(|argument| argument.ty.to_string()).collect();
    format!("{name} does not take ({})", types.join(", "))
}
