//! What the kernels on dates and timestamps share.

use super::row::{Row, rows};
use crate::column::calendar::infinite_sign;
use crate::column::{Column, Values, write_value};
use crate::error::{Error, Result};
use crate::eval::call::Call;

/// `one` gives the result for a row of finite arguments, or `None` if that is out of range. An infinite argument gives the
/// same infinity if the result is an instant, and else NULL.
pub fn on_instants<'a>(call: &Call<'a>, one: impl Fn(Row<'a>) -> Option<i64>) -> Result<Column> {
    let instants: Vec<usize> = (0..call.arguments.len()).filter(|&at| call.arguments[at].ty.is_instant()).collect();
    let mut valid = call.valid().unwrap_or_else(|| vec![true; call.rows()]);
    let mut results = vec![0; call.rows()];
    for ((row, result), is_valid) in rows(call).zip(&mut results).zip(&mut valid).filter(|(_, is_valid)| **is_valid) {
        let sign = instants.iter().find_map(|&at| infinite_sign(row.number(at), call.arguments[at].ty));
        match (sign, call.ty.infinity()) {
            (Some(sign), Some(infinity)) => *result = sign * infinity,
            (Some(_), None) => *is_valid = false,
            (None, _) => {
                let finite = one(row).filter(|&result| infinite_sign(result, call.ty).is_none());
                *result = finite.ok_or_else(|| out_of_range(call, row))?;
            }
        }
    }
    Ok(Column::with_valid(Values::Int(results), valid))
}

pub fn out_of_range(call: &Call, row: Row) -> Error {
    let mut arguments = vec![String::new(); call.columns.len()];
    for (position, text) in arguments.iter_mut().enumerate() {
        write_value(text, call.columns[position], row.position, call.arguments[position].ty);
    }
    Error::Input(format!("a date or a time is out of range in {}({})", call.name, arguments.join(", ")))
}
