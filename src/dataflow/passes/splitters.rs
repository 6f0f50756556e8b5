//! Cuts an order into buckets at sampled quantiles. A value that is heavy in the sample has a bucket to itself.
//!
//! Splitters are rows of the input. So either two of them differ, and part its rows, or one is heavy, and is set apart from
//! the rest: dealing a bucket again always gets on, unless all its rows tie.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::column::{Batch, Column, RowOrder, Values, mapped, rows_with, sort_batch};
use crate::error::Result;
use crate::query::{ColumnId, SortKey};
use crate::spill::Pack;
use crate::stats::Summary;

/// With fewer there is only one splitter, which may be the least row.
const FEWEST_BUCKETS: u64 = 3;
/// With more, the packs of a bucket become small, and each costs a call of the system.
const MOST_BUCKETS: u64 = 512;
/// A bucket's size is then known to within about a fifth.
pub const SAMPLES_A_BUCKET: usize = 32;

/// Enough that none is likely to be over `bucket_bytes`.
pub fn bucket_count(bytes: u64, bucket_bytes: u64) -> usize {
    bytes.div_ceil(bucket_bytes.max(1)).clamp(FEWEST_BUCKETS, MOST_BUCKETS) as usize
}

/// Up to `count` rows, from no more than `most_packs` packs that lie evenly apart.
pub fn sample(packs: &[Pack], columns: &BTreeSet<ColumnId>, count: usize, most_packs: usize) -> Result<Summary> {
    let opened: Vec<Pack> = packs.iter().step_by(packs.len().div_ceil(most_packs).max(1)).cloned().collect();
    let rows = Pack::total(packs).rows;
    Ok(Summary { rows, ..Summary::of(&opened, columns, count, rows)? })
}

#[derive(Serialize, Deserialize)]
pub struct Splitters {
    keys: Vec<SortKey>,
    /// Distinct, and in order.
    rows: Batch,
    is_heavy: Vec<bool>,
}

impl Splitters {
    /// For about `buckets` equal buckets. `sample` has rows.
    pub fn new(sample: &Batch, keys: Vec<SortKey>, buckets: usize) -> Self {
        let places: Vec<u32> = (1..buckets).map(|bucket| (bucket * sample.rows / buckets) as u32).collect();
        let quantiles = sort_batch(&sample.only(&keys.iter().map(|key| key.column).collect()), &keys).take(&places);
        let is_new = RowOrder::new(&quantiles, &keys).changes();
        let firsts = rows_with(&is_new, |is_new| is_new);
        let is_heavy = mapped(&firsts, |first| is_new.get(first as usize + 1) == Some(&false));
        Self { rows: quantiles.take(&firsts), keys, is_heavy }
    }

    /// The odd ones are for the rows that equal a heavy splitter, so most of those stay empty.
    pub fn buckets(&self) -> usize {
        2 * self.rows.rows + 1
    }

    /// Whether all the rows of a bucket tie.
    pub fn is_tied(bucket: usize) -> bool {
        bucket % 2 == 1
    }

    /// The bucket of each row.
    pub fn place(&self, batch: &Batch) -> Vec<u16> {
        if let Some((words, splitters)) = self.plain_words(batch).zip(self.plain_words(&self.rows)) {
            return mapped(words, |word| {
                let place = splitters.partition_point(|&splitter| splitter <= word);
                self.bucket(place, |splitter| splitters[splitter] == word)
            });
        }
        let (order, splitters) = (RowOrder::new(batch, &self.keys), RowOrder::new(&self.rows, &self.keys));
        let places = order.places_among(&splitters).into_iter().enumerate();
        places
            .map(|(row, place)| self.bucket(place, |splitter| order.compare(row, &splitters, splitter).is_eq()))
            .collect()
    }

    /// For a row that has `place` splitters at or before it.
    #[inline]
    fn bucket(&self, place: usize, equals: impl FnOnce(usize) -> bool) -> u16 {
        let is_tied = place > 0 && self.is_heavy[place - 1] && equals(place - 1);
        (2 * place - usize::from(is_tied)) as u16
    }

    /// The values of the only key, if they rise as integers do.
    fn plain_words<'a>(&self, batch: &'a Batch) -> Option<&'a [i64]> {
        let [key @ SortKey { descending: false, .. }] = &self.keys[..] else { return None };
        let Column { values: Values::Int(words), valid: None } = &**batch.column(key.column) else { return None };
        Some(words)
    }
}
