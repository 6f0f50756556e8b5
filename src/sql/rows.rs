//! Comparisons of rows, such as `(a.x, a.id) <= (b.x, b.id)`, spelled out as comparisons of their values.
//!
//! As in DuckDB, the first pair of values that differ decides, and a NULL in a row equals itself and is above all else. So
//! the result is never NULL. `(x, y) < (u, v)` becomes an OR of three cases that exclude each other, each fit for an index:
//!
//! ```text
//! x < u and neither is NULL;    x is not distinct from u, and y < v in this sense;    only u is NULL
//! ```

use sqlparser::ast::{self, Expr as Sql, FunctionArg, FunctionArgExpr};

use super::binder::{Binder, Bound, Fault};
use super::context::Context;
use super::conversion::{Typed, call, within_limits};
use super::typing::{self, comparison};
use crate::query::{Expr, Function, Operator, Type, Value};

/// A side of a comparison.
enum Operand {
    Value(Expr),
    Row(Vec<Operand>),
}

/// The values of `(a, b)` or `row(a, b)`.
pub fn values_of(sql: &Sql) -> Option<Vec<&Sql>> {
    fn plain(argument: &FunctionArg) -> Option<&Sql> {
        if let FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) = argument { Some(value) } else { None }
    }
    match sql {
        Sql::Nested(inner) => values_of(inner),
        Sql::Tuple(values) => Some(values.iter().collect()),
        Sql::Function(ast::Function {
            name,
            args: ast::FunctionArguments::List(list),
            over: None,
            filter: None,
            ..
        }) if name.to_string().eq_ignore_ascii_case("row") => list.args.iter().map(plain).collect(),
        _ => None,
    }
}

/// The operands of a test that takes rows, if any of them is one.
pub fn compared_rows(sql: &Sql) -> Option<Vec<&Sql>> {
    let operands: Vec<&Sql> = match sql {
        Sql::BinaryOp { left, op, right } if comparison(op).is_some() => vec![left, right],
        Sql::IsDistinctFrom(left, right) | Sql::IsNotDistinctFrom(left, right) => vec![left, right],
        Sql::Between { expr, low, high, .. } => vec![expr, low, high],
        Sql::In { expr, target: ast::InTarget::List(list), .. } => [&**expr].into_iter().chain(list).collect(),
        _ => return None,
    };
    operands.iter().any(|operand| values_of(operand).is_some()).then_some(operands)
}

impl<'a> Binder<'a, '_> {
    /// The positive form of a test, given its [`compared_rows`].
    pub fn row_test(&mut self, sql: &Sql, operands: Vec<&'a Sql>, context: &mut Context) -> Bound {
        let operands = self.operands(operands, context)?;
        let (first, others) = (&operands[0], &operands[1..]);
        Ok(match sql {
            Sql::BinaryOp { op, .. } if let Some(operator) = comparison(op) => compare(first, operator, &others[0])?,
            Sql::Between { .. } => {
                let from = compare(first, Operator::GreaterOrEqual, &others[0])?;
                all([from, compare(first, Operator::LessOrEqual, &others[1])?])?
            }
            Sql::In { .. } => {
                let equalities = others.iter().map(|other| compare(first, Operator::Equal, other));
                any(equalities.collect::<Result<Vec<_>, _>>()?)?
            }
            _ if operands.iter().any(Operand::is_null) => Expr::boolean(false),
            _ => compare(first, Operator::Equal, &others[0])?,
        })
    }

    fn operands(&mut self, list: Vec<&'a Sql>, context: &mut Context) -> Result<Vec<Operand>, Fault> {
        let mut operands = Vec::new();
        for sql in list {
            operands.push(match values_of(sql) {
                Some(values) => Operand::Row(self.operands(values, context)?),
                None => Operand::Value(self.expression(sql, context)?),
            });
        }
        Ok(operands)
    }
}

impl Operand {
    fn is_null(&self) -> bool {
        matches!(self, Self::Value(value) if value.ty == Type::Null)
    }
}

fn compare(left: &Operand, operator: Operator, right: &Operand) -> Typed {
    if left.is_null() || right.is_null() {
        return Ok(Expr::literal(Value::Null, Type::Bool));
    }
    if operator.is_range() && !operator.is_below() {
        return compare(right, operator.mirrored(), left);
    }
    let pairs = pairs(left, right)?;
    if operator.is_below() {
        let mut later = Expr::boolean(!operator.is_strict());
        for (a, b) in pairs.into_iter().rev() {
            later = below(a, b, later)?;
        }
        return Ok(later);
    }
    let equal = all(pairs.into_iter().map(|(a, b)| same(a, b)).collect::<Result<Vec<_>, _>>()?)?;
    Ok(if operator == Operator::Equal { equal } else { equal.negated() })
}

fn pairs<'e>(left: &'e Operand, right: &'e Operand) -> Result<Vec<(&'e Expr, &'e Expr)>, String> {
    match (left, right) {
        (Operand::Value(a), Operand::Value(b)) => Ok(vec![(a, b)]),
        (Operand::Row(a), Operand::Row(b)) if a.len() == b.len() => {
            Ok(a.iter().zip(b).map(|(a, b)| pairs(a, b)).collect::<Result<Vec<_>, _>>()?.concat())
        }
        (Operand::Row(a), Operand::Row(b)) => {
            Err(format!("a row of {} values cannot be compared with one of {}", a.len(), b.len()))
        }
        _ => Err("a row can only be compared with another that is written out, such as (a, b)".into()),
    }
}

fn same(a: &Expr, b: &Expr) -> Typed {
    typing::test(Function::NotDistinct, vec![a.clone(), b.clone()])
}

/// `if_same` is the result where the two values do not decide.
fn below(a: &Expr, b: &Expr, if_same: Expr) -> Typed {
    let is_null = |value: &Expr| call(Function::IsNull, vec![value.clone()], Type::Bool);
    let is_present = |value: &Expr| call(Function::Not, vec![is_null(value)?], Type::Bool);
    let less = typing::compare(a.clone(), Operator::Less, b.clone())?;
    any([
        all([less, is_present(a)?, is_present(b)?])?,
        all([same(a, b)?, if_same])?,
        all([is_present(a)?, is_null(b)?])?,
    ])
}

fn all(parts: impl IntoIterator<Item = Expr>) -> Typed {
    connect(Function::And, parts)
}

fn any(parts: impl IntoIterator<Item = Expr>) -> Typed {
    connect(Function::Or, parts)
}

/// Leaves out the constants, which would hide from the planner what the other parts are.
fn connect(connective: Function, parts: impl IntoIterator<Item = Expr>) -> Typed {
    let (decisive, neutral) = (Expr::boolean(connective == Function::Or), Expr::boolean(connective == Function::And));
    let parts: Vec<Expr> = parts.into_iter().filter(|part| *part != neutral).collect();
    if parts.contains(&decisive) { Ok(decisive) } else { within_limits(Expr::connect(connective, parts)) }
}
