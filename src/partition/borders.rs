//! Range partitioning into equal parts, which divides even rows that tie.
//!
//! Every row has a unique *position*, and rows are ordered by their keys and then by position. That is the order of a
//! stable sort, and it has no ties. So evenly spaced rows of a sorted sample, the *borders*, cut it into equal parts
//! whatever the keys are. [`super::Splitters`] are for steps that need rows with equal keys to stay together.

use serde::{Deserialize, Serialize};

use super::splitters::ascending;
use crate::column::{Batch, PivotSearch, sort_order};
use crate::query::{ColumnId, SortKey};

#[derive(Serialize, Deserialize)]
pub struct Borders {
    keys: Vec<SortKey>,
    /// The keys of the first row of each part but the first.
    rows: Batch,
    /// The position of each of `rows`.
    positions: Vec<i64>,
}

impl Borders {
    /// Chooses the borders of `parts` parts. `sample` must have a row, and its column `position` has the positions.
    pub fn new(sample: &Batch, keys: Vec<SortKey>, position: ColumnId, parts: usize) -> Self {
        let order = sort_order(sample, &[keys.clone(), ascending(position)].concat());
        let firsts: Vec<u32> = (1..parts).map(|part| order[part * order.len() / parts]).collect();
        let rows = sample.take(&firsts);
        Self { keys, positions: rows.keys(position).to_vec(), rows }
    }

    pub fn keys(&self) -> &[SortKey] {
        &self.keys
    }

    /// Returns the part of each row. The rows have consecutive positions, starting at `first_position`.
    pub fn parts<'a>(&'a self, batch: &'a Batch, first_position: i64) -> impl Iterator<Item = usize> + 'a {
        let search = PivotSearch::new(batch, &self.rows, &self.keys);
        (0..batch.rows).map(move |row| {
            let ties = search.ties(row, 0..self.rows.rows);
            let position = first_position + row as i64;
            ties.start + self.positions[ties].partition_point(|&border| border <= position)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::column::{Column, Values};

    #[test]
    fn parts_are_equal_ranges_of_a_stable_sort() {
        const POSITION: ColumnId = ColumnId(9);
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut batch, mut keys) = (Batch::new(240), Vec::new());
            for column in (0..random.u32(1..4)).map(ColumnId) {
                let choices = &[0, i64::MAX, i64::MIN, 1, -7, 99][..random.usize(1..7)];
                let words = (0..batch.rows).map(|_| choices[random.usize(..choices.len())]).collect::<Vec<_>>();
                let prefix = ["prefix", "a prefix that is longer than a word"][random.usize(..2)];
                let values = match random.u8(..4) {
                    0 => Values::Int(words),
                    1 => Values::Wide(words.iter().map(|&word| i128::from(word) << 62).collect()),
                    2 => Values::Float(words.iter().map(|&word| word as f64).collect()),
                    _ => Values::Text(words.iter().map(|word| format!("{prefix}{word}")).collect()),
                };
                let null_share = [0.0, 0.02, 0.5][random.usize(..3)];
                let valid = (0..batch.rows).map(|_| random.f64() >= null_share).collect();
                batch.set(column, Column::with_valid(values, valid));
                keys.push(SortKey { column, descending: random.bool(), nulls_first: random.bool() });
            }
            batch.set(POSITION, Column::from(Vec::from_iter(1000..1240_i64)));
            let count = [2, 3, 8][random.usize(..3)];
            let parts: Vec<usize> = Borders::new(&batch, keys.clone(), POSITION, count).parts(&batch, 1000).collect();
            for (rank, row) in sort_order(&batch, &keys).into_iter().enumerate() {
                assert_eq!(parts[row as usize], rank * count / batch.rows, "seed {seed}");
            }
        }
    }
}
