//! Concatenates consecutive small batches, so that what is done once per batch is done less often.

use super::{Compact, Size};

/// Returns the rows of `batches` in the same order, and no empty batch. Consecutive batches that have the same columns
/// become one, as long as its estimated size, opened in another process, is at most `most_bytes`.
pub fn coalesced(batches: Vec<Compact>, most_bytes: u64) -> impl Iterator<Item = Compact> {
    // A row without columns counts as a byte, so that the number of rows is bounded too.
    let bytes_of = |batch: &Compact| Size::of(batch).opened(true).max(batch.rows() as u64);
    let mut batches = batches.into_iter().filter(|batch| batch.rows() > 0).peekable();
    std::iter::from_fn(move || {
        let first = batches.next()?;
        let mut bytes = bytes_of(&first);
        let mut later = Vec::new();
        let is_alike = |batch: &Compact| first.is_like(batch) && first.derived == batch.derived;
        while let Some(next) = batches.next_if(|next| is_alike(next) && bytes + bytes_of(next) <= most_bytes) {
            bytes += bytes_of(&next);
            later.push(next);
        }
        if later.is_empty() {
            return Some(first);
        }
        let parts: Vec<_> = [&first].into_iter().chain(&later).map(|batch| (batch, 0..batch.rows())).collect();
        Some(Compact::merged(&parts))
    })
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
                let values: Vec<i64> = (0..random.usize(..most_rows)).map(|_| random.i64(-500..500)).collect();
                let batch = Batch::of_column(id, Column::from(values));
                if batch.rows > 0 && random.bool() { Compact::new(batch) } else { batch.into() }
            };
            let given: Vec<Compact> = (0..30).map(batch).collect();
            let found: Vec<Compact> = coalesced(given.clone(), (MOST_ROWS * size_of::<i64>()) as u64).collect();
            assert_eq!(values(&found), values(&given), "seed {seed}");
            assert!(found.iter().all(|batch| (1..=MOST_ROWS).contains(&batch.rows()) || given.contains(batch)));
            let could_join =
                |pair: &[Compact]| pair[0].is_like(&pair[1]) && Compact::total_rows(pair) <= MOST_ROWS as u64;
            assert!(!found.windows(2).any(could_join), "seed {seed}");
        }
    }
}
