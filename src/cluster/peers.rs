//! Connects a query process to the query processes of the other hosts.
//!
//! Of two processes, one calls the other's daemon, which hands the socket to its query process. The other end waits
//! without a deadline, since the caller may reach that point of the query much later. It cannot wait in vain: a caller
//! that fails reports its peer as lost, and the driver notices a caller that has died.

use std::collections::HashMap;
use std::io;
use std::net::TcpStream;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, PoisonError};

use super::handshake::{self, BUILD};
use super::protocol::{Caller, Hello, send};
use crate::exchange::{Connector, LinkKind};
use crate::topology::ProcessId;

/// The receiver is `None` once a link has begun to wait on it.
type Handover = (Sender<TcpStream>, Option<Receiver<TcpStream>>);

/// The calls from other processes. A call may arrive before or after its link asks for it.
#[derive(Default)]
pub struct Calls(Mutex<HashMap<Caller, Handover>>);

impl Calls {
    fn with_handover<T>(&self, caller: Caller, act: impl FnOnce(&mut Handover) -> T) -> T {
        let mut handovers = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        act(handovers.entry(caller).or_insert_with(|| {
            let (sender, receiver) = channel();
            (sender, Some(receiver))
        }))
    }

    pub fn deliver(&self, caller: Caller, stream: TcpStream) {
        // A second call for the same link finds no receiver, and is closed.
        self.with_handover(caller, |(sender, _)| drop(sender.send(stream)));
    }

    fn wait_for(&self, caller: Caller) -> io::Result<TcpStream> {
        let receiver = self.with_handover(caller, |(_, receiver)| receiver.take());
        receiver.and_then(|receiver| receiver.recv().ok()).ok_or_else(|| io::Error::other("a link was opened twice"))
    }
}

/// This function is told which process has been lost, and why.
pub type OnLoss = Box<dyn Fn(ProcessId, &io::Error) + Send + Sync>;

pub struct Peers {
    pub run: u64,
    pub own: ProcessId,
    pub hosts: Vec<String>,
    pub secret: String,
    pub calls: Arc<Calls>,
    pub on_loss: OnLoss,
}

/// Each process calls half of the others, so that no daemon has to answer them all.
fn is_caller(own: ProcessId, peer: ProcessId) -> bool {
    (own > peer) != (own.0 + peer.0).is_multiple_of(2)
}

impl Connector for Peers {
    fn connect(&self, peer: ProcessId, kind: LinkKind) -> io::Result<TcpStream> {
        if !is_caller(self.own, peer) {
            return self.calls.wait_for(Caller::Peer(peer, kind));
        }
        let stream = handshake::connect(&self.hosts[peer], &self.secret, BUILD)?;
        send(&stream, &Hello { run: self.run, process: peer, from: Caller::Peer(self.own, kind) })?;
        Ok(stream)
    }

    fn report_loss(&self, peer: ProcessId, cause: &io::Error) {
        (self.on_loss)(peer, cause);
    }
}
