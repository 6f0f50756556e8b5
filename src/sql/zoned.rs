//! Binds a time with a zone plus or minus an interval, where it matters which part of the interval was written as days.
//!
//! DuckDB moves such a time back by the hours, then the months, and then the days. So `1 month 36 hours` and
//! `1 month 1 day 12 hours` can end on different days, although they are one value here. The hours are therefore taken from
//! the interval's SQL. Where that does not tell, as for a column, they are what is left after the whole days.

use sqlparser::ast::{self, BinaryOperator, Expr as Sql, UnaryOperator};

use super::binder::{Binder, Bound, Fault};
use super::context::Context;
use super::operators::operate;
use super::{literal, temporal, typing};
use crate::column::{DAY_MICROS, Interval};
use crate::query::{Expr, Function, Type};

/// A bound operand.
struct Term {
    value: Expr,
    /// If it is an interval: the part that was written in hours or shorter units.
    hours: Option<Expr>,
}

/// The text of `INTERVAL '1 month'` or `'1 month'::INTERVAL`.
fn text_of(sql: &Sql) -> Option<&str> {
    match sql {
        Sql::Interval(ast::Interval { value, leading_field: None, .. }) | Sql::Cast { expr: value, .. } => {
            text_of(value)
        }
        Sql::Value(ast::ValueWithSpan { value: ast::Value::SingleQuotedString(text), .. }) => Some(text),
        _ => None,
    }
}

/// The unit of `INTERVAL (n) HOUR` or `to_hours(n)`.
fn unit_of(sql: &Sql) -> Option<Interval> {
    match sql {
        Sql::Interval(interval) => Interval::of_unit(&interval.leading_field.as_ref()?.to_string()),
        Sql::Function(call) => Interval::of_unit(call.name.to_string().to_lowercase().strip_prefix("to_")?),
        _ => None,
    }
}

impl<'a> Binder<'a, '_> {
    /// `left op right`, for any operator and any types.
    pub fn with_operand(&mut self, left: Expr, op: &BinaryOperator, right: &'a Sql, context: &mut Context) -> Bound {
        let function = match op {
            BinaryOperator::Plus => Some(Function::Add),
            BinaryOperator::Minus => Some(Function::Subtract),
            _ => None,
        };
        let Some(function) = function.filter(|_| matches!(left.ty, Type::Timestamp { utc: true, .. })) else {
            return Ok(operate(left, op, self.expression(right, context)?)?);
        };
        Ok(match self.term(right, 0, context)? {
            Term { value, hours } if value.ty == Type::MonthInterval => temporal::moved(function, left, value, hours)?,
            Term { value, .. } => operate(left, op, value)?,
        })
    }

    /// `interval + right`, where the interval has months and is written as `left`.
    pub fn interval_plus(&mut self, left: &'a Sql, right: &'a Sql, context: &mut Context) -> Bound {
        let Term { value, hours } = self.term(left, 0, context)?;
        let right = self.expression(right, context)?;
        Ok(match right.ty {
            Type::Timestamp { utc: true, .. } => temporal::moved(Function::Add, right, value, hours)?,
            _ => operate(value, &BinaryOperator::Plus, right)?,
        })
    }

    fn term(&mut self, sql: &'a Sql, depth: usize, context: &mut Context) -> Result<Term, Fault> {
        /// No interval is written with more levels of operators.
        const DEEPEST: usize = 16;
        match sql {
            _ if depth == DEEPEST => self.plain_term(sql, context),
            Sql::Nested(inner) => self.term(inner, depth + 1, context),
            Sql::UnaryOp { op: UnaryOperator::Minus, expr } => {
                let Term { value, hours } = self.term(expr, depth + 1, context)?;
                Ok(Term { value: typing::negative(value)?, hours: hours.map(typing::negative).transpose()? })
            }
            Sql::BinaryOp {
                left,
                op: op @ (BinaryOperator::Plus | BinaryOperator::Minus | BinaryOperator::Multiply),
                right,
            } => {
                let left = self.term(left, depth + 1, context)?;
                // A time with a zone among the terms is moved as it is anywhere else.
                if left.value.ty.is_instant() {
                    return Ok(Term { value: self.with_operand(left.value, op, right, context)?, hours: None });
                }
                let right = self.term(right, depth + 1, context)?;
                let factor = |term: &Term| term.value.ty.is_integer().then(|| term.value.clone());
                let hours = [&left, &right].map(|term| term.hours.clone().or_else(|| factor(term)));
                let value = operate(left.value, op, right.value)?;
                let hours = match hours {
                    [Some(left), Some(right)] if value.ty.is_interval() => Some(operate(left, op, right)?),
                    _ => None,
                };
                Ok(Term { value, hours })
            }
            _ => self.plain_term(sql, context),
        }
    }

    fn plain_term(&mut self, sql: &'a Sql, context: &mut Context) -> Result<Term, Fault> {
        let value = self.expression(sql, context)?;
        let hours = match (text_of(sql).and_then(Interval::hours_in), unit_of(sql)) {
            _ if !value.ty.is_interval() => None,
            (Some(micros), _) => Some(literal::micros(micros)),
            (_, Some(unit)) if unit.micros % DAY_MICROS == 0 => Some(literal::micros(0)),
            (_, Some(_)) => Some(value.clone()),
            _ => Some(temporal::after_whole_days(&temporal::parts(value.clone())?[1])?),
        };
        Ok(Term { value, hours })
    }
}
