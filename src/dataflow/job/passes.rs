//! A job as one shuffle for each box of its inputs that fits in memory.

use std::rc::Rc;

use super::shuffle::Shuffle;
use crate::dataflow::passes::{Boxes, Footprint, Link, Measured, Place};
use crate::dataflow::runtime::{Context, Stage, Task, Worker};
use crate::error::Result;
use crate::plan::{Job, Need};
use crate::query::Side;

/// A job whose inputs are there.
pub struct ReadyJob {
    pub job: Job,
    /// It counts the jobs of the whole query, in the order in which they were planned.
    pub number: usize,
    pub inputs: Measured,
}

pub struct JobPasses {
    job: Job,
    number: usize,
    boxes: Boxes,
}

impl ReadyJob {
    fn footprints(&self, task: &Task) -> Vec<Footprint> {
        let processes = task.processes.min(self.job.workers.len()) as f64;
        let footprint = |need: &Need| Footprint::new(task, need.workspace).with_share(need.copies / processes);
        self.job.needs.iter().map(footprint).collect()
    }

    /// What it takes in a process if it runs in one pass.
    pub fn bytes(&self, task: &Task) -> u64 {
        Footprint::together(&self.footprints(task), self.inputs.piles.iter().map(|pile| pile.extent))
    }

    fn links(&self) -> Vec<Link> {
        let place = |side: Side| {
            let input = self.job.inputs.iter().position(|input| input.columns.contains(&side.key))?;
            Some(Place { input, key: side.key })
        };
        let mut links = Vec::new();
        for comparison in &self.job.comparisons {
            if let Some((own, other)) = place(comparison.left).zip(place(comparison.right))
                && own.input != other.input
            {
                links.push(Link { own, operator: comparison.operator, other });
            }
        }
        links
    }

    pub fn into_passes(self, context: &Rc<Context>) -> JobPasses {
        let (footprints, links) = (self.footprints(&context.task), self.links());
        JobPasses { job: self.job, number: self.number, boxes: Boxes::new(context, self.inputs, footprints, &links) }
    }
}

impl JobPasses {
    pub fn is_single(&self) -> bool {
        self.boxes.is_whole()
    }

    /// The last pass has ended, and been dropped. This must outlive the pass, since it has the memory for it.
    pub fn next(&mut self, worker: &mut Worker) -> Result<Option<Shuffle>> {
        worker.context.process.enter(Stage::Shuffling);
        let Some(inputs) = self.boxes.next(worker)? else { return Ok(None) };
        Shuffle::start(worker, self.job.clone(), self.number, inputs).map(Some)
    }
}
