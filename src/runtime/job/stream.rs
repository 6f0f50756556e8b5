//! The reduce side of a broadcast join, in which one input streams. Each process holds one full copy of the other
//! inputs, which its leader receives and its threads share. Each worker joins the streamed tuples that it reads, one
//! *morsel* (a few batches) at a time.
//!
//! Each streamed tuple is in exactly one morsel, so each result appears exactly once. The join has two forms. If the
//! streamed input is the root, it probes indexes that are built once per process. Otherwise each morsel is indexed, and the root,
//! which is in memory, probes that index. The second form serves to fold a large table into totals for a small table,
//! or to find the first match of each row of a small table.

use super::received::ReceivedTuples;
use super::shuffle::JobShuffle;
use crate::column::{Batch, Compact};
use crate::error::Result;
use crate::exec::join::Joiner;
use crate::plan::{Job, indexed_morsel_rows};
use crate::runtime::worker::Worker;
use crate::topology::{Topology, WorkerId};

pub struct StreamReducer {
    shuffle: JobShuffle,
    worker: WorkerId,
    joiner: Joiner,
    /// The streamed input's position among the job's inputs.
    streamed: usize,
    /// The broadcast tuples of each input, which are kept here to be joined with each morsel. The list is empty if the
    /// streamed input is the root, because the joiner then keeps those tuples in its indexes.
    held: Vec<Batch>,
}

impl StreamReducer {
    /// Returns `job` changed to send its held inputs only to the leader of each process.
    pub fn once_per_process(job: &Job, topology: Topology) -> Job {
        let mut job = job.clone();
        let (streamed, root) = (job.partitioning.unshuffled(), job.local.core.root);
        for (input, need) in job.needs.iter_mut().enumerate() {
            // If the morsels are indexed, then each worker indexes every held input but the root along with them.
            if Some(input) != streamed && (streamed == Some(root) || input == root) {
                need.copies = topology.processes as f64;
            }
        }
        job.workers = topology.all_processes().map(|process| process.leader()).collect();
        job
    }

    /// Creates the reducer, after waiting until the inputs that do not stream have been broadcast. The job must come
    /// from [`Self::once_per_process`].
    pub fn new(worker: &Worker, mut shuffle: JobShuffle) -> Result<Self> {
        shuffle.wait_for_arrival(worker)?;
        let job = shuffle.job.clone();
        let Some(streamed) = job.plan.partitioning.unshuffled() else {
            unreachable!("a streamed input is not shuffled")
        };
        let mut joiner = Joiner::new(job.clone());
        let received = shuffle.take_received();
        let shared = worker.peers.reduce_in_process((), |_| {
            let inputs = received.into_iter().flat_map(ReceivedTuples::into_only_box);
            let held: Vec<Batch> = inputs.map(|tuples| Compact::concat_all(&tuples)).collect::<Result<_>>()?;
            if job.plan.local.core.root != streamed {
                return Ok((held, None));
            }
            joiner.open_box(worker.id, || Ok(held))?;
            Ok((Vec::new(), joiner.shared()))
        })?;
        let (held, join) = &*shared;
        joiner.open_shared(worker.id, join.as_ref());
        Ok(Self { shuffle, worker: worker.id, joiner, streamed, held: held.clone() })
    }

    /// Waits until every worker has joined its last morsel.
    pub fn wait_for_end(self, worker: &Worker) -> Result<()> {
        // Only the leaders hold the job open, so each first waits for the other threads of its process.
        worker.peers.reduce_in_process((), |_| Ok(()))?;
        self.shuffle.wait_for_end(worker)
    }

    /// Returns the target number of tuples for a morsel whose first batch is `first`.
    pub fn wanted_tuples(&self, first: &Batch) -> usize {
        if self.held.is_empty() {
            return self.joiner.wanted_roots(first);
        }
        let held_rows = self.held.iter().map(|tuples| tuples.rows as f64).sum();
        indexed_morsel_rows(held_rows, self.shuffle.job.context.batch_rows) as usize
    }

    pub fn start_morsel(&mut self, morsel: Vec<Batch>) -> Result<()> {
        let job = &self.shuffle.job;
        let morsel: Vec<Compact> =
            morsel.into_iter().map(|tuples| job.project(self.streamed, tuples.into())).collect::<Result<_>>()?;
        job.note_unshuffled(Compact::total_rows(&morsel));
        if self.held.is_empty() {
            self.joiner.feed(morsel);
            return Ok(());
        }
        self.joiner.open_box(self.worker, || {
            let mut inputs = self.held.clone();
            inputs[self.streamed] = Compact::concat_all(&morsel)?;
            Ok(inputs)
        })
    }

    /// Returns the next batch of results, or `None` at the end of the morsel. Each call does a bounded amount of work,
    /// so the batch may be empty.
    pub fn next(&mut self) -> Result<Option<Batch>> {
        self.joiner.next()
    }
}
