//! Every partitioner produces the same two things: a bucket for each tuple, and boxes for each worker. The boxes lie in
//! the join's hypercube, which has one *axis* per input.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::buckets::BucketSet;
use super::cube_box::CubeBox;
use super::ranked::RankedAxis;
use crate::column::{Batch, mapped, mix};
use crate::query::ColumnId;

/// An axis maps the tuples of one input to buckets.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum CubeAxis {
    /// The bucket is a mixed-radix number, with one digit for each dimension of a grid that splits this input. Each
    /// entry has the key and the radix of one digit. The digit is a hash of the key, or is random if the key is `None`.
    Digits(Vec<(Option<ColumnId>, usize)>),
    /// The bucket is a range of a key.
    Ranked(Box<RankedAxis>),
    /// The bucket is the value of a column, and there are this many buckets.
    Numbered(ColumnId, usize),
}

impl CubeAxis {
    /// Returns the number of buckets.
    pub fn count(&self) -> usize {
        match self {
            Self::Digits(digits) => digits.iter().map(|(_, count)| count).product(),
            Self::Ranked(ranked) => ranked.count(),
            Self::Numbered(_, count) => *count,
        }
    }

    /// Returns the keys that [`Self::buckets`] reads.
    pub fn keys(&self) -> BTreeSet<ColumnId> {
        match self {
            Self::Digits(digits) => digits.iter().filter_map(|(key, _)| *key).collect(),
            Self::Ranked(ranked) => ranked.keys().collect(),
            Self::Numbered(column, _) => [*column].into(),
        }
    }

    /// Returns the bucket of each tuple. `seed` drives the random choices. It must differ between batches so that
    /// tuples spread evenly, and be the same from run to run so that results are reproducible.
    pub fn buckets(&self, batch: &Batch, seed: u64) -> Vec<u16> {
        let digits = match self {
            Self::Ranked(ranked) => return ranked.buckets(batch, seed),
            Self::Numbered(column, _) => return mapped(batch.keys(*column), |bucket| bucket as u16),
            Self::Digits(digits) => digits,
        };
        let mut buckets = vec![0_u16; batch.rows];
        for (salt, &(key, count)) in (1..).zip(digits) {
            let append = |(bucket, word): (&mut u16, u64)| {
                *bucket = *bucket * count as u16 + (((mix(word) >> 40) * count as u64) >> 24) as u16
            };
            match key {
                // The join's hash tables use the plain hash, so the key is offset to get an independent hash.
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

/// A layout lists the boxes of each of a job's workers, in the order of the Hilbert curve.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct BoxLayout(pub Vec<Vec<CubeBox>>);

impl BoxLayout {
    /// Merges layouts, so that each worker has its boxes from all of them.
    pub fn together(parts: Vec<Self>) -> Self {
        let mut whole = Self::default();
        for Self(part) in parts {
            whole.0.resize(whole.0.len().max(part.len()), Vec::new());
            whole.0.iter_mut().zip(part).for_each(|(boxes, more)| boxes.extend(more));
        }
        whole
    }

    /// Returns the buckets of an axis that a worker needs, in order.
    pub fn buckets(&self, worker: usize, axis: usize) -> Vec<usize> {
        self.0[worker].iter().flat_map(|cube_box| cube_box[axis].iter()).collect::<BucketSet>().iter().collect()
    }

    /// Returns the number of a worker's boxes.
    pub fn boxes(&self, worker: usize) -> usize {
        self.0[worker].len()
    }

    /// Returns whether the worker's box at position `cube_box` includes `bucket` on `axis`.
    pub fn holds(&self, worker: usize, cube_box: usize, axis: usize, bucket: usize) -> bool {
        self.0[worker][cube_box][axis].has(bucket)
    }
}

/// Returns a partitioning in which each input has one bucket, and every worker gets the only box. Every shuffled tuple
/// is therefore broadcast.
pub fn broadcast(inputs: usize, workers: usize) -> (Vec<CubeAxis>, BoxLayout) {
    let cell: CubeBox = (0..inputs).map(|_| BucketSet::from_iter([0])).collect();
    (vec![CubeAxis::Digits(Vec::new()); inputs], BoxLayout(vec![vec![cell]; workers]))
}
