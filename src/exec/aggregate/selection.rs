//! Shrinks the large groups of a quantile without changing its result, so that no worker needs all of a group's values.
//!
//! Sampled values, the *pivots*, cut a group's values into *buckets*: one for each pivot, and one for each gap between
//! pivots. A histogram of the buckets shows which gap, if any, holds the ranks that the quantile reads. The values
//! outside that gap matter only by their number. So those before it are replaced by one weighted copy of the pivot at
//! its start, and those after it by one of the pivot at its end. The values at the wanted ranks stay as they were:
//!
//! ```text
//! values, with pivots 3 and 7   1 2 [3] 4 5 6 [7] 8 9
//! the same median, 5            3 × 3   4 5 6   7 × 3
//! ```
//!
//! This is the selection of Floyd and Rivest, "Expected Time Bounds for Selection" (1975), with many pivots. A poor
//! sample only leaves more values.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::column::{Batch, Column, PivotSearch, RowOrder, Values, mapped, rows_where, sort_batch};
use crate::error::Result;
use crate::partition::ascending;
use crate::query::{Aggregate, ColumnId, SortKey};
use crate::totals::{GroupTable, Partials, Quantile, Totals, add_exact, total_weight};

/// One in this many sampled values becomes a pivot.
const SAMPLES_PER_PIVOT: usize = 16;
/// A group needs this many sampled values to get pivots. It then loses more rows than the two that it gains.
const MIN_SAMPLES: usize = 2 * SAMPLES_PER_PIVOT;

/// The pivots of some groups. A group with `n` pivots has `2 * n + 1` buckets, of which the odd ones are its pivots.
/// The buckets of all the groups are numbered consecutively.
#[derive(Serialize, Deserialize)]
pub struct Pivots {
    order: Vec<SortKey>,
    /// One row per group, with its GROUP BY keys.
    groups: Batch,
    /// One row per pivot, with all the columns of the quantile's rows. A group's pivots are distinct and in order.
    rows: Batch,
    /// For each group, the range of `rows` that has its pivots.
    ranges: Vec<Range<usize>>,
}

/// Says which of a quantile's rows are kept, and what replaces the others.
#[derive(Serialize, Deserialize)]
pub struct Narrowing {
    /// The pivots at the two ends of each group's wanted gap.
    ends: Pivots,
    /// For each bucket of `ends`, whether its rows are kept.
    is_kept: Vec<bool>,
}

impl Pivots {
    /// Chooses pivots for the groups that have at least `least_samples` rows in `sample`. Returns `None` if there is no
    /// such group. `keys` are the GROUP BY keys. No value may be NULL.
    pub fn new(quantile: &Aggregate, keys: &[ColumnId], sample: &Batch, least_samples: usize) -> Option<Self> {
        if sample.rows == 0 {
            return None;
        }
        let order = Partials::new(quantile).order().to_vec();
        let by_group: Vec<SortKey> = keys.iter().copied().flat_map(ascending).collect();
        let sorted = sort_batch(sample, &[&by_group[..], &order].concat());
        let starts_group = RowOrder::new(&sorted, &by_group).changes();
        let values = RowOrder::new(&sorted, &order);
        let (mut firsts, mut pivots, mut ranges) = (Vec::new(), Vec::new(), Vec::new());
        let mut first = 0;
        for samples in starts_group.chunk_by(|_, &starts| !starts).map(<[bool]>::len) {
            if samples >= least_samples.max(MIN_SAMPLES) {
                let mut own: Vec<usize> =
                    (first + SAMPLES_PER_PIVOT / 2..first + samples).step_by(SAMPLES_PER_PIVOT).collect();
                own.dedup_by(|a, b| values.compare(*a, &values, *b).is_eq());
                firsts.push(first as u32);
                ranges.push(pivots.len()..pivots.len() + own.len());
                pivots.extend(own.into_iter().map(|row| row as u32));
            }
            first += samples;
        }
        let groups = sorted.only(&keys.iter().copied().collect()).take(&firsts);
        (groups.rows > 0).then(|| Self { order, groups, rows: sorted.take(&pivots), ranges })
    }

    pub fn bucket_count(&self) -> usize {
        2 * self.rows.rows + self.groups.rows
    }

    /// Returns the bucket of each row. A row whose group has no pivots gets [`Self::bucket_count`].
    fn buckets(&self, rows: &Batch) -> Vec<u32> {
        // The table is made anew for each batch, because it also collects the groups that have no pivots.
        let mut table = GroupTable::new(self.groups.columns.iter().map(|(id, keys)| (*id, keys.storage())), []);
        table.assign(&self.groups);
        let search = PivotSearch::new(rows, &self.rows, &self.order);
        let bucket = |(row, group): (usize, u32)| {
            let Some(pivots) = self.ranges.get(group as usize) else { return self.bucket_count() as u32 };
            let ties = search.ties(row, pivots.clone());
            (ties.start + ties.end) as u32 + group
        };
        table.assign(rows).into_iter().enumerate().map(bucket).collect()
    }

    /// Adds the weights of `rows` to `histogram`, which has an entry for each bucket.
    pub fn count(&self, rows: &Batch, histogram: &mut [i128]) {
        let weights = rows.column(Totals::WEIGHT);
        for (row, bucket) in self.buckets(rows).into_iter().enumerate() {
            if let Some(total) = histogram.get_mut(bucket as usize) {
                *total = add_exact(*total, weights.exact(row));
            }
        }
    }

    /// Finds each group's wanted gap from the `histogram` of all the workers' rows.
    pub fn narrow(&self, quantile: &Aggregate, histogram: &[i128]) -> Result<Narrowing> {
        let quantile = Quantile::of(quantile);
        let (mut ends, mut weights, mut ranges, mut is_kept) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (group, pivots) in self.ranges.iter().enumerate() {
            let buckets = &histogram[2 * pivots.start + group..=2 * pivots.end + group];
            let total = total_weight(buckets.iter().copied())?;
            let place = quantile.place(total);
            // These are the last pivot that is not after the low rank, and the first that is not before the high rank.
            let lower = bucket_at(buckets, place.low).div_ceil(2).checked_sub(1);
            let upper = Some(bucket_at(buckets, place.high) / 2).filter(|&pivot| pivot < pivots.len());
            let mut own: Vec<(usize, i128)> = Vec::new();
            if lower == upper {
                own.extend(lower.map(|pivot| (pivot, total)));
            } else {
                own.extend(lower.map(|pivot| (pivot, buckets[..=2 * pivot + 1].iter().sum())));
                own.extend(upper.map(|pivot| (pivot, buckets[2 * pivot + 1..].iter().sum())));
            }
            let gap = if lower.is_some() { 2 } else { 0 };
            let has_gap = lower != upper || own.is_empty();
            is_kept.extend((0..=2 * own.len()).map(|bucket| has_gap && bucket == gap));
            ranges.push(ends.len()..ends.len() + own.len());
            ends.extend(mapped(&own, |(pivot, _)| (pivots.start + pivot) as u32));
            weights.extend(mapped(&own, |(_, weight)| weight));
        }
        let mut rows = self.rows.take(&ends);
        rows.set(Totals::WEIGHT, Column::from(Values::Wide(weights)));
        Ok(Narrowing { ends: Self { order: self.order.clone(), groups: self.groups.clone(), rows, ranges }, is_kept })
    }
}

/// Returns the bucket that holds the value of a rank, which counts from zero.
fn bucket_at(buckets: &[i128], rank: i128) -> usize {
    let mut passed = 0;
    let is_before = |weight: &&i128| {
        passed += **weight;
        passed <= rank
    };
    buckets.iter().take_while(is_before).count()
}

impl Narrowing {
    pub fn kept(&self, rows: &Batch) -> Batch {
        let buckets = self.ends.buckets(rows);
        rows.keep(&rows_where(rows.rows, |row| self.is_kept.get(buckets[row] as usize).copied().unwrap_or(true)))
    }

    /// Returns the weighted rows that stand for all the rows that are not kept. Exactly one worker must add them.
    pub fn replacements(&self) -> Batch {
        self.ends.rows.clone()
    }
}
