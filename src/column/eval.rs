//! Evaluates an expression over a batch, a whole column at a time.

use std::sync::Arc;

use super::{
    Batch, Column, Interval, Values, all_valid, arithmetic, calendar, cast, float_key, logic, mapped, order_keys,
    rows_comparing, strings,
};
use crate::error::Result;
use crate::query::{Expr, ExprKind, Function, Storage, Type, Value};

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
        (Function::Add | Function::Subtract, [left, right]) if let Some(literal) = right.as_literal() => {
            let left = evaluate(left, batch)?;
            match with_literal(function, expr.ty, &left, literal) {
                Some(values) => Column { values, valid: left.valid.clone() },
                None => apply(function, expr, &[&left, &*evaluate(right, batch)?])?,
            }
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

/// The rows for which a condition is true. Most comparisons give them without a column of truth values.
pub fn true_rows(condition: &Expr, batch: &Batch) -> Result<Vec<u32>> {
    let Some((Function::Compare(operator), [left, right])) = condition.as_call() else {
        return Ok(evaluate(condition, batch)?.true_rows());
    };
    let left = evaluate(left, batch)?;
    let within =
        |keys: &[i64], value: i64| Interval::of(operator, value).map_or(Vec::new(), |interval| interval.rows(keys));
    let mut rows = match (&left.values, right.as_literal()) {
        (Values::Int(values), Some(&Value::Exact(value))) => within(values, value as i64),
        (Values::Float(values), Some(&Value::Float(bits))) => {
            within(&mapped(values, float_key), float_key(f64::from_bits(bits)))
        }
        // A text that fits its key compares with any other as their keys do.
        (Values::Text(_), Some(text @ Value::Text(_)))
            if let (key, false) = order_keys(&Column::filled(text, Storage::Text, 1), false) =>
        {
            within(&order_keys(&left, false).0, key[0])
        }
        (Values::Int(values), None) => {
            let right = evaluate(right, batch)?;
            let mut rows = rows_comparing(values, operator, right.ints());
            right.valid.iter().for_each(|valid| rows.retain(|&row| valid[row as usize]));
            rows
        }
        _ => return Ok(logic::compare(&left, operator, right, batch)?.true_rows()),
    };
    if let Some(valid) = &left.valid {
        rows.retain(|&row| valid[row as usize]);
    }
    Ok(rows)
}

/// A column plus or minus a constant, as in nearly every band, unless that needs more care.
fn with_literal(function: Function, ty: Type, column: &Column, literal: &Value) -> Option<Values> {
    let is_sum = function == Function::Add;
    match (&column.values, literal) {
        (Values::Int(values), &Value::Exact(offset)) if ty.storage() == Storage::Int => {
            arithmetic::shifted(values, if is_sum { offset } else { offset.checked_neg()? }, ty.stored_range())
                .map(Values::Int)
        }
        (Values::Float(values), &Value::Float(bits)) if ty == Type::Float64 => {
            let offset = if is_sum { f64::from_bits(bits) } else { -f64::from_bits(bits) };
            Some(Values::Float(mapped(values, move |value| value + offset)))
        }
        _ => None,
    }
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
