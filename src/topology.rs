//! The workers of a run, and the processes that they live in.
//!
//! Workers are assigned to the processes round-robin: with three processes, workers 0, 3 and 6 are in process 0. A process
//! is passed over once it has its share, which is smaller on a host with fewer cores. Every process has the same number of
//! threads, because Timely Dataflow requires it. The threads beyond a process's share are *idle*: they take part in every
//! collective, but are given no rows. They are numbered after all the workers, round-robin too.

use std::fmt::{self, Display, Formatter};
use std::ops::{Index, IndexMut};
use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};

/// The number of a worker among all those of a run, from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct WorkerId(pub usize);

/// The number of a process among all those of a run, from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ProcessId(pub usize);

/// A topology is serialized as the number of workers in each process.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(from = "Vec<usize>", into = "Vec<usize>")]
pub struct Topology {
    /// The paper calls the number of workers k_P.
    pub workers: usize,
    pub processes: usize,
    /// This is `None` if no process is ever passed over, so that division tells where a worker is.
    uneven: Option<&'static Placement>,
}

/// A placement lists where each thread is.
#[derive(Debug)]
struct Placement {
    /// Each process has this many workers.
    shares: Vec<usize>,
    /// The ids of each process's threads.
    threads: Vec<Vec<WorkerId>>,
    /// For each id, its process and its position among that process's threads.
    places: Vec<(ProcessId, usize)>,
}

impl Placement {
    /// Placements are never freed, so that a [`Topology`] can be `Copy`. Each distinct one is made only once.
    fn interned(shares: Vec<usize>) -> &'static Self {
        static KNOWN: Mutex<Vec<&Placement>> = Mutex::new(Vec::new());
        let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(placement) = known.iter().find(|placement| placement.shares == shares) {
            return placement;
        }
        let placement = Box::leak(Box::new(Self::new(shares)));
        known.push(placement);
        placement
    }

    fn new(shares: Vec<usize>) -> Self {
        let most = shares.iter().copied().max().unwrap_or(0);
        let round = |thread| ProcessId::first(shares.len()).map(move |process| (process, thread));
        let mut places: Vec<(ProcessId, usize)> = (0..most).flat_map(round).collect();
        places.sort_by_key(|&(process, thread)| thread >= shares[process]);
        let mut threads = vec![Vec::new(); shares.len()];
        for (id, &(process, _)) in places.iter().enumerate() {
            threads[process].push(WorkerId(id));
        }
        Self { shares, threads, places }
    }
}

impl WorkerId {
    /// The coordinator takes every decision that all the workers must share, such as a join's plan.
    pub const COORDINATOR: Self = Self(0);
}

impl ProcessId {
    /// Returns the ids of the first `count` processes.
    pub fn first(count: usize) -> impl ExactSizeIterator<Item = Self> + Clone {
        (0..count).map(Self)
    }

    /// A process's leader is its first worker, which speaks for the process in a collective.
    pub fn leader(self) -> WorkerId {
        WorkerId(self.0)
    }
}

/// A list that has an entry for each process is indexed by their ids.
impl<T> Index<ProcessId> for Vec<T> {
    type Output = T;

    fn index(&self, process: ProcessId) -> &T {
        &self[process.0]
    }
}

impl<T> IndexMut<ProcessId> for Vec<T> {
    fn index_mut(&mut self, process: ProcessId) -> &mut T {
        &mut self[process.0]
    }
}

impl Display for WorkerId {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

impl Display for ProcessId {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

/// Makes the topology in which each process has the given number of workers, which must be at least 1.
impl From<Vec<usize>> for Topology {
    fn from(shares: Vec<usize>) -> Self {
        let even = Self::even(shares.iter().sum(), shares.len());
        if Vec::from(even) == shares { even } else { Self { uneven: Some(Placement::interned(shares)), ..even } }
    }
}

impl From<Topology> for Vec<usize> {
    fn from(topology: Topology) -> Self {
        topology.all_processes().map(|process| topology.share_of(process)).collect()
    }
}

impl Topology {
    pub fn even(workers: usize, processes: usize) -> Self {
        Self { workers, processes, uneven: None }
    }

    /// Divides the workers among processes that have these numbers of cores. Each process gets one worker, and each
    /// further worker goes where it leaves the fewest workers per core, as in D'Hondt's method.
    pub fn in_proportion(workers: usize, cores: &[usize]) -> Self {
        let mut shares = vec![1; cores.len()];
        for _ in cores.len()..workers {
            let by_load = |&a: &usize, &b: &usize| ((shares[a] + 1) * cores[b]).cmp(&((shares[b] + 1) * cores[a]));
            let least_loaded = (0..cores.len()).min_by(by_load).unwrap_or(0);
            shares[least_loaded] += 1;
        }
        shares.into()
    }

    /// Returns the topology of the other processes, each of which keeps its share.
    pub fn without(self, lost: ProcessId) -> Self {
        let mut shares = Vec::from(self);
        shares.remove(lost.0);
        shares.into()
    }

    /// Returns the number of workers in `process`, not counting idle threads.
    pub fn share_of(self, process: ProcessId) -> usize {
        match self.uneven {
            None => self.workers.saturating_sub(process.0).div_ceil(self.processes),
            Some(placement) => placement.shares[process],
        }
    }

    /// Returns the smallest share of any process. This many first threads of every process are not idle.
    pub fn fewest_workers(self) -> usize {
        self.all_processes().map(|process| self.share_of(process)).min().unwrap_or(0)
    }

    /// Returns the number of threads in each process, counting idle ones. That is also the largest share.
    pub fn threads_per_process(self) -> usize {
        self.uneven.map_or(self.workers.div_ceil(self.processes), |placement| placement.threads[0].len())
    }

    /// Returns the fraction of the workers that the largest process has.
    pub fn largest_share(self) -> f64 {
        self.threads_per_process() as f64 / self.workers as f64
    }

    pub fn is_idle(self, worker: WorkerId) -> bool {
        worker.0 >= self.workers
    }

    pub fn is_leader(self, worker: WorkerId) -> bool {
        worker.0 < self.processes
    }

    pub fn process_of(self, worker: WorkerId) -> ProcessId {
        self.uneven.map_or(ProcessId(worker.0 % self.processes), |placement| placement.places[worker.0].0)
    }

    /// Returns the worker's position among the threads of its process.
    pub fn thread_of(self, worker: WorkerId) -> usize {
        self.uneven.map_or(worker.0 / self.processes, |placement| placement.places[worker.0].1)
    }

    pub fn worker_on(self, process: ProcessId, thread: usize) -> WorkerId {
        let in_turn = WorkerId(thread * self.processes + process.0);
        self.uneven.map_or(in_turn, |placement| placement.threads[process][thread])
    }

    /// Returns the workers of `process`, or all the workers if it is `None`. Idle threads are left out.
    pub fn workers_of(self, process: Option<ProcessId>) -> impl ExactSizeIterator<Item = WorkerId> {
        let count = process.map_or(self.workers, |process| self.share_of(process));
        (0..count).map(move |position| process.map_or(WorkerId(position), |process| self.worker_on(process, position)))
    }

    pub fn all_processes(self) -> impl ExactSizeIterator<Item = ProcessId> + Clone {
        ProcessId::first(self.processes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_follow_the_cores() {
        let shares = |workers, cores: &[usize]| Vec::from(Topology::in_proportion(workers, cores));
        assert_eq!(shares(7, &[4, 4, 4]), [3, 2, 2]);
        assert_eq!(shares(14, &[2, 8, 4]), [2, 8, 4]);
        assert_eq!(shares(7, &[2, 8, 4]), [1, 4, 2]);
        assert_eq!(shares(4, &[1, 64]), [1, 3]);
        assert_eq!(Vec::from(Topology::from(vec![1, 4, 2]).without(ProcessId(1))), [1, 2]);
    }

    #[test]
    fn every_thread_has_one_id_and_the_idle_ones_come_last() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let shares: Vec<usize> = (0..random.usize(1..6)).map(|_| random.usize(1..5)).collect();
            let topology = Topology::from(shares.clone());
            assert_eq!(Some(&topology.fewest_workers()), shares.iter().min());
            let mut ids = Vec::new();
            for process in topology.all_processes() {
                assert_eq!(topology.worker_on(process, 0), process.leader());
                for thread in 0..topology.threads_per_process() {
                    let id = topology.worker_on(process, thread);
                    assert_eq!((topology.process_of(id), topology.thread_of(id)), (process, thread));
                    assert_eq!(topology.is_idle(id), thread >= shares[process]);
                    assert_eq!(topology.workers_of(Some(process)).any(|worker| worker == id), !topology.is_idle(id));
                    ids.push(id.0);
                }
            }
            ids.sort_unstable();
            assert_eq!(ids, Vec::from_iter(0..ids.len()), "{shares:?}");
        }
    }
}
