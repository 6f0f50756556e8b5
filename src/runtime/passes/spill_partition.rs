//! Rows that are spread over all the workers, with a size that every worker knows.

use crate::error::Result;
use crate::exec::{GlobalSize, cut_packs_at, cut_packs_evenly, rows_in_parts};
use crate::runtime::worker::Worker;
use crate::spill::Pack;

/// A part of a step's input, spread over all the workers. The whole input starts as one spill partition, and is divided
/// only if it does not fit in memory.
#[derive(Clone, Default)]
pub struct SpillPartition {
    /// This worker's rows of the partition.
    pub packs: Vec<Pack>,
    pub size: GlobalSize,
}

/// The inputs of a step with their global sizes, and the step's memory grant.
pub struct MeasuredInputs {
    pub partitions: Vec<SpillPartition>,
    /// The number of bytes that the step may take per process.
    pub grant: u64,
}

/// Returns the inputs with their all-reduced sizes, and the smallest grant of any worker. Every worker must pass the
/// same number of inputs.
#[track_caller]
pub fn measure_inputs(worker: &Worker, inputs: Vec<Vec<Pack>>) -> Result<MeasuredInputs> {
    let own_sizes: Vec<GlobalSize> = inputs.iter().map(|packs| GlobalSize::of(packs)).collect();
    let merge = |parts: Vec<(Vec<GlobalSize>, u64)>| {
        let size =
            |input: usize| parts.iter().map(|(sizes, _)| sizes[input]).fold(GlobalSize::default(), GlobalSize::beside);
        let grant = parts.iter().map(|(_, grant)| *grant).min().unwrap_or(0);
        ((0..inputs.len()).map(size).collect(), grant)
    };
    let (sizes, grant) = worker.peers.all_reduce((own_sizes, worker.context.memory.grant()), merge)?;
    let partitions = inputs.into_iter().zip(sizes).map(|(packs, size)| SpillPartition { packs, size }).collect();
    Ok(MeasuredInputs { partitions, grant })
}

impl SpillPartition {
    pub fn append(&mut self, other: Self) {
        self.packs.extend(other.packs);
        self.size = self.size + other.size;
    }

    /// Cuts the partition into `count` partitions. Each worker cuts its own rows into equal parts, so every new
    /// partition is spread over all the workers.
    pub fn cut_evenly(self, worker: &Worker, count: u64) -> Result<Vec<Self>> {
        Ok(measure_inputs(worker, cut_packs_evenly(&worker.context, self.packs, count)?)?.partitions)
    }

    /// Cuts the rows into `count` equal, consecutive parts. The rows are ordered by worker, and then by their position
    /// on that worker.
    pub fn cut_in_order(self, worker: &Worker, count: u64) -> Result<Vec<Self>> {
        let own_rows = Pack::total(&self.packs).rows;
        let earlier = worker.peers.prefix_sum(own_rows)?;
        let own_end = |part: u64| rows_in_parts(self.size.rows(), part, count).saturating_sub(earlier).min(own_rows);
        let ends: Vec<u64> = (1..=count).map(own_end).collect();
        Ok(measure_inputs(worker, cut_packs_at(&worker.context, self.packs, &ends)?)?.partitions)
    }
}
