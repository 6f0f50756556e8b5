//! A *link* is a TCP connection to another process, which timely's network threads read and write.
//!
//! Timely panics when a socket fails. A link instead reports the loss and parks the thread, and the driver ends the
//! process.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use socket2::{SockRef, TcpKeepalive};
use timely::communication::allocator::zero_copy::stream::Stream;

use crate::report::LinkReport;
use crate::topology::ProcessId;

/// A link calls this function when its connection fails, with the process that has been lost and the cause.
pub type OnLoss = Arc<dyn Fn(ProcessId, &io::Error) + Send + Sync>;

/// Running totals of what has been written to one peer.
#[derive(Default)]
pub struct LinkMeter {
    bytes_sent: AtomicU64,
    blocked_nanoseconds: AtomicU64,
}

impl LinkMeter {
    pub fn report(&self, peer: ProcessId) -> LinkReport {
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

#[derive(Clone)]
pub struct Link {
    stream: Arc<TcpStream>,
    peer: ProcessId,
    meter: Arc<LinkMeter>,
    on_loss: OnLoss,
}

impl Link {
    /// Creates a link to `peer`, which counts as lost once it has not answered for `longest_silence`. A link may be
    /// idle for as long as a join takes, so the kernel checks the peer with TCP keepalives.
    pub fn new(
        stream: TcpStream,
        peer: ProcessId,
        longest_silence: Duration,
        meter: Arc<LinkMeter>,
        on_loss: OnLoss,
    ) -> io::Result<Self> {
        let (socket, second) = (SockRef::from(&stream), Duration::from_secs(1));
        socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(second).with_interval(second))?;
        #[cfg(target_os = "linux")]
        socket.set_tcp_user_timeout(Some(longest_silence))?;
        stream.set_read_timeout(None)?;
        Ok(Self { stream: stream.into(), peer, meter, on_loss })
    }

    fn transfer(&self, mut attempt: impl FnMut(&TcpStream) -> io::Result<usize>) -> usize {
        let failure = loop {
            match attempt(&self.stream) {
                Ok(0) => break io::ErrorKind::UnexpectedEof.into(),
                Ok(count) => return count,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => break cause,
            }
        };
        (self.on_loss)(self.peer, &failure);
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
        Ok(self.transfer(|stream| self.meter.write(stream, bytes)))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Link {
    fn try_clone(&self) -> io::Result<Self> {
        Ok(self.clone())
    }

    fn set_nonblocking(&self, is_nonblocking: bool) -> io::Result<()> {
        self.stream.set_nonblocking(is_nonblocking)
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        self.stream.shutdown(how)
    }
}
