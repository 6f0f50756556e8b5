//! The bytes that some rows take, in each of the forms that they pass through.

use std::iter::Sum;
use std::ops::Add;

use serde::{Deserialize, Serialize};

use super::{Batch, Column, Compact, Values};
use crate::query::Storage;

/// The texts of a column of codes that are looked up to tell how long they are.
const MEASURED_TEXTS: usize = 16;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Size {
    pub rows: u64,
    /// As they are.
    pub stored: u64,
    /// With their texts spelled out, as in another process.
    pub sent: u64,
    /// As a batch. Texts count as spelled out, since one such part is enough to spell out a whole column.
    pub opened: u64,
}

impl Add for Size {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            rows: self.rows + other.rows,
            stored: self.stored + other.stored,
            sent: self.sent + other.sent,
            opened: self.opened + other.opened,
        }
    }
}

impl Sum for Size {
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        sizes.fold(Self::default(), Add::add)
    }
}

fn about_spelled(column: &Column) -> usize {
    match &column.values {
        Values::Text(texts) if texts.codes().is_some() && texts.len() > 0 => {
            let measured = (0..MEASURED_TEXTS).map(|step| texts.get(step * texts.len() / MEASURED_TEXTS).len());
            texts.len() * (size_of::<usize>() + measured.sum::<usize>() / MEASURED_TEXTS)
        }
        _ => column.size(),
    }
}

impl Size {
    pub fn of_batch(batch: &Batch) -> Self {
        let mut size = Self { rows: batch.rows as u64, ..Self::default() };
        for (_, (_, column)) in batch.columns.iter().enumerate().filter(|(at, _)| batch.twin_of(*at).is_none()) {
            let nulls = column.valid.as_ref().map_or(0, Vec::len);
            size.stored += (column.size() + nulls) as u64;
            size.sent += (about_spelled(column) + nulls) as u64;
        }
        Self { opened: size.sent, ..size }
    }

    pub fn of(compact: &Compact) -> Self {
        let mut size = Self::of_batch(&compact.whole);
        for (_, narrow) in &compact.narrow {
            let nulls = narrow.valid.as_ref().map_or(0, Vec::len) as u64;
            let stored = narrow.bytes().len() as u64 + nulls;
            let width = if narrow.storage == Storage::Wide { size_of::<i128>() } else { size_of::<i64>() };
            size.stored += stored;
            size.sent += stored;
            size.opened += size.rows * width as u64 + nulls;
        }
        size.opened += size.rows * (compact.derived.len() * size_of::<i64>()) as u64;
        size
    }
}
