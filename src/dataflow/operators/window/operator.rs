//! Collects a window's input. Where that does not fit, each round has a range of the partitions, or part of a large one.

use std::collections::VecDeque;

use super::calls::{Calls, Computed};
use super::large::LargePartition;
use crate::dataflow::passes::{Divider, Footprint, Measured, Meter, Pile, Range, RangeKey, measure};
use crate::dataflow::runtime::{Collected, Collector, Operator, Rounds, Stage, Worker, drain};
use crate::error::Result;
use crate::plan::Workspace;
use crate::query::Window;
use crate::spill::{Holding, Reservation};
use crate::table::Batches;

pub fn windowed(input: Box<dyn Operator>, window: &Window) -> Box<dyn Operator> {
    Box::new(Collected::new(input, Calls::new(window)))
}

struct Partitions {
    calls: Calls,
    footprint: Footprint,
    room: u64,
    all_rows: u64,
    /// Each fits, or is one partition.
    pending: VecDeque<Pile>,
    large: Option<LargePartition>,
    meter: Meter,
    memory: Reservation,
}

impl Collector for Calls {
    fn collect(self, input: &mut dyn Operator, worker: &mut Worker) -> Result<Box<dyn Rounds>> {
        let context = worker.context.clone();
        let mut spool = context.spool(Holding::Windows);
        drain(input, worker, |batch| {
            context.process.enter(Stage::Sorting);
            spool.push(self.with_keys(batch)?)
        })?;
        context.process.enter(Stage::Sorting);
        let Measured { piles, room } = measure(worker, vec![spool.finish()?])?;
        let all_rows = piles[0].extent.rows();
        let footprint = Footprint::new(&context.task, Workspace::windowed(self.keys.len(), self.window.calls.len()));
        let key = RangeKey::Order(self.partition_keys().to_vec());
        let divider = Divider { key, footprints: &[footprint], most_bytes: room, room };
        let mut memory = context.memory.reservation();
        if !divider.fits(&piles) {
            memory.raise_to_part(room)?;
        }
        let pending = divider.divide(worker, piles)?.into_iter().map(Range::into_pile).collect();
        let meter = Meter::new(&context);
        Ok(Box::new(Partitions { calls: self, footprint, room, all_rows, pending, large: None, meter, memory }))
    }
}

impl Rounds for Partitions {
    fn next_round(&mut self, worker: &mut Worker) -> Result<Option<Batches>> {
        worker.context.process.enter(Stage::Sorting);
        loop {
            if let Some(large) = self.large.as_mut().filter(|large| !large.is_done()) {
                let (batches, rows) = large.next(worker)?;
                self.meter.begin_pass(rows as f64 / self.all_rows as f64);
                return Ok(Some(batches));
            }
            let Some(pile) = self.pending.pop_front() else { return Ok(None) };
            let bytes = self.footprint.bytes(pile.extent);
            if bytes > self.room {
                self.large = Some(LargePartition::new(worker, &self.calls, pile, self.footprint, self.room)?);
                continue;
            }
            self.meter.begin_pass(pile.extent.rows() as f64 / self.all_rows as f64);
            let own = self.memory.open(vec![pile.packs], bytes)?.remove(0);
            let sorted = self.calls.sorted(worker, own, pile.extent.rows())?;
            let Computed { sorted, places, .. } = self.calls.compute(worker, sorted, None)?;
            return Ok(Some(sorted.into_batches(places, worker.context.task.batch_rows)));
        }
    }
}
