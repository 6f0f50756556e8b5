//! Hands one worker's pieces of the result to the *supervisor*, the thread that started the process's workers and
//! passes their output on.
//!
//! For an ordered result, all the workers encode their rows at the same time, and a prefix sum numbers the pieces in
//! worker order. The [broker](super::broker) puts them in that order, and tells each worker when its turn is near, so
//! that only a few pieces ever wait at the driver. A folder needs none of this, since its parts are named in worker order.

use bytes::Bytes;

use super::questions::Question;
use super::worker::Worker;
use crate::error::Result;
use crate::spill::{Holding, Stored};

/// A worker sends its first piece when at most this many before it are unwritten, and the others when its turn has come.
/// So no more than this many pieces wait at the driver, and the output does not stand still between two workers.
const EARLY_PIECES: u64 = 8;

pub struct OutputQueue {
    is_ordered: bool,
    emitted: u64,
    /// The pieces that are buffered until this worker's turn. The coordinator buffers none, because it goes first.
    waiting: Vec<Stored<Bytes>>,
}

impl OutputQueue {
    pub fn new(is_ordered: bool) -> Self {
        Self { is_ordered, emitted: 0, waiting: Vec::new() }
    }

    fn takes_turns(&self, worker: &Worker) -> bool {
        self.is_ordered && !worker.task.writes_parts
    }

    pub fn push(&mut self, worker: &Worker, bytes: Bytes) -> Result<()> {
        if self.takes_turns(worker) && !worker.is_coordinator() {
            self.waiting.push(worker.context.memory.hold_bytes(Holding::Results, bytes)?);
            return Ok(());
        }
        let position = self.takes_turns(worker).then_some(self.emitted);
        self.emitted += 1;
        worker.emit(position, bytes)
    }

    pub fn finish(self, worker: &Worker) -> Result<()> {
        if !self.takes_turns(worker) {
            return Ok(());
        }
        let first = worker.peers.prefix_sum(self.emitted + self.waiting.len() as u64)?;
        let mut known_written = 0;
        for (position, piece) in (first..).zip(self.waiting) {
            let needed = if position == first { first.saturating_sub(EARLY_PIECES) } else { first };
            if known_written < needed {
                worker.asker().ask(Question::Written(needed))?.wait()?;
                known_written = needed;
            }
            worker.emit(Some(position), piece.load()?)?;
        }
        Ok(())
    }
}
