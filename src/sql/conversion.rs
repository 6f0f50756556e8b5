//! Makes calls and casts, and evaluates at once those that are constant.

use super::{limits, literal};
use crate::column::Batch;
use crate::eval::{definition, evaluate, function_named, keeps_stored_values};
use crate::query::{Expr, Function, Type, Value};

/// An expression, or a message for the caller to place.
pub type Typed = Result<Expr, String>;

/// A call, evaluated at once if its arguments are constant. A huge text stays a call, since expressions are often copied.
pub fn call(function: Function, arguments: Vec<Expr>, ty: Type) -> Typed {
    const LONGEST_CONSTANT: usize = 1 << 24;
    let is_constant =
        |argument: &Expr| argument.as_literal().is_some() || argument.ty == Type::Text && argument.columns().is_empty();
    let are_constant = arguments.iter().all(is_constant);
    let expr = Expr::call(function, arguments, ty);
    if are_constant {
        let column = evaluate(&expr, &Batch::new(1)).map_err(|fault| fault.to_string())?;
        if column.size() <= LONGEST_CONSTANT {
            return Ok(Expr::literal(column.value(0), ty));
        }
    }
    within_limits(expr)
}

/// A call of a row of the table of functions, whose arguments have the right types already.
pub fn named(name: &str, arguments: Vec<Expr>, ty: Type) -> Typed {
    let id = function_named(name).unwrap_or_else(|| unreachable!("{name} is in the table"));
    definition(id).check_settings(&arguments, ty).map_err(|fault| fault.to_string())?;
    call(Function::Named(id), arguments, ty)
}

pub fn month_interval(months: Expr, rest: Expr) -> Typed {
    named("months and time", vec![months, rest], Type::MonthInterval)
}

pub fn within_limits(expr: Expr) -> Typed {
    if expr.size() > limits::EXPRESSION_SIZE || expr.depth() > limits::EXPRESSION_DEPTH {
        return Err(format!(
            "the expression is too large; the limits are {} terms and {} levels",
            limits::EXPRESSION_SIZE,
            limits::EXPRESSION_DEPTH
        ));
    }
    Ok(expr)
}

pub fn cast(expr: Expr, to: Type, function: Function) -> Typed {
    let from = expr.ty;
    let is_numeric = |ty: Type| ty.is_number() || ty == Type::Bool;
    let is_allowed = from == Type::Null
        || from == Type::Text && !matches!(to, Type::Carried(_))
        || to == Type::Text
        || is_numeric(from) && is_numeric(to)
        || from.is_instant() && (to.is_instant() || to == Type::Time && from != Type::Date);
    match (from == to, is_allowed) {
        (true, _) => Ok(expr),
        _ if (from, to) == (Type::Interval, Type::MonthInterval) => month_interval(literal::integer(0), expr),
        (false, true) => call(function, vec![expr], to),
        (false, false) if from == Type::Text => Err(format!("cannot cast TEXT to {to}; cast the {to} to TEXT instead")),
        (false, false) => Err(format!("cannot cast {from} to {to}")),
    }
}

/// Makes the stored values those of `to`. A column that already has them stays plain, so it can be its own key.
pub fn coerce(expr: Expr, to: Type) -> Typed {
    if keeps_stored_values(expr.ty, to) && expr.ty != Type::Float32 { Ok(expr) } else { cast(expr, to, Function::Cast) }
}

pub fn is_string_literal(expr: &Expr) -> bool {
    matches!(expr.as_literal(), Some(Value::Text(_)))
}
