//! Shrinks the large groups of a quantile, such as a median, before its values are shuffled by group.
//!
//! A group is *large* if it would unbalance the worker that gets it, or would not fit in memory. Its values stay where
//! they were read. The workers all-reduce a histogram of them, and keep only those near the wanted rank, as [`Pivots`]
//! explains. That leaves about one in a thousand of a group that has all the rows, and is repeated until no group is
//! large.

use super::footprint::Footprint;
use super::sampling::sample;
use super::spill_partition::{SpillPartition, measure_inputs};
use crate::column::Batch;
use crate::error::Result;
use crate::exec::aggregate::Pivots;
use crate::plan::Workspace;
use crate::query::{Aggregate, ColumnId};
use crate::runtime::worker::Worker;
use crate::spill::{Holding, Pack};
use crate::stats::SampledRows;
use crate::totals::add_exact;

/// A group is large if it has over `1 / GROUPS_PER_WORKER` of one worker's even share of the rows. Hashing spreads
/// smaller groups evenly.
const GROUPS_PER_WORKER: u64 = 32;
/// The sample aims at this many rows of a group that is only just large.
const SAMPLES_PER_GROUP: u64 = 64;
const MAX_SAMPLES: u64 = 1 << 16;

pub struct QuantileRows<'a> {
    pub quantile: &'a Aggregate,
    /// The GROUP BY keys.
    pub keys: &'a [ColumnId],
    pub rows: SpillPartition,
}

impl QuantileRows<'_> {
    /// Returns rows that give every group the same quantile, and in which no group is large. `most_bytes` is the memory
    /// that one group may take.
    pub fn shrunk(mut self, worker: &Worker, most_bytes: u64) -> Result<SpillPartition> {
        let most_rows = self.most_group_rows(worker, most_bytes);
        while self.rows.size.rows() > most_rows && self.narrow(worker, most_rows)? {}
        Ok(self.rows)
    }

    fn most_group_rows(&self, worker: &Worker, most_bytes: u64) -> u64 {
        let rows = self.rows.size.rows();
        let balanced = rows / (GROUPS_PER_WORKER * worker.topology.workers as u64);
        let bytes = Footprint::new(worker.topology, Workspace::PARTIALS).with_share(1.0).bytes(self.rows.size);
        let fitting = (rows as f64 * most_bytes as f64 / bytes.max(1) as f64) as u64;
        balanced.max(worker.task.batch_rows as u64).min(fitting).max(1)
    }

    /// Narrows the groups that seem to have over `most_rows` rows. Returns false if there are none.
    fn narrow(&mut self, worker: &Worker, most_rows: u64) -> Result<bool> {
        let all_rows = self.rows.size.rows();
        let most_large_groups = all_rows.div_ceil(most_rows);
        let count = most_large_groups.saturating_mul(SAMPLES_PER_GROUP).min(MAX_SAMPLES) as usize;
        let own = self.sample(count, most_large_groups as usize)?;
        let choose = |all: SampledRows| {
            let least_samples = all.sample.rows / most_large_groups as usize;
            Ok(Pivots::new(self.quantile, self.keys, &all.sample, least_samples))
        };
        let pivots = worker.peers.reduce_and_broadcast(own, |parts| SampledRows::merge(parts, count), choose)?;
        let Some(pivots) = &*pivots else { return Ok(false) };

        let mut histogram = vec![0; pivots.bucket_count()];
        for rows in batches(worker, self.rows.packs.clone()) {
            pivots.count(&rows?, &mut histogram);
        }
        let narrowing =
            worker.peers.reduce_and_broadcast(histogram, added, |all| pivots.narrow(self.quantile, &all))?;

        let mut spool = worker.context.spool(Holding::Groups);
        for rows in batches(worker, std::mem::take(&mut self.rows.packs)) {
            spool.push(narrowing.kept(&rows?))?;
        }
        if worker.is_coordinator() {
            spool.push(narrowing.replacements())?;
        }
        self.rows = measure_inputs(worker, vec![spool.finish()?])?.partitions.remove(0);
        Ok(true)
    }

    /// Returns this worker's share of a sample of `count` rows. It reads enough packs to meet each large group even if
    /// the rows are sorted by group.
    fn sample(&self, count: usize, most_large_groups: usize) -> Result<SampledRows> {
        let Some(first) = self.rows.packs.first() else { return Ok(SampledRows::default()) };
        let share = Pack::total(&self.rows.packs).rows as f64 / self.rows.size.rows() as f64;
        let own_count = (count as f64 * share).ceil() as usize;
        sample(&self.rows.packs, &first.load()?.ids().collect(), own_count, 4 * most_large_groups)
    }
}

fn batches<'a>(worker: &'a Worker, packs: Vec<Pack>) -> impl Iterator<Item = Result<Batch>> + 'a {
    Pack::batches(packs, worker.task.batch_rows).map(|rows| worker.context.check().and(rows))
}

fn added(histograms: Vec<Vec<i128>>) -> Vec<i128> {
    let add = |sums: Vec<i128>, more: Vec<i128>| sums.into_iter().zip(more).map(|(a, b)| add_exact(a, b)).collect();
    histograms.into_iter().reduce(add).unwrap_or_default()
}
