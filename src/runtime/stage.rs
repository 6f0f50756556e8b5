//! Runs one stage on one worker: pulls batches from the stage's source, and passes them through its pipeline.

use std::rc::Rc;

use super::metering::Metering;
use super::producer::{CardinalityEstimate, Producer};
use super::worker::Worker;
use crate::column::Batch;
use crate::error::Result;
use crate::exec::{Context, Pipeline};
use crate::physical::{Distribution, OperatorSpec, StageId};
use crate::spill::{Holding, Pack};

pub struct StageRunner {
    id: StageId,
    context: Rc<Context>,
    metering: Metering,
    /// The stage's source. It is dropped as soon as a LIMIT has enough rows, which ends all the work beneath it.
    source: Option<Box<dyn Producer>>,
    pipeline: Pipeline,
    /// The maximum number of rows that a LIMIT in the pipeline needs, or `None` if the pipeline has no LIMIT.
    limit: Option<u64>,
    /// The estimated cardinality, or `None` before the first round.
    estimate: Option<CardinalityEstimate>,
    /// The distribution by which the stage's consumer shuffles the stage's rows.
    pub output: Distribution,
}

impl StageRunner {
    pub fn new(worker: &Worker, id: StageId, source: Box<dyn Producer>, pipeline: Pipeline) -> Self {
        let stage = &worker.task.plan[id];
        let limits = stage.operators.iter().filter_map(|operator| match operator {
            OperatorSpec::Limit(rows) => Some(rows),
            _ => None,
        });
        // A LIMIT 0 needs no source, except in `explain`, which must still plan the joins beneath it.
        let is_needed = worker.task.only_plans() || !limits.clone().any(|rows| rows.is_empty());
        Self {
            id,
            context: worker.context.clone(),
            metering: Metering::new(worker),
            source: is_needed.then_some(source),
            pipeline,
            limit: limits.map(|rows| rows.end).min(),
            estimate: None,
            output: stage.output.clone(),
        }
    }

    fn begin_round(&mut self, worker: &Worker) -> Result<bool> {
        // Once one process has enough rows for a LIMIT, all the processes stop.
        if self.limit.is_some() && self.estimate.is_some() && worker.peers.any(!self.pipeline.needs_input())? {
            self.source = None;
        }
        let Some(source) = &mut self.source else { return Ok(false) };
        let has_round = source.next_round(worker)?;
        let estimate = source.estimate();
        self.estimate =
            Some(CardinalityEstimate { rows: estimate.rows.min(self.limit.unwrap_or(u64::MAX)), ..estimate });
        Ok(has_round)
    }

    /// Runs the stage to its end, and calls `take` on each non-empty batch.
    pub fn for_each_batch(&mut self, worker: &Worker, mut take: impl FnMut(Batch) -> Result<()>) -> Result<()> {
        while self.next_round(worker)? {
            while let Some(batch) = self.next()? {
                if batch.rows > 0 {
                    take(batch)?;
                }
            }
        }
        Ok(())
    }

    /// Runs the stage as [`Self::for_each_batch`] does, then frees its memory and returns its estimated cardinality.
    pub fn drain(mut self, worker: &Worker, take: impl FnMut(Batch) -> Result<()>) -> Result<CardinalityEstimate> {
        self.for_each_batch(worker, take)?;
        Ok(self.estimate())
    }

    /// Runs the stage to its end, and returns this worker's rows.
    pub fn collect(self, worker: &Worker, holding: Holding) -> Result<Vec<Pack>> {
        let mut spool = worker.context.spool(holding);
        self.drain(worker, |batch| spool.push(batch))?;
        spool.finish()
    }

    /// Runs the stage as [`Self::collect`] does, but returns `None` on every worker if the rows of any worker exceed
    /// `max_bytes`. Such a worker stops in the middle of its round, as under a LIMIT.
    pub fn collect_up_to(mut self, worker: &Worker, holding: Holding, max_bytes: u64) -> Result<Option<Vec<Pack>>> {
        let (mut spool, mut bytes) = (worker.context.spool(holding), 0);
        while self.next_round(worker)? {
            while let Some(batch) = self.next()? {
                bytes += batch.size() as u64;
                if bytes > max_bytes {
                    self.source = None;
                    break;
                }
                if batch.rows > 0 {
                    spool.push(batch)?;
                }
            }
            if worker.peers.any(bytes > max_bytes)? {
                return Ok(None);
            }
        }
        spool.finish().map(Some)
    }
}

impl Producer for StageRunner {
    fn next_round(&mut self, worker: &Worker) -> Result<bool> {
        let outer = self.metering.enter(self.id);
        let has_round = worker.peers.in_stage(self.id.0, || self.begin_round(worker))?;
        self.metering.leave(outer, 0);
        Ok(has_round)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        self.context.check()?;
        let outer = self.metering.enter(self.id);
        let batch = self.pipeline.next(|| self.source.as_mut().map_or(Ok(None), |source| source.next()))?;
        if !self.pipeline.needs_input() {
            self.source = None;
        }
        self.metering.leave(outer, batch.as_ref().map_or(0, |batch| batch.rows));
        Ok(batch)
    }

    fn estimate(&self) -> CardinalityEstimate {
        self.estimate.unwrap_or_default()
    }
}
