//! The functions on text. Positions and lengths count characters, from 1.

use super::{Column, Texts, Values};
use crate::query::Function;

pub fn apply(function: Function, columns: &[&Column]) -> Values {
    let rows = 0..columns[0].len();
    let text = |argument: usize, row: usize| columns[argument].texts().get(row);
    let number = |argument: usize, row: usize| columns[argument].ints()[row];
    let ints = |one: &dyn Fn(usize) -> i64| Values::Int(rows.clone().map(one).collect());
    let owned = |one: &dyn Fn(usize) -> String| Values::Text(rows.clone().map(one).collect::<Texts>());
    // Takes the characters between two offsets, given the row and its length.
    let cut = |bounds: &dyn Fn(usize, i64) -> (i64, i64)| {
        owned(&|row| {
            let (start, end) = bounds(row, text(0, row).chars().count() as i64);
            text(0, row).chars().take(end.max(0) as usize).skip(start.max(0) as usize).collect()
        })
    };
    match function {
        Function::Like { ignore_case: false, escape } => ints(&|row| like(text(0, row), text(1, row), escape).into()),
        Function::Like { escape, .. } => ints(&|row| like(&lower(text(0, row)), &lower(text(1, row)), escape).into()),
        Function::Length => ints(&|row| text(0, row).chars().count() as i64),
        Function::StartsWith => ints(&|row| text(0, row).starts_with(text(1, row)).into()),
        Function::EndsWith => ints(&|row| text(0, row).ends_with(text(1, row)).into()),
        Function::Contains => ints(&|row| text(0, row).contains(text(1, row)).into()),
        Function::Position => {
            ints(&|row| text(0, row).find(text(1, row)).map_or(0, |at| text(0, row)[..at].chars().count() as i64 + 1))
        }
        Function::Concat => owned(&|row| (0..columns.len()).map(|argument| text(argument, row)).collect()),
        Function::Lower => owned(&|row| lower(text(0, row))),
        Function::Upper => owned(&|row| upper(text(0, row))),
        Function::Replace => owned(&|row| match text(1, row) {
            "" => text(0, row).to_owned(),
            old => text(0, row).replace(old, text(2, row)),
        }),
        Function::Trim { start, end } => owned(&|row| {
            let unwanted = |character: char| text(1, row).contains(character);
            let rest = if start { text(0, row).trim_start_matches(unwanted) } else { text(0, row) };
            if end { rest.trim_end_matches(unwanted) } else { rest }.to_owned()
        }),
        Function::Left => {
            cut(&|row, length| (0, if number(1, row) < 0 { length + number(1, row) } else { number(1, row) }))
        }
        Function::Right => cut(&|row, length| {
            (if number(1, row) < 0 { number(1, row).saturating_neg() } else { length - number(1, row) }, length)
        }),
        Function::Substring => cut(&|row, length| {
            let start = if number(1, row) < 0 { length + number(1, row) } else { number(1, row) - 1 };
            let end = if columns.len() > 2 { start.saturating_add(number(2, row)) } else { length.max(start) };
            (start.min(end), start.max(end))
        }),
        _ => unreachable!("{function:?} does not take text"),
    }
}

/// Letter for letter, as in DuckDB, so that lengths stay and no letter depends on its neighbours.
fn lower(text: &str) -> String {
    text.chars().map(|letter| letter.to_lowercase().next().unwrap_or(letter)).collect()
}

fn upper(text: &str) -> String {
    let capital = |letter: char| match letter.to_uppercase() {
        mut capital if capital.len() == 1 => capital.next().unwrap_or(letter),
        _ if letter == 'ß' => 'ẞ',
        _ => letter,
    };
    text.chars().map(capital).collect()
}

/// On a mismatch only the latest `%` takes one more character, which keeps the time within the product of the lengths.
fn like(text: &str, pattern: &str, escape: Option<char>) -> bool {
    let (mut text, mut pattern) = (text.chars(), pattern.chars());
    let mut retry = None;
    loop {
        let matches = match pattern.next() {
            Some(mark) if Some(mark) == escape => pattern.next().is_some_and(|wanted| text.next() == Some(wanted)),
            Some('%') => {
                retry = Some((text.clone(), pattern.clone()));
                true
            }
            Some('_') => text.next().is_some(),
            Some(wanted) => text.next() == Some(wanted),
            None if text.next().is_none() => return true,
            None => false,
        };
        if !matches {
            let Some((after_text, after_pattern)) = &mut retry else { return false };
            if after_text.next().is_none() {
                return false;
            }
            (text, pattern) = (after_text.clone(), after_pattern.clone());
        }
    }
}
