//! Evaluates an expression over a batch, a whole column at a time.

use std::sync::Arc;

use super::{Batch, Column, all_valid, arithmetic, calendar, cast, logic, strings};
use crate::error::Result;
use crate::query::{Expr, ExprKind, Function, Storage};

pub fn evaluate(expr: &Expr, batch: &Batch) -> Result<Arc<Column>> {
    let (function, arguments) = match &expr.kind {
        ExprKind::Column(id) => return Ok(batch.column(*id).clone()),
        ExprKind::Literal(value) => return Ok(Arc::new(Column::filled(value, expr.ty.storage(), batch.rows))),
        ExprKind::Call(function, arguments) => (*function, &arguments[..]),
    };
    let column = match (function, arguments) {
        (Function::Cast | Function::TryCast, [inner]) => {
            return cast(evaluate(inner, batch)?, inner.ty, expr.ty, function == Function::TryCast);
        }
        (Function::Compare(operator), [left, right]) => {
            logic::compare(&*evaluate(left, batch)?, operator, right, batch)?
        }
        (Function::In, [needle, list @ ..]) => logic::is_in(&*evaluate(needle, batch)?, list, batch)?,
        (Function::Case, _) => logic::case(arguments, expr.ty, batch)?,
        (Function::Coalesce, _) => logic::coalesce(arguments, expr.ty, batch)?,
        (Function::And | Function::Or, _) => logic::connect(function == Function::Or, arguments, batch)?,
        _ => {
            let columns = arguments.iter().map(|argument| evaluate(argument, batch)).collect::<Result<Vec<_>>>()?;
            apply(function, expr, &columns.iter().map(Arc::as_ref).collect::<Vec<_>>())?
        }
    };
    Ok(Arc::new(column))
}

/// The functions that need all their arguments in every row.
fn apply(function: Function, expr: &Expr, columns: &[&Column]) -> Result<Column> {
    let first_type = expr.as_call().map_or(expr.ty, |(_, arguments)| arguments[0].ty);
    let valid = || all_valid(columns.iter().copied());
    match function {
        Function::IsNull => Ok(logic::is_null(columns[0])),
        Function::Not => Ok(logic::not(columns[0])),
        Function::NotDistinct => Ok(logic::not_distinct(columns[0], columns[1])),
        Function::Least | Function::Greatest => Ok(logic::extreme(function == Function::Greatest, columns)),
        Function::Extract(_) | Function::DateTrunc(_) | Function::AddMonths | Function::MakeDate => {
            calendar::apply(function, first_type, columns, valid())
        }
        _ if first_type.storage() == Storage::Text => {
            Ok(Column { values: strings::apply(function, columns), valid: valid() })
        }
        _ if expr.ty.is_float() => arithmetic::on_floats(function, expr.ty, columns, valid()),
        _ => arithmetic::on_exact(function, first_type, expr.ty, columns, valid()),
    }
}
