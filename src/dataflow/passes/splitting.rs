//! Splits a bucket that is too large for a pass, by the key that leaves its parts the fewest partners.
//!
//! A heavy value ends up alone in a bucket, which is then split by another key. Where no key helps, it is cut into blocks.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::bucket::{Bucket, KeyBounds, Link, bounds_of};
use super::deal::deal;
use super::pile::{Pile, measure};
use super::splitters::{SAMPLES_A_BUCKET, Splitters, sample};
use crate::column::{Batch, Bounds, extremes, sort_batch, widest};
use crate::dataflow::runtime::{Worker, agree, combined};
use crate::error::Result;
use crate::query::{ColumnId, SortKey};
use crate::stats::Summary;

/// A key is tried by cutting a sample into this many parts.
const TRIAL_PARTS: usize = 16;
const TRIAL_ROWS: usize = 1024;
/// Of a partner, whose sample need only show how its keys are spread.
const PARTNER_PACKS: usize = 16;
/// A key that leaves a part more than this share of its partners is not worth writing the tuples again.
const MOST_KEPT: f64 = 0.75;
/// Enough to outweigh the noise of a trial, and too little to outweigh a key that prunes.
const REPEATS_WEIGHT: f64 = 0.1;
const NO_BOUNDS: Bounds = (i64::MAX, i64::MIN);

/// Another input, as far as it is in the bucket's box.
pub struct Partner<'a> {
    /// From the bucket's input to this one.
    pub links: Vec<Link>,
    pub buckets: &'a [Rc<Bucket>],
    pub bytes: u64,
}

/// The shares of its partners that a part keeps on average.
#[derive(Default)]
struct Kept {
    /// Of their tuples, which shows how well the key can do.
    tuples: f64,
    /// Of their buckets, which favours the key that they have been split by.
    buckets: f64,
    /// The share of the sample that repeats a value of the key. Among equals the finer key is better: the other then has
    /// few values, and a bucket that is condensed has few tuples.
    repeats: f64,
}

impl Kept {
    fn score(&self) -> f64 {
        self.tuples + self.buckets + REPEATS_WEIGHT * self.repeats
    }
}

pub struct Splitting<'a> {
    pub bucket: &'a Bucket,
    pub partners: Vec<Partner<'a>>,
    pub parts: usize,
    pub room: u64,
}

fn ascending(column: ColumnId) -> Vec<SortKey> {
    vec![SortKey { column, descending: false, nulls_first: false }]
}

/// With the bounds of the whole.
pub fn cut_into_blocks(worker: &mut Worker, bucket: &Bucket, count: u64) -> Result<()> {
    bucket.split(|pile| {
        let blocks = pile.cut_evenly(worker, count.clamp(2, bucket.extent.busiest_rows))?;
        Ok(blocks.into_iter().map(|block| Bucket::new(block, bucket.bounds.clone(), bucket.is_weighed)).collect())
    })
}

impl Splitting<'_> {
    pub fn run(&self, worker: &mut Worker) -> Result<()> {
        let samples = self.samples(worker)?;
        let merge = |mut parts: Vec<Vec<Summary>>| {
            let count = parts[0].len();
            let mut of_input = |at: usize| parts.iter_mut().map(|part| std::mem::take(&mut part[at])).collect();
            (0..count).map(|at| Summary::merge(of_input(at), self.sample_rows())).collect()
        };
        match &*agree(worker, samples, merge, |samples| Ok(self.best_splitters(&samples)))? {
            Some(splitters) => self.bucket.split(|pile| self.dealt(worker, pile, splitters)),
            None => cut_into_blocks(worker, self.bucket, self.parts as u64),
        }
    }

    fn keys(&self) -> BTreeSet<ColumnId> {
        self.partners.iter().flat_map(|partner| &partner.links).map(|link| link.own.key).collect()
    }

    fn sample_rows(&self) -> usize {
        TRIAL_ROWS.max(SAMPLES_A_BUCKET * self.parts)
    }

    /// Of the bucket, and then of each partner.
    fn samples(&self, worker: &Worker) -> Result<Vec<Summary>> {
        let mut samples = vec![sample(&self.bucket.packs(), &self.keys(), self.sample_rows(), 2 * self.parts)?];
        for partner in &self.partners {
            worker.context.check()?;
            let packs: Vec<_> = partner.buckets.iter().flat_map(|bucket| bucket.packs()).collect();
            let keys = partner.links.iter().map(|link| link.other.key).collect();
            samples.push(sample(&packs, &keys, TRIAL_ROWS, PARTNER_PACKS)?);
        }
        Ok(samples)
    }

    fn best_splitters(&self, samples: &[Summary]) -> Option<Splitters> {
        let own = &samples[0].sample;
        let varies = |key: &ColumnId| {
            let (least, greatest) = bounds_of(&self.bucket.bounds, *key);
            least < greatest
        };
        let tried = self.keys().into_iter().filter(varies).map(|key| (key, self.trial(key, own, &samples[1..])));
        let useful = tried.filter(|(_, kept)| kept.tuples.min(kept.buckets) < MOST_KEPT);
        let (key, _) = useful.min_by(|(_, a), (_, b)| a.score().total_cmp(&b.score()))?;
        Some(Splitters::new(own, ascending(key), self.parts))
    }

    fn trial(&self, key: ColumnId, own: &Batch, others: &[Summary]) -> Kept {
        let all_bytes: u64 = self.partners.iter().map(|partner| partner.bytes).sum();
        let sorted = sort_batch(own, &ascending(key));
        let distinct = sorted.keys(key).chunk_by(|a, b| a == b).count();
        let mut kept = Kept { repeats: 1.0 - distinct as f64 / own.rows as f64, ..Kept::default() };
        for part in parts_of(&sorted, key) {
            let bounds: KeyBounds = part.columns.iter().map(|(id, keys)| (*id, extremes(keys.ints()))).collect();
            for (partner, other) in self.partners.iter().zip(others) {
                let weight = part.rows as f64 / own.rows as f64 * partner.bytes as f64 / all_bytes as f64;
                kept.tuples += weight * partner.share_of_tuples(&bounds, &other.sample);
                kept.buckets += weight * partner.share_of_buckets(&bounds);
            }
        }
        kept
    }

    fn dealt(&self, worker: &mut Worker, pile: Pile, splitters: &Splitters) -> Result<Vec<Rc<Bucket>>> {
        let (keys, count) = (self.keys(), splitters.buckets());
        // By key and then by bucket.
        let mut bounds = vec![NO_BOUNDS; keys.len() * count];
        let dealt = deal(&worker.context, pile.packs, count, self.room, |tuples| {
            let opened = tuples.open(&keys)?;
            let places = splitters.place(&opened);
            for (&key, bounds) in keys.iter().zip(bounds.chunks_mut(count)) {
                widen(bounds, &places, opened.keys(key));
            }
            Ok(places)
        })?;
        let merge =
            |parts: Vec<Vec<Bounds>>| (0..parts[0].len()).map(|at| widest(parts.iter().map(|part| part[at]))).collect();
        let bounds = combined(worker, bounds, merge)?;
        let of_bucket = |bucket: usize| keys.iter().copied().zip(bounds.chunks(count).map(|all| all[bucket])).collect();
        let piles = measure(worker, dealt)?.piles.into_iter().enumerate();
        Ok(piles.map(|(bucket, pile)| Bucket::new(pile, of_bucket(bucket), self.bucket.is_weighed)).collect())
    }
}

/// About [`TRIAL_PARTS`] stretches of a sample that is sorted by `key`. Rows that tie stay together.
fn parts_of(sorted: &Batch, key: ColumnId) -> Vec<Batch> {
    let places = Splitters::new(sorted, ascending(key), TRIAL_PARTS).place(sorted);
    let mut parts = Vec::new();
    let mut start = 0;
    for run in places.chunk_by(|a, b| a == b) {
        parts.push(sorted.slice(start..start + run.len()));
        start += run.len();
    }
    parts
}

fn widen(bounds: &mut [Bounds], places: &[u16], keys: &[i64]) {
    for (&place, &key) in places.iter().zip(keys) {
        let (least, greatest) = &mut bounds[usize::from(place)];
        *least = key.min(*least);
        *greatest = key.max(*greatest);
    }
}

impl Partner<'_> {
    fn share_of_tuples(&self, own: &KeyBounds, sample: &Batch) -> f64 {
        let may_match = |&row: &usize| {
            self.links.iter().all(|link| {
                let key = sample.keys(link.other.key)[row];
                link.may_hold(bounds_of(own, link.own.key), (key, key))
            })
        };
        (0..sample.rows).filter(may_match).count() as f64 / sample.rows.max(1) as f64
    }

    fn share_of_buckets(&self, own: &KeyBounds) -> f64 {
        let may_match = |bucket: &&Rc<Bucket>| self.links.iter().all(|link| link.may_hold_within(own, &bucket.bounds));
        let rows = |bucket: &Rc<Bucket>| bucket.extent.rows() as f64;
        self.buckets.iter().filter(may_match).map(rows).sum::<f64>() / self.buckets.iter().map(rows).sum::<f64>()
    }
}
