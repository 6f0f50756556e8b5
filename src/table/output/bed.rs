//! BED: cells between tabs, without quotes, and `.` where there is no value.

use crate::column::{Batch, write_value};
use crate::error::{Error, Result};
use crate::query::Type;

/// The chromosome, the start and the end.
const REQUIRED_COLUMNS: usize = 3;
const WARNING: &str = "the output has rows that are not valid BED, whose first three columns are a chromosome and two \
                       whole numbers, never NULL; other programs may misread them, so consider .tsv";

#[derive(Default)]
pub struct Bed {
    has_invalid_row: bool,
}

impl Bed {
    /// A comment, since BED has no header of its own.
    pub fn header(names: &[String]) -> String {
        let names: Vec<String> = names.iter().map(|name| name.replace(is_separator, " ")).collect();
        format!("#{}\n", names.join("\t"))
    }

    pub fn rows(&mut self, batch: &Batch, names: &[String], types: &[Type]) -> Result<String> {
        let mut out = String::with_capacity(batch.size());
        for row in 0..batch.rows {
            self.has_invalid_row |= types.len() < REQUIRED_COLUMNS;
            for (position, ((_, column), &ty)) in batch.columns.iter().zip(types).enumerate() {
                let start = out.len();
                if column.is_valid(row) {
                    write_value(&mut out, column, row, ty);
                }
                let cell = &out[start..];
                if cell.contains(is_separator) {
                    return Err(Error::Input(format!(
                        "column \"{}\" has a text with a tab or a line break, which BED cannot hold; write .tsv instead",
                        names[position]
                    )));
                }
                self.has_invalid_row |= position < REQUIRED_COLUMNS && !is_valid_required_cell(position, cell);
                if cell.is_empty() {
                    out.push('.');
                }
                out.push('\t');
            }
            out.pop();
            out.push('\n');
        }
        Ok(out)
    }

    /// About the rows so far.
    pub fn warning(&self) -> Option<String> {
        self.has_invalid_row.then(|| WARNING.to_owned())
    }
}

fn is_separator(character: char) -> bool {
    matches!(character, '\t' | '\n' | '\r')
}

fn is_valid_required_cell(position: usize, cell: &str) -> bool {
    match position {
        _ if cell.is_empty() => false,
        0 => !cell.starts_with('#') && !["track", "browser"].contains(&cell),
        _ => cell.bytes().all(|byte| byte.is_ascii_digit()),
    }
}
