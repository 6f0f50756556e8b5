//! Comparisons, three-valued logic, and the functions that choose between values.

use super::{Batch, Column, Values, all_valid, evaluate, float_key, order_keys, rows_where};
use crate::error::Result;
use crate::query::{Expr, Operator, Type, Value};

pub fn compare(left: &Column, operator: Operator, right: &Expr, batch: &Batch) -> Result<Column> {
    fn each<T: Ord>(pairs: impl Iterator<Item = (T, T)>, operator: Operator) -> Vec<i64> {
        match operator {
            Operator::Less => pairs.map(|(a, b)| (a < b).into()).collect(),
            Operator::LessOrEqual => pairs.map(|(a, b)| (a <= b).into()).collect(),
            Operator::Equal => pairs.map(|(a, b)| (a == b).into()).collect(),
            Operator::GreaterOrEqual => pairs.map(|(a, b)| (a >= b).into()).collect(),
            Operator::Greater => pairs.map(|(a, b)| (a > b).into()).collect(),
            Operator::NotEqual => pairs.map(|(a, b)| (a != b).into()).collect(),
        }
    }
    let against_literal = match (&left.values, right.as_literal()) {
        (Values::Int(a), Some(Value::Exact(b))) => Some(each(a.iter().map(|a| (*a, *b as i64)), operator)),
        (Values::Text(a), Some(Value::Text(b))) => Some(each(a.iter().map(|a| (a, b.as_str())), operator)),
        _ => None,
    };
    if let Some(results) = against_literal {
        return Ok(Column { values: Values::Int(results), valid: left.valid.clone() });
    }
    let right = evaluate(right, batch)?;
    let results = match &left.values {
        Values::Int(a) => each(a.iter().zip(right.ints()), operator),
        Values::Wide(a) => each(a.iter().enumerate().map(|(row, a)| (*a, right.exact(row))), operator),
        Values::Float(a) => each(a.iter().zip(right.floats()).map(|(a, b)| (float_key(*a), float_key(*b))), operator),
        Values::Text(a) => each(a.iter().zip(right.texts().iter()), operator),
    };
    Ok(Column { values: Values::Int(results), valid: all_valid([left, &right]) })
}

/// True if any comparison is; else NULL if any is NULL.
pub fn is_in(needle: &Column, list: &[Expr], batch: &Batch) -> Result<Column> {
    let one_row = Batch::new(1);
    let mut literals = Column::empty(needle.storage());
    let (mut found, mut known) = (vec![0; batch.rows], vec![true; batch.rows]);
    for item in list {
        match item.as_literal() {
            Some(Value::Null) => known.fill(false),
            Some(_) => literals.append(&*evaluate(item, &one_row)?),
            None => {
                let equal = compare(needle, Operator::Equal, item, batch)?;
                equal.true_rows().into_iter().for_each(|row| found[row as usize] = 1);
                known.iter_mut().enumerate().for_each(|(row, known)| *known &= equal.is_valid(row));
            }
        }
    }
    for (row, is_listed) in listed(needle, &literals).into_iter().enumerate() {
        found[row] |= i64::from(is_listed);
        known[row] = (known[row] | (found[row] == 1)) & needle.is_valid(row);
    }
    Ok(Column::with_valid(Values::Int(found), known))
}

/// Whether each value is one of `literals`. Keys rule out most, and settle the rest unless a literal's key is lossy.
fn listed(needle: &Column, literals: &Column) -> Vec<bool> {
    let ((keys, _), (literal_keys, is_lossy)) = (order_keys(needle, true), order_keys(literals, true));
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

pub fn is_null(column: &Column) -> Column {
    (0..column.len()).map(|row| i64::from(!column.is_valid(row))).collect::<Vec<_>>().into()
}

pub fn not(column: &Column) -> Column {
    Column {
        values: Values::Int(column.ints().iter().map(|&value| (value == 0).into()).collect()),
        valid: column.valid.clone(),
    }
}

pub fn not_distinct(left: &Column, right: &Column) -> Column {
    let same = |row: usize| match (left.is_valid(row), right.is_valid(row)) {
        (true, true) => left.compare(row, right, row).is_eq(),
        (left, right) => left == right,
    };
    (0..left.len()).map(|row| i64::from(same(row))).collect::<Vec<_>>().into()
}

/// OR where `decisive` is true, AND where it is false. A later operand sees only the rows that are still open, so an
/// earlier one can guard it.
pub fn connect(decisive: bool, operands: &[Expr], batch: &Batch) -> Result<Column> {
    let (mut values, mut known) = (vec![i64::from(!decisive); batch.rows], vec![true; batch.rows]);
    let mut open: Vec<u32> = (0..batch.rows as u32).collect();
    for operand in operands {
        let results = evaluate(operand, &batch.only(&operand.columns()).keep(&open))?;
        let mut outcomes =
            results.ints().iter().enumerate().map(|(at, &value)| results.is_valid(at).then_some(value != 0));
        open.retain(|&row| {
            let outcome = outcomes.next().flatten();
            if outcome == Some(decisive) {
                (values[row as usize], known[row as usize]) = (decisive.into(), true);
                return false;
            }
            known[row as usize] &= outcome.is_some();
            true
        });
    }
    Ok(Column::with_valid(Values::Int(values), known))
}

/// `least` and `greatest`, which skip NULLs.
pub fn extreme(is_greatest: bool, columns: &[&Column]) -> Column {
    let mut result = Column::empty(columns[0].storage());
    for row in 0..columns[0].len() {
        let present = columns.iter().filter(|column| column.is_valid(row));
        let best =
            present.reduce(|best, next| if next.compare(row, best, row).is_gt() == is_greatest { next } else { best });
        result.extend_from(best.unwrap_or(&columns[0]), row..row + 1);
    }
    result
}

/// Builds a column from parts that each answer for some of the rows.
struct Patchwork {
    parts: Column,
    source_of_row: Vec<u32>,
    open: Vec<u32>,
}

impl Patchwork {
    fn new(ty: Type, rows: usize) -> Self {
        let parts = Column::filled(&Value::Null, ty.storage(), 1);
        Self { parts, source_of_row: vec![0; rows], open: (0..rows as u32).collect() }
    }

    fn evaluate(expr: &Expr, batch: &Batch, rows: &[u32]) -> Result<std::sync::Arc<Column>> {
        evaluate(expr, &batch.only(&expr.columns()).keep(rows))
    }

    /// Answers `rows` with `values`, in order.
    fn answer(&mut self, rows: &[u32], values: &Column) {
        for (source, &row) in (self.parts.len() as u32..).zip(rows) {
            self.source_of_row[row as usize] = source;
        }
        self.parts.append(values);
        self.open.retain(|&row| self.source_of_row[row as usize] == 0);
    }

    fn finish(self) -> Column {
        let Column { values, valid } = self.parts.take(&self.source_of_row);
        Column::with_valid(values, valid.unwrap_or_default())
    }
}

/// A branch is evaluated only for the rows that reach it, so `CASE` can guard a cast.
pub fn case(arguments: &[Expr], ty: Type, batch: &Batch) -> Result<Column> {
    let mut result = Patchwork::new(ty, batch.rows);
    for branch in arguments.chunks(2) {
        let mut rows = result.open.clone();
        if let [condition, _] = branch {
            rows =
                Patchwork::evaluate(condition, batch, &rows)?.true_rows().iter().map(|&at| rows[at as usize]).collect();
        }
        result.answer(&rows, &*Patchwork::evaluate(&branch[branch.len() - 1], batch, &rows)?);
    }
    Ok(result.finish())
}

pub fn coalesce(arguments: &[Expr], ty: Type, batch: &Batch) -> Result<Column> {
    let mut result = Patchwork::new(ty, batch.rows);
    for argument in arguments {
        let values = Patchwork::evaluate(argument, batch, &result.open)?;
        let present = rows_where(values.len(), |at| values.is_valid(at));
        let rows: Vec<u32> = present.iter().map(|&at| result.open[at as usize]).collect();
        result.answer(&rows, &values.take(&present));
    }
    Ok(result.finish())
}
