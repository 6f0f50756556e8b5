//! The last lines of a text file, which may be no rows.

use super::cell::Spelling;
use super::content::Content;
use super::dialect::Dialect;
use super::file::Doubt;
use super::head::{Row, is_footer, is_rule};
use super::tokenizer::{Padding, is_blank, is_line_end};
use super::total::{self, TOTAL};
use crate::error::Result;

const TAIL_BYTES: u64 = 1 << 13;
/// Notes may follow a total.
const LAST_ROWS: usize = 3;
const NOTE: &str = "looks like a note, but is read as a row; to leave it out, set --comment to its first characters";

/// Moves the end of the rows to before any footer, and points out a total or a note that is read as a row.
pub fn trim(
    content: &Content,
    dialect: &mut Dialect,
    first_rows: &[Row],
    spelling: &Spelling,
) -> Result<Option<Doubt>> {
    let start = dialect.rows.end.saturating_sub(TAIL_BYTES).max(dialect.rows.start);
    let tail = content.range(start, dialect.rows.end)?;
    let mut last_rows = Vec::new();
    let mut end = tail.len();
    let mut is_at_end = true;
    while last_rows.len() < LAST_ROWS
        && let Some(line_end) = tail[..end].iter().rposition(|&byte| is_line_end(byte))
    {
        let line = &tail[line_end + 1..end];
        let offset = start + line_end as u64 + 1;
        end = line_end;
        let mut cells = Vec::new();
        let is_drawn = dialect.syntax.padding == Padding::Both && is_rule(line);
        is_at_end &= is_footer(line) || is_drawn || line.trim_ascii().is_empty();
        if is_at_end {
            dialect.rows.end = offset;
        } else if !dialect.is_comment(line)
            && dialect.tokenizer(line, 0, true).record(&mut cells).is_ok()
            && !is_blank(&cells)
        {
            last_rows.push(Row { start: offset, end: offset, cells, follows_blank: false });
        }
    }
    last_rows.retain(|row| dialect.width.columns > 1 && dialect.width.fits(&row.cells));
    if let Some(start) = total::among_ends(first_rows, &last_rows, spelling) {
        return Ok(Some(Doubt::new(start, TOTAL)));
    }
    let is_note = |row: &&Row| row.filled() == 1 && row.text(0).contains(' ') && dialect.width.columns > 2;
    Ok(last_rows.first().filter(is_note).map(|note| Doubt::new(note.start, NOTE)))
}
