//! Comparisons. They find the rows that pass, which is all that a filter needs.

use crate::column::{
    Column, Values, all_valid, float_key, mapped, order_keys, rows_against, rows_comparing, rows_where,
};
use crate::query::{Operator, Storage, Value};

/// The right side of a comparison, in the storage of the left.
#[derive(Clone, Copy)]
pub enum Operand<'a> {
    Column(&'a Column),
    /// Not NULL.
    Constant(&'a Value),
}

/// The rows in which `left θ right` is true.
pub fn rows_where_true(left: &Column, operator: Operator, right: Operand) -> Vec<u32> {
    let mut rows = ignoring_nulls(left, operator, right);
    if let Some(valid) = valid(left, right) {
        rows.retain(|&row| valid[row as usize]);
    }
    rows
}

/// `left θ right` as a column of truth values.
pub fn truths(left: &Column, operator: Operator, right: Operand) -> Column {
    let mut truths = vec![0; left.len()];
    for row in ignoring_nulls(left, operator, right) {
        truths[row as usize] = 1;
    }
    Column { values: Values::Int(truths), valid: valid(left, right) }
}

fn valid(left: &Column, right: Operand) -> Option<Vec<bool>> {
    match right {
        Operand::Column(right) => all_valid([left, right]),
        Operand::Constant(_) => left.valid.clone(),
    }
}

fn ignoring_nulls(left: &Column, operator: Operator, right: Operand) -> Vec<u32> {
    match (&left.values, right) {
        (Values::Int(values), Operand::Column(right)) => rows_comparing(values, operator, right.ints()),
        (Values::Float(values), Operand::Column(right)) => {
            rows_comparing(&mapped(values, float_key), operator, &mapped(right.floats(), float_key))
        }
        (Values::Text(texts), Operand::Column(right)) if !operator.is_range() => {
            let (others, wants_equal) = (right.texts(), operator == Operator::Equal);
            match texts.codes().zip(others.codes()) {
                Some((own, others)) => rows_where(own.len(), |row| (own[row] == others[row]) == wants_equal),
                None => rows_where(texts.len(), |row| texts.equals(row, others, row) == wants_equal),
            }
        }
        (_, Operand::Column(right)) => rows_where(left.len(), |row| operator.holds(left.compare(row, right, row))),
        (Values::Int(values), Operand::Constant(&Value::Exact(value))) => rows_against(values, operator, value as i64),
        (_, Operand::Constant(value)) => against_constant(left, operator, value),
    }
}

fn against_constant(left: &Column, operator: Operator, value: &Value) -> Vec<u32> {
    let constant = Column::filled(value, left.storage(), 1);
    // The pool has the hashed key of each text, while an ordered one must be read from a long text.
    let is_hashed = left.storage() == Storage::Text && !operator.is_range();
    let (key, is_lossy) = order_keys(&constant, is_hashed);
    if is_lossy && is_hashed {
        let is_equal = listed(left, &constant);
        return rows_where(left.len(), |row| is_equal[row] == (operator == Operator::Equal));
    }
    if is_lossy || left.storage() == Storage::Wide {
        return rows_where(left.len(), |row| operator.holds(left.compare(row, &constant, 0)));
    }
    // A value that fits its key compares with any other as their keys do.
    rows_against(&order_keys(left, is_hashed).0, operator, key[0])
}

pub fn not_distinct(left: &Column, right: &Column) -> Column {
    let same = |row: usize| match (left.is_valid(row), right.is_valid(row)) {
        (true, true) => left.equals(row, right, row),
        (left, right) => left == right,
    };
    (0..left.len()).map(|row| i64::from(same(row))).collect::<Vec<_>>().into()
}

/// Whether each value is one of `literals`. Keys rule out most, and settle the rest unless a literal's key is lossy.
pub fn listed(needle: &Column, literals: &Column) -> Vec<bool> {
    let (keys, _) = order_keys(needle, true);
    let (literal_keys, is_lossy) = order_keys(literals, true);
    let mut sorted: Vec<(i64, usize)> = literal_keys.into_iter().zip(0..).collect();
    sorted.sort_unstable();
    let is_listed = |(row, &key): (usize, &i64)| {
        let first = sorted.partition_point(|literal| literal.0 < key);
        if !is_lossy {
            return sorted.get(first.min(sorted.len().wrapping_sub(1))).is_some_and(|literal| literal.0 == key);
        }
        let mut tied = sorted[first..].iter().take_while(|literal| literal.0 == key);
        tied.any(|literal| literals.compare(literal.1, needle, row).is_eq())
    };
    keys.iter().enumerate().map(is_listed).collect()
}
