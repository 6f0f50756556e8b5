//! Range partitioning by splitters that are chosen from a sample, as in the textbook sample sort.
//!
//! The *weight* of a bucket is its number of sampled rows. The sorted sample is cut into buckets of about equal weight,
//! and never between rows that tie. A *heavy hitter* is a value with more sampled rows than one such bucket should
//! have. It gets a bucket of its own, between a splitter just before the value and a splitter just after it. A row's
//! bucket is the number of splitters before the row:
//!
//! ```text
//! sample, for 4 buckets   1 2 | 3 | 5 5 5 5 | 8
//! bucket                   0    1      2      3
//! ```
//!
//! If three or more buckets are requested, either two sampled rows fall in different buckets or the whole sample is
//! one heavy hitter. So recursive partitioning makes progress until all the rows of a bucket tie.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use crate::column::{Batch, Column, RowOrder, Values, mapped, places_among, sort_batch};
use crate::index::SortedDirectory;
use crate::query::{ColumnId, SortKey};

/// A request for more buckets than this is capped. Heavy hitters can double the number of buckets, and a bucket's
/// number must fit in 16 bits.
const MAX_REQUESTED_BUCKETS: usize = 1 << 14;

/// Splitters cut the order of some sort keys into buckets, which are numbered from zero without gaps.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Splitters {
    keys: Vec<SortKey>,
    /// One row per splitter, in sorted order, with the splitter's values of the sort keys.
    rows: Batch,
    /// Each flag says whether a splitter lies just after its row, and so ends a heavy hitter's bucket.
    is_after: Vec<bool>,
    /// The number of sampled rows in each bucket.
    weights: Vec<usize>,
    /// The flag says that the integer key encodes a float. It affects only the speed of look-ups, because `directory`
    /// interpolates between the keys' values.
    is_float: bool,
    #[serde(skip)]
    directory: OnceLock<SortedDirectory>,
}

impl Splitters {
    /// Chooses splitters for about `buckets` buckets of equal size. Heavy hitters can raise the count to
    /// `2 * buckets + 1`, and an empty sample gives one bucket.
    pub fn new(sample: &Batch, keys: Vec<SortKey>, buckets: usize) -> Self {
        let columns = keys.iter().map(|key| key.column).collect();
        let sorted = sort_batch(&sample.only(&columns), &keys);
        let bucket_weight = sample.rows.div_ceil(buckets.clamp(1, MAX_REQUESTED_BUCKETS));
        Self::of_sorted(&sorted, keys, bucket_weight)
    }

    /// Chooses splitters among the sorted values of one join key, with about `bucket_weight` values per bucket.
    pub(super) fn of_sorted_keys(sorted: Vec<i64>, is_float: bool, bucket_weight: usize) -> Self {
        let column = ColumnId(0);
        let sorted = Batch::of_column(column, Column::from(sorted));
        Self { is_float, ..Self::of_sorted(&sorted, ascending(column), bucket_weight) }
    }

    fn of_sorted(sorted: &Batch, keys: Vec<SortKey>, bucket_weight: usize) -> Self {
        let is_new = if sorted.rows == 0 { Vec::new() } else { RowOrder::new(sorted, &keys).changes() };
        let integers = integers_of(sorted, &keys);
        // Each splitter is a row of the sample, and a flag that says whether the splitter lies after that row.
        let mut splitters: Vec<(u32, bool)> = Vec::new();
        let mut weights = Vec::new();
        let (mut first, mut weight) = (0, 0);
        for ties in is_new.chunk_by(|_, &is_new| !is_new).map(<[bool]>::len) {
            let is_heavy = ties > bucket_weight || ties == sorted.rows;
            // No value lies between consecutive integers, so two heavy hitters that are consecutive share a splitter.
            let has_splitter =
                weight == 0 && first > 0 && integers.is_some_and(|values| values[first - 1] + 1 == values[first]);
            if (is_heavy || weight >= bucket_weight) && !has_splitter {
                splitters.push((first as u32, false));
                weights.push(std::mem::take(&mut weight));
            }
            weight += ties;
            if is_heavy {
                splitters.push((first as u32, true));
                weights.push(std::mem::take(&mut weight));
            }
            first += ties;
        }
        weights.push(weight);
        let (rows, is_after): (Vec<u32>, Vec<bool>) = splitters.into_iter().unzip();
        Self { keys, rows: sorted.take(&rows), is_after, weights, is_float: false, directory: OnceLock::new() }
    }

    pub fn keys(&self) -> &[SortKey] {
        &self.keys
    }

    pub fn bucket_count(&self) -> usize {
        self.weights.len()
    }

    /// Returns the number of sampled rows in a bucket.
    pub fn weight(&self, bucket: usize) -> usize {
        self.weights[bucket]
    }

    /// Returns whether a bucket belongs to a heavy hitter, in which case all the bucket's rows tie.
    pub fn is_heavy(&self, bucket: usize) -> bool {
        self.is_after.get(bucket) == Some(&true)
    }

    /// Returns the bucket of each row.
    pub fn buckets(&self, batch: &Batch) -> Vec<u16> {
        match self.integers_to_look_up(batch) {
            Some(integers) => self.look_up(integers, |bucket| bucket as u16),
            None => mapped(&ranks(batch, &self.keys, &self.rows, &self.is_after), |bucket| bucket as u16),
        }
    }

    /// Range-partitions the rows into `parts` *parts* of about equal size, and returns each row's part. Rows that tie
    /// get the same part.
    ///
    /// A part consists of whole buckets, so the parts are more even if there are several buckets per part.
    pub fn parts(&self, batch: &Batch, parts: usize) -> Vec<u16> {
        let part_of = self.parts_of_buckets(parts);
        if let Some(integers) = self.integers_to_look_up(batch) {
            return self.look_up(integers, |bucket| part_of[bucket as usize]);
        }
        // Comparing rows is slow, so only the splitters that separate two parts are searched.
        let borders: Vec<u32> =
            (0..self.rows.rows as u32).filter(|&at| part_of[at as usize] != part_of[at as usize + 1]).collect();
        let is_after = mapped(&borders, |at| self.is_after[at as usize]);
        let mut distinct_parts = part_of;
        distinct_parts.dedup();
        mapped(&ranks(batch, &self.keys, &self.rows.take(&borders), &is_after), |rank| distinct_parts[rank])
    }

    /// Assigns the buckets to `parts` consecutive ranges of about equal weight, and returns each bucket's range. A
    /// bucket that straddles two ranges goes to the one that contains its middle sampled row.
    fn parts_of_buckets(&self, parts: usize) -> Vec<u16> {
        let total = self.weights.iter().sum::<usize>().max(1);
        let mut before = 0;
        let part_of = |&weight: &usize| {
            let part = (2 * before + weight) * parts / (2 * total);
            before += weight;
            part.min(parts - 1) as u16
        };
        self.weights.iter().map(part_of).collect()
    }

    /// Returns the batch's key values if they are plain integers, whose buckets [`Self::look_up`] can find quickly.
    /// Returns `None` if the rows must be compared with the splitters instead.
    fn integers_to_look_up<'a>(&self, batch: &'a Batch) -> Option<&'a [i64]> {
        integers_of(&self.rows, &self.keys).and(integers_of(batch, &self.keys))
    }

    /// Returns `change(bucket)` for the bucket of each integer. A [`SortedDirectory`] finds each bucket in about one
    /// step. The splitters must be on one ascending integer key.
    pub(super) fn look_up<T: Copy>(&self, integers: &[i64], change: impl Fn(u32) -> T) -> Vec<T> {
        let directory =
            self.directory.get_or_init(|| SortedDirectory::splitters(&self.least_integers(), self.is_float));
        directory.ranks(integers, change)
    }

    /// Returns the least integer of each bucket but the first. The bucket after a heavy hitter at `i64::MAX` can hold
    /// no integer, and has no entry.
    pub(super) fn least_integers(&self) -> Vec<i64> {
        let integers = integers_of(&self.rows, &self.keys).unwrap_or_default();
        let least = |(integer, &is_after): (&i64, &bool)| integer.checked_add(is_after.into());
        integers.iter().zip(&self.is_after).filter_map(least).collect()
    }
}

pub fn ascending(column: ColumnId) -> Vec<SortKey> {
    vec![SortKey { column, descending: false, nulls_first: false }]
}

/// Returns the batch's values of the sort key, if there is exactly one key, it is ascending, and its column is integers
/// without NULLs. Otherwise returns `None`.
fn integers_of<'a>(batch: &'a Batch, keys: &[SortKey]) -> Option<&'a [i64]> {
    let [key @ SortKey { descending: false, .. }] = keys else { return None };
    let Column { values: Values::Int(integers), valid: None } = &**batch.find(key.column)? else { return None };
    Some(integers)
}

/// Returns the number of splitters before each row, found by binary search.
fn ranks(batch: &Batch, keys: &[SortKey], splitters: &Batch, is_after: &[bool]) -> Vec<usize> {
    // A batch without rows may lack its columns.
    if batch.rows == 0 || splitters.rows == 0 {
        return vec![0; batch.rows];
    }
    let mut ranks = places_among(batch, splitters, keys);
    if is_after.contains(&true) {
        let (rows, splitters) = (RowOrder::new(batch, keys), RowOrder::new(splitters, keys));
        for (row, rank) in ranks.iter_mut().enumerate() {
            let is_heavy = *rank > 0 && is_after[*rank - 1] && rows.compare(row, &splitters, *rank - 1).is_eq();
            *rank -= usize::from(is_heavy);
        }
    }
    ranks
}
