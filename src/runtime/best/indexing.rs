//! Sends a best match's partners to the workers that index them, and its probe rows to the processes that index their
//! equality keys.
//!
//! The partners are hash-partitioned on their equality keys into *shards*, each with its own index. A *matcher*
//! searches one shard's index. In this file, a *fragment* is a batch of partners that all belong to one shard.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use crate::best::{BestPlan, Matcher, PartnerIndex};
use crate::column::Compact;
use crate::error::Result;
use crate::exec::Activity;
use crate::exec::best::Sharding;
use crate::runtime::worker::Worker;
use crate::topology::{Topology, WorkerId};

#[derive(Clone, Copy)]
pub struct IndexPlacement {
    topology: Topology,
    /// The number of workers in each process that build indexes. Every process has at least this many workers.
    indexers: usize,
    pub sharding: Sharding,
    /// If true, each process indexes only the partners whose equality keys hash to it. If false, the partners are
    /// broadcast.
    pub is_partitioned: bool,
}

impl IndexPlacement {
    pub fn broadcast(plan: &BestPlan, topology: Topology) -> Self {
        let indexers = topology.fewest_workers();
        Self { topology, indexers, sharding: Sharding::new(plan, indexers), is_partitioned: false }
    }

    /// Returns one destination worker per process, with the part of `rows` that the process needs. Within each process,
    /// the destination is thread number `slot % indexers`.
    fn addressed(
        self,
        plan: &BestPlan,
        rows: Compact,
        slot: usize,
    ) -> Result<impl Iterator<Item = (WorkerId, Compact)> + use<>> {
        let processes = self.topology.processes;
        let parts =
            if self.is_partitioned { Sharding::by_process(plan, &rows, processes)? } else { vec![rows; processes] };
        let receivers =
            self.topology.all_processes().map(move |process| self.topology.worker_on(process, slot % self.indexers));
        Ok(receivers.zip(parts))
    }

    /// Shuffles and indexes the `fragments` of all the workers. Returns one entry per shard: its matcher, or `None` if
    /// the shard has no partners.
    pub fn index(self, worker: &Worker, plan: &Rc<BestPlan>, fragments: Vec<Compact>) -> Result<Vec<Option<Matcher>>> {
        let mut outgoing = Vec::new();
        for fragment in fragments {
            let shard = self.sharding.shard_of_fragment(plan, &fragment)?;
            outgoing.extend(self.addressed(plan, fragment, shard)?);
        }
        worker.context.process.begin(Activity::Joining);
        let mut by_shard: BTreeMap<usize, Vec<Compact>> = BTreeMap::new();
        for fragment in worker.peers.all_to_all(outgoing)? {
            by_shard.entry(self.sharding.shard_of_fragment(plan, &fragment)?).or_default().push(fragment);
        }
        let mut own = Vec::new();
        for (shard, fragments) in by_shard {
            own.extend(PartnerIndex::new(plan, fragments)?.map(|index| (shard, Arc::new(index))));
        }
        let mut matchers: Vec<Option<Matcher>> = (0..self.sharding.shards).map(|_| None).collect();
        for (shard, index) in worker.peers.reduce_in_process(own, Ok)?.iter().flatten() {
            matchers[*shard] = Some(Matcher::new(plan.clone(), index.clone()));
        }
        Ok(matchers)
    }

    /// Sends each probe row to the process that indexes its equality key, addressed to the worker with the same thread
    /// number as this worker. Returns the probe rows that this worker receives.
    pub fn send_probes(self, worker: &Worker, plan: &BestPlan, probes: Vec<Compact>) -> Result<Vec<Compact>> {
        let mut outgoing = Vec::new();
        for keyed in probes {
            outgoing.extend(self.addressed(plan, keyed, self.topology.thread_of(worker.id))?);
        }
        worker.peers.all_to_all(outgoing)
    }
}
