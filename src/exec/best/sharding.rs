//! Hash-partitions the rows of a best match on their equality keys.
//!
//! The hash chooses a *shard*, which is a partition that one thread indexes.

use crate::best::{BestPlan, EqualityGroups};
use crate::column::{Batch, Compact, rows_by_destination};
use crate::error::Result;

/// A best match with equality keys has at least this many shards per process. A thread that indexes several small
/// shards in turn reuses its scratch memory, which is cheaper than touching fresh memory.
const MIN_SHARDS: usize = 8;

#[derive(Clone, Copy)]
pub struct Sharding {
    /// Each process has this many shards.
    pub shards: usize,
}

impl Sharding {
    /// Returns a sharding that divides evenly among the `indexers` threads that build a process's indexes. Without
    /// equality keys there is only one shard.
    pub fn new(plan: &BestPlan, indexers: usize) -> Self {
        Self { shards: if plan.equalities.is_empty() { 1 } else { MIN_SHARDS.next_multiple_of(indexers) } }
    }

    fn shard(self, hash: u64) -> usize {
        (((hash >> 32) * self.shards as u64) >> 32) as usize
    }

    /// Returns, for each shard, the positions of the rows that hash to it. `keyed` must already have its equality keys.
    pub fn by_shard(self, plan: &BestPlan, keyed: &Batch) -> Vec<Vec<u32>> {
        if self.shards == 1 {
            return vec![(0..keyed.rows as u32).collect()];
        }
        rows_by_destination(EqualityGroups::hashes(plan, keyed).map(|hash| self.shard(hash)), self.shards)
    }

    /// Partitions `keyed` by shard, and returns each shard that has rows, with those rows.
    pub fn fragments(self, plan: &BestPlan, keyed: &Compact) -> Result<Vec<(usize, Compact)>> {
        let shards = self.by_shard(plan, &keyed.open(&[plan.spare_column].into())?);
        let filled = shards.iter().enumerate().filter(|(_, rows)| !rows.is_empty());
        Ok(filled.map(|(shard, rows)| (shard, keyed.keep(rows))).collect())
    }

    pub fn shard_of_fragment(self, plan: &BestPlan, fragment: &Compact) -> Result<usize> {
        let first = fragment.take(&[0]).open(&[plan.spare_column].into())?;
        Ok(EqualityGroups::hashes(plan, &first).next().map_or(0, |hash| self.shard(hash)))
    }
}
