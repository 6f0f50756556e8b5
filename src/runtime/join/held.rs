//! A join whose inputs are all *held*: read to their end and buffered, rather than streamed.
//!
//! If an OR has been split, its branches run one after another. Within a branch, each pass of the last job or merge
//! outputs one round.

use super::branches::{Branch, Branches};
use super::last_step::LastStep;
use super::schedule::Scheduler;
use crate::column::Batch;
use crate::error::Result;
use crate::plan::Demand;
use crate::runtime::merge::{MergePasses, OwnedTuples};
use crate::runtime::producer::{CardinalityEstimate, Producer};
use crate::runtime::worker::Worker;

pub struct HeldJoin {
    branches: Branches,
    step: LastStep,
    /// The join's estimated cardinality: the estimate for the first branch of a split OR, times the number of branches.
    estimate: Option<CardinalityEstimate>,
}

impl HeldJoin {
    pub fn new(branches: Branches) -> Self {
        Self { branches, step: LastStep::Nothing, estimate: None }
    }
}

impl Producer for HeldJoin {
    fn next_round(&mut self, worker: &Worker) -> Result<bool> {
        if self.step.next_pass(worker)? {
            return Ok(true);
        }
        let Some(branch) = self.branches.next(worker)? else { return Ok(false) };
        self.estimate.get_or_insert(CardinalityEstimate {
            rows: branch.planned.estimated_rows.saturating_mul(1 + self.branches.pending() as u64),
            // The output of a merge cannot stream into another join. Its rows travel through other workers, so one
            // worker gets a batch only while the other workers pull theirs.
            may_stream: branch.planned.plan.merge_plan.is_none(),
            is_doubtful: false,
        });
        if !worker.task.only_plans() {
            self.step = run_up_to_last_step(worker, branch, &self.branches.join.demand)?;
            self.step.next_pass(worker)?;
        }
        Ok(true)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        self.step.next()
    }

    fn estimate(&self) -> CardinalityEstimate {
        self.estimate.unwrap_or_default()
    }
}

fn run_up_to_last_step(worker: &Worker, branch: Branch, demand: &Demand) -> Result<LastStep> {
    let Branch { graph, planned, mut tuples } = branch;
    let Some(merge_plan) = &planned.plan.merge_plan else {
        let last = Scheduler::new(worker, &planned, tuples).run_up_to_last()?;
        return Ok(LastStep::of_job(last.into_passes(worker)?));
    };
    let mut owned = OwnedTuples::new(&graph, merge_plan);
    for alias in merge_plan.kept_aliases().iter() {
        owned.number(worker, alias, &mut tuples[alias])?;
    }
    let outputs = Scheduler::new(worker, &planned, tuples).run_all()?;
    Ok(LastStep::Merge(None, MergePasses::new(worker, planned.first_merge, merge_plan, outputs, owned, demand)?.into()))
}
