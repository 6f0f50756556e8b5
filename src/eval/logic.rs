//! Three-valued logic, and the operators that evaluate an argument only in some rows.

use std::sync::Arc;

use super::compare::{Operand, listed, truths};
use crate::column::{Column, Values, pick, rows_where};
use crate::error::Result;
use crate::query::{Expr, Operator, Type, Value};

type Evaluate<'a> = &'a dyn Fn(&Expr, &[u32]) -> Result<Arc<Column>>;

/// The rows of a batch, and a way to evaluate an expression in some of them.
pub struct Rows<'a> {
    pub count: usize,
    /// The rows ascend.
    pub evaluate: Evaluate<'a>,
}

impl Rows<'_> {
    fn all(&self) -> Vec<u32> {
        (0..self.count as u32).collect()
    }
}

/// True if any comparison is; else NULL if any is NULL.
pub fn is_in(needle: &Column, list: &[Expr], rows: &Rows) -> Result<Column> {
    let mut literals = Column::empty(needle.storage());
    let mut found = vec![0; rows.count];
    let mut known = vec![true; rows.count];
    for item in list {
        match item.as_literal() {
            Some(Value::Null) => known.fill(false),
            Some(value) => literals.append(&Column::filled(value, needle.storage(), 1)),
            None => {
                let values = (rows.evaluate)(item, &rows.all())?;
                let equal = truths(needle, Operator::Equal, Operand::Column(&values));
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

pub fn is_null(column: &Column) -> Column {
    (0..column.len()).map(|row| i64::from(!column.is_valid(row))).collect::<Vec<_>>().into()
}

pub fn not(column: &Column) -> Column {
    let values = column.ints().iter().map(|&value| (value == 0).into()).collect();
    Column { values: Values::Int(values), valid: column.valid.clone() }
}

/// OR where `decisive` is true, AND where it is false. A later operand sees only the rows that are still open, so an
/// earlier one can guard it.
pub fn connect(decisive: bool, operands: &[Expr], rows: &Rows) -> Result<Column> {
    let mut values = vec![i64::from(!decisive); rows.count];
    let mut known = vec![true; rows.count];
    let mut open = rows.all();
    for operand in operands {
        let results = (rows.evaluate)(operand, &open)?;
        let mut outcomes =
            results.ints().iter().enumerate().map(|(at, &value)| results.is_valid(at).then_some(value != 0));
        open.retain(|&row| {
            let outcome = outcomes.next().flatten();
            if outcome == Some(decisive) {
                values[row as usize] = decisive.into();
                known[row as usize] = true;
                return false;
            }
            known[row as usize] &= outcome.is_some();
            true
        });
    }
    Ok(Column::with_valid(Values::Int(values), known))
}

/// Builds a column from parts that each answer for some of the rows.
struct Patchwork {
    parts: Column,
    source_of_row: Vec<u32>,
    open: Vec<u32>,
}

impl Patchwork {
    fn new(ty: Type, rows: &Rows) -> Self {
        let parts = Column::filled(&Value::Null, ty.storage(), 1);
        Self { parts, source_of_row: vec![0; rows.count], open: rows.all() }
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
pub fn case(arguments: &[Expr], ty: Type, rows: &Rows) -> Result<Column> {
    let mut result = Patchwork::new(ty, rows);
    for branch in arguments.chunks(2) {
        let mut taken = result.open.clone();
        if let [condition, _] = branch {
            taken = pick(&taken, &(rows.evaluate)(condition, &taken)?.true_rows());
        }
        let values = (rows.evaluate)(&branch[branch.len() - 1], &taken)?;
        result.answer(&taken, &values);
    }
    Ok(result.finish())
}

pub fn coalesce(arguments: &[Expr], ty: Type, rows: &Rows) -> Result<Column> {
    let mut result = Patchwork::new(ty, rows);
    for argument in arguments {
        let values = (rows.evaluate)(argument, &result.open)?;
        let present = rows_where(values.len(), |at| values.is_valid(at));
        result.answer(&pick(&result.open, &present), &values.take(&present));
    }
    Ok(result.finish())
}
