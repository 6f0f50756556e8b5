//! The check on a subquery that stands for a value. A space in its name keeps SQL from spelling it.

use super::definition::{Definition, Signature};
use crate::column::{Column, Values};
use crate::error::{Error, Result};
use crate::eval::call::Call;
use crate::query::Type;

pub static FUNCTIONS: &[Definition] =
    &[Definition::new(&["at most one row"], Signature::of(&[Type::BIGINT], Type::Bool), at_most_one_row).partial()];

const SUBJECT: &str = "a subquery that stands for a value";

/// Whether this is the error of the check. It may have come from another process, so only its text tells.
pub fn is_failed_row_check(error: &Error) -> bool {
    matches!(error, Error::Input(message) if message.starts_with(SUBJECT))
}

/// True, of a count of rows.
fn at_most_one_row(call: &Call) -> Result<Column> {
    let counts = call.columns[0];
    match (0..call.rows()).find(|&row| counts.is_valid(row) && counts.exact(row) > 1) {
        Some(row) => Err(Error::Input(format!(
            "{SUBJECT} has {} rows; use an aggregate, or ORDER BY and LIMIT 1",
            counts.exact(row)
        ))),
        None => Ok(call.result(Values::Int(vec![1; call.rows()]))),
    }
}
