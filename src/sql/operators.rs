//! Binds the operators between two values, and the intervals that may stand beside them.

use sqlparser::ast::{self, BinaryOperator, Expr as Sql};

use super::binder::{Binder, Bound};
use super::context::Context;
use super::{functions, literal, typing};
use crate::error::Result;
use crate::query::{Expr, Function, Operator, Type, Value};

/// An interval as written. Months have no fixed length, so they are kept apart.
struct Interval {
    months: Option<Expr>,
    micros: Expr,
}

impl Interval {
    /// `amount` is a text such as `'90 minutes'`, or a number of `unit`s.
    fn of(amount: Expr, unit: &str) -> Result<Self, String> {
        let (text, factor) = match typing::coerce(amount.clone(), Type::Text)?.as_literal() {
            Some(Value::Text(text)) => (text.clone(), literal::integer(1)),
            _ => ("1".to_owned(), amount),
        };
        let (months, micros) = literal::interval(&text, unit)?;
        let times = |one: Expr| typing::arithmetic(Function::Multiply, one, factor.clone());
        let months = if months == 0 { None } else { Some(times(literal::integer(months.into()))?) };
        Ok(Self { months, micros: times(literal::micros(micros))? })
    }
}

impl<'a> Binder<'a, '_> {
    pub fn binary(&mut self, left: &'a Sql, op: &BinaryOperator, right: &'a Sql, context: &mut Context) -> Bound {
        match (left, op, right) {
            (instant, BinaryOperator::Plus, Sql::Interval(interval))
            | (Sql::Interval(interval), BinaryOperator::Plus, instant) => {
                return self.moved(instant, Function::Add, interval, context);
            }
            (instant, BinaryOperator::Minus, Sql::Interval(interval)) => {
                return self.moved(instant, Function::Subtract, interval, context);
            }
            _ => {}
        }
        let left = self.expression(left, context)?;
        let right = self.expression(right, context)?;
        let typed = match op {
            BinaryOperator::Lt => typing::compare(left, Operator::Less, right),
            BinaryOperator::LtEq => typing::compare(left, Operator::LessOrEqual, right),
            BinaryOperator::Eq => typing::compare(left, Operator::Equal, right),
            BinaryOperator::GtEq => typing::compare(left, Operator::GreaterOrEqual, right),
            BinaryOperator::Gt => typing::compare(left, Operator::Greater, right),
            BinaryOperator::NotEq => typing::compare(left, Operator::NotEqual, right),
            BinaryOperator::Plus => typing::arithmetic(Function::Add, left, right),
            BinaryOperator::Minus => typing::arithmetic(Function::Subtract, left, right),
            BinaryOperator::Multiply => typing::arithmetic(Function::Multiply, left, right),
            BinaryOperator::Divide => typing::arithmetic(Function::Divide, left, right),
            BinaryOperator::DuckIntegerDivide => typing::whole_quotient(left, right),
            BinaryOperator::Modulo => typing::arithmetic(Function::Modulo, left, right),
            BinaryOperator::StringConcat => {
                functions::scalar("||", vec![typing::coerce(left, Type::Text)?, typing::coerce(right, Type::Text)?])
            }
            other => Err(format!("the operator {other} is not supported")),
        };
        Ok(typed?)
    }

    /// An interval on its own.
    pub fn length_of_time(&mut self, interval: &'a ast::Interval, context: &mut Context) -> Bound {
        match self.interval(interval, context)? {
            Interval { months: None, micros } => Ok(micros),
            _ => Err("an interval of months or years can only be added to a date or subtracted from it".into()),
        }
    }

    fn moved(&mut self, instant: &'a Sql, function: Function, by: &'a ast::Interval, context: &mut Context) -> Bound {
        let mut instant = self.expression(instant, context)?;
        let Interval { months, micros } = self.interval(by, context)?;
        if let Some(months) = months {
            let months = if function == Function::Subtract { typing::negative(months)? } else { months };
            instant = functions::scalar("add_months", vec![instant, months])?;
        }
        Ok(typing::arithmetic(function, instant, micros)?)
    }

    fn interval(&mut self, interval: &'a ast::Interval, context: &mut Context) -> Result<Interval> {
        if interval.last_field.is_some() {
            return Err(self.unsupported(&*interval.value, "INTERVAL ... TO"));
        }
        let unit = interval.leading_field.as_ref().map(ToString::to_string).unwrap_or_default();
        let amount = self.expression(&interval.value, context)?;
        Interval::of(amount, &unit).map_err(|message| self.fault(&*interval.value, message))
    }
}
