//! Gives each part of a shuffle to the worker that already holds most of its rows.
//!
//! A log is sorted by time, and each host reads a consecutive range of it. If a join is then partitioned by time, each
//! part lies mostly on one host, and few rows need to cross the network. The matching is greedy; see Rödiger and others,
//! "Locality-Sensitive Operators for Parallel Main-Memory Database Clusters" (2014).

use std::cmp::Reverse;
use std::sync::Arc;

use super::worker::Worker;
use crate::error::Result;
use crate::topology::WorkerId;

/// Each worker bids for this many parts, those of which it holds most. A range of its rows may straddle two parts.
const BIDS_PER_WORKER: usize = 2;

/// A bid holds a number of rows, the position of the worker that has them, and their part.
type Bid = (u64, usize, usize);

/// Matches as many parts as there are `receivers` with those workers, and returns the part of each. `own_rows` has this
/// worker's rows of each part.
#[track_caller]
pub fn parts_by_locality(worker: &Worker, receivers: &[WorkerId], own_rows: &[u64]) -> Result<Arc<Vec<usize>>> {
    let mut bids: Vec<Bid> = Vec::new();
    if let Some(position) = receivers.iter().position(|&receiver| receiver == worker.id) {
        bids.extend(own_rows.iter().enumerate().map(|(part, &rows)| (rows, position, part)));
        bids.sort_by_key(|(rows, ..)| Reverse(*rows));
        bids.truncate(BIDS_PER_WORKER);
    }
    worker.peers.reduce_and_broadcast(bids, |bids| bids.concat(), |bids| Ok(matched(bids, receivers.len())))
}

fn matched(mut bids: Vec<Bid>, count: usize) -> Vec<usize> {
    bids.sort_by_key(|&(rows, receiver, part)| (Reverse(rows), receiver, part));
    let (mut parts, mut is_taken) = (vec![None; count], vec![false; count]);
    for (_, receiver, part) in bids {
        if parts[receiver].is_none() && !is_taken[part] {
            parts[receiver] = Some(part);
            is_taken[part] = true;
        }
    }
    let mut free = (0..count).filter(|&part| !is_taken[part]);
    parts.into_iter().filter_map(|part| part.or_else(|| free.next())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_highest_bid_wins_a_part_and_every_part_is_given_once() {
        let bids = vec![(5, 0, 2), (4, 0, 3), (9, 1, 2), (1, 1, 0), (3, 3, 3)];
        assert_eq!(matched(bids, 4), [3, 2, 0, 1]);
    }
}
