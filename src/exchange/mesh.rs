//! The *mesh* is timely's network: a link between every two processes, with two threads and some buffers at each end.
//!
//! Its cost to a host grows with the number of hosts. So it is opened only when a query first builds a dataflow, or
//! shuffles more rows than the [tree](super::tree) should carry.

use std::io;
use std::ops::DerefMut;
use std::sync::Arc;

use memmap2::MmapMut;
use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::bytes_slab::BytesRefill;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::{AllocatorBuilder, Hooks};

use super::link::{LinkKind, Links};
use crate::topology::{ProcessId, Topology};

/// Starts the threads of this process's links, and returns an allocator for each of its workers. The call does not wait
/// for the other processes.
pub fn open_mesh(topology: Topology, own: ProcessId, links: &Arc<Links>) -> io::Result<Vec<AllocatorBuilder>> {
    let threads = topology.threads_per_process();
    let refill = BytesRefill { logic: Arc::new(new_buffer), limit: Some(0) };
    let hooks = Hooks { refill, ..Hooks::default() };
    let local = ProcessBuilder::new_typed_vector(threads, hooks.refill.clone(), None);
    let sockets = topology.all_processes().map(|peer| (peer != own).then(|| links.link(peer, LinkKind::Mesh)));
    let (builders, link_threads) = initialize_networking_from_sockets(local, sockets.collect(), own.0, threads, hooks)?;
    // The links' threads run until the process exits.
    std::mem::forget(link_threads);
    Ok(builders.into_iter().map(AllocatorBuilder::Tcp).collect())
}

/// Timely asks for at least 1 MiB for each link and worker. A mapping of its own takes memory only as far as it is
/// filled, whereas the heap would clear all of it.
fn new_buffer(bytes: usize) -> Box<dyn DerefMut<Target = [u8]> + Send> {
    match MmapMut::map_anon(bytes) {
        Ok(mapping) => Box::new(mapping),
        Err(_) => Box::new(vec![0; bytes]),
    }
}
