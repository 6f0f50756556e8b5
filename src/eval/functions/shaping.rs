//! The functions that build a text, or take one apart by a separator.

use unicode_segmentation::UnicodeSegmentation;

use super::allowance::Allowance;
use super::definition::{Definition, Signature};
use super::row::{Row, checked, concatenated, ints, texts};
use crate::column::{Column, Values};
use crate::error::Result;
use crate::eval::call::Call;
use crate::query::Type;

const TEXT: Type = Type::Text;
const INT: Type = Type::BIGINT;
const PADDING: Signature = Signature::of(&[TEXT, INT, TEXT], TEXT);
const MEASURE: Signature = Signature::of(&[TEXT], INT);

pub static FUNCTIONS: &[Definition] = &[
    Definition::new(&["split_part"], Signature::of(&[TEXT, TEXT, INT], TEXT), |call| texts(call, split_part)),
    Definition::new(&["lpad"], PADDING, |call| padded(call, |text, padding| padding + text))
        .with_settings(&[1, 2])
        .limited(),
    Definition::new(&["rpad"], PADDING, |call| padded(call, |text, padding| text.to_owned() + &padding))
        .with_settings(&[1, 2])
        .limited(),
    Definition::new(&["repeat"], Signature::of(&[TEXT, INT], TEXT), repeat).limited(),
    Definition::new(&["reverse"], Signature::of(&[TEXT], TEXT), |call| {
        texts(call, |row| row.text(0).graphemes(true).rev().collect::<String>())
    }),
    Definition::new(&["translate"], Signature::of(&[TEXT; 3], TEXT), |call| texts(call, translate)),
    Definition::new(&["concat_ws"], Signature::Common, joined),
    Definition::new(&["strlen"], MEASURE, |call| ints(call, |row| row.text(0).len() as i64)),
    Definition::new(&["ascii"], MEASURE, |call| ints(call, |row| first_code(row).unwrap_or(0))),
    Definition::new(&["unicode", "ord"], MEASURE, |call| ints(call, |row| first_code(row).unwrap_or(-1))),
    Definition::new(&["chr"], Signature::of(&[INT], TEXT), |call| checked(call, Values::Text, character)).partial(),
];

/// A negative position counts from the end. An empty separator splits between characters.
fn split_part(row: Row<'_>) -> &str {
    fn at<'a>(mut parts: impl Iterator<Item = &'a str> + Clone, position: i64) -> Option<&'a str> {
        let index = if position < 0 { parts.clone().count() as i64 + position } else { position - 1 };
        parts.nth(index.try_into().ok()?)
    }
    let (text, position) = (row.text(0), row.number(2));
    let part = match row.text(1) {
        "" => at(text.split_inclusive(|_| true), position),
        separator => at(text.split(separator), position),
    };
    part.unwrap_or_default()
}

fn padded(call: &Call, join: fn(&str, String) -> String) -> Result<Column> {
    let mut allowance = Allowance::of(call);
    checked(call, Values::Text, |row| {
        let (text, length, filler) = (row.text(0), row.number(1).max(0) as usize, row.text(2));
        let missing = length.saturating_sub(text.chars().count());
        if missing == 0 {
            allowance.spend(text.len().min(length.saturating_mul(4)))?;
            return Ok(text.chars().take(length).collect());
        }
        if filler.is_empty() {
            return Err(format!("{} cannot pad with an empty text", call.name));
        }
        let fillers = missing.div_ceil(filler.chars().count());
        allowance.spend(fillers.saturating_mul(filler.len()).saturating_add(text.len()))?;
        Ok(join(text, filler.chars().cycle().take(missing).collect()))
    })
}

fn repeat(call: &Call) -> Result<Column> {
    let mut allowance = Allowance::of(call);
    checked(call, Values::Text, |row| {
        let (text, times) = (row.text(0), row.number(1).max(0) as usize);
        allowance.spend(text.len().saturating_mul(times))?;
        Ok(text.repeat(times))
    })
}

/// A character without a counterpart is dropped.
fn translate(row: Row) -> String {
    let translated = |character: char| match row.text(1).chars().position(|old| old == character) {
        Some(position) => row.text(2).chars().nth(position),
        None => Some(character),
    };
    row.text(0).chars().filter_map(translated).collect()
}

/// NULL only where the separator is.
fn joined(call: &Call) -> Result<Column> {
    concatenated(call, 1, Some(0), call.columns[0].valid.clone())
}

fn first_code(row: Row) -> Option<i64> {
    row.text(0).chars().next().map(|character| u32::from(character).into())
}

fn character(row: Row) -> Result<String, String> {
    let code = row.number(0);
    let character = u32::try_from(code).ok().and_then(char::from_u32);
    character.map(String::from).ok_or_else(|| format!("chr({code}) is no Unicode character"))
}
