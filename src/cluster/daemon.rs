//! The `worker` daemon: authenticates connections, starts a process for each query, and passes that its sockets.

use std::collections::HashMap;
use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags};
use serde::{Deserialize, Serialize};

use super::Cluster;
use super::handshake::{self, BUILD, PATIENCE, random_bytes};
use super::program::own_program;
use super::protocol::{Caller, Hello, receive, send};
use super::sandbox::DataRoot;
use crate::error::{Error, Result};
use crate::topology::ProcessId;

/// The hidden subcommand that a query process is started with.
pub const CHILD_COMMAND: &str = "serve-query";
/// Connections that have not yet proved the secret. More are closed at once.
const MAX_STRANGERS: usize = 256;
/// A socket is passed on with this many bytes, which hold its encoded [`Caller`].
pub const CALLER_BYTES: usize = 16;

/// What a query process is told first, over the Unix socket that is its standard input.
#[derive(Serialize, Deserialize)]
pub struct Setup {
    pub hello: Hello,
    pub secret: String,
    pub root: DataRoot,
    pub cores: usize,
}

/// The cores that this process may use, within its affinity mask and its control group's quota.
pub fn machine_cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub struct Daemon {
    listener: TcpListener,
    secret: String,
    root: DataRoot,
    /// Drivers give this host a share of their workers in proportion to this number.
    cores: usize,
    /// The socket to each running query process, by run and process number.
    queries: Mutex<HashMap<(u64, ProcessId), UnixStream>>,
    strangers: AtomicUsize,
    is_closing: AtomicBool,
}

impl Daemon {
    pub fn bind(address: &str, secret: &str, data_root: Option<&Path>, cores: usize) -> Result<Arc<Self>> {
        let is_folder =
            |root: std::path::PathBuf| if root.is_dir() { Ok(root) } else { Err(io::ErrorKind::NotADirectory.into()) };
        let root = data_root
            .map(|root| root.canonicalize().and_then(is_folder).map_err(|cause| Error::in_file(root, cause)))
            .transpose()?;
        let listener = TcpListener::bind(address).map_err(|cause| {
            let kind = if cause.kind() == io::ErrorKind::InvalidInput { Error::Query } else { Error::System };
            kind(format!("cannot listen on {address}: {cause}"))
        })?;
        Ok(Arc::new(Self {
            listener,
            secret: secret.into(),
            root: DataRoot(root),
            cores,
            queries: Mutex::default(),
            strangers: 0.into(),
            is_closing: false.into(),
        }))
    }

    pub fn address(&self) -> Result<SocketAddr> {
        self.listener.local_addr().map_err(|cause| Error::System(cause.to_string()))
    }

    pub fn serve(self: Arc<Self>, log: fn(String)) {
        while !self.is_closing.load(Relaxed) {
            let Ok((stream, caller)) = self.listener.accept() else {
                // Out of descriptors, most likely; some will come free.
                std::thread::sleep(Duration::from_millis(50));
                continue;
            };
            let daemon = self.clone();
            let handle = move || daemon.handle(stream).unwrap_or_else(|cause| log(format!("{caller}: {cause}")));
            if self.strangers.fetch_add(1, Relaxed) >= MAX_STRANGERS
                || std::thread::Builder::new().spawn(handle).is_err()
            {
                self.strangers.fetch_sub(1, Relaxed);
            }
        }
    }

    fn handle(&self, stream: TcpStream) -> io::Result<()> {
        let proved = handshake::accept(&stream, &self.secret, BUILD);
        self.strangers.fetch_sub(1, Relaxed);
        proved.map_err(|cause| io::Error::other(format!("refused: {cause}")))?;
        stream.set_read_timeout(Some(PATIENCE))?;
        let hello: Hello = receive(&stream)?;
        let (queries, key) =
            (|| self.queries.lock().unwrap_or_else(PoisonError::into_inner), (hello.run, hello.process));
        if hello.from != Caller::Driver {
            let socket = queries().get(&key).ok_or_else(|| io::Error::other("its query has ended"))?.try_clone()?;
            return pass(&socket, hello.from, stream);
        }
        let (socket, child_end) = UnixStream::pair()?;
        let mut child = self.command()?.stdin(OwnedFd::from(child_end)).spawn()?;
        let serve = || {
            send(&socket, &Setup { hello, secret: self.secret.clone(), root: self.root.clone(), cores: self.cores })?;
            queries().insert(key, socket.try_clone()?);
            Ok(())
        };
        let served =
            serve().and_then(|()| pass(&socket, Caller::Driver, stream)).or_else(|cause| child.kill().and(Err(cause)));
        let status = child.wait();
        queries().remove(&key);
        served.and(status).and_then(|status| {
            if status.success() { Ok(()) } else { Err(io::Error::other(format!("its query ended with {status}"))) }
        })
    }

    fn command(&self) -> io::Result<Command> {
        let mut command = own_program()?;
        // In a group of its own it outlives a Ctrl-C just long enough to tidy up.
        command.arg(CHILD_COMMAND).process_group(0).stdout(Stdio::null()).stderr(Stdio::null());
        command.envs(self.root.0.iter().map(|root| ("TMPDIR", root)));
        Ok(command)
    }
}

/// Sends the socket itself, and who is at its other end.
fn pass(child: &UnixStream, caller: Caller, stream: TcpStream) -> io::Result<()> {
    let mut encoded = [0; CALLER_BYTES];
    bincode::serialize_into(&mut encoded[..], &caller).map_err(io::Error::other)?;
    let (mut space, descriptors) = ([MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))], [stream.as_fd()]);
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&descriptors));
    rustix::net::sendmsg(child, &[IoSlice::new(&encoded)], &mut control, SendFlags::empty())?;
    Ok(())
}

/// Daemons inside this process, on loopback and with a secret of their own, for `--processes`.
pub struct LocalHosts {
    daemons: Vec<Arc<Daemon>>,
    pub cluster: Cluster,
}

impl LocalHosts {
    pub fn start(processes: usize) -> Result<Self> {
        let fault = |cause: io::Error| Error::System(format!("cannot start the local processes: {cause}"));
        let secret = format!("{:032x}", u128::from_le_bytes(random_bytes().map_err(fault)?));
        let cores = machine_cores();
        let daemons =
            (0..processes).map(|_| Daemon::bind("127.0.0.1:0", &secret, None, cores)).collect::<Result<Vec<_>>>()?;
        let hosts = daemons.iter().map(|daemon| Ok(daemon.address()?.to_string())).collect::<Result<Vec<_>>>()?;
        for daemon in daemons.clone() {
            std::thread::Builder::new().spawn(move || daemon.serve(drop)).map_err(fault)?;
        }
        Ok(Self { daemons, cluster: Cluster::new(hosts, secret) })
    }
}

impl Drop for LocalHosts {
    fn drop(&mut self) {
        for (daemon, host) in self.daemons.iter().zip(&self.cluster.hosts) {
            daemon.is_closing.store(true, Relaxed);
            // A last connection wakes it from `accept`.
            let _ = TcpStream::connect(host);
        }
    }
}
