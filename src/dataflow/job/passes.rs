//! A job as one shuffle for each box of its inputs that fits in memory.

use std::rc::Rc;

use super::shuffle::Shuffle;
use crate::dataflow::passes::{Boxed, Boxes, Condenser, Footprint, Link, Measured, Place};
use crate::dataflow::runtime::{Context, Stage, Task, Worker};
use crate::error::Result;
use crate::plan::{Job, Need};
use crate::query::{Comparison, Side};
use crate::totals::Totals;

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

    /// A comparison within one input is none.
    fn link(&self, comparison: &Comparison) -> Option<Link> {
        let place = |side: Side| {
            let input = self.job.inputs.iter().position(|input| input.columns.contains(&side.key))?;
            Some(Place { input, key: side.key })
        };
        let (own, other) = (place(comparison.left)?, place(comparison.right)?);
        (own.input != other.input).then_some(Link { own, operator: comparison.operator, other })
    }

    pub fn into_passes(self, context: &Rc<Context>) -> JobPasses {
        let links: Vec<Link> = self.job.comparisons.iter().filter_map(|comparison| self.link(comparison)).collect();
        let footprints = self.footprints(&context.task);
        let Self { job, number, inputs } = self;
        let mut boxes = Boxes::new(context, inputs, footprints, &links);
        if links.len() == job.comparisons.len() {
            for folded in job.local.folds.iter().flat_map(|fold| &fold.branch.steps).map(|step| step.input) {
                let input = &job.inputs[folded];
                boxes.condense_with(folded, Condenser::new(&input.columns, &job.local.totals, input.is_measured));
            }
        }
        JobPasses { job, number, boxes }
    }
}

impl JobPasses {
    pub fn is_single(&self) -> bool {
        self.boxes.is_whole()
    }

    /// The last pass has ended, and been dropped. This must outlive the pass, since it has the memory for it.
    pub fn next(&mut self, worker: &mut Worker) -> Result<Option<Shuffle>> {
        worker.context.process.enter(Stage::Shuffling);
        let Some(boxed) = self.boxes.next(worker)? else { return Ok(None) };
        let mut job = self.job.clone();
        let mut inputs = Vec::new();
        for (input, Boxed { tuples, is_weighed }) in job.inputs.iter_mut().zip(boxed) {
            if is_weighed {
                input.is_measured = true;
                input.columns.insert(Totals::WEIGHT);
            }
            inputs.push(tuples);
        }
        Shuffle::start(worker, job, self.number, inputs).map(Some)
    }
}
