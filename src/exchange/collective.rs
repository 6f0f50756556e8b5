//! Collectives on small values. Each is a reduce to the coordinator, whose answer then comes back down.
//!
//! Values are merged within each process in shared memory, and then up the [tree](super::tree) of the processes. A worker therefore
//! receives only a few messages, however large the cluster. The size of a message grows with the cluster only if the
//! merge keeps every value, as in an all-gather.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::communicator::Communicator;
use super::history::{CollectiveKind, Stamp};
use super::rendezvous::Meeting;
use super::tree::Subtree;
use crate::error::{Error, Result};
use crate::topology::{ProcessId, WorkerId};

/// A payload is a value that can be sent to another process.
pub trait Payload: Serialize + DeserializeOwned + Send + Sync + 'static {}

impl<T: Serialize + DeserializeOwned + Send + Sync + 'static> Payload for T {}

fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    bincode::serialize(value).map_err(Error::internal)
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    bincode::deserialize(bytes).map_err(Error::internal)
}

fn merged<T>(mut parts: Vec<T>, merge: impl Fn(Vec<T>) -> T) -> T {
    if parts.len() == 1 { parts.remove(0) } else { merge(parts) }
}

fn add_to(sums: &mut [u64], terms: &[u64]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}

impl Communicator {
    /// Returns a new default value that all the workers of this process share. The call does not wait for the other
    /// workers.
    #[track_caller]
    pub fn share_in_process<T: Default + Send + Sync + 'static>(&self) -> Result<Arc<T>> {
        Ok(self.enter(CollectiveKind::InProcess)?.1)
    }

    /// Runs `combine` on the leader of each process, and returns its result on every worker of that process. `combine`
    /// receives the `own` values of the process's workers, in worker order. Nothing is sent between processes.
    #[track_caller]
    pub fn reduce_in_process<I: Send + 'static, O: Send + Sync + 'static>(
        &self,
        own: I,
        combine: impl FnOnce(Vec<I>) -> Result<O>,
    ) -> Result<Arc<O>> {
        self.meet(CollectiveKind::InProcess, own, |_, values| combine(values))
    }

    #[track_caller]
    fn meet<I: Send + 'static, O: Send + Sync + 'static>(
        &self,
        kind: CollectiveKind,
        own: I,
        lead: impl FnOnce(Stamp, Vec<I>) -> Result<O>,
    ) -> Result<Arc<O>> {
        let threads = self.topology.threads_per_process();
        let (stamp, meeting) = self.enter::<Meeting<I, O>>(kind)?;
        meeting.arrive(self.id, own, threads);
        if !self.is_leader() {
            return self.wait_for(&mut || Ok(meeting.outcome()));
        }
        let values = self.wait_for(&mut || Ok(meeting.take_values(threads)))?;
        let outcome = Arc::new(lead(stamp, values)?);
        meeting.conclude(outcome.clone());
        Ok(outcome)
    }

    /// Merges the `own` values of all the workers into one value, and calls `decide` on it on the coordinator. Returns
    /// the result of `decide` on every worker. The values are merged in the same order in every run.
    #[track_caller]
    pub fn reduce_and_broadcast<I: Payload, O: Payload>(
        &self,
        own: I,
        merge: impl Fn(Vec<I>) -> I,
        decide: impl FnOnce(I) -> Result<O>,
    ) -> Result<Arc<O>> {
        self.meet(CollectiveKind::Reduce, own, |stamp, values| {
            let value = self.merge_subtree(stamp, values, merge)?;
            if self.topology.processes == 1 {
                return decide(value);
            }
            let (answer, encoded) = match self.ask_parent(stamp, &value)? {
                Some(encoded) => (decode(&encoded)?, encoded),
                None => {
                    let answer = decide(value)?;
                    let encoded = encode(&answer)?;
                    (answer, encoded)
                }
            };
            for child in self.group.position.children() {
                self.send_value(stamp, child, &encoded);
            }
            Ok(answer)
        })
    }

    /// Merges the `own` values of all the workers, and gives each process only its part of the result. `split_off`
    /// removes from a value, and returns, the part that is for the processes of a subtree.
    #[track_caller]
    pub(super) fn reduce_and_scatter<T: Payload>(
        &self,
        own: T,
        merge: impl Fn(Vec<T>) -> T,
        split_off: impl Fn(&mut T, &Subtree) -> T,
    ) -> Result<Arc<T>> {
        self.meet(CollectiveKind::Reduce, own, |stamp, values| {
            let value = self.merge_subtree(stamp, values, merge)?;
            let mut rest = self.ask_parent(stamp, &value)?.map_or(Ok(value), |encoded| decode(&encoded))?;
            for subtree in &self.group.position.subtrees {
                self.send_value(stamp, ProcessId(subtree.start), &encode(&split_off(&mut rest, subtree))?);
            }
            Ok(rest)
        })
    }

    /// Merges the `values` of this process's workers with those of the processes below it.
    fn merge_subtree<T: Payload>(&self, stamp: Stamp, values: Vec<T>, merge: impl Fn(Vec<T>) -> T) -> Result<T> {
        let mut parts = vec![merged(values, &merge)];
        parts.extend(self.hear_children(stamp)?);
        Ok(merged(parts, merge))
    }

    fn hear_children<T: Payload>(&self, stamp: Stamp) -> Result<Vec<T>> {
        self.group.position.children().map(|child| decode(&self.receive_value(stamp, child)?)).collect()
    }

    /// Sends `value` up the tree, and returns the encoded answer. Returns `None` at the root.
    fn ask_parent(&self, stamp: Stamp, value: &impl Serialize) -> Result<Option<Vec<u8>>> {
        let Some(parent) = self.group.position.parent else { return Ok(None) };
        self.send_value(stamp, parent, &encode(value)?);
        self.receive_value(stamp, parent).map(Some)
    }

    /// Merges every worker's `own` value with `merge`, and returns the result on all the workers.
    #[track_caller]
    pub fn all_reduce<T: Payload + Clone>(&self, own: T, merge: impl Fn(Vec<T>) -> T) -> Result<T> {
        self.reduce_and_broadcast(own, merge, Ok).map(Arc::unwrap_or_clone)
    }

    #[track_caller]
    pub fn sum(&self, own: u64) -> Result<u64> {
        self.all_reduce(own, |parts| parts.iter().sum())
    }

    /// Returns true if `own` is true on any worker.
    #[track_caller]
    pub fn any(&self, own: bool) -> Result<bool> {
        Ok(self.sum(own.into())? > 0)
    }

    /// Waits until every worker has reached this call.
    #[track_caller]
    pub fn barrier(&self) -> Result<()> {
        self.all_reduce((), drop)
    }

    /// Returns every worker's `own` value, in the order of the workers.
    #[track_caller]
    pub fn all_gather<T: Payload>(&self, own: T) -> Result<Arc<Vec<T>>> {
        let concatenate = |parts: Vec<Vec<(WorkerId, T)>>| parts.into_iter().flatten().collect();
        self.reduce_and_broadcast(vec![(self.id, own)], concatenate, |mut all| {
            all.sort_by_key(|(worker, _)| *worker);
            Ok(all.into_iter().map(|(_, value)| value).collect())
        })
    }

    /// Returns the sum of `own` over the workers before this one.
    ///
    /// A *rotation* is one pass of the round-robin that numbers the workers, or the idle threads. Within a rotation the
    /// ids ascend with the processes, and so with the subtrees. Each subtree sends up its total for each rotation, and is
    /// told where its first worker of each rotation starts, as in Blelloch's "Prefix Sums and Their Applications" (1990).
    #[track_caller]
    pub fn prefix_sum(&self, own: u64) -> Result<u64> {
        let (topology, threads) = (self.topology, self.topology.threads_per_process());
        let rotation = topology.thread_of(self.id) + if topology.is_idle(self.id) { threads } else { 0 };
        let starts = self.meet(CollectiveKind::Reduce, (rotation, own), |stamp, values| {
            let mut of_process = vec![0; 2 * threads];
            for (rotation, value) in values {
                of_process[rotation] = value;
            }
            let of_children: Vec<Vec<u64>> = self.hear_children(stamp)?;
            let mut totals = of_process.clone();
            of_children.iter().for_each(|of_child| add_to(&mut totals, of_child));
            let starts: Vec<u64> = match self.ask_parent(stamp, &totals)? {
                Some(encoded) => decode(&encoded)?,
                None => totals.iter().scan(0, |sum, total| Some(std::mem::replace(sum, *sum + total))).collect(),
            };
            let mut next = starts.clone();
            add_to(&mut next, &of_process);
            for (child, of_child) in self.group.position.children().zip(&of_children) {
                self.send_value(stamp, child, &encode(&next)?);
                add_to(&mut next, of_child);
            }
            Ok(starts)
        })?;
        Ok(starts[rotation])
    }
}
