//! Computes the keys of a join graph.

use std::sync::Arc;

use super::arithmetic::shifted;
use super::{evaluate, may_fail};
use crate::column::{Batch, Column, Formula, Values, all_valid, clamped_keys, float_key, mapped, order_keys};
use crate::error::{Error, Result};
use crate::query::{Expr, Function, Key, KeyForm, NullKey, Storage, Type, Value};

/// A formula of more nodes than this takes longer to compute again than its column takes to store and fetch.
const LARGEST_FORMULA: usize = 4;

pub struct KeyColumn {
    /// NULL only where the tuple cannot match.
    pub column: Arc<Column>,
    /// Whether two different values may have got the same key.
    pub is_lossy: bool,
}

impl KeyColumn {
    fn new((keys, is_lossy): (Vec<i64>, bool), valid: Option<Vec<bool>>) -> Self {
        Self { column: Arc::new(Column { values: Values::Int(keys), valid }), is_lossy }
    }
}

pub fn key_column(key: &Key, batch: &Batch) -> Result<KeyColumn> {
    let mut found = match &key.form {
        KeyForm::Ordered(expr) | KeyForm::Hashed(expr) => {
            let column = evaluate(expr, batch)?;
            match column.values {
                Values::Int(_) => KeyColumn { column, is_lossy: false },
                _ => KeyColumn::new(order_keys(&column, matches!(key.form, KeyForm::Hashed(_))), column.valid.clone()),
            }
        }
        KeyForm::Sum { terms, constant } => sum(terms, *constant, batch)?,
        KeyForm::Margin { base, offset, subtract, upward } => margin(base, offset, *subtract, *upward, batch)?,
    };
    if let (NullKey::Lowest | NullKey::Highest, Some(valid)) = (key.nulls, &found.column.valid) {
        let stand_in = if key.nulls == NullKey::Lowest { i64::MIN } else { i64::MAX };
        let keys = found.column.ints().iter().zip(valid).map(|(&key, &is_valid)| if is_valid { key } else { stand_in });
        found.column = Arc::new(keys.collect::<Vec<_>>().into());
    }
    Ok(found)
}

fn sum(terms: &[(i128, Expr)], constant: i128, batch: &Batch) -> Result<KeyColumn> {
    let columns = terms.iter().map(|(_, term)| evaluate(term, batch)).collect::<Result<Vec<_>>>()?;
    let valid = all_valid(columns.iter().map(Arc::as_ref));
    let faithful = (i128::from(i64::MIN) + 1, i128::from(i64::MAX) - 1);
    if let ([(1, _)], Values::Int(values)) = (terms, &columns[0].values)
        && let Some(keys) = shifted(values, constant, faithful)
    {
        return Ok(KeyColumn::new((keys, false), valid));
    }
    let mut sums = vec![constant; batch.rows];
    for ((factor, _), column) in terms.iter().zip(&columns) {
        for (row, sum) in sums.iter_mut().enumerate().filter(|(row, _)| column.is_valid(*row)) {
            let term = if *factor == 1 { Some(column.exact(row)) } else { column.exact(row).checked_mul(*factor) };
            let total = term.and_then(|term| sum.checked_add(term));
            *sum =
                total.ok_or_else(|| Error::Input("overflow: a sum in a join condition needs over 38 digits".into()))?;
        }
    }
    Ok(KeyColumn::new(clamped_keys(&sums), valid))
}

fn margin(base: &Expr, offset: &Expr, subtract: bool, upward: bool, batch: &Batch) -> Result<KeyColumn> {
    let slack = 8.0 * if base.ty == Type::Float32 { f32::EPSILON.into() } else { f64::EPSILON };
    let sign = if subtract { -1.0 } else { 1.0 };
    let (outward, open) = if upward { (1.0, i64::MAX) } else { (-1.0, i64::MIN) };
    let moved = move |base: f64, offset: f64| {
        let bound = base + sign * offset + outward * ((base.abs() + offset.abs()) * slack + f64::MIN_POSITIVE);
        if bound.is_finite() { float_key(bound) } else { open }
    };
    let base = evaluate(base, batch)?;
    if let Some(&Value::Float(bits)) = offset.as_literal() {
        let keys = mapped(base.floats(), move |base| moved(base, f64::from_bits(bits)));
        return Ok(KeyColumn::new((keys, false), base.valid.clone()));
    }
    let offset = evaluate(offset, batch)?;
    let keys = base.floats().iter().zip(offset.floats()).map(|(&base, &offset)| moved(base, offset));
    Ok(KeyColumn::new((keys.collect(), false), all_valid([&*base, &*offset])))
}

/// The key as a formula, if a few additions or multiplications give it from one column of numbers.
pub fn key_formula(key: &Key) -> Option<Formula> {
    let exprs = key.form.exprs();
    let sources = Vec::from_iter(Expr::columns_of(exprs.iter().copied()));
    let [source] = sources[..] else { return None };
    if !exprs.iter().all(|expr| expr.size() <= LARGEST_FORMULA && is_cheap(expr) && !may_fail(expr)) {
        return None;
    }
    let own = key.clone();
    Some(Formula {
        column: key.column,
        source,
        compute: Box::new(move |batch| Ok(key_column(&own, batch)?.column)),
        encoded: bincode::serialize(key).ok()?,
    })
}

/// The inverse of [`Formula::encoded`].
pub fn read_formula(encoded: &[u8]) -> Option<Formula> {
    key_formula(&bincode::deserialize(encoded).ok()?)
}

fn is_cheap(expr: &Expr) -> bool {
    if !matches!(expr.ty.storage(), Storage::Int | Storage::Float) || expr.as_literal() == Some(&Value::Null) {
        return false;
    }
    let Some((function, arguments)) = expr.as_call() else { return true };
    let is_quick = matches!(function, Function::Add | Function::Subtract | Function::Multiply | Function::Cast);
    is_quick && arguments.iter().all(is_cheap)
}
