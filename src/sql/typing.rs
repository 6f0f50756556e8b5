//! The types of operators' results, and the casts that bring their operands together.

use super::{limits, literal};
use crate::column::Batch;
use crate::eval::{evaluate, keeps_stored_values};
use crate::query::{Expr, Function, MAX_DIGITS, Operator, TimeUnit, Type, Value};

/// An expression, or a message for the caller to place.
pub type Typed = Result<Expr, String>;

/// A call, evaluated at once if its arguments are constant.
pub fn call(function: Function, arguments: Vec<Expr>, ty: Type) -> Typed {
    let is_constant = arguments.iter().all(|argument| argument.as_literal().is_some());
    let expr = Expr::call(function, arguments, ty);
    if is_constant {
        return Ok(Expr::literal(evaluate(&expr, &Batch::new(1)).map_err(|fault| fault.to_string())?.value(0), ty));
    }
    within_limits(expr)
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
        (false, true) => call(function, vec![expr], to),
        (false, false) if from == Type::Text => Err(format!("cannot cast TEXT to {to}; cast the {to} to TEXT instead")),
        (false, false) => Err(format!("cannot cast {from} to {to}")),
    }
}

/// Makes the stored values those of `to`. A column that already has them stays plain, so it can be its own key.
pub fn coerce(expr: Expr, to: Type) -> Typed {
    if keeps_stored_values(expr.ty, to) && expr.ty != Type::Float32 { Ok(expr) } else { cast(expr, to, Function::Cast) }
}

fn is_string_literal(expr: &Expr) -> bool {
    matches!(expr.as_literal(), Some(Value::Text(_)))
}

/// A string literal takes the type of the others, as in `d >= '2024-02-21'`.
pub fn common_type(exprs: &[Expr]) -> Result<Type, String> {
    let mut typed = exprs.iter().filter(|expr| !is_string_literal(expr)).map(|expr| expr.ty);
    let common = typed.try_fold(Type::Null, |so_far, ty| {
        so_far.common(ty).ok_or_else(|| format!("{so_far} and {ty} do not go together; add a CAST"))
    })?;
    Ok(match common {
        Type::Null if exprs.iter().any(is_string_literal) => Type::Text,
        Type::Timestamp { unit, utc } if exprs.iter().any(is_string_literal) => {
            Type::Timestamp { unit: unit.max(TimeUnit::Micro), utc }
        }
        _ => common,
    })
}

pub fn unify(exprs: Vec<Expr>) -> Result<(Vec<Expr>, Type), String> {
    let ty = common_type(&exprs)?;
    Ok((exprs.into_iter().map(|expr| coerce(expr, ty)).collect::<Result<_, _>>()?, ty))
}

/// A comparison, IN or IS NOT DISTINCT FROM. Nanoseconds span only the years 1677 to 2262, so other instants are compared
/// with them as wide numbers.
pub fn test(function: Function, sides: Vec<Expr>) -> Typed {
    let ty = common_type(&sides)?;
    let fits = |side: &Expr| {
        side.ty.tick_nanos() == Some(1) || side.as_literal().is_some() && coerce(side.clone(), ty).is_ok()
    };
    if ty.tick_nanos() != Some(1) || sides.iter().all(fits) {
        return call(function, unify(sides)?.0, Type::Bool);
    }
    let wide = |side: Expr| {
        call(
            Function::Cast,
            vec![if side.ty.is_instant() { side } else { coerce(side, Type::TIMESTAMP)? }],
            Type::Total,
        )
    };
    call(function, sides.into_iter().map(wide).collect::<Result<_, _>>()?, Type::Bool)
}

pub fn compare(left: Expr, operator: Operator, right: Expr) -> Typed {
    let (sides, operator) = if left.as_literal().is_some() {
        (vec![right, left], operator.mirrored())
    } else {
        (vec![left, right], operator)
    };
    test(Function::Compare(operator), sides)
}

pub fn condition(expr: Expr) -> Typed {
    match expr.ty {
        Type::Bool | Type::Null => coerce(expr, Type::Bool),
        other => Err(format!("expected a condition, found a value of type {other}")),
    }
}

/// `branches` are conditions with their results.
pub fn case(branches: Vec<(Expr, Expr)>, otherwise: Expr) -> Typed {
    let (conditions, results): (Vec<_>, Vec<_>) = branches.into_iter().unzip();
    let (mut results, ty) = unify([results, vec![otherwise]].concat())?;
    let otherwise = results.pop();
    call(Function::Case, conditions.into_iter().zip(results).flat_map(<[Expr; 2]>::from).chain(otherwise).collect(), ty)
}

/// `+expr`.
pub fn signed(expr: Expr) -> Typed {
    match expr.ty.widened() {
        ty if ty.is_number() || ty == Type::Interval => Ok(expr),
        ty => Err(format!("a value of type {ty} has no sign")),
    }
}

/// `-expr`.
pub fn negative(expr: Expr) -> Typed {
    let expr = signed(expr)?;
    let ty = expr.ty.widened();
    match expr.as_literal() {
        Some(Value::Exact(value)) if ty.is_integer() => Ok(literal::integer(-value)),
        _ => call(Function::Negate, vec![expr], ty),
    }
}

/// `//`, which differs from `/` only between integers.
pub fn whole_quotient(left: Expr, right: Expr) -> Typed {
    if !left.ty.is_integer() || !right.ty.is_integer() {
        return arithmetic(Function::Divide, left, right);
    }
    let ty = left.ty.common(right.ty).unwrap_or(Type::Total).widened();
    call(Function::Divide, vec![left, right], ty)
}

pub fn arithmetic(function: Function, left: Expr, right: Expr) -> Typed {
    let refusal = format!("cannot {} {} and {}", format!("{function:?}").to_lowercase(), left.ty, right.ty);
    if left.ty == Type::Null || right.ty == Type::Null {
        return Ok(literal::null());
    }
    if !left.ty.is_number() || !right.ty.is_number() {
        return temporal(function, left, right).unwrap_or(Err(refusal));
    }
    let common = left.ty.common(right.ty).ok_or(refusal)?;
    let (Some((left_whole, left_scale)), Some((right_whole, right_scale)), false) =
        (left.ty.digits(), right.ty.digits(), function == Function::Divide)
    else {
        let ty = if common.is_float() { common } else { Type::Float64 };
        return call(function, vec![coerce(left, ty)?, coerce(right, ty)?], ty);
    };
    if common.is_integer() {
        return call(function, vec![left, right], common.widened());
    }
    if function == Function::Multiply {
        if left_scale + right_scale > MAX_DIGITS {
            return Err(format!("the product needs more than {MAX_DIGITS} decimal places; cast to DOUBLE"));
        }
        return call(function, vec![left, right], Type::decimal(left_whole + right_whole, left_scale + right_scale));
    }
    let ty = Type::decimal(left_whole.max(right_whole) + 1, common.scale());
    let rescaled = |side: Expr, whole: u8| {
        if side.ty.scale() == ty.scale() { Ok(side) } else { coerce(side, Type::decimal(whole, ty.scale())) }
    };
    call(function, vec![rescaled(left, left_whole)?, rescaled(right, right_whole)?], ty)
}

fn temporal(function: Function, left: Expr, right: Expr) -> Option<Typed> {
    let is_sum = matches!(function, Function::Add | Function::Subtract);
    let commutes = matches!(function, Function::Add | Function::Multiply);
    Some(match (left.ty, right.ty) {
        (Type::Date, Type::Date) if function == Function::Subtract => call(function, vec![left, right], Type::BIGINT),
        (Type::Date, days) if is_sum && days.is_integer() => call(function, vec![left, right], Type::Date),
        (Type::Interval, Type::Interval) if is_sum => call(function, vec![left, right], Type::Interval),
        (Type::Interval, factor) if function == Function::Multiply && factor.is_integer() => {
            call(function, vec![left, right], Type::Interval)
        }
        (instant, Type::Interval) if is_sum && instant.is_instant() => shifted(function, left, right),
        (Type::Date, Type::Time) if function == Function::Add => shifted(function, left, right),
        (a, b) if function == Function::Subtract && a.is_instant() && b.is_instant() => {
            let micros =
                |side: Expr| if side.ty.tick_nanos() == Some(1000) { Ok(side) } else { coerce(side, Type::TIMESTAMP) };
            [left, right]
                .into_iter()
                .map(micros)
                .collect::<Result<_, _>>()
                .and_then(|sides| call(function, sides, Type::Interval))
        }
        (a, b) if commutes && !a.is_instant() && (b.is_instant() || b == Type::Interval && a != b) => {
            return temporal(function, right, left);
        }
        _ => return None,
    })
}

fn shifted(function: Function, instant: Expr, mut micros: Expr) -> Typed {
    let ty = instant.ty.with_time();
    if ty.tick_nanos() == Some(1) {
        micros = call(Function::Multiply, vec![micros, literal::integer(1000)], Type::BIGINT)?;
    }
    call(function, vec![coerce(instant, ty)?, micros], ty)
}
