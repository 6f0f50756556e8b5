//! A join whose inputs are all held. Each variant is a round.

use super::merge::{Merger, Owners};
use super::schedule::Schedule;
use super::variants::{Variant, Variants};
use crate::column::Batch;
use crate::dataflow::job::Reducer;
use crate::dataflow::runtime::{Operator, Outlook, Worker};
use crate::error::Result;
use crate::plan::Demand;

/// What gives a variant's rows.
enum Round {
    /// Before the first round, after the last, and for `explain`.
    Nothing,
    LastJob(Box<Reducer>),
    Merge(Box<Merger>),
}

pub struct HeldJoin {
    variants: Variants,
    round: Round,
    outlook: Option<Outlook>,
}

impl HeldJoin {
    pub fn new(variants: Variants) -> Self {
        Self { variants, round: Round::Nothing, outlook: None }
    }
}

impl Operator for HeldJoin {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        if let Round::LastJob(mut reducer) = std::mem::replace(&mut self.round, Round::Nothing) {
            reducer.shuffle.wait_for_end(worker)?;
        }
        let Some(variant) = self.variants.next(worker)? else { return Ok(false) };
        self.outlook.get_or_insert(Outlook {
            rows: variant.planned.expected_rows.saturating_mul(1 + self.variants.pending() as u64),
            may_stream: variant.planned.plan.finish.is_none(),
            is_doubtful: false,
        });
        if !worker.context.task.only_plans() {
            self.round = run(worker, variant, &self.variants.request.demand)?;
        }
        Ok(true)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        match &mut self.round {
            Round::Nothing => Ok(None),
            Round::LastJob(reducer) => reducer.next(),
            Round::Merge(merger) => merger.next(),
        }
    }

    fn outlook(&self) -> Outlook {
        self.outlook.unwrap_or_default()
    }
}

/// Runs a plan up to its last step.
fn run(worker: &mut Worker, variant: Variant, demand: &Demand) -> Result<Round> {
    let Variant { graph, planned, mut tuples } = variant;
    let jobs = &planned.plan.jobs;
    let Some(finish) = &planned.plan.finish else {
        let reducer = Reducer::new(Schedule::new(jobs, planned.first_job, tuples).run_up_to_last(worker)?);
        worker.step_until(|| reducer.shuffle.has_arrived())?;
        return Ok(Round::LastJob(reducer.into()));
    };
    let mut owners = Owners::new(&graph, finish, &worker.context);
    for alias in finish.kept_aliases().iter() {
        owners.number(alias, &mut tuples[alias])?;
    }
    let outputs = Schedule::new(jobs, planned.first_job, tuples).run_all(worker)?;
    Ok(Round::Merge(Merger::start(worker, &planned, finish, outputs, owners, demand)?.into()))
}
