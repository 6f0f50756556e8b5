//! Binds the operators between two values, and INTERVAL.

use sqlparser::ast::{self, BinaryOperator, Expr as Sql};

use super::binder::{Binder, Bound};
use super::context::Context;
use super::conversion::{Typed, coerce};
use super::functions::scalar;
use super::{literal, temporal, times, typing};
use crate::column::Interval;
use crate::query::{Expr, Function, Operator, Type, Value};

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

fn operate(left: Expr, op: &BinaryOperator, right: Expr) -> Typed {
    use BinaryOperator as Op;
    if let Some(operator) = comparison(op) {
        return typing::compare(left, operator, right);
    }
    let (name, options) = match op {
        Op::Plus => return typing::arithmetic(Function::Add, left, right),
        Op::Minus => return typing::arithmetic(Function::Subtract, left, right),
        Op::Multiply => return typing::arithmetic(Function::Multiply, left, right),
        Op::Divide => return typing::arithmetic(Function::Divide, left, right),
        Op::DuckIntegerDivide => return typing::whole_quotient(left, right),
        Op::Modulo => return typing::arithmetic(Function::Modulo, left, right),
        Op::StringConcat => return scalar("||", vec![coerce(left, Type::Text)?, coerce(right, Type::Text)?]),
        // That is what sqlparser calls `^`.
        Op::BitwiseXor => ("power", None),
        Op::BitwiseAnd => ("&", None),
        Op::BitwiseOr => ("|", None),
        Op::PGBitwiseShiftLeft => ("<<", None),
        Op::PGBitwiseShiftRight => (">>", None),
        Op::PGLikeMatch | Op::PGNotLikeMatch => ("like", None),
        Op::PGILikeMatch | Op::PGNotILikeMatch => ("ilike", None),
        Op::PGRegexMatch | Op::PGRegexNotMatch => ("regexp_matches", None),
        Op::PGRegexIMatch | Op::PGRegexNotIMatch => ("regexp_matches", Some("i")),
        Op::Custom(symbol) if symbol == "^@" => ("starts_with", None),
        other => return Err(format!("the operator {other} is not supported")),
    };
    let bound = scalar(name, [left, right].into_iter().chain(options.map(literal::text)).collect())?;
    let is_negative =
        matches!(op, Op::PGNotLikeMatch | Op::PGNotILikeMatch | Op::PGRegexNotMatch | Op::PGRegexNotIMatch);
    Ok(if is_negative { bound.negated() } else { bound })
}

impl<'a> Binder<'a, '_> {
    pub fn binary(&mut self, left: &'a Sql, op: &BinaryOperator, right: &'a Sql, context: &mut Context) -> Bound {
        let left = self.expression(left, context)?;
        let right = self.expression(right, context)?;
        Ok(operate(left, op, right)?)
    }

    pub fn interval(&mut self, interval: &'a ast::Interval, context: &mut Context) -> Bound {
        if interval.last_field.is_some() {
            return Err("INTERVAL ... TO is not supported".into());
        }
        let amount = self.expression(&interval.value, context)?;
        Ok(match (&interval.leading_field, amount.as_literal()) {
            (Some(field), _) => {
                let unit = Interval::of_unit(&field.to_string()).ok_or(format!("{field} is no unit of an interval"))?;
                times::units(amount, unit)?
            }
            (None, Some(Value::Text(text))) => literal::interval(text)?,
            (None, _) if amount.ty.is_number() => Err("this interval needs a unit, as in INTERVAL 5 MINUTE")?,
            (None, _) => temporal::as_interval(amount, Function::Cast)?,
        })
    }
}
