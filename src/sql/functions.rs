//! Binds a call of a scalar function: a shorthand for another expression, or a row of the table of functions.

use super::conversion::{Typed, call, coerce};
use super::signature::from_table;
use super::{literal, times, typing};
use crate::eval::{DatePart, function_names};
use crate::query::{AggregateFunction, Expr, Function, Operator, Type, WindowFunction};

const SHORTHANDS: &str = "coalesce concat cot if ifnull isfinite isinf isnan mod nullif pi";

/// DuckDB's functions that are spelled nearly like one of ours. Whoever writes one has made no typing mistake.
const LOOKALIKES: &str = "acosh asinh atanh bin decode favg fmod fsum list list_aggr list_avg list_count list_value \
    mad make_type map row sem wavg";

/// `name` is in lower case.
pub fn scalar(name: &str, arguments: Vec<Expr>) -> Typed {
    if !known_names().any(|known| known == name) {
        return Err(refusal(name));
    }
    if let Some(bound) = times::shorthand(name, &arguments) {
        return bound;
    }
    let divided = |a: Expr, b: Expr| typing::arithmetic(Function::Divide, a, b);
    let as_text = |parts: Vec<Expr>| parts.into_iter().map(|part| coerce(part, Type::Text));
    match (name, &arguments[..]) {
        ("pi", []) => Ok(literal::float(std::f64::consts::PI)),
        ("mod", [a, b]) => typing::arithmetic(Function::Modulo, a.clone(), b.clone()),
        ("log", [base, value]) => divided(scalar("log", vec![value.clone()])?, scalar("log", vec![base.clone()])?),
        ("cot", [_]) => divided(literal::float(1.0), scalar("tan", arguments)?),
        ("isnan", [value]) if let Some(value) = as_float(value) => {
            typing::compare(value?, Operator::Equal, literal::float(f64::NAN))
        }
        ("isfinite", [value]) if let Some(value) = as_float_or_instant(value) => times::is_finite(&value?),
        ("isinf", [value]) if let Some(value) = as_float_or_instant(value) => {
            typing::test(Function::In, vec![value?, literal::text("-inf"), literal::text("inf")])
        }
        ("coalesce" | "ifnull", [_, ..]) => {
            let (arguments, ty) = typing::unify(arguments)?;
            call(Function::Coalesce, arguments, ty)
        }
        ("nullif", [value, unwanted]) => {
            let is_unwanted = typing::compare(value.clone(), Operator::Equal, unwanted.clone())?;
            typing::case(vec![(is_unwanted, literal::null())], value.clone())
        }
        ("if", [condition, result, otherwise]) => {
            typing::case(vec![(typing::condition(condition.clone())?, result.clone())], otherwise.clone())
        }
        ("concat", [_, ..]) => {
            let or_empty = |part: Typed| scalar("coalesce", vec![part?, literal::text("")]);
            from_table("||", as_text(arguments).map(or_empty).collect::<Result<_, _>>()?)
        }
        ("concat_ws", [_, ..]) => from_table(name, as_text(arguments).collect::<Result<_, _>>()?),
        ("regexp_extract", [text, pattern, options]) if options.ty == Type::Text => {
            from_table(name, vec![text.clone(), pattern.clone(), literal::integer(0), options.clone()])
        }
        _ => from_table(name, arguments),
    }
}

fn as_float(value: &Expr) -> Option<Typed> {
    (value.ty.is_number() || value.ty == Type::Null).then(|| coerce(value.clone(), Type::Float64))
}

fn as_float_or_instant(value: &Expr) -> Option<Typed> {
    if value.ty.is_instant() { Some(Ok(value.clone())) } else { as_float(value) }
}

fn known_names() -> impl Iterator<Item = &'static str> {
    let shorthands = [SHORTHANDS, times::NAMES].into_iter().flat_map(str::split_whitespace);
    function_names().chain(shorthands).chain(DatePart::NAMES.map(|(part, _)| part))
}

/// With a hint only where one slip of the fingers, or two in a long name, would explain it.
fn refusal(name: &str) -> String {
    const LONG_NAME: usize = 8;
    let aggregates =
        AggregateFunction::ALL.map(AggregateFunction::name).into_iter().chain(AggregateFunction::OTHER_NAMES);
    let names = known_names().chain(aggregates).chain(WindowFunction::NAMES);
    let words = names.filter(|known| known.starts_with(char::is_alphabetic) && !known.contains(' '));
    let nearest = words.map(|known| (strsim::osa_distance(name, known), known)).min();
    let most_slips = if name.len() < LONG_NAME { 1 } else { 2 };
    let is_real = LOOKALIKES.split_whitespace().any(|real| real == name);
    match nearest.filter(|(slips, _)| *slips <= most_slips && !is_real) {
        Some((_, meant)) => format!("the function {name} is not supported; did you mean \"{meant}\"?"),
        None => format!("the function {name} is not supported"),
    }
}
