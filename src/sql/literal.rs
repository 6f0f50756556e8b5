//! Numbers, strings and intervals as they are written in SQL.

use sqlparser::ast;

use crate::column::{Interval, parse};
use crate::query::{Expr, MAX_DIGITS, Type, Value};

pub fn integer(value: i128) -> Expr {
    let narrowest = [Type::Int { bits: 32, signed: true }, Type::BIGINT]
        .into_iter()
        .find(|ty| (ty.stored_range().0..=ty.stored_range().1).contains(&value));
    Expr::literal(Value::Exact(value), narrowest.unwrap_or(Type::Total))
}

pub fn text(value: &str) -> Expr {
    Expr::literal(Value::Text(value.to_owned()), Type::Text)
}

pub fn float(value: f64) -> Expr {
    Expr::literal(Value::Float(value.to_bits()), Type::Float64)
}

pub fn null() -> Expr {
    Expr::literal(Value::Null, Type::Null)
}

pub fn micros(value: i64) -> Expr {
    Expr::literal(Value::Exact(value.into()), Type::Interval)
}

pub fn value(value: &ast::Value) -> Result<Expr, String> {
    match value {
        ast::Value::Number(digits, _) => number(digits),
        ast::Value::SingleQuotedString(string) | ast::Value::EscapedStringLiteral(string) => Ok(text(string)),
        ast::Value::Boolean(value) => Ok(Expr::boolean(*value)),
        ast::Value::Null => Ok(null()),
        other => Err(format!("the literal {other} is not supported")),
    }
}

/// With a point it is an exact decimal; with an exponent, or too many digits, a double.
pub fn number(written: &str) -> Result<Expr, String> {
    let digits = written.replace('_', "");
    let (whole, fraction) =
        digits.trim_start_matches('-').split_once('.').unwrap_or((digits.trim_start_matches('-'), ""));
    let is_exact = !digits.contains(['e', 'E']) && whole.len() + fraction.len() <= MAX_DIGITS.into();
    let expr = match parse::decimal(&digits, fraction.len() as u8).filter(|_| is_exact) {
        Some(value) if digits.contains('.') => {
            Some(Expr::literal(Value::Exact(value), Type::decimal(whole.len() as u8, fraction.len() as u8)))
        }
        Some(value) => Some(integer(value)),
        None => parse::float(&digits).map(float),
    };
    expr.ok_or_else(|| format!("{written} is not a number"))
}

/// The start of 1970, as a date or a timestamp.
pub fn epoch(ty: Type) -> Expr {
    Expr::literal(Value::Exact(0), ty)
}

pub fn of_interval(interval: Interval) -> Expr {
    match interval.months {
        0 => micros(interval.micros),
        _ => Expr::literal(Value::Exact(interval.stored()), Type::MonthInterval),
    }
}

pub fn interval(text: &str) -> Result<Expr, String> {
    let interval = Interval::parse(text).map(of_interval);
    interval.ok_or_else(|| format!("'{text}' is not an interval; write it like '90 minutes'"))
}
