//! Builds one worker's *runners*, each of which executes one stage of the plan. It maps each kind of source and
//! operator to its implementation.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::best::BestMatch;
use super::choice::Choice;
use super::join::{OperandRunner, join};
use super::materialize::Materialized;
use super::producer::{CardinalityEstimate, OneRound, Producer, on_first_round};
use super::shared_scan::SharedScans;
use super::stage::StageRunner;
use super::union::Union;
use super::worker::Worker;
use super::{aggregate, limit, scan, sort, window};
use crate::error::Result;
use crate::eval;
use crate::exec::{self, Limit, Map, Operator, Pipeline, Repeat, RowIds};
use crate::physical::{OperandRows, OperatorSpec, StageId, StageSource};
use crate::query::{ColumnId, Value};

/// Returns the runner of the result's stage, which owns the runners of all the other stages.
pub fn build(worker: &Worker) -> Result<StageRunner> {
    let plan = &worker.task.plan;
    let scan_runs = if worker.task.only_plans() { plan.stages_before_joins() } else { vec![true; plan.stages.len()] };
    RunnerBuilder { worker, scan_runs, materialized: BTreeMap::new(), shared_scans: SharedScans::default() }
        .stage(plan.result_stage())
}

struct RunnerBuilder<'a> {
    worker: &'a Worker,
    /// Each entry says whether that stage's scan runs. `explain` runs only the scans that feed a join.
    scan_runs: Vec<bool>,
    materialized: BTreeMap<StageId, Rc<Materialized>>,
    shared_scans: SharedScans,
}

impl RunnerBuilder<'_> {
    fn stage(&mut self, id: StageId) -> Result<StageRunner> {
        let stage = &self.worker.task.plan[id];
        let source = self.source(id, &stage.source)?;
        let operators = stage.operators.iter().map(|operator| self.operator(operator)).collect::<Result<_>>()?;
        Ok(StageRunner::new(self.worker, id, source, Pipeline(operators)))
    }

    fn operator(&self, operator: &OperatorSpec) -> Result<Box<dyn Operator>> {
        Ok(match operator.clone() {
            OperatorSpec::Filter(conditions) => Box::new(Map(move |batch| eval::filter(&conditions, batch))),
            OperatorSpec::Project(columns) => Box::new(Map(move |batch| eval::project(&columns, &batch))),
            OperatorSpec::Number(column) => Box::new(RowIds::new(column, self.worker.id)),
            OperatorSpec::Repeat { times, index } => Box::new(Repeat::new(times, index, self.worker.task.batch_rows)),
            OperatorSpec::Subtotals(aggregation) => Box::new(Map(move |batch| aggregation.subtotals(batch))),
            OperatorSpec::Limit(rows) => Box::new(Limit::new(rows, self.worker.peers.share_in_process()?)),
        })
    }

    fn source(&mut self, id: StageId, source: &StageSource) -> Result<Box<dyn Producer>> {
        Ok(match source {
            StageSource::Values { rows, columns } => values(self.worker, *rows, columns),
            StageSource::Series { .. } | StageSource::Scan(_) if !self.scan_runs[id.0] => {
                on_first_round(|_| Ok((Box::new(OneRound::default()), CardinalityEstimate::default())))
            }
            StageSource::Series { count, column } => series(self.worker, *count, *column),
            StageSource::Scan(table) => {
                let table = self.shared_scans.link(table);
                on_first_round(move |worker| scan::start(worker, table))
            }
            StageSource::Join(plan) => {
                let mut operands = Vec::new();
                for operand in &plan.operands {
                    operands.push(match &operand.rows {
                        OperandRows::Table(table) => OperandRunner::Table(self.shared_scans.link(table)),
                        OperandRows::Stage(stage) => OperandRunner::Stage(self.stage(*stage)?),
                    });
                }
                join(self.worker, plan.clone(), operands)
            }
            StageSource::BestMatch(plan) => {
                Box::new(BestMatch::new(self.worker, id, plan, self.stage(plan.probes)?, self.stage(plan.partners)?))
            }
            StageSource::Aggregate { input, aggregation } => {
                let (input, aggregation) = (self.stage(*input)?, aggregation.clone());
                on_first_round(move |worker| aggregate::start(worker, input, aggregation))
            }
            StageSource::Sort { input, keys, keep } => {
                let (input, keys, keep) = (self.stage(*input)?, keys.clone(), *keep);
                on_first_round(move |worker| sort::start(worker, input, keys, keep))
            }
            StageSource::Window { input, window } => {
                let (input, window) = (self.stage(*input)?, window.clone());
                on_first_round(move |worker| window::start(worker, input, window))
            }
            StageSource::GlobalLimit { input, rows } => {
                let (input, rows) = (self.stage(*input)?, rows.clone());
                on_first_round(move |worker| limit::start(worker, input, rows))
            }
            StageSource::Union(inputs) => {
                Box::new(Union::new(inputs.iter().map(|input| self.stage(*input)).collect::<Result<_>>()?))
            }
            StageSource::Materialized { input, columns } => {
                let (rows, columns) = (self.materialized(*input)?, columns.clone());
                on_first_round(move |worker| rows.read(worker, columns))
            }
            StageSource::Choice { id, trials, primary, alternative } => {
                let trials = trials.iter().map(|trial| self.materialized(*trial)).collect::<Result<_>>()?;
                Box::new(Choice::new(*id, trials, self.stage(*primary)?, self.stage(*alternative)?))
            }
        })
    }

    fn materialized(&mut self, id: StageId) -> Result<Rc<Materialized>> {
        if !self.materialized.contains_key(&id) {
            let rows = Materialized::new(self.stage(id)?);
            self.materialized.insert(id, rows.into());
        }
        Ok(self.materialized[&id].clone())
    }
}

/// Returns the source for a list of literal rows. The coordinator produces all of them.
fn values(worker: &Worker, rows: usize, columns: &[(ColumnId, Vec<Value>)]) -> Box<dyn Producer> {
    let batches = match worker.is_coordinator() {
        true => exec::values(rows, columns, &worker.context),
        false => Box::new(std::iter::empty()),
    };
    on_first_round(move |_| Ok((OneRound::of(batches, None), CardinalityEstimate::of_held(rows as u64))))
}

/// Returns the source for a series of `count` numbers. Each worker produces one consecutive range, in worker order.
fn series(worker: &Worker, count: u64, column: ColumnId) -> Box<dyn Producer> {
    let batch_rows = worker.task.batch_rows;
    let share = count.div_ceil(worker.topology.workers as u64).max(batch_rows as u64);
    let start = |position: usize| share.saturating_mul(position as u64).min(count);
    let batches = exec::series(start(worker.id.0)..start(worker.id.0 + 1), column, batch_rows);
    on_first_round(move |_| Ok((OneRound::of(batches, None), CardinalityEstimate::of_stream(count))))
}
