//! A *link* is a TCP connection to another process. It connects when it is first read or written, so a query pays only
//! for the links that it uses, and links that have threads of their own connect at the same time.
//!
//! Timely panics when a socket fails. A link instead reports the loss and parks the thread, and the driver ends the
//! process.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use socket2::{SockRef, TcpKeepalive};
use timely::communication::allocator::zero_copy::stream::Stream;

use crate::report::LinkReport;
use crate::topology::ProcessId;

/// Two processes have at most one link of each kind.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum LinkKind {
    /// The link is an edge of the [tree](super::tree).
    Tree,
    /// The link is part of the [mesh](super::mesh).
    Mesh,
}

pub trait Connector: Send + Sync {
    /// Returns a connection to `peer`, which makes the same call for this process sooner or later.
    fn connect(&self, peer: ProcessId, kind: LinkKind) -> io::Result<TcpStream>;

    fn report_loss(&self, peer: ProcessId, cause: &io::Error);
}

/// What the links of one process have in common.
pub struct Links {
    connector: Box<dyn Connector>,
    longest_silence: Duration,
    meters: Vec<LinkMeter>,
}

impl Links {
    /// A peer counts as lost once it has not answered for `longest_silence`.
    pub fn new(connector: impl Connector + 'static, processes: usize, longest_silence: Duration) -> Arc<Self> {
        let meters = (0..processes).map(|_| LinkMeter::default()).collect();
        Arc::new(Self { connector: Box::new(connector), longest_silence, meters })
    }

    /// Returns an entry for each process that has been sent anything.
    pub fn reports(&self) -> Vec<LinkReport> {
        let reports = ProcessId::first(self.meters.len()).map(|peer| self.meters[peer].report(peer));
        reports.filter(|report| report.bytes_sent > 0).collect()
    }

    pub(super) fn link(self: &Arc<Self>, peer: ProcessId, kind: LinkKind) -> Link {
        Link { links: self.clone(), peer, kind, stream: Arc::default() }
    }

    fn connect(&self, peer: ProcessId, kind: LinkKind) -> io::Result<TcpStream> {
        let stream = self.connector.connect(peer, kind)?;
        // A link may be idle for as long as a join takes, so the kernel checks the peer with TCP keepalives.
        let (socket, second) = (SockRef::from(&stream), Duration::from_secs(1));
        socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(second).with_interval(second))?;
        #[cfg(target_os = "linux")]
        socket.set_tcp_user_timeout(Some(self.longest_silence))?;
        stream.set_read_timeout(None)?;
        Ok(stream)
    }
}

/// Running totals of what has been written to one peer.
#[derive(Default)]
struct LinkMeter {
    bytes_sent: AtomicU64,
    blocked_nanoseconds: AtomicU64,
}

impl LinkMeter {
    fn report(&self, peer: ProcessId) -> LinkReport {
        let blocked = Duration::from_nanos(self.blocked_nanoseconds.load(Relaxed));
        LinkReport { peer, bytes_sent: self.bytes_sent.load(Relaxed), blocked_seconds: blocked.as_secs_f64() }
    }

    fn write(&self, stream: &TcpStream, bytes: &[u8]) -> io::Result<usize> {
        let socket = SockRef::from(stream);
        // Only a write that finds the socket's buffer full is timed.
        let count = match socket.send_with_flags(bytes, libc::MSG_NOSIGNAL | libc::MSG_DONTWAIT) {
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {
                let started = Instant::now();
                let written = socket.send_with_flags(bytes, libc::MSG_NOSIGNAL);
                self.blocked_nanoseconds.fetch_add(started.elapsed().as_nanos() as u64, Relaxed);
                written?
            }
            written => written?,
        };
        self.bytes_sent.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}

/// The clones of a link share its connection.
#[derive(Clone)]
pub struct Link {
    links: Arc<Links>,
    pub peer: ProcessId,
    kind: LinkKind,
    stream: Arc<OnceLock<TcpStream>>,
}

impl Link {
    fn transfer(&self, mut attempt: impl FnMut(&TcpStream) -> io::Result<usize>) -> usize {
        let stream = self.stream.get().unwrap_or_else(|| self.connect());
        loop {
            match attempt(stream) {
                Ok(0) => self.give_up(&io::ErrorKind::UnexpectedEof.into()),
                Ok(count) => return count,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => self.give_up(&cause),
            }
        }
    }

    fn connect(&self) -> &TcpStream {
        let connect = || self.links.connect(self.peer, self.kind).unwrap_or_else(|cause| self.give_up(&cause));
        let stream = self.stream.get_or_init(connect);
        // Timely's sending thread parks after a write, and is unparked only once for all that is queued meanwhile. The wait
        // for the connection may have parked too and used up that wake-up, so it is given back.
        std::thread::current().unpark();
        stream
    }

    fn give_up(&self, cause: &io::Error) -> ! {
        self.links.connector.report_loss(self.peer, cause);
        loop {
            std::thread::park();
        }
    }
}

impl Read for Link {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(self.transfer(|mut stream| stream.read(buffer)))
    }
}

impl Write for Link {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(self.transfer(|stream| self.links.meters[self.peer].write(stream, bytes)))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Link {
    fn try_clone(&self) -> io::Result<Self> {
        Ok(self.clone())
    }

    /// A link always blocks, which is all that timely asks for.
    fn set_nonblocking(&self, is_nonblocking: bool) -> io::Result<()> {
        if is_nonblocking { Err(io::ErrorKind::Unsupported.into()) } else { Ok(()) }
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        self.stream.get().map_or(Ok(()), |stream| stream.shutdown(how))
    }
}
