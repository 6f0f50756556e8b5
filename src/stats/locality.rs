//! Finds the keys by which an input is *clustered*: each process holds a range of the key's values.
//!
//! Each host reads a consecutive range of a table, so a log is clustered by its time. If a join is range-partitioned
//! by such a key, `runtime/locality.rs` leaves most tuples on the host that read them.

use super::SampledRows;
use crate::column::Column;
use crate::query::{ColumnId, ReservedColumns};
use crate::topology::ProcessId;

/// This column of a sample has the number of the process that holds each row.
const HOLDER: ColumnId = ReservedColumns::Temporary.id(0);
/// A key is clustered if at most this share of the rows would move, of those that a random key would move. Sampling
/// noise does not come near it.
const MOST_MOVED: f64 = 2.0 / 3.0;

impl SampledRows {
    /// Records that `process` holds all the sampled rows.
    pub fn set_holder(&mut self, process: ProcessId) {
        self.sample.set(HOLDER, Column::from(vec![process.0 as i64; self.sample.rows]));
    }

    /// Returns whether the rows are clustered by `key`. They are not if their holders were not recorded.
    pub(super) fn is_clustered(&self, key: ColumnId, processes: usize) -> bool {
        let Some(holders) = self.sample.find(HOLDER).filter(|_| self.sample.rows > 0) else { return false };
        let moved = 1.0 - local_share(self.keys(key), holders.ints(), processes);
        let moved_at_random = 1.0 - 1.0 / processes as f64;
        moved < MOST_MOVED * moved_at_random
    }
}

/// Cuts the rows into one range of keys for each process. Returns the share of the rows that stay where they are, if
/// each process gets the range of which it holds most. That is an upper bound, since two may want the same range.
fn local_share(keys: &[i64], holders: &[i64], processes: usize) -> f64 {
    let mut rows: Vec<(i64, i64)> = keys.iter().copied().zip(holders.iter().copied()).collect();
    // The sort is stable, so rows that tie keep their random order and do not seem to lie together.
    rows.sort_by_key(|(key, _)| *key);
    let mut most_held = vec![0_usize; processes];
    for range in rows.chunks(holders.len().div_ceil(processes)) {
        let mut held = vec![0_usize; processes];
        for &(_, holder) in range {
            let holder = holder as usize;
            held[holder] += 1;
            most_held[holder] = most_held[holder].max(held[holder]);
        }
    }
    most_held.into_iter().sum::<usize>() as f64 / holders.len() as f64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::column::Batch;

    const KEY: ColumnId = ColumnId(0);

    /// Samples a table that `readers` processes have read in consecutive ranges of 500 rows.
    fn sample(readers: usize, key_of_row: impl Fn(i64) -> i64) -> SampledRows {
        let part = |process: usize| {
            let keys: Vec<i64> = (0..500).map(|row| key_of_row(process as i64 * 500 + row)).collect();
            let mut part = SampledRows { rows: 500, busiest: 500, sample: Batch::of_column(KEY, Column::from(keys)) };
            part.set_holder(ProcessId(process));
            part
        };
        SampledRows::merge((0..readers).map(part).collect(), 4096)
    }

    #[test]
    fn only_a_key_that_follows_the_order_of_reading_is_clustered() {
        for processes in [2, 3, 8, 100] {
            assert!(sample(processes, |row| row).is_clustered(KEY, processes));
            assert!(sample(processes, |row| -row).is_clustered(KEY, processes));
            assert!(!sample(processes, |row| row * 2_654_435_761 % 4001).is_clustered(KEY, processes));
            assert!(!sample(processes, |_| 7).is_clustered(KEY, processes));
        }
    }

    #[test]
    fn rows_that_one_process_holds_are_not_clustered() {
        assert!(!sample(1, |row| row).is_clustered(KEY, 4));
    }

    #[test]
    fn a_sample_without_rows_or_holders_is_not_clustered() {
        let mut empty = SampledRows::default();
        empty.set_holder(ProcessId(3));
        assert!(!empty.is_clustered(KEY, 4));
        let unmarked = SampledRows { rows: 1, busiest: 1, sample: Batch::of_column(KEY, Column::from(vec![5_i64])) };
        assert!(!unmarked.is_clustered(KEY, 4));
    }
}
