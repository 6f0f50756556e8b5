//! Estimates how many tuples would stay on their process if an input were range-partitioned by a key.
//!
//! Each host reads a consecutive range of a table. If the table is sorted by the key, as a log is by time, then each
//! range of the key lies mostly on one host, and `runtime/locality.rs` leaves it there.

use super::SampledRows;
use crate::column::Column;
use crate::query::{ColumnId, ReservedColumns};
use crate::topology::ProcessId;

/// This column of a sample has the number of the process that holds each row.
const HOLDER: ColumnId = ReservedColumns::Temporary.id(0);

impl SampledRows {
    /// Records that `process` holds all the sampled rows.
    pub fn set_holder(&mut self, process: ProcessId) {
        self.sample.set(HOLDER, Column::from(vec![process.0 as i64; self.sample.rows]));
    }

    /// Cuts the sample into one range of `key` for each process, and returns the share of the rows that lie on the
    /// process with the most rows of their range. Returns `None` if the rows' holders were not recorded.
    pub(super) fn local_share(&self, key: ColumnId) -> Option<f64> {
        let holders = self.sample.find(HOLDER)?.ints();
        let processes = *holders.iter().max()? as usize + 1;
        let mut rows: Vec<(i64, i64)> = self.keys(key).iter().copied().zip(holders.iter().copied()).collect();
        // The sort is stable, so rows that tie keep their random order and do not seem to lie together.
        rows.sort_by_key(|(value, _)| *value);
        let mut local_rows = 0;
        for range in rows.chunks(holders.len().div_ceil(processes)) {
            let mut rows_by_process = vec![0_usize; processes];
            for (_, holder) in range {
                rows_by_process[*holder as usize] += 1;
            }
            local_rows += rows_by_process.into_iter().max().unwrap_or(0);
        }
        Some(local_rows as f64 / holders.len() as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::column::Batch;

    const KEY: ColumnId = ColumnId(0);

    /// Returns the local share of a table that eight processes have read in consecutive ranges.
    fn share_of(key_of_row: impl Fn(i64) -> i64) -> Option<f64> {
        let part = |process: usize| {
            let keys: Vec<i64> = (0..500).map(|row| key_of_row(process as i64 * 500 + row)).collect();
            let mut part = SampledRows { rows: 500, busiest: 500, sample: Batch::of_column(KEY, Column::from(keys)) };
            part.set_holder(ProcessId(process));
            part
        };
        SampledRows::merge((0..8).map(part).collect(), 4000).local_share(KEY)
    }

    #[test]
    fn only_a_key_that_follows_the_order_of_reading_is_local() {
        assert_eq!(share_of(|row| row), Some(1.0));
        assert_eq!(share_of(|row| -row), Some(1.0));
        assert_eq!(share_of(|row| row % 1000), Some(0.25));
        for scattered in [share_of(|row| row * 2_654_435_761 % 4001), share_of(|_| 7)] {
            assert!(scattered.is_some_and(|share| share < 0.2), "{scattered:?}");
        }
    }

    #[test]
    fn a_sample_without_rows_or_holders_has_no_local_share() {
        let mut empty = SampledRows::default();
        empty.set_holder(ProcessId(3));
        assert_eq!(empty.local_share(KEY), None);
        let unmarked = SampledRows { rows: 1, busiest: 1, sample: Batch::of_column(KEY, Column::from(vec![5_i64])) };
        assert_eq!(unmarked.local_share(KEY), None);
    }
}
