//! What every partitioner produces: a bucket for each tuple, and boxes for each worker.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::buckets::BucketSet;
use super::quantiles::Quantiles;
use crate::column::{Batch, mix};
use crate::query::ColumnId;

/// A set of buckets on each axis.
pub type CubeBox = Vec<BucketSet>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Axis {
    /// A mixed-radix number. Each digit is a hash of a key, or random where there is none, below its count.
    Digits(Vec<(Option<ColumnId>, usize)>),
    Ranked(Box<Quantiles>),
}

impl Axis {
    pub fn count(&self) -> usize {
        match self {
            Self::Digits(digits) => digits.iter().map(|(_, count)| count).product(),
            Self::Ranked(quantiles) => quantiles.count(),
        }
    }

    /// The keys that [`Self::buckets`] reads.
    pub fn keys(&self) -> BTreeSet<ColumnId> {
        match self {
            Self::Digits(digits) => digits.iter().filter_map(|(key, _)| *key).collect(),
            Self::Ranked(quantiles) => quantiles.keys().collect(),
        }
    }

    /// The bucket of each tuple. `seed` differs between batches, and is the same from run to run.
    pub fn buckets(&self, batch: &Batch, seed: u64) -> Vec<u16> {
        let digits = match self {
            Self::Ranked(quantiles) => return quantiles.buckets(batch, seed),
            Self::Digits(digits) => digits,
        };
        let mut buckets = vec![0_u16; batch.rows];
        for (salt, &(key, count)) in (1..).zip(digits) {
            let append = |(bucket, word): (&mut u16, u64)| {
                *bucket = *bucket * count as u16 + (((mix(word) >> 40) * count as u64) >> 24) as u16
            };
            match key {
                // The join's hash tables use the plain hash, so this one is offset.
                Some(key) => buckets
                    .iter_mut()
                    .zip(batch.keys(key).iter().map(|&key| (key as u64).wrapping_add(0x51ed_270b)))
                    .for_each(append),
                None => buckets.iter_mut().zip(mix(seed ^ mix(salt)) >> 1..).for_each(append),
            }
        }
        buckets
    }
}

/// For each of a job's workers, its boxes in the order of the curve.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Layout(pub Vec<Vec<CubeBox>>);

impl Layout {
    /// Each worker's boxes of all the parts.
    pub fn together(parts: Vec<Self>) -> Self {
        let mut whole = Self::default();
        for Self(part) in parts {
            whole.0.resize(whole.0.len().max(part.len()), Vec::new());
            whole.0.iter_mut().zip(part).for_each(|(boxes, more)| boxes.extend(more));
        }
        whole
    }

    /// The buckets of an axis that a worker needs, in order.
    pub fn buckets(&self, worker: usize, axis: usize) -> Vec<usize> {
        self.0[worker].iter().flat_map(|cube_box| cube_box[axis].iter()).collect::<BucketSet>().iter().collect()
    }

    pub fn boxes(&self, worker: usize) -> usize {
        self.0[worker].len()
    }

    /// Whether a bucket of an axis lies in one of a worker's boxes.
    pub fn holds(&self, worker: usize, cube_box: usize, axis: usize, bucket: usize) -> bool {
        self.0[worker][cube_box][axis].has(bucket)
    }
}

/// Every worker gets every tuple that is routed.
pub fn everywhere(inputs: usize, workers: usize) -> (Vec<Axis>, Layout) {
    (vec![Axis::Digits(Vec::new()); inputs], Layout(vec![vec![vec![[0].into_iter().collect(); inputs]]; workers]))
}
