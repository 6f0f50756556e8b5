//! Connects the workers of a run, and starts the threads of this process.
//!
//! Runs on threads, on local processes and on a cluster differ only in the [`Network`] that they are given.

use std::rc::Rc;
use std::sync::Arc;

use timely::CommunicationConfig;

use super::communicator::{Communicator, ProcessGroup, TimelyCell};
use super::faults::StopCheck;
use super::link::Links;
use super::rendezvous::Rendezvous;
use super::tree::{Position, TreeLinks};
use crate::column::TextPool;
use crate::error::{Error, Result};
use crate::topology::{ProcessId, Topology};

pub struct Network {
    topology: Topology,
    pub own: ProcessId,
    /// This is `None` if the run has only one process.
    links: Option<Arc<Links>>,
}

impl Network {
    /// Connects workers that are all in this process.
    pub fn local(workers: usize) -> Self {
        Self { topology: Topology::even(workers, 1), own: ProcessId(0), links: None }
    }

    /// Connects process `own` to the other processes.
    pub fn over_links(topology: Topology, own: ProcessId, links: Arc<Links>) -> Self {
        Self { topology, own, links: (topology.processes > 1).then_some(links) }
    }

    /// Runs `work` on a new thread for each worker of this process, and returns at once. `work` must not panic. A
    /// worker that is waiting gives up once `check_stop` returns an error. Texts from other processes are put in `texts`.
    /// `memory_budget` is the number of bytes that the workers of this process may use together.
    pub fn spawn(
        self,
        check_stop: StopCheck,
        texts: Arc<TextPool>,
        memory_budget: u64,
        work: impl Fn(Communicator) + Send + Sync + 'static,
    ) -> Result<()> {
        let Self { topology, own, links } = self;
        let refused = |cause| Error::System(format!("cannot start a worker thread: {cause}; try fewer --workers"));
        let threads = topology.threads_per_process();
        let position = Position::of(own, topology.processes);
        let mut tree = links.as_ref().map(|links| TreeLinks::open(&position, links)).transpose().map_err(refused)?;
        let mut allocators = Vec::new();
        if links.is_none() {
            let config = if threads == 1 { CommunicationConfig::Thread } else { CommunicationConfig::Process(threads) };
            allocators = config.try_build().map_err(Error::Internal)?.0;
        }
        let is_oversubscribed = std::thread::available_parallelism().is_ok_and(|cores| threads > cores.get());
        let rendezvous = Rendezvous::new(threads);
        let memory_share = memory_budget / threads as u64;
        let group = Arc::new(ProcessGroup {
            topology,
            position,
            links,
            rendezvous,
            check_stop,
            texts,
            memory_share,
            is_oversubscribed,
        });
        let work = Arc::new(work);
        // A new timely worker waits to hear from each of the other threads in turn. Starting the first thread last means
        // that each thread is woken only once.
        for thread in (0..threads).rev() {
            let (group, work, allocator, tree) =
                (group.clone(), work.clone(), allocators.pop(), tree.take_if(|_| thread == 0));
            let run = move || {
                let timely = Rc::new(TimelyCell::new());
                if let Some(allocator) = allocator {
                    timely.get_or_init(|| group.timely_worker(allocator).into());
                }
                work(Communicator::new(topology.worker_on(own, thread), timely.clone(), tree, group));
                if topology.processes > 1 {
                    // The links stay open until the process exits, so that a link which closes always means a lost peer.
                    std::mem::forget(timely);
                } else if let Some(timely) = timely.get() {
                    let mut timely = timely.borrow_mut();
                    timely.installed_dataflows().into_iter().for_each(|dataflow| timely.drop_dataflow(dataflow));
                }
            };
            // Nothing joins the thread, so that the caller need not wait while the workers free their memory.
            std::thread::Builder::new().name(format!("timely:work-{thread}")).spawn(run).map_err(refused)?;
        }
        Ok(())
    }
}
