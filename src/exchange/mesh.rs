//! The *mesh* is timely's network: a link between every two processes, with two threads and some buffers at each end.
//!
//! Its cost to a host grows with the number of hosts. So it is opened only when a query first builds a dataflow, or
//! shuffles more rows than the [tree](super::tree) should carry.

use std::collections::VecDeque;
use std::io;
use std::ops::DerefMut;
use std::sync::Arc;

use memmap2::{MmapMut, MmapOptions};
use timely::bytes::arc::BytesMut;
use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::bytes_exchange::QueueEntry;
use timely::communication::allocator::zero_copy::bytes_slab::BytesRefill;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::allocator::zero_copy::spill::{SpillPolicy, SpillPolicyFn};
use timely::communication::{AllocatorBuilder, Hooks};

use super::link::{LinkKind, Links};
use crate::topology::{ProcessId, Topology};

/// A backlog is moved out of timely's buffers once it has this many bytes, or this many separate pieces.
const BACKLOG_BYTES: usize = 512 << 10;
const BACKLOG_ENTRIES: usize = 256;

/// Starts the threads of this process's links, and returns an allocator for each of its workers. The call does not wait
/// for the other processes.
pub fn open_mesh(topology: Topology, own: ProcessId, links: &Arc<Links>) -> io::Result<Vec<AllocatorBuilder>> {
    let threads = topology.threads_per_process();
    let refill = BytesRefill { logic: Arc::new(new_buffer), limit: Some(0) };
    let spill: SpillPolicyFn = Arc::new(|| (Box::new(Backlog::default()), Box::new(Unchanged)));
    let hooks = Hooks { refill, spill: Some(spill), ..Hooks::default() };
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

/// Moves the messages that wait in a queue, for a busy worker or a slow link, out of timely's buffers.
///
/// Timely frees a buffer that has been read only when it needs another. After a shuffle it would therefore keep as many
/// as were ever waiting, while the join needs the memory. A copy is freed as soon as it has been read.
#[derive(Default)]
struct Backlog {
    /// The address of the latest copy. The entries before that one are copies too.
    latest_copy: usize,
}

impl SpillPolicy for Backlog {
    fn apply(&mut self, queue: &mut VecDeque<QueueEntry>) {
        // The last entry is in the buffer that is still being filled.
        let entries = queue.iter().rev().skip(1).map_while(|entry| match entry {
            QueueEntry::Bytes(bytes) if bytes.as_ptr().addr() != self.latest_copy => Some(bytes),
            _ => None,
        });
        let waiting: Vec<_> = entries.collect();
        let (count, length) = (waiting.len(), waiting.iter().map(|bytes| bytes.len()).sum());
        if length < BACKLOG_BYTES && count < BACKLOG_ENTRIES {
            return;
        }
        let Ok(mut copy) = MmapOptions::new().len(length).populate().map_anon() else { return };
        let mut end = length;
        for bytes in waiting {
            copy[end - bytes.len()..end].copy_from_slice(bytes);
            end -= bytes.len();
        }
        self.latest_copy = copy.as_ptr().addr();
        let first = queue.len() - 1 - count;
        queue.drain(first + 1..first + count);
        queue[first] = QueueEntry::Bytes(BytesMut::from(copy).freeze());
    }
}

/// The policy of a queue's reader.
struct Unchanged;

impl SpillPolicy for Unchanged {
    fn apply(&mut self, _: &mut VecDeque<QueueEntry>) {}
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backlog_keeps_its_bytes_in_order_and_lets_go_of_the_buffer() {
        for (seed, longest) in [(0, 100), (1, 5000), (2, 900_000)] {
            let mut random = fastrand::Rng::with_seed(seed);
            let sent: Vec<u8> = (0..(1000 * longest).min(4 << 20)).map(|_| random.u8(..)).collect();
            let (mut buffer, mut queue, mut backlog) =
                (BytesMut::from(sent.clone()), VecDeque::new(), Backlog::default());
            let addresses = buffer.as_ptr_range();
            while !buffer.is_empty() {
                queue.push_back(QueueEntry::Bytes(buffer.extract_to(random.usize(1..longest).min(buffer.len()))));
                backlog.apply(&mut queue);
            }
            let (mut queued, mut in_buffer) = (Vec::new(), 0);
            for entry in &queue {
                let QueueEntry::Bytes(bytes) = entry else { panic!("nothing is paged") };
                queued.extend_from_slice(bytes);
                in_buffer += if addresses.contains(&bytes.as_ptr()) { bytes.len() } else { 0 };
            }
            assert!(queued == sent && in_buffer < sent.len() / 2, "seed {seed}: {in_buffer} bytes are in the buffer");
        }
    }
}
