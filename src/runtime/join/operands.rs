//! Starts the stages that a join reads. Each stage is *held*, which means run to its end and buffered, except that one
//! stage may be left open so that it can stream.
//!
//! A stage is *open* if it has begun its first round but has not been drained. In a *shared scan*, an earlier scan of a
//! table buffers rows for a later one, so that the table is read only once.

use super::feed::Feed;
use crate::error::Result;
use crate::partition::Partitioner;
use crate::physical::PhysicalJoin;
use crate::plan::{InputSize, Loading, LoadingRules, Planner};
use crate::query::{Alias, AliasSet};
use crate::runtime::producer::Producer;
use crate::runtime::shared_scan::LinkedScan;
use crate::runtime::stage::StageRunner;
use crate::runtime::worker::Worker;
use crate::spill::{Holding, Pack};

pub enum OperandRunner {
    Table(LinkedScan),
    Stage(StageRunner),
}

/// Where the rows of an alias are before the alias is loaded.
#[derive(Default)]
pub enum PendingRows {
    #[default]
    InTable,
    /// This worker's buffered rows, from a stage or from a shared scan.
    Held(Vec<Pack>),
    /// A stage that has begun its first round, and that will return about `own_rows` rows on this worker.
    Open { feed: Feed, own_rows: u64 },
}

/// A join's inputs after their stages have been started. Each list has one entry per alias.
pub struct StartedOperands<'a> {
    pub rows: Vec<PendingRows>,
    pub tables: Vec<Option<LinkedScan>>,
    /// The cardinality that the planner assumes for an alias if no worker has seen any of its rows.
    pub assumed_rows: Vec<u64>,
    pub loading: Loading<'a>,
}

fn loading_for<'a>(worker: &Worker, plan: &'a PhysicalJoin) -> Loading<'a> {
    let task = &worker.task;
    // Streaming implies a broadcast join, so it is disabled if the user has forced a planner or partitioner that would
    // not choose one.
    let may_stream = matches!(task.planner, Planner::Auto | Planner::Single) && task.partitioner == Partitioner::Auto;
    let rules = LoadingRules {
        streamable: if may_stream { plan.streamable() } else { AliasSet::default() },
        collapsible: plan.collapsible(),
        batch_rows: task.batch_rows,
        workers: worker.topology.workers,
        processes: worker.topology.processes,
    };
    let size = |alias: Alias| match plan.scan(alias) {
        Some(scan) => InputSize::of_table(scan, task.tables[scan.table].rows()),
        None => InputSize::HELD,
    };
    Loading::new(&plan.graph, plan.all_aliases().iter().map(size).collect(), rules)
}

impl<'a> StartedOperands<'a> {
    pub fn start(worker: &Worker, plan: &'a PhysicalJoin, operands: Vec<OperandRunner>) -> Result<Self> {
        let (mut tables, mut stages) = (Vec::new(), Vec::new());
        for (alias, operand) in plan.all_aliases().iter().zip(operands) {
            match operand {
                OperandRunner::Table(table) => tables.push(Some(table)),
                OperandRunner::Stage(stage) => {
                    tables.push(None);
                    stages.push((alias, stage));
                }
            }
        }
        let rows = tables.iter().map(|_| PendingRows::InTable).collect();
        let mut started =
            Self { rows, assumed_rows: vec![0; tables.len()], tables, loading: loading_for(worker, plan) };
        for (alias, stage) in stages {
            started.start_stage(worker, alias, stage)?;
        }
        started.take_shared_scans(|_| true);
        Ok(started)
    }

    fn start_stage(&mut self, worker: &Worker, alias: Alias, mut stage: StageRunner) -> Result<()> {
        if !stage.next_round(worker)? {
            self.rows[alias] = PendingRows::Held(Vec::new());
            return Ok(());
        }
        // While it began its round, the stage may have buffered one of this join's tables in a shared scan. The number
        // of buffered rows is then a better size for that input than the table's full size.
        self.take_shared_scans(LinkedScan::is_buffered);
        let estimate = stage.estimate();
        let most_rows =
            if estimate.is_doubtful { self.loading.raised_to_streaming_size(estimate.rows) } else { estimate.rows };
        let may_stream = estimate.may_stream && self.loading.might_stream(alias, most_rows);
        // Keep the estimate in case the planner gets no sample of this stage. That happens in `explain`, which runs no
        // join, and if the stage is a streaming join that is slow to return its first rows.
        if worker.task.only_plans() || may_stream {
            self.assumed_rows[alias] = estimate.rows;
        }
        let feed = Feed::of_stage(stage);
        if !may_stream {
            self.rows[alias] = hold(worker, feed)?;
            return Ok(());
        }
        self.hold_open_stage(worker)?;
        self.loading.set_size(alias, InputSize::of_operator(most_rows));
        self.rows[alias] = PendingRows::Open { feed, own_rows: estimate.rows / worker.topology.workers as u64 };
        Ok(())
    }

    /// Drains and buffers the stage that was left open to stream, if there is one. Only one input can stream, so this
    /// is called when a larger stage has begun.
    fn hold_open_stage(&mut self, worker: &Worker) -> Result<()> {
        let is_open = |&alias: &Alias| matches!(self.rows[alias], PendingRows::Open { .. });
        let Some(alias) = Alias::all(self.rows.len()).find(is_open) else {
            return Ok(());
        };
        if let PendingRows::Open { feed, .. } = std::mem::take(&mut self.rows[alias]) {
            self.rows[alias] = hold(worker, feed)?;
            self.loading.set_size(alias, InputSize::HELD);
        }
        Ok(())
    }

    /// For each table scan that satisfies `is_due`, takes any rows that an earlier scan has buffered for it, and uses
    /// them instead of reading the table. After this call, no earlier scan will buffer rows for those scans.
    fn take_shared_scans(&mut self, is_due: fn(&LinkedScan) -> bool) {
        for (alias, table) in Alias::enumerate(&self.tables) {
            if let Some(buffered) = table.as_ref().filter(|table| is_due(table)).and_then(LinkedScan::take_buffered) {
                self.rows[alias] = PendingRows::Held(buffered.own);
                self.loading.set_size(alias, InputSize::of_operator(buffered.all_rows));
            }
        }
    }
}

fn hold(worker: &Worker, feed: Feed) -> Result<PendingRows> {
    let mut spool = worker.context.spool(Holding::JoinInputs);
    feed.drain(worker, |batch| spool.push(batch))?;
    Ok(PendingRows::Held(spool.finish()?))
}
