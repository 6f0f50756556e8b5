//! CSV and TSV, and the text in them that a spreadsheet would run as a formula.

use super::format::{Syntax, TextFormat};
use crate::column::{Batch, write_value};
use crate::query::Type;

const WARNING: &str = "the output has text that a spreadsheet would run as a formula, since it starts with =, +, - or @; \
                       --escape-formulas puts an apostrophe before it";

pub struct Delimited {
    separator: char,
    escapes_formulas: bool,
    has_formula: bool,
}

impl Delimited {
    pub fn new(format: TextFormat) -> Self {
        let separator = if format.syntax == Syntax::Tsv { '\t' } else { ',' };
        Self { separator, escapes_formulas: format.escapes_formulas, has_formula: false }
    }

    pub fn header(&mut self, names: &[String]) -> String {
        let mut out = String::new();
        for name in names {
            self.write_text(&mut out, name);
            out.push(self.separator);
        }
        out.pop();
        out + "\n"
    }

    pub fn rows(&mut self, batch: &Batch, types: &[Type]) -> String {
        let mut out = String::with_capacity(batch.size());
        let mut cell = String::new();
        for row in 0..batch.rows {
            for ((_, column), &ty) in batch.columns.iter().zip(types) {
                match ty {
                    _ if !column.is_valid(row) => {}
                    Type::Text => self.write_text(&mut out, column.texts().get(row)),
                    Type::Carried(_) => {
                        cell.clear();
                        write_value(&mut cell, column, row, ty);
                        self.write_text(&mut out, &cell);
                    }
                    _ => write_value(&mut out, column, row, ty),
                }
                out.push(self.separator);
            }
            out.pop();
            out.push('\n');
        }
        out
    }

    /// About the rows so far, and a header of `names`.
    pub fn warning(&self, names: &[String]) -> Option<String> {
        let has_formula = self.has_formula || names.iter().any(|name| is_formula(name));
        (has_formula && !self.escapes_formulas).then(|| WARNING.to_owned())
    }

    fn write_text(&mut self, out: &mut String, text: &str) {
        let is_formula = is_formula(text);
        self.has_formula |= is_formula;
        if is_formula && self.escapes_formulas {
            write_field(out, &format!("'{text}"), self.separator);
        } else {
            write_field(out, text, self.separator);
        }
    }
}

/// A sign alone, such as a strand, and a negative number are harmless.
#[inline]
fn is_formula(text: &str) -> bool {
    match text.as_bytes().trim_ascii_start() {
        [b'-', rest @ ..] => {
            let is_number = rest.iter().all(|byte| b"0123456789.,".contains(byte));
            !is_number && !rest.iter().all(|&byte| byte == b'-')
        }
        [b'=' | b'+' | b'@', _, ..] => true,
        _ => false,
    }
}

/// An empty text is quoted, to keep it apart from NULL.
pub fn write_field(out: &mut String, text: &str, separator: char) {
    if text.is_empty() || text.contains([separator, '"', '\n', '\r']) {
        out.extend(["\"", &text.replace('"', "\"\""), "\""]);
    } else {
        out.push_str(text);
    }
}
