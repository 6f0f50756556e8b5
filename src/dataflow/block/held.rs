//! A join whose inputs are all held. Each pass of each variant is a round.

use super::last_step::LastStep;
use super::merge::{Merges, Owners};
use super::schedule::Schedule;
use super::variants::{Variant, Variants};
use crate::column::Batch;
use crate::dataflow::runtime::{Operator, Outlook, Worker};
use crate::error::Result;
use crate::plan::Demand;

pub struct HeldJoin {
    variants: Variants,
    step: LastStep,
    outlook: Option<Outlook>,
}

impl HeldJoin {
    pub fn new(variants: Variants) -> Self {
        Self { variants, step: LastStep::Nothing, outlook: None }
    }
}

impl Operator for HeldJoin {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        if self.step.begin_pass(worker)? {
            return Ok(true);
        }
        let Some(variant) = self.variants.next(worker)? else { return Ok(false) };
        self.outlook.get_or_insert(Outlook {
            rows: variant.planned.expected_rows.saturating_mul(1 + self.variants.pending() as u64),
            may_stream: variant.planned.plan.finish.is_none(),
            is_doubtful: false,
        });
        if !worker.context.task.only_plans() {
            self.step = run(worker, variant, &self.variants.request.demand)?;
            self.step.begin_pass(worker)?;
        }
        Ok(true)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        self.step.next()
    }

    fn outlook(&self) -> Outlook {
        self.outlook.unwrap_or_default()
    }
}

/// Runs a plan up to its last step.
fn run(worker: &mut Worker, variant: Variant, demand: &Demand) -> Result<LastStep> {
    let Variant { graph, planned, mut tuples } = variant;
    let Some(finish) = &planned.plan.finish else {
        let last = Schedule::new(&planned, tuples).run_up_to_last(worker)?;
        return Ok(LastStep::of_job(last.into_passes(&worker.context)));
    };
    let mut owners = Owners::new(&graph, finish, &worker.context);
    for alias in finish.kept_aliases().iter() {
        owners.number(alias, &mut tuples[alias])?;
    }
    let outputs = Schedule::new(&planned, tuples).run_all(worker)?;
    Ok(LastStep::Merge(None, Merges::new(worker, planned.first_merge, finish, outputs, owners, demand)?.into()))
}
