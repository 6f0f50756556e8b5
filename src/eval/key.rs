//! Computes the keys of a join graph.
//!
//! Spellings such as `a - b < c`, `abs(a - b) <= c` and `BETWEEN` have all become comparisons between a key of one alias and a
//! key of another by now. For any other formula, [`super::bounds`] finds the limits that a row puts on its partners.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::arithmetic::shifted;
use super::bounds::Limiter;
use super::{call_named, evaluate, may_fail};
use crate::column::calendar::infinite_sign;
use crate::column::{
    Batch, Column, Dictionary, Formula, TextPool, Texts, Values, all_valid, equality_keys, order_keys,
};
use crate::error::{Error, Result};
use crate::query::{ColumnId, DerivedBound, Expr, Function, Key, KeyForm, NullKey, Storage, Type, Value};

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

/// Computes keys, a batch at a time. The limits of one condition share their work.
#[derive(Default)]
pub struct KeyMaker {
    /// Those that ranked keys name.
    dictionaries: Vec<Arc<Dictionary>>,
    /// Where all the keys are made and used in one process, the codes of texts may serve.
    pool: Option<Arc<TextPool>>,
    limiters: Vec<Limiter>,
}

impl KeyMaker {
    pub fn new(dictionaries: &[Arc<Dictionary>], pool: Option<Arc<TextPool>>) -> Self {
        Self { dictionaries: dictionaries.into(), pool, limiters: Vec::new() }
    }

    pub fn has_pool(&self) -> bool {
        self.pool.is_some()
    }

    /// To be called whenever the next key is for other rows than the last.
    pub fn forget_rows(&mut self) {
        self.limiters.iter_mut().for_each(Limiter::forget_rows);
    }

    pub fn column(&mut self, key: &Key, batch: &Batch) -> Result<KeyColumn> {
        let mut found = match &key.form {
            KeyForm::DerivedBound(limit) => {
                KeyColumn { column: self.limiter(limit).keys(limit, batch).into(), is_lossy: false }
            }
            KeyForm::Ranked { form, dictionary, is_partial } => {
                let KeyColumn { column, is_lossy } = key_values(form, batch)?;
                let ranks = self.dictionaries[*dictionary].ranks(&column);
                KeyColumn::new((ranks, is_lossy || *is_partial), column.valid.clone())
            }
            KeyForm::Sum { terms, constant } if let Some(keys) = shifted_term(terms, *constant, batch)? => keys,
            form => {
                let values = key_values(form, batch)?;
                match values.column.values {
                    Values::Int(_) => values,
                    _ => {
                        let (keys, is_lossy) = match form {
                            KeyForm::Hashed(_) => equality_keys(&values.column, self.pool.as_deref()),
                            _ => order_keys(&values.column, false),
                        };
                        KeyColumn::new((keys, is_lossy || values.is_lossy), values.column.valid.clone())
                    }
                }
            }
        };
        found.column = with_null_keys(key, found.column);
        Ok(found)
    }

    fn limiter(&mut self, limit: &DerivedBound) -> &mut Limiter {
        let position = self.limiters.iter().position(|limiter| limiter.serves(limit)).unwrap_or_else(|| {
            self.limiters.push(Limiter::new(limit));
            self.limiters.len() - 1
        });
        &mut self.limiters[position]
    }
}

/// Returns `keys` with each NULL replaced by the key that stands for it, if `key` lets a NULL match.
pub fn with_null_keys(key: &Key, keys: Arc<Column>) -> Arc<Column> {
    let (NullKey::Lowest | NullKey::Highest, Some(valid)) = (key.nulls, &keys.valid) else { return keys };
    let stand_in = if key.nulls == NullKey::Lowest { i64::MIN } else { i64::MAX };
    let keys = keys.ints().iter().zip(valid).map(|(&key, &is_valid)| if is_valid { key } else { stand_in });
    Arc::new(keys.collect::<Vec<_>>().into())
}

/// The values that a key is made of, at their full width. They are lossy only where they bound a pattern loosely.
pub fn key_values(form: &KeyForm, batch: &Batch) -> Result<KeyColumn> {
    let exactly = |column: Arc<Column>| KeyColumn { column, is_lossy: false };
    match form {
        KeyForm::Ordered(expr) | KeyForm::Hashed(expr) => Ok(exactly(evaluate(expr, batch)?)),
        KeyForm::Sum { terms, constant } => Ok(exactly(sum(terms, *constant, batch)?.into())),
        KeyForm::Pattern { pattern, upward } => pattern_end(pattern, *upward, batch),
        KeyForm::DerivedBound(_) | KeyForm::Ranked { .. } => unreachable!("these are keys already"),
    }
}

/// The usual sum, of one integer and a constant, if no key of it is near enough to the ends of the range to be lossy.
fn shifted_term(terms: &[(i128, Expr)], constant: i128, batch: &Batch) -> Result<Option<KeyColumn>> {
    let [(1, term)] = terms else { return Ok(None) };
    let Column { values: Values::Int(values), valid } = &*evaluate(term, batch)? else { return Ok(None) };
    let faithful = (i128::from(i64::MIN) + 2, i128::from(i64::MAX) - 1);
    Ok(shifted(values, constant, faithful).map(|keys| KeyColumn::new((keys, false), valid.clone())))
}

fn sum(terms: &[(i128, Expr)], constant: i128, batch: &Batch) -> Result<Column> {
    let columns = terms.iter().map(|(_, term)| evaluate(term, batch)).collect::<Result<Vec<_>>>()?;
    let mut sums = vec![constant; batch.rows];
    for ((factor, _), column) in terms.iter().zip(&columns) {
        for (row, sum) in sums.iter_mut().enumerate().filter(|(row, _)| column.is_valid(*row)) {
            let term = if *factor == 1 { Some(column.exact(row)) } else { column.exact(row).checked_mul(*factor) };
            let total = term.and_then(|term| sum.checked_add(term));
            *sum =
                total.ok_or_else(|| Error::Input("overflow: a sum in a join condition needs over 38 digits".into()))?;
        }
    }
    let valid = all_valid(columns.iter().map(Arc::as_ref));
    keep_infinities(&mut sums, terms, &columns, valid.as_deref())?;
    Ok(Column { values: Values::Wide(sums), valid })
}

/// Nothing moves an infinite timestamp, on whichever side of the comparison the other terms have been put. Dates need no
/// such care: they are only in sums that subtract them, which is done on their stored values.
fn keep_infinities(
    sums: &mut [i128],
    terms: &[(i128, Expr)],
    columns: &[Arc<Column>],
    valid: Option<&[bool]>,
) -> Result<()> {
    let mut infinite_rows = BTreeSet::new();
    for ((factor, term), column) in terms.iter().zip(columns) {
        let Type::Timestamp { .. } = term.ty else { continue };
        for (row, &value) in column.ints().iter().enumerate() {
            let Some(sign) = infinite_sign(value, term.ty).filter(|_| valid.is_none_or(|valid| valid[row])) else {
                continue;
            };
            let infinity = factor.signum() * i128::from(sign * i64::MAX);
            if !infinite_rows.insert(row) && sums[row] != infinity {
                return Err(Error::Input("cannot subtract infinite timestamps in a join condition".into()));
            }
            sums[row] = infinity;
        }
    }
    Ok(())
}

/// The range decides a pattern only if that is a prefix and then `%`.
fn pattern_end(pattern: &Expr, upward: bool, batch: &Batch) -> Result<KeyColumn> {
    const HEADS: ColumnId = ColumnId(0);
    let patterns = evaluate(pattern, batch)?;
    let mut heads = Texts::default();
    let mut is_lossy = false;
    for (row, pattern) in patterns.texts().iter().enumerate() {
        let (head, rest) = pattern.split_at(pattern.find(['%', '_']).unwrap_or(pattern.len()));
        is_lossy |= patterns.is_valid(row) && (rest.is_empty() || rest.bytes().any(|mark| mark != b'%'));
        heads.push(head);
    }
    let mut column = Arc::new(Column { values: Values::Text(heads), valid: patterns.valid.clone() });
    if upward {
        let after = call_named("after prefix", vec![Expr::column(HEADS, Type::Text)], Type::Text);
        column = evaluate(&after, &Batch::of_column(HEADS, column))?;
    }
    Ok(KeyColumn { column, is_lossy })
}

/// Returns the key as a formula, if a few additions or multiplications give it from one column of numbers, or if it is
/// the hash of a column of texts.
pub fn key_formula(key: &Key) -> Option<Formula> {
    local_key_formula(key, None)
}

/// Works like [`key_formula`], but with a `pool` the key of a text is its code. Such keys hold only in this process.
pub fn local_key_formula(key: &Key, pool: Option<Arc<TextPool>>) -> Option<Formula> {
    let exprs = key.form.exprs();
    let is_quick = match &key.form {
        KeyForm::Ordered(_) | KeyForm::Sum { .. } => {
            exprs.iter().all(|expr| expr.size() <= LARGEST_FORMULA && is_cheap(expr) && !may_fail(expr))
        }
        KeyForm::Hashed(expr) => expr.ty == Type::Text && expr.as_column().is_some(),
        _ => false,
    };
    let sources = Vec::from_iter(Expr::columns_of(exprs));
    let ([source], true) = (&sources[..], is_quick) else { return None };
    let source = *source;
    let own = key.clone();
    Some(Formula {
        column: key.column,
        source,
        compute: Box::new(move |batch| Ok(KeyMaker::new(&[], pool.clone()).column(&own, batch)?.column)),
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
