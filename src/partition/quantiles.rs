//! Buckets of about equal size, by rank among sampled keys.

use std::cell::OnceCell;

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
    secondary: Option<ColumnId>,
    /// A tuple's bucket is the number of these that are at most its keys, primary first.
    splitters: Vec<i128>,
    /// For each bucket, how many buckets up to it share one heavy value, among which its tuples are spread.
    spreads: Vec<u16>,
    /// Spans, and the length past which one would spoil its bucket's bounds. Such tuples have the last bucket to themselves.
    fences: Vec<(Side, Side, f64)>,
    is_float: bool,
    #[serde(skip)]
    directory: OnceCell<Sorted>,
}

fn composite(primary: i64, secondary: i64) -> i128 {
    i128::from(primary) << 64 | i128::from((secondary ^ i64::MIN) as u64)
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
            let (start, is_heavy) = (composite(equal[0].0, i64::MIN), equal.len() > step);
            if (since_cut >= step || is_heavy) && splitters.last() != Some(&start) {
                splitters.push(start);
                since_cut = 0;
            }
            since_cut += equal.len();
            // A heavy value gets buckets of its own: one shared with its neighbours would span all of the secondary key.
            if is_heavy {
                let cuts: Vec<i128> = equal
                    .iter()
                    .step_by(step)
                    .skip(1)
                    .map(|&(primary, secondary)| composite(primary, secondary))
                    .collect();
                for tied in cuts.chunk_by(|a, b| a == b) {
                    splitters.extend(tied);
                    splitters.extend(tied[0].checked_add(1).filter(|_| tied.len() > 1 && order.secondary.is_some()));
                }
                splitters.extend(equal[0].0.checked_add(1).map(|next| composite(next, i64::MIN)));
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
            secondary: order.secondary.map(|secondary| secondary.key),
            splitters,
            spreads,
            fences,
            is_float: order.primary.is_float,
            directory: OnceCell::new(),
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
        let primaries = batch.keys(self.primary);
        let mut buckets = match self.secondary {
            Some(secondary) => ranks(
                &self.splitters,
                &primaries.iter().zip(batch.keys(secondary)).map(|(&a, &b)| composite(a, b)).collect::<Vec<_>>(),
            ),
            None => {
                let splitters = self.directory.get_or_init(|| {
                    let keys: Vec<i64> = self.splitters.iter().map(|splitter| (splitter >> 64) as i64).collect();
                    Sorted::splitters(&keys, self.is_float)
                });
                splitters.ranks(primaries, |rank| rank as u16)
            }
        };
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

/// The number of splitters at or below each key. Eight searches run in step, with no branches, to hide each other's latency.
fn ranks(splitters: &[i128], keys: &[i128]) -> Vec<u16> {
    let mut ranks = Vec::with_capacity(keys.len());
    let (blocks, rest) = keys.as_chunks::<8>();
    for block in blocks.iter().filter(|_| !splitters.is_empty()) {
        let (mut lows, mut size) = ([0; 8], splitters.len());
        while size > 1 {
            let half = size / 2;
            for lane in 0..8 {
                lows[lane] = std::hint::select_unpredictable(
                    splitters[lows[lane] + half] <= block[lane],
                    lows[lane] + half,
                    lows[lane],
                );
            }
            size -= half;
        }
        ranks.extend((0..8).map(|lane| lows[lane] as u16 + u16::from(splitters[lows[lane]] <= block[lane])));
    }
    ranks.resize(8 * blocks.len(), 0);
    ranks.extend(rest.iter().map(|key| splitters.partition_point(|splitter| splitter <= key) as u16));
    ranks
}
