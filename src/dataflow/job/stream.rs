//! The reduce side of a job with an input that streams. Each worker has all the other inputs, and joins the streamed
//! tuples where they were read, a stretch at a time.
//!
//! A join distributes over the union of one input's stretches, so each result appears once. Where the streamed input is
//! the root, it probes indexes that are built once. Otherwise each stretch is indexed, and the held root probes that:
//! this is how a large table is folded into totals for a small one, or searched for a small one's first matches.

use super::joiner::Joiner;
use super::shuffle::Shuffle;
use crate::column::{Batch, Compact};
use crate::dataflow::runtime::Worker;
use crate::error::Result;
use crate::plan::indexed_stretch;

pub struct StreamReducer {
    pub shuffle: Shuffle,
    joiner: Joiner,
    streamed: usize,
    /// By input, where each stretch is indexed; empty where the streamed input is the root.
    held: Vec<Batch>,
}

impl StreamReducer {
    /// Waits for the held inputs.
    pub fn new(worker: &mut Worker, mut shuffle: Shuffle) -> Result<Self> {
        worker.step_until(|| shuffle.has_arrived())?;
        let record = shuffle.record.clone();
        let Some(streamed) = record.job.partitioning.staying() else { unreachable!("a streamed input stays in place") };
        let mut joiner = Joiner::new(record.clone());
        let mut held = Vec::new();
        if let Some(received) = shuffle.take_received() {
            for tuples in received.into_tuples() {
                held.push(Compact::concat_all(&tuples)?);
            }
            if record.job.local.core.root == streamed {
                joiner.open_box(record.context.number, || Ok(std::mem::take(&mut held)))?;
            }
        }
        Ok(Self { shuffle, joiner, streamed, held })
    }

    /// The tuples that a stretch which starts with `first` should have.
    pub fn wanted_tuples(&self, first: &Batch) -> usize {
        if self.held.is_empty() {
            return self.joiner.wanted_roots(first);
        }
        let held_rows = self.held.iter().map(|tuples| tuples.rows as f64).sum();
        indexed_stretch(held_rows, self.shuffle.record.context.task.batch_rows) as usize
    }

    /// Begins a stretch.
    pub fn start(&mut self, stretch: Vec<Batch>) -> Result<()> {
        let record = &self.shuffle.record;
        let shaped = stretch.into_iter().map(|tuples| record.shaped(self.streamed, tuples.into()));
        let shaped = shaped.collect::<Result<Vec<_>>>()?;
        record.note_staying(Compact::total_rows(&shaped));
        if self.held.is_empty() {
            self.joiner.feed(shaped);
            return Ok(());
        }
        self.joiner.open_box(record.context.number, || {
            let mut inputs = self.held.clone();
            inputs[self.streamed] = Compact::concat_all(&shaped)?;
            Ok(inputs)
        })
    }

    /// Does a bounded amount of work, so the batch may have no rows. `None` at the end of the stretch.
    pub fn next(&mut self) -> Result<Option<Batch>> {
        self.joiner.next()
    }
}
