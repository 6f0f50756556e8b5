//! Finds the consecutive small batches that can be concatenated, so that what is done once per batch is done less often.

use std::borrow::Borrow;

use super::{Compact, Size};

/// Divides `batches` into groups of consecutive batches that are [alike](Compact::is_like). The estimated size of a
/// group, opened in another process, is at most `most_bytes`, unless the group has only one batch.
pub fn coalescing_groups<T: Borrow<Compact>>(batches: impl Iterator<Item = T>, most_bytes: u64) -> Vec<Vec<T>> {
    let mut groups: Vec<Vec<T>> = Vec::new();
    let mut last_group_bytes = 0;
    for batch in batches {
        let rows = batch.borrow();
        // A row without columns counts as a byte, so that the number of rows is bounded too.
        let bytes = Size::of(rows).opened(true).max(rows.rows() as u64);
        match groups.last_mut() {
            Some(group) if last_group_bytes + bytes <= most_bytes && group[0].borrow().is_like(rows) => {
                last_group_bytes += bytes;
                group.push(batch);
            }
            _ => {
                last_group_bytes = bytes;
                groups.push(vec![batch]);
            }
        }
    }
    groups
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::column::{Batch, Column};
    use crate::query::ColumnId;

    /// Returns each value with the id of its column.
    fn values(batches: &[Compact]) -> Vec<(ColumnId, i64)> {
        let mut values = Vec::new();
        for batch in batches {
            for (id, column) in batch.open_all().unwrap().columns.iter() {
                values.extend(column.ints().iter().map(|&value| (*id, value)));
            }
        }
        values
    }

    #[test]
    fn the_rows_keep_their_order_in_as_few_batches_as_fit() {
        const MOST_ROWS: usize = 50;
        for seed in 0..100 {
            let mut random = fastrand::Rng::with_seed(seed);
            let batch = |_| {
                let id = ColumnId(u32::from(random.u8(..8) == 0));
                let most_rows = if random.u8(..8) == 0 { 2 * MOST_ROWS } else { 20 };
                let values: Vec<i64> = (0..random.usize(1..most_rows)).map(|_| random.i64(-500..500)).collect();
                let batch = Batch::of_column(id, Column::from(values));
                if random.bool() { Compact::new(batch) } else { batch.into() }
            };
            let given: Vec<Compact> = (0..30).map(batch).collect();
            let groups = coalescing_groups(given.iter().cloned(), (MOST_ROWS * size_of::<i64>()) as u64);
            let found: Vec<Compact> = groups.into_iter().map(Compact::merged_all).collect();
            assert_eq!(values(&found), values(&given), "seed {seed}");
            assert!(found.iter().all(|batch| (1..=MOST_ROWS).contains(&batch.rows()) || given.contains(batch)));
            let could_join =
                |pair: &[Compact]| pair[0].is_like(&pair[1]) && Compact::total_rows(pair) <= MOST_ROWS as u64;
            assert!(!found.windows(2).any(could_join), "seed {seed}");
        }
    }
}
