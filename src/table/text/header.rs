//! Whether a row names the columns below it.

use std::ops::RangeInclusive;

use super::cell::{Convention, Spelling};
use super::head::{HEAD_ROWS, Row, profiles};
use super::profile::Profile;
use crate::column::parse;
use crate::table::names::{Mentions, positional_name};

const YEARS: RangeInclusive<usize> = 1900..=2100;
const PLACEHOLDERS: [&str; 10] = ["none", "nil", "nat", "<na>", "(null)", "unknown", "missing", "n.a.", "n.d.", "tbd"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Data,
    /// Worth a warning, as is the next.
    LikelyData,
    LikelyHeader,
    Header,
}

impl Verdict {
    pub fn is_header(self) -> bool {
        self >= Self::LikelyHeader
    }
}

/// What the top cell of one column says.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sign {
    None,
    WordOverValues,
    /// A value unlike those below, as in a table with a column for each year, date or percentile.
    LabelOverValues,
    Value,
    /// The same word is further down.
    RepeatedWord,
}

pub struct Judge<'a> {
    pub spelling: &'a Spelling,
    pub mentions: &'a Mentions,
}

impl Judge<'_> {
    /// Whether the first of `rows` is a header by the look of the file alone.
    pub fn is_evident(&self, rows: &[Row]) -> bool {
        self.by_cells(rows) == Verdict::Header
    }

    /// Where the cells leave a doubt, a query that uses the names in the first row, or `column0`, tips it.
    pub fn verdict(&self, rows: &[Row]) -> Verdict {
        let verdict = self.by_cells(rows);
        let Some(top) = rows.first() else { return verdict };
        match (verdict, self.uses_names(top), self.uses_positions(top)) {
            (Verdict::Data, is_named, false) if self.may_label_numbers(rows, is_named) => {
                if is_named {
                    Verdict::Header
                } else {
                    Verdict::LikelyData
                }
            }
            (Verdict::Data | Verdict::Header, ..) => verdict,
            (_, true, false) => Verdict::Header,
            // It may be another table's `column0`.
            (_, false, true) => Verdict::LikelyData,
            _ => verdict,
        }
    }

    /// Whether the query uses one of the row's cells as a column's name.
    pub fn uses_names(&self, row: &Row) -> bool {
        (0..row.cells.len()).any(|column| self.mentions.uses_as_column(&row.text(column)))
    }

    /// Whether the query uses a name such as `column0` for a column that the row would name.
    pub fn uses_positions(&self, row: &Row) -> bool {
        (0..row.cells.len()).any(|at| self.mentions.uses_as_column(&positional_name(at)) && !row.cells[at].is_blank())
    }

    /// Whether the first row may be a header such as `name,10,20`: words, and then a value that names each column. Words
    /// that stand again below are data, and so are those as long as all below them, unless the values run in order.
    fn may_label_numbers(&self, rows: &[Row], is_named: bool) -> bool {
        let (top, below) = (&rows[0], &rows[1..rows.len().min(HEAD_ROWS)]);
        let tops = profiles(&rows[..1], top.cells.len(), self.spelling);
        let words = tops.iter().take_while(|cell| cell.is_words()).count();
        if words == 0 || below.is_empty() || !tops[words..].iter().all(Profile::is_typed) {
            return false;
        }
        let is_repeated = |column: usize| below.iter().any(|row| row.text(column) == top.text(column));
        let is_unlike = |column: usize| below.iter().any(|row| row.text(column).len() != top.text(column).len());
        let values: Vec<f64> = (words..tops.len()).filter_map(|column| parse::float(&top.text(column))).collect();
        let are_in_order = values.len() > 1 && (values.is_sorted() || values.iter().rev().is_sorted());
        !(0..words).any(is_repeated) && (is_named || are_in_order || (0..words).any(is_unlike))
    }

    /// Words above numbers are a header; numbers above numbers are not; words above words are likely one.
    fn by_cells(&self, rows: &[Row]) -> Verdict {
        let [top, below @ ..] = rows else { return Verdict::Data };
        let below = &below[..below.len().min(HEAD_ROWS)];
        let width = top.cells.len();
        let tops = profiles(&rows[..1], width, self.spelling);
        let belows = profiles(below, width, self.spelling);
        let is_copy = |row: &Row| row.cells.iter().map(|cell| cell.raw).eq(top.cells.iter().map(|cell| cell.raw));
        let others: Vec<&Row> = below.iter().filter(|row| !is_copy(row)).collect();
        let is_text_cell = |row: &Row, at: usize| row.cells.get(at).is_some_and(|cell| cell.is_quoted);
        let is_text_over_values = |at: usize| {
            let is_only_text = || is_text_cell(top, at) && !below.iter().any(|row| is_text_cell(row, at));
            self.spelling.convention == Convention::Workbook && belows[at].is_typed() && is_only_text()
        };
        let sign_at = |at: usize| match is_text_over_values(at) {
            true => Sign::WordOverValues,
            false => sign(at, (top, &tops[at]), (&others, &belows[at])),
        };
        let signs: Vec<Sign> = (0..width).map(sign_at).collect();
        let count = |wanted: Sign| signs.iter().filter(|&&sign| sign == wanted).count();
        let is_numbered = !tops.first().is_some_and(Profile::is_typed) && is_numbering(top);
        match (count(Sign::WordOverValues), count(Sign::LabelOverValues), count(Sign::Value)) {
            (1.., _, 0) => Verdict::Header,
            (0, 0, 0) if count(Sign::RepeatedWord) > 0 => Verdict::LikelyData,
            (0, 0, 0) => Verdict::LikelyHeader,
            // As in `chr1 1950 2050` above more of `chr1`.
            (0, 1.., _) if count(Sign::RepeatedWord) > 0 => Verdict::LikelyData,
            (words, labels, values) if words + labels > values.max(1) => Verdict::LikelyHeader,
            (words, ..) if is_numbered && (words > 0 || top.text(0).is_empty()) => Verdict::LikelyHeader,
            (0, 0, _) if !is_numbered && !is_series(top) => Verdict::Data,
            _ => Verdict::LikelyData,
        }
    }
}

/// `below` are the rows that differ from the top one.
fn sign(column: usize, (top, top_profile): (&Row, &Profile), (below, below_profile): (&[&Row], &Profile)) -> Sign {
    let text = top.text(column);
    let is_year = |text: &str| text.parse().is_ok_and(|year| YEARS.contains(&year));
    if top_profile.is_typed() {
        let has_own_unit = !top_profile.numbers.unit.is_empty() && below_profile.numbers.unit.is_empty();
        let is_unlike = has_own_unit
            || !top_profile.is_not_bool && below_profile.is_not_bool
            || top_profile.moments.instant_type().is_some() && below_profile.moments.instant_type().is_none()
            || is_year(&text) && !below.iter().any(|row| is_year(&row.text(column)));
        return match is_unlike {
            true if below_profile.is_typed() => Sign::LabelOverValues,
            true if has_own_unit && below_profile.has_value => Sign::None,
            _ => Sign::Value,
        };
    }
    // `.`, `-` and `?` stand for missing values; `#` and `%` are names.
    let is_word = top_profile.has_value && !text.chars().all(|character| ".-?".contains(character));
    let is_repeat = |row: &&Row| row.cells.get(column).is_some_and(|cell| cell.raw == top.cells[column].raw);
    match is_word {
        true if below_profile.is_typed() && is_placeholder(&text) => Sign::None,
        true if below_profile.is_typed() => Sign::WordOverValues,
        true if below.iter().any(is_repeat) => Sign::RepeatedWord,
        _ => Sign::None,
    }
}

/// What people and programs write where they have no number: a word, a spreadsheet's error or a detection limit.
fn is_placeholder(text: &str) -> bool {
    let is_error = text.starts_with('#') && text.ends_with(['!', '?']);
    let limit = text.strip_prefix(['<', '>']).and_then(|limit| parse::float(limit.trim_start()));
    is_error || limit.is_some() || PLACEHOLDERS.iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// Whether the row is `0,1,2`, as pandas names columns, or a word and then one year after another.
fn is_series(row: &Row) -> bool {
    let counts =
        |from: usize, first: usize| (from..row.cells.len()).all(|at| row.text(at) == (first + at - from).to_string());
    let first_year = row.text(1).parse().ok().filter(|year| YEARS.contains(year));
    let has_word = || parse::float(&row.text(0)).is_none();
    row.cells.len() > 2 && (counts(0, 0) || first_year.is_some_and(|year| counts(1, year) && has_word()))
}

/// Whether the cells after the first count up from 0 or 1, as pandas and R name columns.
fn is_numbering(row: &Row) -> bool {
    let counts_from =
        |first: usize| (1..row.cells.len()).all(|column| row.text(column) == (first + column - 1).to_string());
    let is_pandas_series = row.cells.len() == 2 && row.text(0).is_empty() && counts_from(0);
    is_pandas_series || row.cells.len() > 2 && (counts_from(0) || counts_from(1))
}
