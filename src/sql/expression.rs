//! Binds expressions: resolves names, checks types, and collects the aggregates and subqueries inside.

use sqlparser::ast::{self, BinaryOperator, Expr as Sql, UnaryOperator};

use super::binder::{Binder, Bound, Fault};
use super::context::Context;
use super::functions::scalar;
use super::rows::compared_rows;
use super::{limits, literal, temporal, typing};
use crate::error::{Error, Result};
use crate::query::{Expr, Function, Operator, Type};

/// The operands of a run of ANDs or ORs, found without recursion because the run may be thousands long.
pub fn operands<'a>(sql: &'a Sql, connective: &BinaryOperator) -> Vec<&'a Sql> {
    let (mut pending, mut found) = (vec![sql], Vec::new());
    while let Some(next) = pending.pop() {
        match next {
            Sql::BinaryOp { left, op, right } if op == connective => pending.extend([&**right, &**left]),
            Sql::Nested(inner) => pending.push(inner),
            _ => found.push(next),
        }
    }
    found
}

/// Whether it is the negative form of a test. Both forms are bound as the positive one, which is then negated.
fn is_negative(sql: &Sql) -> bool {
    match sql {
        Sql::IsNotNull(_) | Sql::IsNotUnknown(_) | Sql::IsNotTrue(_) | Sql::IsNotFalse(_) | Sql::IsDistinctFrom(..) => {
            true
        }
        Sql::Between { negated, .. }
        | Sql::In { negated, .. }
        | Sql::Exists { negated, .. }
        | Sql::Like { negated, .. }
        | Sql::SimilarTo { negated, .. }
        | Sql::ILike { negated, .. } => *negated,
        _ => false,
    }
}

impl<'a> Binder<'a, '_> {
    pub fn expression(&mut self, sql: &'a Sql, context: &mut Context) -> Result<Expr> {
        if self.depth >= limits::EXPRESSION_DEPTH {
            let limit = limits::EXPRESSION_DEPTH;
            return Err(Error::Query(format!("an expression is nested too deeply; the limit is {limit} levels")));
        }
        self.depth += 1;
        let bound = self.positive(sql, context);
        self.depth -= 1;
        self.progress += usize::from(bound.is_ok());
        match bound {
            Ok(expr) if is_negative(sql) => Ok(expr.negated()),
            Ok(expr) => Ok(expr),
            Err(Fault::Placed(error)) => Err(error),
            Err(Fault::Here(message)) => Err(self.fault(sql, message)),
        }
    }

    pub fn condition(&mut self, sql: &'a Sql, context: &mut Context) -> Result<Expr> {
        let expr = self.expression(sql, context)?;
        typing::condition(expr).map_err(|message| self.fault(sql, message))
    }

    pub fn each(&mut self, list: impl IntoIterator<Item = &'a Sql>, context: &mut Context) -> Result<Vec<Expr>> {
        list.into_iter().map(|sql| self.expression(sql, context)).collect()
    }

    fn positive(&mut self, sql: &'a Sql, context: &mut Context) -> Bound {
        if let Some(column) = context.scope.column(sql) {
            let (_, expr) = column?;
            self.read.extend(expr.as_column().and_then(|id| self.origins.get(&id)));
            return Ok(expr);
        }
        if let Some(operands) = compared_rows(sql) {
            return self.row_test(sql, operands, context);
        }
        Ok(match sql {
            Sql::Nested(inner) => self.expression(inner, context)?,
            Sql::Value(value) => literal::value(&value.value)?,
            Sql::TypedString(typed) => cast(literal::value(&typed.value.value)?, &typed.data_type, Function::Cast)?,
            Sql::Interval(interval) => self.interval(interval, context)?,
            Sql::UnaryOp { op: UnaryOperator::Not, expr } => self.condition(expr, context)?.negated(),
            Sql::UnaryOp { op: UnaryOperator::Minus, expr } => typing::negative(self.expression(expr, context)?)?,
            Sql::UnaryOp { op: UnaryOperator::Plus, expr } => typing::signed(self.expression(expr, context)?)?,
            Sql::UnaryOp { op: UnaryOperator::BitwiseNot, expr } => scalar("~", self.each([&**expr], context)?)?,
            Sql::Tuple(_) => Err("a row as a value is not supported; it can be compared with another row")?,
            Sql::BinaryOp { op: op @ (BinaryOperator::And | BinaryOperator::Or), .. } => {
                self.run_of(op, sql, context)?
            }
            Sql::BinaryOp { .. } => self.operators(sql, context)?,
            Sql::IsNull(inner) | Sql::IsNotNull(inner) | Sql::IsUnknown(inner) | Sql::IsNotUnknown(inner) => {
                typing::call(Function::IsNull, vec![self.expression(inner, context)?], Type::Bool)?
            }
            Sql::IsTrue(inner) | Sql::IsNotTrue(inner) => self.condition(inner, context)?.not_true().negated(),
            Sql::IsFalse(inner) | Sql::IsNotFalse(inner) => {
                self.condition(inner, context)?.negated().not_true().negated()
            }
            Sql::IsDistinctFrom(a, b) | Sql::IsNotDistinctFrom(a, b) => {
                typing::test(Function::NotDistinct, self.each([&**a, b], context)?)?
            }
            Sql::Between { expr, low, high, .. } => self.between(expr, low, high, context)?,
            Sql::In { expr, target: ast::InTarget::List(list), global: false, .. } => {
                typing::test(Function::In, self.each([&**expr].into_iter().chain(list), context)?)?
            }
            Sql::In { target: ast::InTarget::Subquery(_), global: false, .. }
            | Sql::Exists { .. }
            | Sql::Subquery(_)
            | Sql::AnyOp { .. }
            | Sql::AllOp { .. } => self.with_subquery(sql, context)?,
            Sql::Cast { kind, expr, data_type, format: None } => {
                let is_lenient = matches!(kind, ast::CastKind::TryCast | ast::CastKind::SafeCast);
                let function = if is_lenient { Function::TryCast } else { Function::Cast };
                cast(self.expression(expr, context)?, data_type, function)?
            }
            Sql::Case { operand, conditions, else_result, .. } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref(), context)?
            }
            Sql::Function(call) => self.call(call, context)?,
            other => self.call_in_keywords(other, context)?,
        })
    }

    fn run_of(&mut self, op: &BinaryOperator, sql: &'a Sql, context: &mut Context) -> Bound {
        let mut parts = Vec::new();
        for part in operands(sql, op) {
            parts.push(self.condition(part, context)?);
        }
        let connective = if *op == BinaryOperator::And { Function::And } else { Function::Or };
        Ok(typing::within_limits(Expr::connect(connective, parts))?)
    }

    fn between(&mut self, value: &'a Sql, low: &'a Sql, high: &'a Sql, context: &mut Context) -> Bound {
        let value = self.expression(value, context)?;
        let from = typing::compare(value.clone(), Operator::GreaterOrEqual, self.expression(low, context)?)?;
        let to = typing::compare(value, Operator::LessOrEqual, self.expression(high, context)?)?;
        Ok(Expr::connect(Function::And, [from, to]))
    }

    fn case(
        &mut self,
        operand: Option<&'a Sql>,
        branches: &'a [ast::CaseWhen],
        otherwise: Option<&'a Sql>,
        context: &mut Context,
    ) -> Bound {
        let operand = self.each(operand, context)?.pop();
        let mut bound = Vec::new();
        for ast::CaseWhen { condition, result } in branches {
            let test = match &operand {
                Some(operand) => {
                    let equal = typing::compare(operand.clone(), Operator::Equal, self.expression(condition, context)?);
                    equal.map_err(|message| self.fault(condition, message))?
                }
                None => self.condition(condition, context)?,
            };
            bound.push((test, self.expression(result, context)?));
        }
        let otherwise = self.each(otherwise, context)?.pop().unwrap_or_else(literal::null);
        Ok(typing::case(bound, otherwise)?)
    }
}

fn cast(expr: Expr, to: &ast::DataType, function: Function) -> Bound {
    let ty = Type::from_name(&to.to_string()).ok_or_else(|| format!("the type {to} is not supported"))?;
    Ok(if ty == Type::Interval { temporal::as_interval(expr, function) } else { typing::cast(expr, ty, function) }?)
}
