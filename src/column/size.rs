//! The bytes that some rows take, in each of the forms that they pass through.

use std::iter::Sum;
use std::ops::Add;

use serde::{Deserialize, Serialize};

use super::{Batch, Compact, Texts, Values, mix};
use crate::query::Storage;

/// The texts of a column of codes that are looked up to tell how long they are.
const MEASURED_TEXTS: usize = 16;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Size {
    pub rows: u64,
    /// As they are.
    pub stored: u64,
    /// As a batch.
    opened: u64,
    /// What their codes gain by being spelled out.
    spelling: u64,
    /// The text columns that are codes in some rows, and those that are spelled out in some. A bit stands for several.
    coded: u64,
    spelled: u64,
}

impl Add for Size {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            rows: self.rows + other.rows,
            stored: self.stored + other.stored,
            opened: self.opened + other.opened,
            spelling: self.spelling + other.spelling,
            coded: self.coded | other.coded,
            spelled: self.spelled | other.spelled,
        }
    }
}

impl Sum for Size {
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        sizes.fold(Self::default(), Add::add)
    }
}

fn about_spelled(texts: &Texts) -> usize {
    // The rows are scattered, because evenly spaced ones may all be short if the lengths are periodic.
    let rows = (1..=MEASURED_TEXTS).map(|step| mix(step as u64) as usize % texts.len());
    let measured = rows.map(|row| texts.get(row).len());
    texts.len() * (size_of::<usize>() + measured.sum::<usize>() / MEASURED_TEXTS)
}

impl Size {
    pub fn of_batch(batch: &Batch) -> Self {
        let mut size = Self { rows: batch.rows as u64, ..Self::default() };
        for (id, column) in batch.columns.distinct() {
            size.stored += (column.size() + column.valid.as_ref().map_or(0, Vec::len)) as u64;
            let Values::Text(texts) = &column.values else { continue };
            let bit = 1 << (id.0 % u64::BITS);
            if texts.codes().is_some() && texts.len() > 0 {
                size.coded |= bit;
                size.spelling += (about_spelled(texts) - texts.size()) as u64;
            } else if texts.size() > texts.len() * size_of::<usize>() {
                size.spelled |= bit;
            }
        }
        Self { opened: size.stored, ..size }
    }

    pub fn has_texts(&self) -> bool {
        self.coded | self.spelled != 0
    }

    pub fn has_codes(&self) -> bool {
        self.coded != 0
    }

    /// Compact, in another process.
    pub fn sent(&self) -> u64 {
        self.stored + self.spelling
    }

    /// As one batch. One part that is spelled out, as all are that cross between processes, spells out a whole column.
    pub fn opened(&self, crosses_processes: bool) -> u64 {
        self.opened + if crosses_processes || self.coded & self.spelled != 0 { self.spelling } else { 0 }
    }

    pub fn of(compact: &Compact) -> Self {
        let mut size = Self::of_batch(&compact.whole);
        for (_, narrow) in compact.narrow.distinct() {
            let nulls = narrow.valid.as_ref().map_or(0, Vec::len) as u64;
            let stored = narrow.bytes().len() as u64 + nulls;
            let width = if narrow.storage == Storage::Wide { size_of::<i128>() } else { size_of::<i64>() };
            size.stored += stored;
            size.opened += size.rows * width as u64 + nulls;
        }
        size.opened += size.rows * (compact.derived.len() * size_of::<i64>()) as u64;
        size
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::column::TextPool;

    #[test]
    fn coded_texts_are_not_taken_for_short_where_the_short_ones_are_periodic() {
        let (pool, long) = (Arc::new(TextPool::new(1 << 20)), "x".repeat(3000));
        for rows in [2000, 8192, 32_768] {
            let period = rows / MEASURED_TEXTS;
            let texts: Vec<&str> = (0..rows).map(|row| if row % period == 0 { "a" } else { &long }).collect();
            let coded = Texts::coded(pool.codes(&texts).unwrap().codes, pool.clone());
            assert!((2500 * rows..3100 * rows).contains(&about_spelled(&coded)), "{rows} rows");
        }
    }
}
