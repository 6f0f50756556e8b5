//! The types of operators' results, and the casts that bring their operands together.

use sqlparser::ast::BinaryOperator;

use super::conversion::is_string_literal;
pub use super::conversion::{Typed, call, cast, coerce, within_limits};
use super::{literal, temporal};
use crate::column::calendar::infinite_sign;
use crate::query::{Expr, Function, MAX_DIGITS, Operator, TimeUnit, Type, Value};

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
        Type::Interval if exprs.iter().any(spells_months) => Type::MonthInterval,
        _ => common,
    })
}

fn spells_months(expr: &Expr) -> bool {
    let Some(Value::Text(text)) = expr.as_literal() else { return false };
    literal::interval(text).is_ok_and(|interval| interval.ty == Type::MonthInterval)
}

pub fn unify(exprs: Vec<Expr>) -> Result<(Vec<Expr>, Type), String> {
    let ty = common_type(&exprs)?;
    Ok((exprs.into_iter().map(|expr| coerce(expr, ty)).collect::<Result<_, _>>()?, ty))
}

/// A comparison, IN or IS NOT DISTINCT FROM. Nanoseconds span only the years 1677 to 2262, so other instants are compared
/// with them as wide numbers.
pub fn test(function: Function, sides: Vec<Expr>) -> Typed {
    let ty = common_type(&sides)?;
    if ty == Type::MonthInterval {
        return call(function, sides.into_iter().map(temporal::length).collect::<Result<_, _>>()?, Type::Bool);
    }
    let fits = |side: &Expr| {
        side.ty.tick_nanos() == Some(1) || side.as_literal().is_some() && coerce(side.clone(), ty).is_ok()
    };
    if ty.tick_nanos() != Some(1) || sides.iter().all(fits) {
        return call(function, kept_from_infinity(unify(sides)?.0), Type::Bool);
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

/// The rewrites move the terms of a sum across a comparison, but infinity takes none. They leave a `coalesce` whole.
fn kept_from_infinity(sides: Vec<Expr>) -> Vec<Expr> {
    let is_infinite = |side: &Expr| matches!(side.as_literal(), Some(&Value::Exact(value)) if infinite_sign(value as i64, side.ty).is_some());
    if !sides.iter().any(is_infinite) {
        return sides;
    }
    let whole = |side: Expr| match side.as_call() {
        Some(_) => Expr::call(Function::Coalesce, vec![side.clone()], side.ty),
        None => side,
    };
    sides.into_iter().map(whole).collect()
}

pub fn comparison(op: &BinaryOperator) -> Option<Operator> {
    Some(match op {
        BinaryOperator::Lt => Operator::Less,
        BinaryOperator::LtEq => Operator::LessOrEqual,
        BinaryOperator::Eq => Operator::Equal,
        BinaryOperator::GtEq => Operator::GreaterOrEqual,
        BinaryOperator::Gt => Operator::Greater,
        BinaryOperator::NotEq => Operator::NotEqual,
        _ => return None,
    })
}

pub fn compare(left: Expr, operator: Operator, right: Expr) -> Typed {
    let (sides, operator) = if left.as_literal().is_some() {
        (vec![right, left], operator.mirrored())
    } else {
        (vec![left, right], operator)
    };
    test(Function::Compare(operator), sides)
}

/// As in DuckDB, a number is true unless it is zero, and a text is read as a truth value.
pub fn condition(expr: Expr) -> Typed {
    match expr.ty {
        Type::Bool | Type::Null | Type::Text => coerce(expr, Type::Bool),
        ty if ty.is_number() => compare(expr, Operator::NotEqual, literal::integer(0)),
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
        ty if ty.is_number() || ty.is_interval() => Ok(expr),
        ty => Err(format!("a value of type {ty} has no sign")),
    }
}

/// `-expr`.
pub fn negative(expr: Expr) -> Typed {
    let expr = signed(expr)?;
    let ty = expr.ty.widened();
    match expr.as_literal() {
        Some(Value::Exact(value)) if ty.is_integer() => Ok(literal::integer(-value)),
        _ if ty == Type::MonthInterval => temporal::negative(expr),
        _ => call(Function::Negate, vec![expr], ty),
    }
}

/// `//`, which differs from `/` only between integers.
pub fn whole_quotient(left: Expr, right: Expr) -> Typed {
    if left.ty.is_interval() {
        return Err("an interval is divided with /, not //".into());
    }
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
        return temporal::arithmetic(function, left, right).unwrap_or(Err(refusal));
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
