//! The process that serves one query on one host. It ends as soon as the driver or its daemon does.

use std::io::{self, IoSliceMut};
use std::mem::MaybeUninit;
use std::net::TcpStream;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;

use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags};

use super::daemon::Setup;
use super::handshake::{self, BUILD};
use super::protocol::{Assignment, HEARTBEAT, Hello, LONG_SILENCE, Reply, Request, cause_of, receive, send};
use crate::error::{Error, Result};
use crate::exchange::{Link, LinkMeter, Network, OnLoss};
use crate::exec::Progress;
use crate::report::{LinkReport, ProcessReport};
use crate::runtime::{self, Event};
use crate::spill::{cpu_seconds, peak_memory};
use crate::store::{InputFile, pin_own_copies};
use crate::table::output::Parts;
use crate::table::{OnThreads, Surveyor, Table};
use crate::topology::ProcessId;

/// A query's tree is decoded and dropped by recursion.
const STACK_BYTES: usize = 64 << 20;

struct Child {
    setup: Setup,
    control: Mutex<TcpStream>,
    progress: Mutex<Progress>,
    parts: Mutex<Option<Parts>>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Returns only if it was not started by a daemon.
pub fn serve_query() -> io::Result<()> {
    let daemon = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    daemon.local_addr()?;
    let (setup, (_, control)): (Setup, _) = (receive(&daemon)?, take_socket(&daemon)?);
    // A local driver may be suspended and resumed; its death still closes the socket.
    control.set_read_timeout(setup.root.0.is_some().then_some(LONG_SILENCE))?;
    // The processes that a driver starts itself see its very files, and so keep to its pins.
    if setup.root.0.is_some() {
        pin_own_copies();
    }
    let (progress, parts) = Default::default();
    let child = Arc::new(Child { setup, control: control.try_clone()?.into(), progress, parts });
    let ((sockets, peers), (inbox, requests)) = (channel(), channel());
    child.until_it_ends(move |_| take_socket(&daemon).is_ok_and(|socket| sockets.send(socket).is_ok()))?;
    child.until_it_ends(move |_| {
        receive(&control).is_ok_and(|request| matches!(request, Request::Heartbeat) || inbox.send(request).is_ok())
    })?;
    child.until_it_ends(|child| {
        thread::sleep(HEARTBEAT);
        let progress = locked(&child.progress).clone();
        child.reply(&Reply::Heartbeat(progress)).is_ok()
    })?;
    let _ = child.reply(&Reply::Ready { cores: child.setup.cores });
    let surveyor = OnThreads(child.setup.cores);
    let admit = |file: &InputFile| child.setup.root.admit_input(file);
    // While these last, so do the conversions of their files.
    let mut detections = Vec::new();
    for request in requests {
        let reply = match request {
            Request::Heartbeat => continue,
            Request::Detect(tasks) => {
                let admitted = tasks.iter().try_for_each(|task| admit(&task.file));
                admitted.and_then(|()| surveyor.detect(&tasks)).map(Reply::Detected)
            }
            Request::Survey(tasks) => {
                let admitted = tasks.iter().try_for_each(|task| admit(task.file()));
                admitted.and_then(|()| surveyor.survey(&tasks)).map(Reply::Surveyed)
            }
            Request::Run(assignment) => child.run(&assignment, &peers),
            Request::Publish => locked(&child.parts).take().map_or(Ok(()), Parts::publish).map(|()| Reply::Published),
        };
        let reply = reply.unwrap_or_else(Reply::Failed);
        // If the driver is gone, the thread that reads from it ends the process.
        let _ = child.reply(&reply);
        if let Reply::Detected(texts) = reply {
            detections.push(texts);
        }
    }
    child.exit()
}

/// A socket that the daemon has authenticated, and who is at its other end.
fn take_socket(daemon: &UnixStream) -> io::Result<(u64, TcpStream)> {
    let (mut space, mut caller) = ([MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))], [0; 8]);
    let mut control = RecvAncillaryBuffer::new(&mut space);
    rustix::io::retry_on_intr(|| {
        rustix::net::recvmsg(daemon, &mut [IoSliceMut::new(&mut caller)], &mut control, RecvFlags::empty())
    })?;
    let descriptor = control.drain().find_map(|message| {
        if let RecvAncillaryMessage::ScmRights(mut rights) = message { rights.next() } else { None }
    });
    Ok((u64::from_le_bytes(caller), descriptor.ok_or(io::ErrorKind::UnexpectedEof)?.into()))
}

impl Child {
    /// Repeats `step` on a thread of its own, and ends the process when it returns false.
    fn until_it_ends(self: &Arc<Self>, step: impl Fn(&Self) -> bool + Send + 'static) -> io::Result<()> {
        let child = self.clone();
        let repeat = move || {
            while step(&child) {}
            child.exit()
        };
        thread::Builder::new().stack_size(STACK_BYTES).spawn(repeat).map(drop)
    }

    fn exit(&self) -> ! {
        let mut parts = locked(&self.parts);
        *parts = None;
        std::process::exit(0)
    }

    fn reply(&self, reply: &Reply) -> Result<()> {
        send(&*locked(&self.control), reply).map_err(|_| Error::Cancelled)
    }

    fn run(self: &Arc<Self>, assignment: &Assignment, peers: &Receiver<(u64, TcpStream)>) -> Result<Reply> {
        let (Assignment { task, fingerprints, folder, .. }, root) = (assignment, &self.setup.root);
        let files: Vec<&InputFile> = task.tables.iter().flat_map(Table::files).collect();
        files.iter().try_for_each(|file| root.admit_input(file))?;
        self.reply(&Reply::Pinned(files.iter().map(|file| file.pin()).collect::<Result<_>>()?))?;
        for (file, &expected) in files.iter().zip(fingerprints) {
            if file.fingerprint()? != expected {
                return Err(file.unlike_drivers());
            }
        }
        root.admit_temp_dir(task.memory.temp_dir.as_deref())?;
        if let Some((folder, format)) = folder.as_ref().zip(task.format) {
            root.admit(&folder.0)?;
            // The process must not end while a file is being made that nothing would remove.
            let mut parts = locked(&self.parts);
            *parts = Some(Parts::new(&folder.0, format, task.plan.names(), self.setup.hello.run)?);
        }
        let meters: Vec<Arc<LinkMeter>> = assignment.hosts.iter().map(|_| Arc::default()).collect();
        let network = match self.connect(assignment, peers, &meters) {
            Ok(network) => network,
            Err((peer, cause)) => return Ok(Reply::LinkLost { peer, cause: cause_of(&cause) }),
        };
        let logs = runtime::run(task, network, &mut |event| match event {
            Event::Piece(piece) if folder.is_some() => {
                locked(&self.parts).as_mut().map_or(Ok(()), |parts| parts.push(piece.worker, piece.bytes))
            }
            Event::Piece(piece) => self.reply(&Reply::Piece(piece)),
            Event::Tick(progress) => {
                *locked(&self.progress) = progress;
                Ok(())
            }
        })?;
        task.tables.iter().try_for_each(Table::check_unchanged)?;
        locked(&self.parts).as_mut().map_or(Ok(()), Parts::gather)?;
        let own = self.setup.hello.process;
        let links = task.topology.all_processes().map(|peer| meters[peer].report(peer));
        let links: Vec<LinkReport> = links.filter(|link| link.bytes_sent > 0).collect();
        let report = ProcessReport {
            process: own,
            host: assignment.hosts[own].clone(),
            workers: task.topology.share_of(own),
            cpu_seconds: cpu_seconds(),
            bytes_sent: links.iter().map(|link| link.bytes_sent).sum(),
            links,
            peak_memory_bytes: peak_memory(),
            ..ProcessReport::default()
        };
        Ok(Reply::Done { logs, report: report.into() })
    }

    /// Calls the processes before this one, and waits for those after it to call. An error names the peer at fault.
    fn connect(
        self: &Arc<Self>,
        assignment: &Assignment,
        peers: &Receiver<(u64, TcpStream)>,
        meters: &[Arc<LinkMeter>],
    ) -> Result<Network, (ProcessId, io::Error)> {
        let (Hello { run, process: own, .. }, child) = (self.setup.hello, self.clone());
        let on_loss: OnLoss =
            Arc::new(move |peer, cause| drop(child.reply(&Reply::LinkLost { peer, cause: cause_of(cause) })));
        let link = |peer: ProcessId, stream: io::Result<TcpStream>| {
            stream
                .and_then(|stream| Link::new(stream, peer, LONG_SILENCE, meters[peer.0].clone(), on_loss.clone()))
                .map_err(|cause| (peer, cause))
        };
        let mut links: Vec<Option<Link>> = vec![None; assignment.hosts.len()];
        for (peer, host) in ProcessId::first(own.0).zip(&assignment.hosts) {
            let hello = Hello { run, process: peer, from: Some(own) };
            links[peer] = Some(link(
                peer,
                handshake::connect(host, &self.setup.secret, BUILD)
                    .and_then(|stream| send(&stream, &hello).map(|()| stream)),
            )?);
        }
        while let Some(missing) = (own.0 + 1..links.len()).map(ProcessId).find(|&peer| links[peer].is_none()) {
            let (peer, stream) =
                peers.recv_timeout(LONG_SILENCE).map_err(|_| (missing, io::ErrorKind::TimedOut.into()))?;
            let peer = ProcessId(peer as usize);
            links[peer] = Some(link(peer, Ok(stream))?);
        }
        Network::over_links(assignment.task.topology, own, links).map_err(|cause| (own, cause))
    }
}
