//! The process that serves one query on one host. It ends as soon as the driver or its daemon does.

use std::collections::HashMap;
use std::io::{self, IoSliceMut};
use std::mem::MaybeUninit;
use std::net::TcpStream;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;

use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags};

use super::daemon::{CALLER_BYTES, Setup};
use super::peers::{Calls, Peers};
use super::protocol::{Assignment, Caller, HEARTBEAT, Hello, LONG_SILENCE, Reply, Request, cause_of, receive, send};
use crate::error::{Error, Result};
use crate::exchange::{Links, Network};
use crate::exec::Progress;
use crate::report::ProcessReport;
use crate::runtime::{self, Answerer, Event};
use crate::spill::{cpu_seconds, peak_memory};
use crate::store::{InputFile, pin_own_copies};
use crate::table::output::Parts;
use crate::table::{OnThreads, Surveyor, Table};

/// A query's tree is decoded and dropped by recursion.
const STACK_BYTES: usize = 64 << 20;

struct Child {
    setup: Setup,
    control: Mutex<TcpStream>,
    progress: Mutex<Progress>,
    parts: Mutex<Option<Parts>>,
    calls: Arc<Calls>,
    /// The questions that the driver has yet to answer, by number.
    unanswered: Mutex<HashMap<u64, Answerer>>,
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
    let (progress, parts, calls, unanswered) = Default::default();
    let child = Arc::new(Child { setup, control: control.try_clone()?.into(), progress, parts, calls, unanswered });
    let (inbox, requests) = channel();
    child.until_it_ends(move |child| {
        take_socket(&daemon).map(|(caller, stream)| child.calls.deliver(caller, stream)).is_ok()
    })?;
    child.until_it_ends(move |child| match receive(&control) {
        Ok(Request::Heartbeat) => true,
        Ok(Request::Answer(number, answer)) => {
            locked(&child.unanswered).remove(&number).map(|answerer| answerer(answer)).is_some()
        }
        Ok(request) => inbox.send(request).is_ok(),
        Err(_) => false,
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
            Request::Heartbeat | Request::Answer(..) => continue,
            Request::Detect(tasks) => {
                let admitted = tasks.iter().try_for_each(|task| admit(&task.file));
                admitted.and_then(|()| surveyor.detect(&tasks)).map(Reply::Detected)
            }
            Request::Survey(tasks) => {
                let admitted = tasks.iter().try_for_each(|task| admit(task.file()));
                admitted.and_then(|()| surveyor.survey(&tasks)).map(Reply::Surveyed)
            }
            Request::Run(assignment) => child.run(&assignment),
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
fn take_socket(daemon: &UnixStream) -> io::Result<(Caller, TcpStream)> {
    let (mut space, mut caller) = ([MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))], [0; CALLER_BYTES]);
    let mut control = RecvAncillaryBuffer::new(&mut space);
    rustix::io::retry_on_intr(|| {
        rustix::net::recvmsg(daemon, &mut [IoSliceMut::new(&mut caller)], &mut control, RecvFlags::empty())
    })?;
    let descriptor = control.drain().find_map(|message| {
        if let RecvAncillaryMessage::ScmRights(mut rights) = message { rights.next() } else { None }
    });
    let stream = descriptor.ok_or(io::ErrorKind::UnexpectedEof)?.into();
    Ok((bincode::deserialize(&caller).map_err(io::Error::other)?, stream))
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

    fn run(self: &Arc<Self>, assignment: &Assignment) -> Result<Reply> {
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
        let (own, links) = (self.setup.hello.process, self.links(&assignment.hosts));
        let network = Network::over_links(task.topology, own, links.clone());
        let mut asked = 0;
        let logs = runtime::run(task, network, &mut |event| match event {
            Event::Piece(piece) if folder.is_some() => {
                locked(&self.parts).as_mut().map_or(Ok(()), |parts| parts.push(piece.worker, piece.bytes))
            }
            Event::Piece(piece) => self.reply(&Reply::Piece(piece)),
            Event::Question(question, answerer) => {
                asked += 1;
                locked(&self.unanswered).insert(asked, answerer);
                self.reply(&Reply::Question(asked, question))
            }
            Event::Tick(progress) => {
                *locked(&self.progress) = progress;
                Ok(())
            }
        })?;
        task.tables.iter().try_for_each(Table::check_unchanged)?;
        locked(&self.parts).as_mut().map_or(Ok(()), Parts::gather)?;
        let links = links.reports();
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

    fn links(self: &Arc<Self>, hosts: &[String]) -> Arc<Links> {
        let (Hello { run, process: own, .. }, child) = (self.setup.hello, self.clone());
        let peers = Peers {
            run,
            own,
            hosts: hosts.to_vec(),
            secret: self.setup.secret.clone(),
            calls: self.calls.clone(),
            on_loss: Box::new(move |peer, cause| drop(child.reply(&Reply::LinkLost { peer, cause: cause_of(cause) }))),
        };
        Links::new(peers, hosts.len(), LONG_SILENCE)
    }
}
