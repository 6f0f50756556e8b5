//! Tells the lines of a quoted cell from rows that two stray quotes have swallowed, by comparing them with the first rows.

use serde::{Deserialize, Serialize};

use super::cell::Spelling;
use super::head::Row;
use super::profile::Profile;
use super::tokenizer::{Field, is_line_end};

/// What a column's cells have in common in the first rows.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct FirstCells {
    are_typed: bool,
    are_filled: bool,
}

pub fn first_cells(rows: &[Row], profiles: &[Profile]) -> Vec<FirstCells> {
    let are_filled = |column: usize| rows.iter().filter_map(|row| row.cells.get(column)).all(|cell| !cell.is_blank());
    let describe = |(column, profile): (usize, &Profile)| FirstCells {
        are_typed: profile.is_typed(),
        are_filled: are_filled(column),
    };
    profiles.iter().enumerate().map(describe).collect()
}

/// Whether a line of a tab-separated `record` is unlike the first rows, and so is truly a line of a quoted cell: it is
/// indented, or has words where they have numbers or dates.
pub fn has_odd_line(record: &[u8], first_cells: &[FirstCells], spelling: &Spelling) -> bool {
    let is_odd_cell = |(cell, first): (&[u8], &FirstCells)| {
        let unquoted: Vec<u8> = cell.iter().copied().filter(|&byte| byte != b'"').collect();
        let mut profile = Profile::for_layout();
        profile.observe(&Field::bare(&unquoted), 0, spelling);
        first.are_typed && profile.is_words()
    };
    let is_first_filled = first_cells.first().is_some_and(|first| first.are_filled);
    record.split(|&byte| is_line_end(byte)).any(|line| {
        let is_indented = is_first_filled && line.starts_with(b"\t");
        is_indented || line.split(|&byte| byte == b'\t').zip(first_cells).any(is_odd_cell)
    })
}
