//! Sends all the partners of a best match to every process, and indexes them there once.
//!
//! The partners are hash-partitioned on their equality keys into *shards*, each with its own index. Each worker of a
//! process indexes some of the shards, and every worker searches all of them, so a heavy hitter slows no worker more
//! than the others. In this file, a *fragment* is a batch of partners that all belong to one shard.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::best::{Matcher, PartnerIndex};
use crate::column::Compact;
use crate::error::Result;
use crate::exec::Activity;
use crate::exec::best::Searcher;
use crate::runtime::worker::Worker;

/// Broadcasts and indexes the `fragments` of all the workers. Returns one entry per shard: its matcher, or `None` if the
/// shard has no partners.
pub fn index(worker: &Worker, searcher: &Searcher, fragments: Vec<Compact>) -> Result<Vec<Option<Matcher>>> {
    let (Searcher { plan, sharding, .. }, topology) = (searcher, worker.topology);
    let indexers = topology.fewest_workers();
    let mut outgoing = Vec::new();
    for fragment in fragments {
        let thread = sharding.shard_of_fragment(plan, &fragment)? % indexers;
        outgoing
            .extend(topology.all_processes().map(|process| (topology.worker_on(process, thread), fragment.clone())));
    }
    worker.context.process.begin(Activity::Joining);
    let mut by_shard: BTreeMap<usize, Vec<Compact>> = BTreeMap::new();
    for fragment in worker.peers.all_to_all(outgoing)? {
        by_shard.entry(sharding.shard_of_fragment(plan, &fragment)?).or_default().push(fragment);
    }
    let mut own = Vec::new();
    for (shard, fragments) in by_shard {
        own.extend(PartnerIndex::new(plan, fragments)?.map(|index| (shard, Arc::new(index))));
    }
    let mut matchers: Vec<Option<Matcher>> = (0..sharding.shards).map(|_| None).collect();
    for (shard, index) in worker.peers.reduce_in_process(own, Ok)?.iter().flatten() {
        matchers[*shard] = Some(Matcher::new(plan.clone(), index.clone()));
    }
    Ok(matchers)
}
