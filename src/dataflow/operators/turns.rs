//! Hands on the pieces of an ordered result one worker after another. All have encoded theirs at the same time.
//!
//! Each process sends its own pieces to the driver. Those of two processes may overtake each other on the way, so they are
//! numbered; and since the workers take turns, only the few that are under way must wait at the driver.

use bytes::Bytes;

use crate::dataflow::runtime::{Context, Piece, Worker, any_worker, of_all_workers};
use crate::error::Result;
use crate::spill::{Holding, Stored};

/// One worker's pieces. The first worker's turn is from the start.
#[derive(Default)]
pub struct Turns {
    emitted: u64,
    held: Vec<Stored<Bytes>>,
}

impl Turns {
    pub fn push(&mut self, context: &Context, bytes: Bytes) -> Result<()> {
        if context.number > 0 {
            self.held.push(context.memory.hold_bytes(Holding::Results, bytes)?);
            return Ok(());
        }
        self.emitted += 1;
        emit(context, self.emitted - 1, bytes)
    }

    pub fn finish(mut self, worker: &mut Worker) -> Result<()> {
        let context = worker.context.clone();
        let counts = of_all_workers(worker, self.emitted + self.held.len() as u64)?;
        for speaker in (1..counts.len()).filter(|&speaker| counts[speaker] > 0) {
            if speaker == context.number {
                let places = counts[..speaker].iter().sum()..;
                places.zip(self.held.drain(..)).try_for_each(|(place, held)| emit(&context, place, held.load()?))?;
            }
            any_worker(worker, false)?;
        }
        Ok(())
    }
}

fn emit(context: &Context, place: u64, bytes: Bytes) -> Result<()> {
    context.process.emit(Piece { worker: context.number, place: Some(place), bytes })
}
