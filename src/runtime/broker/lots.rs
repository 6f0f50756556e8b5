//! Hands out the lots of one scan, so that a slow host does not set the pace of reading.
//!
//! A *lot* is some of the splits that were assigned to one worker, its *owner*. The owner reads its first lot unasked,
//! and asks for each later one. A worker that has none left is a *thief*, which asks for the last lot of another. Every
//! lot but the first is removed from one range here before anybody reads it, so each split is read exactly once.
//!
//! Equal hosts should read what they were assigned, so that every run routes the same tuples. A thief therefore takes
//! only from a worker that is *behind*: one that has yet to ask for more than a third of its lots, although the thief has
//! finished and the scan has lasted for [`GRACE`]. A worker that has been found behind stays so.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

use crate::runtime::questions::{Answer, Answerer, Lot, LotRequest};
use crate::topology::{Topology, WorkerId};

/// In a shorter scan, a worker may trail only because its host's scheduler has not run it yet.
const GRACE: Duration = Duration::from_millis(200);

#[derive(Clone)]
struct Reader {
    /// The numbers of its lots that nobody has been given.
    left: Range<usize>,
    is_behind: bool,
    /// It has taken this many lots from workers that were behind.
    stolen: usize,
}

pub struct ScanLots {
    topology: Topology,
    lots_per_worker: usize,
    steals_in_process: bool,
    began: Instant,
    readers: Vec<Reader>,
    /// These thieves wait until those that trail have caught up, or until the grace is over.
    waiting: VecDeque<(WorkerId, Answerer)>,
}

impl ScanLots {
    pub fn new(topology: Topology, request: LotRequest, now: Instant) -> Self {
        let LotRequest { lots_per_worker, steals_in_process, .. } = request;
        let readers = vec![Reader { left: 1..lots_per_worker, is_behind: false, stolen: 0 }; topology.workers];
        Self { topology, lots_per_worker, steals_in_process, began: now, readers, waiting: VecDeque::new() }
    }

    pub fn own_lot(&mut self, owner: WorkerId, now: Instant) -> Answer {
        let number = self.readers[owner.0].left.next();
        self.answer_waiting(now);
        number.map(|number| Lot { owner, number })
    }

    pub fn ask_for_other(&mut self, thief: WorkerId, answerer: Answerer, now: Instant) {
        let of_process = self.topology.workers_of(Some(self.topology.process_of(thief)));
        if let Some(owner) = self.with_most_left(of_process.filter(|_| self.steals_in_process)) {
            return answerer(self.last_lot(owner));
        }
        // A host must hold what it reads, so a worker reads at most twice its share.
        let reader = &self.readers[thief.0];
        if reader.is_behind || reader.stolen == self.lots_per_worker {
            return answerer(None);
        }
        self.waiting.push_back((thief, answerer));
        self.answer_waiting(now);
    }

    pub fn answer_waiting(&mut self, now: Instant) {
        while let Some((thief, answerer)) = self.waiting.pop_front() {
            let trailing = self.topology.workers_of(None).filter(|&worker| self.trails(worker));
            match self.with_most_left(trailing) {
                None => answerer(None),
                Some(_) if now < self.began + GRACE => return self.waiting.push_front((thief, answerer)),
                Some(owner) => {
                    self.readers[owner.0].is_behind = true;
                    self.readers[thief.0].stolen += 1;
                    answerer(self.last_lot(owner));
                }
            }
        }
    }

    fn trails(&self, worker: WorkerId) -> bool {
        let reader = &self.readers[worker.0];
        reader.is_behind || 3 * reader.left.len() > self.lots_per_worker
    }

    /// Returns `None` if none of the workers has a lot left.
    fn with_most_left(&self, workers: impl Iterator<Item = WorkerId>) -> Option<WorkerId> {
        let left = |worker: &WorkerId| self.readers[worker.0].left.len();
        workers.filter(|worker| left(worker) > 0).max_by_key(left)
    }

    fn last_lot(&mut self, owner: WorkerId) -> Answer {
        self.readers[owner.0].left.next_back().map(|number| Lot { owner, number })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{Receiver, channel};

    use super::*;
    use crate::runtime::questions::ScanKey;

    /// Plays a scan in which worker `w` takes `paces[w]` milliseconds for a lot. Returns the lots that each has read.
    fn play(topology: Topology, lots_per_worker: usize, steals_in_process: bool, paces: &[u64]) -> Vec<Vec<Lot>> {
        let scan = ScanKey { number: 0, reading: 0 };
        let request = LotRequest { scan, asker: WorkerId(0), lots_per_worker, steals_in_process };
        let began = Instant::now();
        let mut lots = ScanLots::new(topology, request, began);
        let mut read = Vec::from_iter(topology.workers_of(None).map(|owner| vec![Lot { owner, number: 0 }]));
        let mut busy_until: Vec<Option<u64>> = paces.iter().copied().map(Some).collect();
        let mut asked: Vec<Option<Receiver<Answer>>> = paces.iter().map(|_| None).collect();
        for millisecond in 0.. {
            let now = began + Duration::from_millis(millisecond);
            lots.answer_waiting(now);
            for worker in 0..paces.len() {
                let mut answer = asked[worker].as_ref().and_then(|receiver| receiver.try_recv().ok());
                if busy_until[worker] == Some(millisecond) {
                    answer = lots.own_lot(WorkerId(worker), now).map(Some);
                    if answer.is_none() {
                        let (sender, receiver) = channel();
                        lots.ask_for_other(WorkerId(worker), Box::new(move |lot| sender.send(lot).unwrap()), now);
                        asked[worker] = Some(receiver);
                    }
                }
                if let Some(answer) = answer {
                    read[worker].extend(answer);
                    busy_until[worker] = answer.map(|_| millisecond + paces[worker]);
                }
            }
            if busy_until.iter().all(Option::is_none) {
                break;
            }
        }
        read
    }

    fn counts(topology: Topology, steals_in_process: bool, paces: &[u64]) -> Vec<usize> {
        play(topology, 12, steals_in_process, paces).iter().map(Vec::len).collect()
    }

    #[test]
    fn every_lot_is_read_exactly_once() {
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let topology = Topology::from(Vec::from_iter((0..random.usize(2..5)).map(|_| random.usize(1..3))));
            let paces = Vec::from_iter((0..topology.workers).map(|_| 1 << random.u32(0..8)));
            let per_worker = random.usize(3..12);
            let mut read = play(topology, per_worker, random.bool(), &paces).concat();
            read.sort();
            let all =
                topology.workers_of(None).flat_map(|owner| (0..per_worker).map(move |number| Lot { owner, number }));
            assert_eq!(read, Vec::from_iter(all), "seed {seed}");
        }
    }

    #[test]
    fn lots_move_only_from_a_worker_that_is_clearly_behind() {
        let three_hosts = Topology::even(3, 3);
        assert_eq!(counts(three_hosts, false, &[50, 60, 70]), [12, 12, 12]);
        assert_eq!(counts(three_hosts, false, &[1, 1, 10]), [12, 12, 12]);
        assert_eq!(counts(three_hosts, false, &[50, 50, 500]), [17, 17, 2]);
        assert_eq!(counts(three_hosts, false, &[50, 5000, 5000])[0], 24);
        assert_eq!(counts(Topology::even(3, 2), true, &[1, 1, 10])[1], 12);
        assert!(counts(Topology::even(3, 2), true, &[1, 1, 10])[2] < 6);
    }
}
