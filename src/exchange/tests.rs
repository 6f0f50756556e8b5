//! Tests the collectives on real threads. Each "process" here is a group of threads, and loopback sockets connect the
//! groups.

use std::collections::HashMap;
use std::io;
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use super::{Communicator, Connector, LinkKind, Links, Message, Network, Routing};
use crate::column::{Batch, Column, Compact, TextPool};
use crate::error::{Error, Result};
use crate::partition::Splitters;
use crate::query::{ColumnId, SortKey};
use crate::topology::{ProcessId, Topology, WorkerId};

const X: ColumnId = ColumnId(0);
const MEMORY_BUDGET: u64 = 8 << 20;
const DEADLINE: Duration = Duration::from_secs(60);

/// One end of a link: its process, the peer, and the kind.
type End = (ProcessId, ProcessId, LinkKind);

/// Both ends of a connection are made by whichever process asks first, and the other end waits here.
#[derive(Clone)]
struct Loopback {
    own: ProcessId,
    other_ends: Arc<Mutex<HashMap<End, TcpStream>>>,
}

impl Connector for Loopback {
    fn connect(&self, peer: ProcessId, kind: LinkKind) -> io::Result<TcpStream> {
        // A real connector parks while it waits to be called, which uses up a wake-up that was meant for the link's thread.
        std::thread::park_timeout(Duration::from_millis(5));
        let mut other_ends = self.other_ends.lock().unwrap();
        if let Some(stream) = other_ends.remove(&(self.own, peer, kind)) {
            return Ok(stream);
        }
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let (own_end, other_end) = (TcpStream::connect(listener.local_addr()?)?, listener.accept()?.0);
        own_end.set_nodelay(true)?;
        other_end.set_nodelay(true)?;
        other_ends.insert((peer, self.own, kind), other_end);
        Ok(own_end)
    }

    fn report_loss(&self, _: ProcessId, _: &io::Error) {}
}

fn networks(topology: Topology) -> Vec<Network> {
    let other_ends = Arc::default();
    let network = |own| {
        let connector = Loopback { own, other_ends: Arc::clone(&other_ends) };
        Network::over_links(topology, own, Links::new(connector, topology.processes, DEADLINE))
    };
    topology.all_processes().map(network).collect()
}

fn run<T: Send + 'static>(
    (workers, processes): (usize, usize),
    work: impl Fn(&Communicator) -> Result<T> + Clone + Send + Sync + 'static,
) -> Result<Vec<T>> {
    run_on(Topology::even(workers, processes), work)
}

/// Runs `work` on every worker of a topology. Returns the workers' values in worker order, or the first error.
fn run_on<T: Send + 'static>(
    topology: Topology,
    work: impl Fn(&Communicator) -> Result<T> + Clone + Send + Sync + 'static,
) -> Result<Vec<T>> {
    let (sender, outcomes) = mpsc::channel();
    let is_stopped = Arc::new(AtomicBool::new(false));
    for network in networks(topology) {
        let (sender, is_stopped, work) = (sender.clone(), is_stopped.clone(), work.clone());
        let check_stop = move || if is_stopped.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) };
        let thread = move |peers: Communicator| {
            let outcome = work(&peers).and_then(|value| peers.finish().map(|()| (peers.id, value)));
            drop(sender.send(outcome));
        };
        network.spawn(Arc::new(check_stop), TextPool::new(1 << 20).into(), MEMORY_BUDGET, thread).unwrap();
    }
    let threads = 0..topology.processes * topology.threads_per_process();
    let values: Result<Vec<_>> = threads.map(|_| outcomes.recv_timeout(DEADLINE).expect("the workers hang")).collect();
    is_stopped.store(true, Relaxed);
    let mut values = values?;
    values.sort_by_key(|(worker, _)| *worker);
    Ok(values.into_iter().map(|(_, value)| value).collect())
}

fn batch(values: Vec<i64>) -> Batch {
    Batch::of_column(X, Column::from(values))
}

#[test]
fn collectives_reach_every_thread_through_the_tree() {
    for (shape, threads) in [((1, 1), 1), ((5, 1), 5), ((3, 2), 4), ((8, 7), 14)] {
        let found = run(shape, |peers| {
            let own = peers.id.0 as u64;
            peers.barrier()?;
            Ok((peers.sum(own)?, peers.prefix_sum(2)?, peers.any(own == 1)?, peers.all_gather(own)?.to_vec()))
        });
        let expected = (0..threads).map(|own| ((0..threads).sum(), 2 * own, threads > 1, Vec::from_iter(0..threads)));
        assert_eq!(found.unwrap(), Vec::from_iter(expected), "{shape:?}");
    }
}

#[test]
fn a_prefix_sum_follows_the_workers_on_any_topology() {
    for seed in 0..12 {
        let mut random = fastrand::Rng::with_seed(seed);
        let shares: Vec<usize> = (0..1 + 2 * seed).map(|_| random.usize(1..4)).collect();
        let value_of = |worker: usize| (worker as u64 + 3).pow(3) % 1009;
        let found = run_on(shares.clone().into(), move |peers| peers.prefix_sum(value_of(peers.id.0))).unwrap();
        let expected = (0..found.len()).map(|worker| (0..worker).map(value_of).sum::<u64>());
        assert_eq!(found, Vec::from_iter(expected), "{shares:?}");
    }
}

#[test]
fn few_rows_are_relayed_and_many_open_the_mesh() {
    let topology = Topology::from(vec![1, 2, 1, 1, 2, 1, 1]);
    // Each worker sends two batches to every worker. Those of the last worker may be large.
    let values = |sender: usize, receiver: usize, batch: u64, rows: usize| {
        let mut random = fastrand::Rng::with_seed(1000 * sender as u64 + 10 * receiver as u64 + batch);
        Vec::from_iter((0..rows).map(|_| random.i64(..)))
    };
    // In the third case no single worker has too many rows, but all together have.
    for (usual_rows, last_rows, is_relayed) in [(3, 3, true), (3, 5000, false), (300, 300, false)] {
        let rows_of = move |sender: usize| if sender + 1 == topology.workers { last_rows } else { usual_rows };
        let outcomes = run_on(topology, move |peers| {
            let own = peers.id.0;
            let addressed = |(to, number)| (WorkerId(to), batch(values(own, to, number, rows_of(own))));
            let outgoing = || (0..topology.workers).flat_map(|to| [(to, 0), (to, 1)]).map(addressed).collect();
            let received = [peers.all_to_all_batches(outgoing())?, peers.all_to_all_batches(outgoing())?];
            let keys = |batches: Vec<Batch>| Vec::from_iter(batches.iter().map(|batch| batch.keys(X).to_vec()));
            Ok((received.map(keys), peers.lacks_mesh()))
        });
        let outcomes = outcomes.unwrap();
        for (own, (received, lacks_mesh)) in outcomes.iter().enumerate() {
            let senders = if own < topology.workers { 0..outcomes.len() } else { 0..0 };
            let expected = senders.flat_map(|from| [0, 1].map(|number| values(from, own, number, rows_of(from))));
            let expected = Vec::from_iter(expected);
            assert!(received.iter().all(|received| *received == expected), "worker {own}");
            assert_eq!(*lacks_mesh, is_relayed);
        }
    }
}

#[test]
fn each_routing_delivers_every_row_where_it_belongs_and_in_order() {
    for shape @ (workers, processes) in [(4, 1), (6, 3)] {
        let own_rows = |worker: usize| Vec::from_iter((0..50).map(|row| (row * 7 + worker as i64) % 40 * 8 + row % 4));
        let received = run(shape, move |peers| {
            let order = vec![SortKey { column: X, descending: false, nulls_first: false }];
            let splitters = Splitters::new(&batch(own_rows(0)), order, workers);
            let owner = Routing::Owner { column: X, bits: 3 };
            let mut received = Vec::new();
            for routing in [
                Routing::Single(WorkerId(2)),
                Routing::Broadcast,
                Routing::Hash(&[X]),
                Routing::Range(&splitters),
                owner,
            ] {
                let rows = peers.shuffle(vec![batch(own_rows(peers.id.0)).into()], routing)?;
                received.push(if rows.is_empty() { Vec::new() } else { Compact::concat_all(&rows)?.keys(X).to_vec() });
            }
            Ok(received)
        });
        let received = received.unwrap();
        let all: Vec<i64> = (0..workers).flat_map(own_rows).collect();
        let all_where = |keep: &dyn Fn(i64) -> bool| Vec::from_iter(all.iter().copied().filter(|&value| keep(value)));
        for (worker, received) in received.iter().enumerate() {
            assert_eq!(received[0], all_where(&|_| worker == 2));
            assert_eq!(received[1], all_where(&|_| worker < processes));
            for own in &received[2..4] {
                assert!(!own.is_empty() && *own == all_where(&|value| own.contains(&value)));
            }
            assert_eq!(received[4], all_where(&|value| value % 8 == worker as i64));
        }
        for routing in 2..4 {
            assert_eq!(received.iter().map(|received| received[routing].len()).sum::<usize>(), all.len());
        }
        assert!(received.windows(2).all(|pair| pair[0][3].iter().max() < pair[1][3].iter().min()));
    }
}

#[test]
fn receiving_rows_is_not_announced_to_the_other_workers() {
    // Processes 1 and 2 are not neighbours in the tree, so only timely could send anything from 2 to 1.
    let found = run((3, 3), |peers| {
        let batch_count = if peers.id.0 == 1 { 200 } else { 0 };
        let outgoing = vec![(WorkerId(2), Compact::from(batch((0..1000).collect()))); batch_count];
        let received = peers.all_to_all(outgoing)?;
        peers.barrier()?;
        let links = peers.group.links.as_ref().unwrap().reports();
        Ok((Compact::total_rows(&received), Vec::from_iter(links.iter().map(|link| link.peer.0))))
    });
    assert_eq!(found.unwrap(), [(0, vec![1, 2]), (0, vec![0, 2]), (200_000, vec![0])]);
}

#[test]
fn a_job_announces_its_receipts_together() {
    const BATCHES: usize = 300;
    let found = run((3, 3), |peers| {
        let batch_count = if peers.id.0 == 1 { BATCHES } else { 0 };
        let routed = (0..batch_count).map(|_| {
            // The pause lets the receiver take the messages one by one.
            std::thread::sleep(Duration::from_micros(200));
            Ok(vec![Message::to(WorkerId(2), batch((0..100).collect()).into())])
        });
        let mut shuffle = peers.start_shuffle(routed)?;
        shuffle.wait_for_arrival(peers)?;
        let received = std::iter::from_fn(|| shuffle.pop()).count();
        shuffle.wait_for_release(peers)?;
        let links = peers.group.links.as_ref().unwrap().reports();
        Ok((received, links.iter().filter(|link| link.peer.0 == 1).map(|link| link.bytes_sent).sum::<u64>()))
    });
    let (received, bytes_to_sender) = found.unwrap()[2];
    assert_eq!(received, BATCHES);
    assert!(bytes_to_sender < 10 * BATCHES as u64, "{bytes_to_sender} bytes");
}

#[test]
fn batches_are_grouped_by_the_parts_of_their_cut_within_the_memory_share() {
    // Each batch has 8 KiB.
    let group_lengths = |shape: (usize, usize), parts: usize| {
        let found = run(shape, move |peers| {
            let own = [1024, 0].repeat(128).into_iter().map(|rows| Compact::from(batch((0..rows).collect())));
            Ok(Vec::from_iter(peers.groups_to_route(own.collect(), parts).iter().map(Vec::len)))
        });
        found.unwrap().remove(0)
    };
    assert_eq!(group_lengths((2, 1), 2), [1; 128]);
    assert_eq!(group_lengths((2, 2), 1), [4; 32]);
    assert_eq!(group_lengths((2, 2), 8), [32; 4]);
    assert_eq!(group_lengths((2, 2), 800), [64; 2]);
    assert_eq!(group_lengths((4, 2), 800), [32; 4]);
}

#[test]
fn workers_that_disagree_about_a_collective_get_an_error() {
    type Work = fn(&Communicator, bool) -> Result<()>;
    let faults: [Work; 7] = [
        |peers, is_odd| if is_odd { peers.start_shuffle(std::iter::empty()).map(drop) } else { Ok(()) },
        |peers, is_odd| if is_odd { peers.sum(1).map(drop) } else { peers.barrier() },
        |peers, is_odd| if is_odd { peers.barrier() } else { Ok(()) },
        |peers, is_odd| if is_odd { Ok(()) } else { peers.barrier() },
        |peers, is_odd| peers.in_stage(is_odd.into(), || peers.barrier()),
        |peers, is_odd| match is_odd {
            true => peers.start_shuffle(std::iter::empty())?.wait_for_arrival(peers),
            false => peers.barrier(),
        },
        |peers, is_odd| {
            let mut shuffle = peers.start_shuffle(std::iter::empty())?;
            if !is_odd {
                shuffle.wait_for_release(peers)?;
            }
            peers.barrier()
        },
    ];
    // In the last topology, the worker that disagrees is in a leaf process, two levels below the coordinator.
    for (shape, odd) in [((3, 1), 2), ((2, 2), 0), ((6, 6), 5)] {
        for (number, fault) in faults.into_iter().enumerate() {
            let error = run(shape, move |peers| fault(peers, peers.id.0 == odd)).unwrap_err();
            assert!(error.to_string().contains("disagree about a collective"), "{shape:?}, fault {number}: {error}");
        }
    }
}
