//! A job whose inputs are all available, and the memory that it needs.

use crate::plan::{InputMemory, Job};
use crate::runtime::passes::{Footprint, MeasuredInputs};
use crate::topology::Topology;

pub struct ReadyJob {
    pub plan: Job,
    /// The job's number. Jobs are numbered across the whole query, in the order in which they were planned.
    pub number: usize,
    pub inputs: MeasuredInputs,
}

impl ReadyJob {
    pub(super) fn footprints(&self, topology: Topology) -> Vec<Footprint> {
        let mut reducers = vec![0; topology.processes];
        for &worker in &self.plan.workers {
            reducers[topology.process_of(worker)] += 1;
        }
        let largest_share = reducers.into_iter().max().unwrap_or(1) as f64 / self.plan.workers.len() as f64;
        let footprint =
            |need: &InputMemory| Footprint::new(topology, need.workspace).with_share(need.copies * largest_share);
        self.plan.needs.iter().map(footprint).collect()
    }

    /// Returns the memory that the job needs if it runs in one pass, in bytes per process.
    pub fn bytes(&self, topology: Topology) -> u64 {
        Footprint::together(&self.footprints(topology), self.inputs.partitions.iter().map(|input| input.size))
    }
}
