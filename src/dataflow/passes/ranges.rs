//! Divides rows into ranges of a key, each of which fits in memory unless all its rows tie.

use std::collections::BTreeSet;

use super::deal::deal;
use super::footprint::Footprint;
use super::pile::{Pile, measure};
use super::splitters::{SAMPLES_A_BUCKET, Splitters, bucket_count, sample};
use crate::column::{Batch, Column, mapped, mix};
use crate::dataflow::runtime::{Worker, agree};
use crate::error::Result;
use crate::query::{ColumnId, SortKey};
use crate::stats::Summary;
use crate::totals::hash_rows;

const HASH: ColumnId = ColumnId(0);
/// Keeps a range's hashes apart from those that choose a row's worker, or one worker would get a whole range.
const SALT: u64 = 0x5bd1_e995_9e37_79b9;
/// Buckets come out uneven, and are put together again as far as they fit.
const BUCKETS_A_RANGE: u64 = 3;

pub enum RangeKey {
    Order(Vec<SortKey>),
    /// Rows that agree on these columns meet, and the ranges are in no order. A worker without rows need not know them.
    Hash(Vec<ColumnId>),
}

pub struct Range {
    /// By input.
    pub piles: Vec<Pile>,
    /// Whether all its rows have the same key. If not, it fits.
    pub is_tied: bool,
}

pub struct Divider<'a> {
    pub key: RangeKey,
    /// By input.
    pub footprints: &'a [Footprint],
    /// For a range.
    pub most_bytes: u64,
    /// For the dealing. The caller has reserved it.
    pub room: u64,
}

impl RangeKey {
    fn columns(&self) -> BTreeSet<ColumnId> {
        match self {
            Self::Order(keys) => keys.iter().map(|key| key.column).collect(),
            Self::Hash(columns) => columns.iter().copied().collect(),
        }
    }

    fn sort_keys(&self) -> Vec<SortKey> {
        match self {
            Self::Order(keys) => keys.clone(),
            Self::Hash(_) => vec![SortKey { column: HASH, descending: false, nulls_first: false }],
        }
    }

    /// The columns of [`Self::sort_keys`], from those of [`Self::columns`].
    fn keyed(&self, batch: Batch) -> Batch {
        let Self::Hash(columns) = self else { return batch };
        let hashes = mapped(&hash_rows(&batch, columns), |hash| mix(hash ^ SALT) as i64);
        Batch::of_column(HASH, Column::from(hashes))
    }
}

impl Range {
    /// For a range of one input.
    pub fn into_pile(mut self) -> Pile {
        self.piles.swap_remove(0)
    }
}

impl Divider<'_> {
    pub fn bytes(&self, piles: &[Pile]) -> u64 {
        Footprint::together(self.footprints, piles.iter().map(|pile| pile.extent))
    }

    pub fn fits(&self, piles: &[Pile]) -> bool {
        self.bytes(piles) <= self.most_bytes
    }

    /// Two ranges can take more as one than apart: texts that are codes in only one of them must be spelled out.
    fn fit_together(&self, first: &Range, second: &Range) -> bool {
        let extents = first.piles.iter().zip(&second.piles).map(|(pile, more)| pile.extent + more.extent);
        Footprint::together(self.footprints, extents) <= self.most_bytes
    }

    /// In the order of the key. None is empty.
    pub fn divide(&self, worker: &mut Worker, piles: Vec<Pile>) -> Result<Vec<Range>> {
        let mut ranges: Vec<Range> = Vec::new();
        let mut pending = vec![Range { piles, is_tied: self.key.sort_keys().is_empty() }];
        while let Some(range) = pending.pop() {
            if range.piles.iter().all(|pile| pile.extent.rows() == 0) {
                continue;
            }
            if !range.is_tied && !self.fits(&range.piles) {
                pending.extend(self.dealt(worker, range.piles)?.into_iter().rev());
                continue;
            }
            match ranges.last_mut() {
                Some(last) if self.fit_together(last, &range) => {
                    last.piles.iter_mut().zip(range.piles).for_each(|(pile, more)| pile.append(more));
                    last.is_tied = false;
                }
                _ => ranges.push(range),
            }
        }
        Ok(ranges)
    }

    /// Stretches of the rows of one input, in their order, that fit or are single rows.
    pub fn stretches(&self, worker: &mut Worker, input: usize, pile: Pile) -> Result<Vec<Pile>> {
        let mut stretches = Vec::new();
        let mut pending = vec![pile];
        while let Some(pile) = pending.pop() {
            let bytes = self.footprints[input].bytes(pile.extent);
            if bytes <= self.most_bytes || pile.extent.rows() < 2 {
                stretches.push(pile);
                continue;
            }
            // With a tenth to spare, since rows differ in size.
            let count = (bytes + bytes / 10).div_ceil(self.most_bytes.max(1)).min(pile.extent.rows());
            pending.extend(pile.cut_in_order(worker, count)?.into_iter().rev());
        }
        Ok(stretches)
    }

    fn dealt(&self, worker: &mut Worker, piles: Vec<Pile>) -> Result<Vec<Range>> {
        let count = bucket_count(self.bytes(&piles), self.most_bytes / BUCKETS_A_RANGE);
        let merge = |parts| Summary::merge(parts, SAMPLES_A_BUCKET * count);
        let own = merge(self.samples(&piles, count)?);
        let splitters = agree(worker, own, merge, |all| Ok(Splitters::new(&all.sample, self.key.sort_keys(), count)))?;
        let empty = |bucket: usize| Range { piles: Vec::new(), is_tied: Splitters::is_tied(bucket) };
        let mut ranges: Vec<Range> = (0..splitters.buckets()).map(empty).collect();
        let columns = self.key.columns();
        for pile in piles {
            let dealt = deal(&worker.context, pile.packs, ranges.len(), self.room, |rows| {
                Ok(splitters.place(&self.key.keyed(rows.open(&columns)?)))
            })?;
            for (range, pile) in ranges.iter_mut().zip(measure(worker, dealt)?.piles) {
                range.piles.push(pile);
            }
        }
        Ok(ranges)
    }

    /// Of the inputs that take memory.
    fn samples(&self, piles: &[Pile], buckets: usize) -> Result<Vec<Summary>> {
        let mut samples = Vec::new();
        for (pile, _) in piles.iter().zip(self.footprints).filter(|(_, footprint)| !footprint.is_none()) {
            let mut summary = sample(&pile.packs, &self.key.columns(), SAMPLES_A_BUCKET * buckets, 2 * buckets)?;
            if summary.rows > 0 {
                summary.sample = self.key.keyed(summary.sample);
                samples.push(summary);
            }
        }
        Ok(samples)
    }
}
