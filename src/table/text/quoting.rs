//! Which character encloses a file's cells, if any does.

use super::head::Row;
use super::tokenizer::{Field, Separator, Syntax, has_several_lines};
use super::top::Top;
use crate::error::{Error, Result};

pub fn stated(text: &str) -> Result<Option<u8>> {
    match text.as_bytes() {
        [] => Ok(None),
        &[byte] if !byte.is_ascii_whitespace() => Ok(Some(byte)),
        _ => Err(Error::Query(format!("the quote must be one ASCII character, or empty for none, not \"{text}\""))),
    }
}

/// Many programs write tab-separated text with no quoting, so that a quote is part of its value. This one did not, if
/// the first rows have a quoted name, a column that is quoted throughout, or a doubled quote.
pub fn may_be_unquoted(syntax: Syntax, extension: &str, top: &Top) -> bool {
    let has_quoted_name = top.header.iter().flat_map(|header| &header.cells).any(|cell| cell.is_quoted);
    let sound_rows = || top.data.iter().filter(|row| !row.cells.is_empty());
    let is_quoted_at = |row: &Row, column: usize| row.cells.get(column).is_some_and(|cell| cell.is_quoted);
    let is_quoted_throughout = |column: usize| sound_rows().all(|row| is_quoted_at(row, column));
    let has_quoted_column = sound_rows().count() > 1 && (0..top.width().columns).any(is_quoted_throughout);
    // A cell of several lines with tabs may be the work of two stray quotes, and so proves nothing.
    let is_suspect = |cell: &Field| has_several_lines(cell.raw) && cell.raw.contains(&b'\t');
    let has_doubled_quote = |cell: &Field| cell.unescaped().len() < cell.raw.len() && !is_suspect(cell);
    let is_deliberate =
        has_quoted_name || has_quoted_column || sound_rows().flat_map(|row| &row.cells).any(has_doubled_quote);
    let has_tabs = syntax.separator == Separator::Byte(b'\t') || extension == "tsv";
    has_tabs && syntax.quote.is_some() && !is_deliberate
}
