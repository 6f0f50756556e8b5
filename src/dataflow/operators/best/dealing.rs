//! Which worker indexes which partners.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use crate::best::{Groups, Index, Matcher, Plan};
use crate::column::{Batch, Compact};
use crate::dataflow::runtime::{Stage, Task, Worker, rows_by_destination, share_in_process, shuffle_compact};
use crate::error::Result;

/// In a process. A worker that indexes several shards in turn uses the same scratch memory for each, and fresh memory is dear.
const FEWEST_SHARDS: usize = 8;

#[derive(Clone, Copy)]
pub struct Dealing {
    /// Those that have a worker.
    pub processes: usize,
    /// In each of them: the workers that index, and the shards.
    pub indexers: usize,
    pub shards: usize,
    /// Whether each process has only its own keys, rather than all.
    pub is_among_processes: bool,
}

impl Dealing {
    pub fn new(plan: &Plan, task: &Task) -> Self {
        let processes = task.processes.min(task.workers);
        let indexers = task.workers / processes;
        let shards = if plan.equalities.is_empty() { 1 } else { FEWEST_SHARDS.next_multiple_of(indexers) };
        Self { processes, indexers, shards, is_among_processes: false }
    }

    /// By the high half of the hash, as the process is by the low half.
    fn shard(self, hash: u64) -> usize {
        (((hash >> 32) * self.shards as u64) >> 32) as usize
    }

    pub fn by_shard(self, plan: &Plan, keyed: &Batch) -> Vec<Vec<u32>> {
        rows_by_destination(Groups::hashes(plan, keyed).map(|hash| self.shard(hash)), self.shards)
    }

    /// A part for each process: its own rows, or all.
    fn by_process(self, plan: &Plan, keyed: Compact) -> Result<Vec<Compact>> {
        if !self.is_among_processes {
            return Ok(vec![keyed; self.processes]);
        }
        let words = keyed.open(&[plan.spare_column].into())?;
        let process = |hash: u64| ((u64::from(hash as u32) * self.processes as u64) >> 32) as usize;
        let shares = rows_by_destination(Groups::hashes(plan, &words).map(process), self.processes);
        Ok(shares.iter().map(|rows| keyed.keep(rows)).collect())
    }

    fn worker(self, process: usize, shard: usize) -> usize {
        process + self.processes * (shard % self.indexers)
    }

    fn shard_of_first(self, plan: &Plan, piece: &Compact) -> Result<usize> {
        let first = piece.take(&[0]).open(&[plan.spare_column].into())?;
        Ok(Groups::hashes(plan, &first).next().map_or(0, |hash| self.shard(hash)))
    }

    /// Cuts some partners into pieces of one shard each.
    pub fn pieces(self, plan: &Plan, keyed: &Compact) -> Result<Vec<Compact>> {
        let shares = self.by_shard(plan, &keyed.open(&[plan.spare_column].into())?);
        Ok(shares.iter().filter(|rows| !rows.is_empty()).map(|rows| keyed.keep(rows)).collect())
    }

    /// Indexes all the workers' pieces. Gives a matcher for each shard that has any partners.
    pub fn index(self, worker: &mut Worker, plan: &Rc<Plan>, pieces: Vec<Compact>) -> Result<Vec<Option<Matcher>>> {
        let mut outgoing = Vec::new();
        for piece in pieces {
            let shard = self.shard_of_first(plan, &piece)?;
            let parts = self.by_process(plan, piece)?.into_iter().enumerate();
            outgoing.extend(parts.map(|(process, part)| (self.worker(process, shard), part)));
        }
        worker.context.process.enter(Stage::Joining);
        let mut by_shard: BTreeMap<usize, Vec<Compact>> = BTreeMap::new();
        for piece in shuffle_compact(worker, outgoing)? {
            by_shard.entry(self.shard_of_first(plan, &piece)?).or_default().push(piece);
        }
        let mut own = Vec::new();
        for (shard, pieces) in by_shard {
            own.extend(Index::new(plan, pieces)?.map(|index| (shard, Arc::new(index))));
        }
        let mut matchers: Vec<Option<Matcher>> = (0..self.shards).map(|_| None).collect();
        for (shard, index) in share_in_process(worker, Some(own))?.values().flat_map(|indexes| indexes.iter()) {
            matchers[*shard] = Some(Matcher::new(plan.clone(), index.clone()));
        }
        Ok(matchers)
    }

    /// Each worker sends to the one that has its own place in the other process. Returns the probes that came here.
    pub fn send_probes(self, worker: &mut Worker, plan: &Plan, probes: Vec<Compact>) -> Result<Vec<Compact>> {
        let place = worker.context.number / self.processes;
        let mut outgoing = Vec::new();
        for keyed in probes {
            let parts = self.by_process(plan, keyed)?.into_iter().enumerate();
            outgoing.extend(parts.map(|(process, part)| (self.worker(process, place), part)));
        }
        shuffle_compact(worker, outgoing)
    }
}
