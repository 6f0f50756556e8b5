//! The *tree* of the processes, along which the collectives travel. The coordinator's process is its root.
//!
//! A process has links only to its parent and its children, so the tree costs each host the same however many there
//! are. Processes are numbered in preorder: a subtree is a range of consecutive processes, and its root is the first.
//! With ten processes, the subtrees below process 0 are 1..3, 3..5, 5..7 and 7..10.

use std::io::{self, BufReader, Read, Write};
use std::ops::Range;
use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, OnceLock};
use std::thread::{self, Thread};

use super::history::Stamp;
use super::link::{Link, LinkKind, Links};
use crate::topology::ProcessId;

/// A process has up to this many children. Each level of the tree costs a round trip, and each child costs a merge.
const CHILDREN: usize = 4;
/// This length marks a frame that has no value.
const NO_VALUE: u64 = u64::MAX;

/// The numbers of the processes in a subtree.
pub type Subtree = Range<usize>;

/// Where a process is in the tree.
pub struct Position {
    pub parent: Option<ProcessId>,
    pub subtrees: Vec<Subtree>,
}

impl Position {
    pub fn of(process: ProcessId, processes: usize) -> Self {
        let mut root = ProcessId(0);
        let mut position = Self { parent: None, subtrees: subtrees_below(&(0..processes)) };
        while let Some(subtree) = position.subtrees.iter().find(|subtree| subtree.contains(&process.0)).cloned() {
            position = Self { parent: Some(root), subtrees: subtrees_below(&subtree) };
            root = ProcessId(subtree.start);
        }
        position
    }

    pub fn children(&self) -> impl Iterator<Item = ProcessId> {
        self.subtrees.iter().map(|subtree| ProcessId(subtree.start))
    }
}

fn subtrees_below(tree: &Subtree) -> Vec<Subtree> {
    let descendants = tree.len() - 1;
    let count = descendants.min(CHILDREN);
    let start = |child: usize| tree.start + 1 + child * descendants / count;
    (0..count).map(|child| start(child)..start(child + 1)).collect()
}

/// A message from a neighbour in the tree.
pub struct Frame {
    pub sender: ProcessId,
    pub stamp: Stamp,
    /// This is `None` if the sender only says which collective it is waiting in.
    pub value: Option<Vec<u8>>,
}

/// One process's links in the tree, which its leader uses. Each link has a thread that reads it, so a write never
/// waits for the other leader.
pub struct TreeLinks {
    neighbours: Vec<Link>,
    frames: Receiver<Frame>,
    leader: Arc<OnceLock<Thread>>,
}

impl TreeLinks {
    pub fn open(position: &Position, links: &Arc<Links>) -> io::Result<Self> {
        let peers = position.parent.into_iter().chain(position.children());
        let neighbours: Vec<Link> = peers.map(|peer| links.link(peer, LinkKind::Tree)).collect();
        let (inbox, frames) = channel();
        let leader = Arc::new(OnceLock::new());
        for link in &neighbours {
            let (mut reader, inbox, leader) = (BufReader::new(link.clone()), inbox.clone(), leader.clone());
            thread::Builder::new().spawn(move || {
                while read_frame(&mut reader).is_ok_and(|frame| inbox.send(frame).is_ok()) {
                    if let Some(leader) = leader.get() {
                        Thread::unpark(leader);
                    }
                }
            })?;
        }
        Ok(Self { neighbours, frames, leader })
    }

    /// From now on, each frame that arrives unparks the calling thread.
    pub fn wake_this_thread(&self) {
        self.leader.get_or_init(thread::current);
    }

    /// Sends a frame to each neighbour that `is_receiver` accepts.
    pub fn send(&mut self, is_receiver: impl Fn(ProcessId) -> bool, stamp: Stamp, value: Option<&[u8]>) {
        let length = value.map_or(NO_VALUE, |value| value.len() as u64);
        let header = [stamp.number as u64, stamp.digest, length].map(u64::to_le_bytes);
        let frame = [header.as_flattened(), value.unwrap_or_default()].concat();
        for link in self.neighbours.iter_mut().filter(|link| is_receiver(link.peer)) {
            link.write_all(&frame).unwrap_or_else(|_| unreachable!("a link reports its own failure"));
        }
    }

    pub fn pop(&self) -> Option<Frame> {
        self.frames.try_recv().ok()
    }
}

fn read_frame(reader: &mut BufReader<Link>) -> io::Result<Frame> {
    let mut header = [[0; 8]; 3];
    reader.read_exact(header.as_flattened_mut())?;
    let [number, digest, length] = header.map(u64::from_le_bytes);
    let mut value = None;
    if length != NO_VALUE {
        reader.take(length).read_to_end(value.insert(Vec::new()))?;
    }
    Ok(Frame { sender: reader.get_ref().peer, stamp: Stamp { number: number as usize, digest }, value })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Lists the subtree of `process` in preorder, and returns its height.
    fn walk(process: ProcessId, processes: usize, visited: &mut Vec<usize>) -> u32 {
        visited.push(process.0);
        let mut height = 0;
        for child in Position::of(process, processes).children() {
            assert_eq!(Position::of(child, processes).parent, Some(process));
            height = height.max(1 + walk(child, processes, visited));
        }
        height
    }

    #[test]
    fn the_tree_is_shallow_and_numbered_in_preorder() {
        for processes in 1..100 {
            let mut visited = Vec::new();
            let height = walk(ProcessId(0), processes, &mut visited);
            assert_eq!(visited, Vec::from_iter(0..processes));
            assert!(height <= processes.ilog(CHILDREN) + 1, "{processes} processes, height {height}");
        }
    }
}
