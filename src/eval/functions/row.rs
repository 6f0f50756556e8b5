//! Kernels that work a row at a time.

use super::allowance::Allowance;
use crate::column::{Column, Texts, Values};
use crate::error::{Error, Result};
use crate::eval::call::Call;

/// The arguments in one row.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    columns: &'a [&'a Column],
    pub position: usize,
}

impl<'a> Row<'a> {
    pub fn text(self, argument: usize) -> &'a str {
        self.columns[argument].texts().get(self.position)
    }

    pub fn number(self, argument: usize) -> i64 {
        self.columns[argument].ints()[self.position]
    }

    pub fn float(self, argument: usize) -> f64 {
        self.columns[argument].floats()[self.position]
    }

    pub fn has(self, argument: usize) -> bool {
        argument < self.columns.len()
    }

    /// The texts from one argument on, without those that are NULL.
    pub fn texts_from(self, first: usize) -> impl Iterator<Item = &'a str> {
        let present = self.columns[first..].iter().filter(move |column| column.is_valid(self.position));
        present.map(move |column| column.texts().get(self.position))
    }
}

pub fn rows<'a>(call: &Call<'a>) -> impl Iterator<Item = Row<'a>> + use<'a> {
    let columns = call.columns;
    (0..call.rows()).map(move |position| Row { columns, position })
}

/// For a function that makes a text at most a few times as long as an argument, so that it can be counted once it is made.
pub fn texts<'a, Text: AsRef<str>>(call: &Call<'a>, one: impl Fn(Row<'a>) -> Text) -> Result<Column> {
    let (mut allowance, mut texts) = (Allowance::of(call), Texts::default());
    for text in rows(call).map(one) {
        allowance.spend(text.as_ref().len()).map_err(Error::Input)?;
        texts.push(text.as_ref());
    }
    Ok(call.result(Values::Text(texts)))
}

/// Joins the texts from the argument `first` on that are not NULL, in the rows that are `valid`.
pub fn concatenated(call: &Call, first: usize, separator: Option<usize>, valid: Option<Vec<bool>>) -> Result<Column> {
    let mut allowance = Allowance::of(call);
    let (mut texts, mut text) = (Texts::default(), String::new());
    for row in rows(call) {
        text.clear();
        if valid.as_ref().is_none_or(|valid| valid[row.position]) {
            let separator = separator.map_or("", |argument| row.text(argument));
            for (position, part) in row.texts_from(first).enumerate() {
                let gap = if position == 0 { "" } else { separator };
                allowance.spend(gap.len() + part.len()).map_err(Error::Input)?;
                text.push_str(gap);
                text.push_str(part);
            }
        }
        texts.push(&text);
    }
    Ok(Column { values: Values::Text(texts), valid })
}

pub fn ints<'a, Number: Into<i64>>(call: &Call<'a>, one: impl Fn(Row<'a>) -> Number) -> Result<Column> {
    Ok(call.result(Values::Int(rows(call).map(|row| one(row).into()).collect())))
}

/// For a function that may fail. It sees no row with a NULL, and gives a message for a fault.
pub fn checked<'a, One: Default, All: FromIterator<One>>(
    call: &Call<'a>,
    stored: fn(All) -> Values,
    mut one: impl FnMut(Row<'a>) -> Result<One, String>,
) -> Result<Column> {
    let valid = call.valid();
    let is_valid = |row: Row| valid.as_ref().is_none_or(|valid| valid[row.position]);
    let results = rows(call).map(|row| if is_valid(row) { one(row) } else { Ok(One::default()) });
    let values = stored(results.collect::<Result<All, String>>().map_err(Error::Input)?);
    Ok(Column { values, valid })
}

/// Keeps what was made of the last setting, such as a pattern, since the next row mostly has the same.
pub struct Last<Key, Made>(Option<(Key, Made)>);

impl<Key: PartialEq + Copy, Made> Last<Key, Made> {
    pub fn new() -> Self {
        Self(None)
    }

    pub fn get(&mut self, key: Key, make: impl FnOnce(Key) -> Result<Made, String>) -> Result<&Made, String> {
        let kept = match self.0.take() {
            Some(kept) if kept.0 == key => kept,
            _ => (key, make(key)?),
        };
        Ok(&self.0.insert(kept).1)
    }
}
