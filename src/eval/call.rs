//! What a function's kernel is given.

use crate::column::{Column, Values, all_valid};
use crate::query::{Expr, Type};

pub struct Call<'a> {
    /// For messages.
    pub name: &'a str,
    /// As bound: their types, and the values of those that are constant.
    pub arguments: &'a [Expr],
    /// The values of the arguments.
    pub columns: &'a [&'a Column],
    /// Of the result.
    pub ty: Type,
}

impl Call<'_> {
    pub fn rows(&self) -> usize {
        self.columns[0].len()
    }

    /// The rows in which no argument is NULL.
    pub fn valid(&self) -> Option<Vec<bool>> {
        all_valid(self.columns.iter().copied())
    }

    /// A result that is NULL wherever an argument is.
    pub fn result(&self, values: Values) -> Column {
        Column { values, valid: self.valid() }
    }
}
