//! Divides rows into ranges of a sort key or of a hash. Each range fits in memory, unless all its rows have the same
//! key.
//!
//! This is the partitioning phase of an external distribution sort. A range that is too large is partitioned again by
//! splitters from its own sample, and neighbouring ranges are merged as far as they fit. Each worker partitions its own
//! rows, so no row crosses the network.
//!
//! Several inputs, such as the streams of an aggregation, may be partitioned by the same splitters. A range then has
//! one spill partition per input. In this file, a *key* is a row's sort key or hash, and a *bucket* is the rows between
//! two adjacent splitters.

use std::collections::BTreeSet;

use super::footprint::Footprint;
use super::sampling::{SAMPLES_PER_BUCKET, bucket_count, sample};
use super::spill_partition::{SpillPartition, measure_inputs};
use crate::column::{Batch, Column, mapped, mix};
use crate::error::Result;
use crate::exec::partition_packs;
use crate::partition::{Splitters, ascending};
use crate::query::{ColumnId, SortKey};
use crate::runtime::worker::Worker;
use crate::stats::SampledRows;
use crate::totals::hash_rows;

const HASH: ColumnId = ColumnId(0);
/// The salt makes the hashes that choose a row's range independent of the hashes that choose its worker. Without it,
/// one worker would get a whole range.
const SALT: u64 = 0x5bd1_e995_9e37_79b9;
/// Partitioning aims at buckets of `most_bytes / BUCKETS_PER_RANGE` bytes. Buckets vary in size, so they are made
/// small, and adjacent buckets are then merged into one range as long as they fit.
const BUCKETS_PER_RANGE: u64 = 3;

pub enum RangeKey {
    /// The ranges follow the order of these keys.
    Order(Vec<SortKey>),
    /// Rows that are equal in these columns share a range, and the ranges are in no order. A worker without rows may
    /// not know the columns, and may leave the list empty.
    Hash(Vec<ColumnId>),
}

pub struct KeyRange {
    /// One spill partition per input.
    pub partitions: Vec<SpillPartition>,
    /// Whether all the range's rows are known to have the same key. Only such a range may exceed the memory limit.
    is_tied: bool,
}

pub struct RangePartitioner<'a> {
    pub key: RangeKey,
    /// For each input, the estimator of the memory that its rows take.
    pub footprints: &'a [Footprint],
    /// The maximum number of bytes that a range may take.
    pub most_bytes: u64,
    /// The memory grant that partitioning itself may use. The caller has reserved it.
    pub grant: u64,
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
            Self::Hash(_) => ascending(HASH),
        }
    }

    /// Returns the columns that are compared with the splitters. For [`Self::Order`] that is `batch` unchanged, and for
    /// [`Self::Hash`] it is one column of row hashes. `batch` must have the columns in [`Self::columns`].
    fn keyed(&self, batch: Batch) -> Batch {
        let Self::Hash(columns) = self else { return batch };
        let hashes = mapped(&hash_rows(&batch, columns), |hash| mix(hash ^ SALT) as i64);
        Batch::of_column(HASH, Column::from(hashes))
    }
}

impl KeyRange {
    /// Returns this range's only spill partition. Call it only when a single input was partitioned.
    pub fn into_partition(mut self) -> SpillPartition {
        self.partitions.swap_remove(0)
    }
}

impl RangePartitioner<'_> {
    pub fn bytes(&self, partitions: &[SpillPartition]) -> u64 {
        Footprint::together(self.footprints, partitions.iter().map(|partition| partition.size))
    }

    pub fn fits(&self, partitions: &[SpillPartition]) -> bool {
        self.bytes(partitions) <= self.most_bytes
    }

    /// Returns whether two ranges would fit in memory as one. They can take more memory together than apart, because
    /// texts that are dictionary-encoded in only one of the ranges must be decoded.
    fn fit_together(&self, first: &KeyRange, second: &KeyRange) -> bool {
        let sizes = first.partitions.iter().zip(&second.partitions).map(|(partition, more)| partition.size + more.size);
        Footprint::together(self.footprints, sizes) <= self.most_bytes
    }

    /// Divides `partitions`, which has one entry per input, into ranges, and returns them in key order. No range is
    /// empty.
    pub fn partition(&self, worker: &Worker, partitions: Vec<SpillPartition>) -> Result<Vec<KeyRange>> {
        let mut ranges: Vec<KeyRange> = Vec::new();
        let mut pending = vec![KeyRange { partitions, is_tied: self.key.sort_keys().is_empty() }];
        while let Some(range) = pending.pop() {
            if range.partitions.iter().all(|partition| partition.size.rows() == 0) {
                continue;
            }
            if !range.is_tied && !self.fits(&range.partitions) {
                pending.extend(self.partition_once(worker, range.partitions)?.into_iter().rev());
                continue;
            }
            match ranges.last_mut() {
                Some(last) if self.fit_together(last, &range) => {
                    last.partitions
                        .iter_mut()
                        .zip(range.partitions)
                        .for_each(|(partition, more)| partition.append(more));
                    last.is_tied = false;
                }
                _ => ranges.push(range),
            }
        }
        Ok(ranges)
    }

    /// Cuts the rows of the first input into consecutive blocks by position rather than by key, so that even rows with equal
    /// keys can be divided. Each block fits in `most_bytes`, or is a single row.
    pub fn blocks(&self, worker: &Worker, partition: SpillPartition) -> Result<Vec<SpillPartition>> {
        let mut blocks = Vec::new();
        let mut pending = vec![partition];
        while let Some(partition) = pending.pop() {
            let bytes = self.footprints[0].bytes(partition.size);
            if bytes <= self.most_bytes || partition.size.rows() < 2 {
                blocks.push(partition);
                continue;
            }
            // Make 10% more blocks than the total size requires, since rows differ in size.
            let count = (bytes + bytes / 10).div_ceil(self.most_bytes.max(1)).min(partition.size.rows());
            pending.extend(partition.cut_in_order(worker, count)?.into_iter().rev());
        }
        Ok(blocks)
    }

    /// Does one level of range partitioning, with the same splitters for every input. Returns one range per bucket,
    /// which may still be too large.
    fn partition_once(&self, worker: &Worker, partitions: Vec<SpillPartition>) -> Result<Vec<KeyRange>> {
        let count = bucket_count(self.bytes(&partitions), self.most_bytes / BUCKETS_PER_RANGE);
        let merge = |parts| SampledRows::merge(parts, SAMPLES_PER_BUCKET * count);
        let own = merge(self.samples(&partitions, count)?);
        let splitters = worker
            .peers
            .reduce_and_broadcast(own, merge, |all| Ok(Splitters::new(&all.sample, self.key.sort_keys(), count)))?;
        let empty = |bucket: usize| KeyRange { partitions: Vec::new(), is_tied: splitters.is_heavy(bucket) };
        let mut ranges: Vec<KeyRange> = (0..splitters.bucket_count()).map(empty).collect();
        let columns = self.key.columns();
        for partition in partitions {
            let packs = partition_packs(&worker.context, partition.packs, ranges.len(), self.grant, |rows| {
                Ok(splitters.buckets(&self.key.keyed(rows.open(&columns)?)))
            })?;
            for (range, partition) in ranges.iter_mut().zip(measure_inputs(worker, packs)?.partitions) {
                range.partitions.push(partition);
            }
        }
        Ok(ranges)
    }

    /// Returns this worker's samples, from which the splitters are chosen. An input is skipped if this worker has none
    /// of its rows.
    fn samples(&self, partitions: &[SpillPartition], buckets: usize) -> Result<Vec<SampledRows>> {
        let mut samples = Vec::new();
        for partition in partitions {
            let mut summary = sample(&partition.packs, &self.key.columns(), SAMPLES_PER_BUCKET * buckets, 2 * buckets)?;
            if summary.rows > 0 {
                summary.sample = self.key.keyed(summary.sample);
                samples.push(summary);
            }
        }
        Ok(samples)
    }
}
