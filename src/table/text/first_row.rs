//! Lines just above the rows that look like a comment or a rule, but have a row's cells and so may be the first row.

use super::cell::Spelling;
use super::dialect::Dialect;
use super::file::Doubt;
use super::head::{Head, Row, is_rule, profiles};
use super::profile::Profile;
use super::tokenizer::Separator;
use super::top::Top;

/// Starts the rows at an opening comment that could be one of them, as `# 1 seller,5` could. The survey points it out.
pub fn take_back_comments(head: &Head, dialect: &Dialect, spelling: &Spelling, top: &mut Top) {
    let below_header = top.header.as_ref().map_or(0, |header| header.end);
    let first_start = top.data.first().map_or(u64::MAX, |first| first.start);
    let is_adjacent = head.rows(dialect, head.body, 1).first().is_none_or(|row| row.start >= first_start);
    if head.hash_lines.is_empty() || top.data.is_empty() || !is_adjacent {
        return;
    }
    let width = top.width().columns;
    let columns = profiles(&top.data, width, spelling);
    let is_spaced = |row: &Row| row.cells.iter().skip(1).any(|cell| cell.raw.starts_with(b" "));
    let are_rows_spaced = top.data.iter().any(is_spaced);
    let is_like_the_rows = |row: &Row| {
        let cells = || profiles(std::slice::from_ref(row), width, spelling);
        let has_their_types =
            || cells().iter().zip(&columns).all(|(cell, column)| !(cell.is_words() && column.is_typed()));
        // A comment is prose, with a space after its commas.
        let is_prose = is_spaced(row) && !are_rows_spaced;
        width > 1 && row.cells.len() == width && row.filled() > 1 && !is_prose && has_their_types()
    };
    let starts = head.hash_lines.iter().filter(|&&start| (below_header..first_start).contains(&(start as u64)));
    let starts = starts.filter(|&&start| !dialect.is_comment(head.line(start)));
    let first = starts.filter_map(|&start| head.row_at(dialect, start)).find(is_like_the_rows);
    top.start = first.map(|row| row.start).or(top.start);
}

/// Gives where a rule above the rows ends. But `---,---` may be a row whose values are missing: it is kept where it
/// changes no column's type, and pointed out either way.
pub fn pass_rule(head: &Head, dialect: &Dialect, spelling: &Spelling, top: &mut Top) -> Option<u64> {
    let start = top.header.as_ref().map_or(head.body, |header| head.next_line(header.end as usize));
    let line = Some(head.line(start)).filter(|line| is_rule(line))?;
    let end = (start + line.len()) as u64;
    let width = top.width().columns;
    let is_padded = |row: &Row| row.cells.iter().any(|cell| cell.raw.trim_ascii().len() < cell.raw.len());
    let is_drawn = !matches!(dialect.syntax.separator, Separator::Byte(b',' | b';' | b'\t'))
        || line.iter().any(|byte| b"|+".contains(byte))
        || top.header.as_ref().is_some_and(is_padded);
    let row = head.row_at(dialect, start).filter(|row| row.cells.len() == width);
    let Some(row) = row.filter(|_| !is_drawn && !dialect.is_comment(line)) else { return Some(end) };
    let dashes = (0..width).map(|column| row.text(column)).find(|cell| !cell.is_empty()).unwrap_or_default();
    let is_stated_null = row.cells.iter().any(|cell| !cell.is_blank() && spelling.is_null(cell));
    if !is_stated_null && profiles(&top.data, width, spelling).iter().any(Profile::is_typed) {
        let message = format!(
            "skipped as a rule; set --comment='{dashes}' to confirm that, or --null='{dashes}' if it is a row of \
             missing values"
        );
        top.doubts.push(Doubt::new(row.start, &message));
        return Some(end);
    }
    if !is_stated_null {
        let message = format!("looks like a rule, but is read as a row; to leave it out, set --comment='{dashes}'");
        top.doubts.push(Doubt::new(row.start, &message));
    }
    top.start = Some(top.start.map_or(row.start, |start| start.min(row.start)));
    None
}
