//! Chooses one of several grouping columns, the *shard key*, by whose hash alone the partial groups are shuffled.
//!
//! Rows of one group agree in every column, so any column brings them together. A hash of all the columns gives every
//! worker nearly all the values of each column. A hash of one column gives it only its part of that column's values, so
//! its table of those values is smaller, and fewer texts are spelled out on each link. The column must have so many
//! values, and no heavy hitter, that the workers' parts are even.

use super::sampling::sample;
use super::spill_partition::SpillPartition;
use crate::column::Batch;
use crate::error::Result;
use crate::query::{ColumnId, Storage};
use crate::runtime::worker::Worker;
use crate::spill::Pack;
use crate::stats::SampledRows;
use crate::totals::GroupTable;

/// Fewer batches of groups than this do not repay the collective.
const MIN_BATCHES: u64 = 16;
const SAMPLES_PER_WORKER: usize = 1024;
const MAX_SAMPLES: usize = 1 << 16;
const MAX_SAMPLED_PACKS: usize = 16;
/// No value of a shard key may have more than `1 / VALUES_PER_WORKER` of one worker's part of the rows.
const VALUES_PER_WORKER: usize = 64;
/// A value that was sampled up to this many times may be rare, and does not count as a heavy hitter.
const CHANCE_REPEATS: usize = 4;

/// Returns the shard key among `keys`, or `None` if the groups should be hashed by all of them. A worker without rows
/// may pass an empty `keys`.
pub fn shard_key(worker: &Worker, groups: &SpillPartition, keys: &[ColumnId]) -> Result<Option<ColumnId>> {
    let (workers, all_rows) = (worker.topology.workers, groups.size.rows());
    if worker.peers.is_alone() || all_rows / MIN_BATCHES < worker.task.batch_rows as u64 {
        return Ok(None);
    }
    let count = (SAMPLES_PER_WORKER * workers).min(MAX_SAMPLES);
    let own_count = (count as u64 * Pack::total(&groups.packs).rows).div_ceil(all_rows) as usize;
    let own = sample(&groups.packs, &keys.iter().copied().collect(), own_count, MAX_SAMPLED_PACKS)?;
    let choose = |all: SampledRows| Ok(best_column(&all.sample, workers));
    Ok(*worker.peers.reduce_and_broadcast(own, |parts| SampledRows::merge(parts, count), choose)?)
}

/// Returns the column without a heavy hitter that has the most values. A text column is preferred to any other.
fn best_column(sample: &Batch, workers: usize) -> Option<ColumnId> {
    let most_repeats = (sample.rows / (VALUES_PER_WORKER * workers)).max(CHANCE_REPEATS);
    let mut candidates = Vec::new();
    for (id, column) in &sample.columns {
        let mut table = GroupTable::new([(*id, column.storage())], []);
        let values = table.assign(sample);
        let mut repeats = vec![0; table.groups()];
        values.into_iter().for_each(|value| repeats[value as usize] += 1);
        if repeats.iter().all(|&count| count <= most_repeats) {
            candidates.push((column.storage() == Storage::Text, table.groups(), *id));
        }
    }
    candidates.into_iter().max().map(|(.., id)| id)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::column::{Column, Values};

    #[test]
    fn a_shard_key_has_many_values_and_no_heavy_hitter() {
        let column = |value: fn(i64) -> i64| Column::from(Vec::from_iter((0..8192).map(value)));
        let mut sample = Batch::of_column(ColumnId(0), column(|row| row % 30));
        sample.set(ColumnId(1), column(|row| if row % 10 == 0 { -1 } else { row }));
        assert_eq!(best_column(&sample, 8), None);
        sample.set(ColumnId(2), column(|row| row % 4000));
        sample.set(ColumnId(3), column(|row| row % 2000));
        assert_eq!(best_column(&sample, 8), Some(ColumnId(2)));
        sample.set(ColumnId(4), Column::from(Values::Text((0..8192).map(|row| (row % 1000).to_string()).collect())));
        assert_eq!(best_column(&sample, 8), Some(ColumnId(4)));
    }
}
