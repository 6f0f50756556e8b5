//! Connects the workers of a run, and starts the threads of this process.
//!
//! Runs on threads, on local processes and on a cluster differ only in the [`Network`] that they are given.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::{AllocatorBuilder, Hooks};
use timely::{CommunicationConfig, WorkerConfig};

use super::communicator::{Communicator, ProcessGroup};
use super::link::Link;
use super::receive::StopCheck;
use super::rendezvous::Rendezvous;
use crate::column::TextPool;
use crate::error::{Error, Result};
use crate::topology::{ProcessId, Topology};

pub struct Network {
    topology: Topology,
    pub own: ProcessId,
    /// Each thread of this process gets one of these timely allocators.
    allocators: Vec<AllocatorBuilder>,
}

impl Network {
    /// Connects workers that are all in this process.
    pub fn local(workers: usize) -> Result<Self> {
        let config = if workers == 1 { CommunicationConfig::Thread } else { CommunicationConfig::Process(workers) };
        let (allocators, _) = config.try_build().map_err(Error::Internal)?;
        Ok(Self { topology: Topology::even(workers, 1), own: ProcessId(0), allocators })
    }

    /// Connects process `own` to the other processes. `links` has one entry per process, and the entry for `own` is
    /// `None`.
    pub fn over_links(topology: Topology, own: ProcessId, links: Vec<Option<Link>>) -> io::Result<Self> {
        let (threads, hooks) = (topology.threads_per_process(), Hooks::default());
        let local = ProcessBuilder::new_typed_vector(threads, hooks.refill.clone(), hooks.spill.clone());
        let (builders, network_threads) = initialize_networking_from_sockets(local, links, own.0, threads, hooks)?;
        // The network's threads run until the process exits.
        std::mem::forget(network_threads);
        Ok(Self { topology, own, allocators: builders.into_iter().map(AllocatorBuilder::Tcp).collect() })
    }

    /// Runs `work` on a new thread for each worker of this process, and returns at once. `work` must not panic. A
    /// worker that is waiting gives up once `check_stop` returns an error. Texts from other processes are put in `texts`.
    pub fn spawn(
        mut self,
        check_stop: StopCheck,
        texts: Arc<TextPool>,
        work: impl Fn(Communicator) + Send + Sync + 'static,
    ) -> Result<()> {
        let (topology, threads) = (self.topology, self.allocators.len());
        let is_oversubscribed = std::thread::available_parallelism().is_ok_and(|cores| threads > cores.get());
        let group = Arc::new(ProcessGroup {
            topology,
            rendezvous: Rendezvous::new(threads),
            check_stop,
            texts,
            is_oversubscribed,
        });
        let mut config = WorkerConfig::default();
        // Busy-waiting before a thread parks is worthwhile only if no other worker needs its core.
        if is_oversubscribed {
            config = config.idle_spin(Duration::ZERO);
        }
        let thread = move |allocator| {
            // Without a timer a timely worker never parks, and would spin while it waits.
            let mut timely = timely::worker::Worker::new(config.clone(), allocator, Some(Instant::now()));
            work(Communicator::new(timely.clone(), group.clone()));
            if topology.processes > 1 {
                // The links stay open until the process exits, so that a link which closes always means a lost peer.
                std::mem::forget(timely);
            } else {
                timely.installed_dataflows().into_iter().for_each(|dataflow| timely.drop_dataflow(dataflow));
            }
        };
        let refused =
            |cause: String| Error::System(format!("cannot start a worker thread: {cause}; try fewer --workers"));
        // A new thread waits to hear from each of the other threads in turn. Starting the first thread last means that
        // each thread is woken only once.
        self.allocators.reverse();
        let threads = timely::communication::initialize_from(self.allocators, Box::new(()), thread).map_err(refused)?;
        // A background thread joins the workers, so that the caller need not wait while they free their memory.
        std::thread::Builder::new().spawn(move || threads.join()).map(drop).map_err(|cause| refused(cause.to_string()))
    }
}
