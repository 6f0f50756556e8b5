//! Gives a worker's [`StageMeter`](crate::report::StageMeter) a reading whenever the worker changes stage.

use std::rc::Rc;
use std::time::Instant;

use super::worker::Worker;
use crate::exchange::{Communicator, Traffic};
use crate::exec::Context;
use crate::physical::StageId;
use crate::report::Reading;

pub struct Metering {
    context: Rc<Context>,
    peers: Rc<Communicator>,
}

impl Metering {
    pub fn new(worker: &Worker) -> Self {
        Self { context: worker.context.clone(), peers: worker.peers.clone() }
    }

    /// Charges what follows to `stage`. Returns the stage that was being charged.
    pub fn enter(&self, stage: StageId) -> StageId {
        let Traffic { waited, bytes_sent } = self.peers.traffic();
        let now = Reading { time: Instant::now(), waited, bytes_sent };
        StageId(self.context.log.borrow_mut().meter.switch(stage.0, now))
    }

    /// Returns to the `outer` stage, from one that has given it so many rows.
    pub fn leave(&self, outer: StageId, rows: usize) {
        self.context.log.borrow_mut().meter.add_rows(rows);
        self.enter(outer);
    }

    /// Counts all the time of `hand_over` as waiting. It is for a step that blocks while the output is being written.
    pub fn waiting<T>(&self, hand_over: impl FnOnce() -> T) -> T {
        let (started, earlier) = (Instant::now(), self.peers.traffic().waited);
        let outcome = hand_over();
        let counted = self.peers.traffic().waited - earlier;
        self.context.log.borrow_mut().meter.add_wait(started.elapsed().saturating_sub(counted));
        outcome
    }

    /// Ends the last stage, and puts the figures into the worker's log.
    pub fn finish(self) {
        self.enter(StageId(0));
        let (id, topology) = (self.peers.id, self.peers.topology);
        let mut log = self.context.log.borrow_mut();
        let mut stages = std::mem::take(&mut log.meter).into_stages();
        // An idle thread waits all the time, which says nothing about its host.
        if topology.is_idle(id) {
            stages.iter_mut().for_each(|work| work.wait_seconds = 0.0);
        }
        log.stages = (topology.process_of(id), stages);
    }
}
