//! The last lines of a text file, which may be no rows.

use super::content::Content;
use super::dialect::Dialect;
use super::file::Doubt;
use super::head::{Row, is_footer, is_rule};
use super::notation::Notation;
use super::tokenizer::{Padding, is_blank, is_line_end};
use crate::error::Result;

const TAIL_BYTES: u64 = 1 << 13;
/// Notes may follow a total.
const LAST_ROWS: usize = 3;
const TOTAL_WORDS: &str = "total totals subtotal sub-total sum summe gesamt gesamtsumme gesamtergebnis totale totaal \
                           totalt summa suma razem celkem итого всего 合计 合計 总计 總計 총계 합계";
/// These are ordinary values too, so they count only in the last row.
const SUMMARY_WORDS: &str = "all overall average mean";
const ADVICE: &str = "but is read as a row; to leave it out, set --comment to its first characters";

/// Moves the end of the rows to before any footer, and points out a total or a note that is read as a row.
pub fn trim(content: &Content, dialect: &mut Dialect, first_rows: &[Row]) -> Result<Option<Doubt>> {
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
    let total = last_rows.iter().find(|row| is_total(row, true)).or(first_rows.iter().find(|row| is_total(row, false)));
    let summary = || last_rows.first().filter(|last| is_unlabelled(last, first_rows) || is_summary(last, first_rows));
    if let Some(total) = total.or_else(summary) {
        return Ok(Some(Doubt::new(total.start, &format!("looks like a total, {ADVICE}"))));
    }
    let is_note = |row: &&Row| row.filled() == 1 && row.text(0).contains(' ') && dialect.width.columns > 2;
    Ok(last_rows.first().filter(is_note).map(|note| Doubt::new(note.start, &format!("looks like a note, {ADVICE}"))))
}

fn words(row: &Row, column: usize) -> Vec<String> {
    let words = row.text(column).to_lowercase();
    words
        .split(|character: char| " :*()[]=.".contains(character))
        .filter(|word| !word.is_empty())
        .map(String::from)
        .collect()
}

fn is_among(word: &str, known: &str) -> bool {
    known.split(' ').any(|known| known == word)
}

/// Its first cell that is not blank says so: with nothing more, or at the end of the table among other words.
fn is_total(row: &Row, is_last: bool) -> bool {
    let Some(first) = row.cells.iter().position(|cell| !cell.is_blank()) else { return false };
    match &words(row, first)[..] {
        [only] => is_among(only, TOTAL_WORDS),
        words @ ([_, _] | [_, _, _]) => is_last && words.iter().any(|word| is_among(word, TOTAL_WORDS)),
        [first, ..] => is_last && is_among(first, TOTAL_WORDS),
        [] => false,
    }
}

/// Whether any cell is a word such as `Total` or `Average` that the rows above do not have in its column.
fn is_summary(last: &Row, first_rows: &[Row]) -> bool {
    let is_label = |column: usize| match &words(last, column)[..] {
        [word] => is_among(word, TOTAL_WORDS) || is_among(word, SUMMARY_WORDS),
        [_, word] => is_among(word, TOTAL_WORDS),
        _ => false,
    };
    let others = || first_rows.iter().filter(|row| row.start != last.start);
    let is_new = |column: usize| others().all(|row| row.text(column) != last.text(column));
    let has_number = (0..last.cells.len()).any(|column| Notation::of(&last.text(column)).is_some());
    has_number && others().count() > 1 && (0..last.cells.len()).any(|column| is_label(column) && is_new(column))
}

/// Whether it has numbers, and is the only row known whose first cell is blank.
fn is_unlabelled(last: &Row, first_rows: &[Row]) -> bool {
    let mut others = first_rows.iter().filter(|row| row.start != last.start);
    let is_number = |column: usize| Notation::of(&last.text(column)).is_some();
    let has_only_numbers = (0..last.cells.len()).all(|column| last.cells[column].is_blank() || is_number(column));
    first_rows.len() > 2 && last.text(0).is_empty() && has_only_numbers && others.all(|row| !row.text(0).is_empty())
}
