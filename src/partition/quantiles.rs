//! Buckets of about equal size, by rank among sampled keys.

use std::hint::select_unpredictable;
use std::ops::Range;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use crate::column::{Batch, key_value};
use crate::join::Sorted;
use crate::query::{ColumnId, Side};
use crate::stats::Summary;

/// What an input is sorted by along its axis.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Order {
    pub primary: Side,
    /// Splits the heavy values of the primary key.
    pub secondary: Option<Side>,
    /// Pairs of keys that are usually near each other, like the ends of an interval.
    pub spans: Vec<(Side, Side)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Quantiles {
    primary: ColumnId,
    /// `None` where no splitter needs it.
    secondary: Option<ColumnId>,
    /// A tuple's bucket is the number of these that are at most its keys, primary first.
    splitters: Vec<(i64, i64)>,
    /// For each bucket, how many buckets up to it share one heavy value, among which its tuples are spread.
    spreads: Vec<u16>,
    /// Spans, and the length past which one would spoil its bucket's bounds. Such tuples have the last bucket to themselves.
    fences: Vec<(Side, Side, f64)>,
    is_float: bool,
    #[serde(skip)]
    directory: OnceLock<Directory>,
}

fn length(start: Side, end: Side, start_key: i64, end_key: i64) -> f64 {
    (key_value(end_key, end.is_float) - key_value(start_key, start.is_float)).abs()
}

impl Quantiles {
    pub fn new(order: &Order, summary: &Summary, buckets: usize, workers: usize) -> Self {
        let primaries = summary.keys(order.primary.key);
        let secondaries = order.secondary.map_or(&[][..], |secondary| summary.keys(secondary.key));
        let mut sample: Vec<(i64, i64)> = primaries
            .iter()
            .enumerate()
            .map(|(row, &key)| (key, secondaries.get(row).copied().unwrap_or(i64::MIN)))
            .collect();
        sample.sort_unstable();
        let step = sample.len().div_ceil(buckets).max(1);
        let mut splitters = Vec::new();
        let mut since_cut = 0;
        for equal in sample.chunk_by(|a, b| a.0 == b.0) {
            let (start, is_heavy) = ((equal[0].0, i64::MIN), equal.len() > step);
            if (since_cut >= step || is_heavy) && splitters.last() != Some(&start) {
                splitters.push(start);
                since_cut = 0;
            }
            since_cut += equal.len();
            // A heavy value gets buckets of its own: one shared with its neighbours would span all of the secondary key.
            if is_heavy {
                let cuts: Vec<(i64, i64)> = equal.iter().step_by(step).skip(1).copied().collect();
                for tied in cuts.chunk_by(|a, b| a == b) {
                    splitters.extend(tied);
                    let after = tied[0].1.checked_add(1).map(|next| (tied[0].0, next));
                    splitters.extend(after.filter(|_| tied.len() > 1 && order.secondary.is_some()));
                }
                splitters.extend(equal[0].0.checked_add(1).map(|next| (next, i64::MIN)));
                since_cut = 0;
            }
        }
        let spreads =
            [1].into_iter().chain(splitters.chunk_by(|a, b| a == b).flat_map(|tied| 1..=tied.len() as u16)).collect();
        let fences = order
            .spans
            .iter()
            .filter_map(|&(start, end)| Some((start, end, fence(summary, start, end, workers)?)))
            .collect();
        Self {
            primary: order.primary.key,
            secondary: order
                .secondary
                .map(|secondary| secondary.key)
                .filter(|_| splitters.iter().any(|splitter| splitter.1 > i64::MIN)),
            splitters,
            spreads,
            fences,
            is_float: order.primary.is_float,
            directory: OnceLock::new(),
        }
    }

    pub fn count(&self) -> usize {
        self.splitters.len() + 2
    }

    pub fn keys(&self) -> impl Iterator<Item = ColumnId> {
        let ends = self.fences.iter().flat_map(|(start, end, _)| [start.key, end.key]);
        [self.primary].into_iter().chain(self.secondary).chain(ends)
    }

    pub fn buckets(&self, batch: &Batch, seed: u64) -> Vec<u16> {
        let secondaries = self.secondary.map(|secondary| batch.keys(secondary));
        let directory = self.directory.get_or_init(|| Directory::new(&self.splitters, self.is_float));
        let mut buckets = directory.ranks(batch.keys(self.primary), secondaries);
        if self.spreads.iter().any(|&spread| spread > 1) {
            let turns = (seed as u32 >> 1)..;
            buckets
                .iter_mut()
                .zip(turns)
                .for_each(|(bucket, turn)| *bucket -= (turn % u32::from(self.spreads[usize::from(*bucket)])) as u16);
        }
        for &(start, end, fence) in &self.fences {
            for (bucket, (&start_key, &end_key)) in
                buckets.iter_mut().zip(batch.keys(start.key).iter().zip(batch.keys(end.key)))
            {
                *bucket =
                    if length(start, end, start_key, end_key) > fence { self.count() as u16 - 1 } else { *bucket };
            }
        }
        buckets
    }
}

/// Twice the usual long span, plus a quarter of one worker's share of the axis. `None` where all spans are alike in the
/// sample, as in `x` and `x + 5`.
fn fence(summary: &Summary, start: Side, end: Side, workers: usize) -> Option<f64> {
    let percentile = |mut values: Vec<f64>, percent: usize| {
        let at = values.len().checked_sub(1)? * percent / 100;
        Some(*values.select_nth_unstable_by(at, f64::total_cmp).1)
    };
    let (starts, ends) = (summary.keys(start.key), summary.keys(end.key));
    let lengths: Vec<f64> =
        starts.iter().zip(ends).map(|(&start_key, &end_key)| length(start, end, start_key, end_key)).collect();
    let values: Vec<f64> = starts.iter().map(|&key| key_value(key, start.is_float)).collect();
    let (long, extent) = (percentile(lengths.clone(), 99)?, percentile(values.clone(), 99)? - percentile(values, 1)?);
    (percentile(lengths.clone(), 100)? > 1.001 * percentile(lengths, 0)?)
        .then_some(2.0 * long + extent / (4 * workers) as f64)
}

/// Ranks tuples among splitters: by the primary key in one step, then by the secondary among the splitters that tie.
#[derive(Clone, Debug)]
struct Directory {
    distinct: Sorted,
    /// For each rank among the distinct primaries: the last of those up to it, and the splitters that have that.
    ties: Vec<(i64, Range<u16>)>,
    secondaries: Vec<i64>,
}

impl Directory {
    fn new(splitters: &[(i64, i64)], is_float: bool) -> Self {
        let mut ties = vec![(0, 0..0)];
        for tied in splitters.chunk_by(|a, b| a.0 == b.0) {
            let start = ties[ties.len() - 1].1.end;
            ties.push((tied[0].0, start..start + tied.len() as u16));
        }
        let distinct: Vec<i64> = ties[1..].iter().map(|(primary, _)| *primary).collect();
        Self {
            distinct: Sorted::splitters(&distinct, is_float),
            ties,
            secondaries: splitters.iter().map(|splitter| splitter.1).collect(),
        }
    }

    /// The number of splitters at or below each tuple.
    fn ranks(&self, primaries: &[i64], secondaries: Option<&[i64]>) -> Vec<u16> {
        let ties = &self.ties[..];
        let Some(secondaries) = secondaries else {
            return self.distinct.ranks(primaries, move |rank| ties[rank as usize].1.end);
        };
        // In a log, a tuple nearly always falls where the last with its primary did.
        let mut last_gaps = vec![Gap::NONE; ties.len()];
        let refined = |((&rank, &primary), &secondary): ((&u32, &i64), &i64)| {
            let (tied, splitters) = &ties[rank as usize];
            let (is_tied, gap) = (*tied == primary, &mut last_gaps[rank as usize]);
            if is_tied & !gap.holds(secondary) {
                *gap = self.gap_of(splitters, secondary);
            }
            select_unpredictable(is_tied, gap.rank, splitters.end)
        };
        self.distinct.ranks(primaries, |rank| rank).iter().zip(primaries).zip(secondaries).map(refined).collect()
    }

    fn gap_of(&self, splitters: &Range<u16>, secondary: i64) -> Gap {
        let own = &self.secondaries[splitters.start.into()..splitters.end.into()];
        let passed = own.partition_point(|&splitter| splitter <= secondary);
        let start = own[..passed].last().copied().unwrap_or(i64::MIN);
        let end = own.get(passed).copied().unwrap_or(i64::MAX);
        Gap { start, width: end.abs_diff(start), rank: splitters.start + passed as u16 }
    }
}

/// The secondary keys between two splitters that tie, and their rank.
#[derive(Clone, Copy)]
struct Gap {
    start: i64,
    width: u64,
    rank: u16,
}

impl Gap {
    const NONE: Self = Self { start: 0, width: 0, rank: 0 };

    #[inline]
    fn holds(&self, secondary: i64) -> bool {
        (secondary.wrapping_sub(self.start) as u64) < self.width
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_directory_counts_the_splitters_up_to_a_tuple() {
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (count, spread) = (random.usize(..60), random.i64(1..40));
            let mut key = || [i64::MIN, i64::MAX, random.i64(-spread..spread)][random.usize(..20).min(2)];
            let [mut splitters, tuples] =
                [count, 100].map(|count| (0..count).map(|_| (key(), key())).collect::<Vec<_>>());
            splitters.sort_unstable();
            let (directory, (primaries, secondaries)): (_, (Vec<i64>, Vec<i64>)) =
                (Directory::new(&splitters, false), tuples.iter().copied().unzip());
            let up_to = |tuple: (i64, i64)| splitters.iter().filter(|&&splitter| splitter <= tuple).count() as u16;
            assert!(
                directory.ranks(&primaries, Some(&secondaries)).into_iter().eq(tuples.into_iter().map(up_to)),
                "seed {seed}"
            );
            assert!(
                directory.ranks(&primaries, None).into_iter().eq(primaries.iter().map(|&key| up_to((key, i64::MAX)))),
                "seed {seed}"
            );
        }
    }
}
