//! The driver's side of one attempt at a query: a control connection to a query process on every host.

use std::cell::{Cell, RefCell};
use std::io::{self, BufReader};
use std::net::{Shutdown, TcpStream};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use super::Cluster;
use super::handshake::{self, BUILD, random_bytes};
use super::pins::HostPins;
use super::protocol::{Assignment, Folder, HEARTBEAT, Hello, Reply, Request, SILENCE, cause_of, receive, send};
use super::sequence::Sequence;
use crate::error::{Error, Result};
use crate::exec::Progress;
use crate::physical::Task;
use crate::report::{ProcessReport, WorkerLog};
use crate::runtime::Event;
use crate::store::InputFile;
use crate::table::Table;
use crate::topology::ProcessId;

/// Replies that may wait for the driver. Beyond that it stops reading, and TCP holds the workers back.
const QUEUED_REPLIES: usize = 8;

type Replies = (ProcessId, io::Result<Reply>);

struct Control {
    /// The host says that it has this many cores.
    cores: usize,
    stream: TcpStream,
    /// Held while a request is written, so that a heartbeat cannot land inside it.
    writing: Mutex<()>,
}

impl Control {
    fn send(&self, request: &Request) -> io::Result<()> {
        let _writing = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        send(&self.stream, request)
    }
}

pub struct Driver {
    hosts: Vec<String>,
    controls: Vec<Arc<Control>>,
    replies: Receiver<Replies>,
    lost: Cell<Option<ProcessId>>,
    /// By process: the bytes of the files that it is the home of.
    pub(super) converted_bytes: RefCell<Vec<u64>>,
}

impl Driver {
    /// An error names the first host that did not answer, and gives its position.
    pub fn connect(cluster: &Cluster) -> Result<Self, (ProcessId, Error)> {
        let run = u64::from_le_bytes(random_bytes().map_err(|cause| (ProcessId(0), Error::System(cause.to_string())))?);
        let (inbox, replies) = sync_channel(QUEUED_REPLIES);
        let opened: Vec<io::Result<Arc<Control>>> = thread::scope(|scope| {
            let (inbox, secret) = (&inbox, &cluster.secret);
            let open = |(process, host)| {
                scope.spawn(move || open(host, secret, Hello { run, process, from: None }, inbox.clone()))
            };
            let opening: Vec<_> =
                ProcessId::first(cluster.hosts.len()).zip(cluster.hosts.iter().map(String::as_str)).map(open).collect();
            opening
                .into_iter()
                .map(|thread| thread.join().unwrap_or_else(|_| Err(io::Error::other("a panic"))))
                .collect()
        });
        let failure = ProcessId::first(opened.len()).zip(&opened).find_map(|(process, outcome)| {
            let cause = outcome.as_ref().err()?;
            let kind = if cause.kind() == io::ErrorKind::InvalidInput { Error::Query } else { Error::System };
            Some((process, kind(format!("cannot use host {}: {cause}", cluster.hosts[process]))))
        });
        let driver = Self {
            hosts: cluster.hosts.clone(),
            controls: opened.into_iter().flatten().collect(),
            replies,
            lost: None.into(),
            converted_bytes: vec![0; cluster.hosts.len()].into(),
        };
        failure.map_or(Ok(driver), Err)
    }

    pub fn processes(&self) -> usize {
        self.hosts.len()
    }

    /// The number of cores of each host.
    pub fn cores(&self) -> Vec<usize> {
        self.controls.iter().map(|control| control.cores).collect()
    }

    /// The host whose loss caused the last error, if that was the cause.
    pub fn lost(&self) -> Option<ProcessId> {
        self.lost.get()
    }

    fn lose(&self, process: ProcessId, cause: &str) -> Error {
        self.lost.set(Some(process));
        Error::System(format!("lost host {}: {cause}", self.hosts[process]))
    }

    pub(super) fn request(&self, process: ProcessId, request: &Request) -> Result<()> {
        self.controls[process].send(request).map_err(|cause| self.lose(process, &cause_of(&cause)))
    }

    /// Passes replies to `take` until it has returned true `count` times.
    pub(super) fn await_replies(
        &self,
        mut count: usize,
        mut take: impl FnMut(ProcessId, Reply) -> Result<bool>,
    ) -> Result<()> {
        while count > 0 {
            let (process, reply) = self.replies.recv().map_err(Error::internal)?;
            let at_host = |message: String| format!("{message} (on host {})", self.hosts[process]);
            count -= match reply.map_err(|cause| self.lose(process, &cause_of(&cause)))? {
                Reply::LinkLost { peer, cause } => {
                    return Err(self.lose(peer, &format!("{cause}, as seen from {}", self.hosts[process])));
                }
                Reply::Failed(Error::Input(message)) => return Err(Error::Input(at_host(message))),
                Reply::Failed(Error::System(message)) => return Err(Error::System(at_host(message))),
                Reply::Failed(error) => return Err(error),
                reply => usize::from(take(process, reply)?),
            };
        }
        Ok(())
    }

    pub fn run(
        &self,
        task: &Arc<Task>,
        folder: Option<&Folder>,
        host_pins: &mut HostPins,
        on_event: &mut dyn FnMut(Event) -> Result<()>,
    ) -> Result<(Vec<WorkerLog>, Vec<ProcessReport>)> {
        let fingerprints =
            task.tables.iter().flat_map(|table| table.files()).map(InputFile::fingerprint).collect::<Result<_>>()?;
        let request = Request::Run(Assignment {
            task: task.clone(),
            hosts: self.hosts.clone(),
            fingerprints,
            folder: folder.cloned(),
        });
        task.topology.all_processes().try_for_each(|process| self.request(process, &request))?;
        let (mut all_logs, mut processes, mut progress) =
            (Vec::new(), Vec::new(), vec![Progress::default(); self.hosts.len()]);
        let mut sequence = Sequence::default();
        self.await_replies(self.hosts.len(), |process, reply| match reply {
            Reply::Pinned(pins) => host_pins.check(&self.hosts[process], &pins, &task.tables).map(|()| false),
            Reply::Piece(piece) => {
                sequence.due(piece).into_iter().try_for_each(|piece| on_event(Event::Piece(piece))).map(|()| false)
            }
            Reply::Heartbeat(latest) => {
                progress[process] = latest;
                on_event(Event::Tick(Progress::sum(&progress))).map(|()| false)
            }
            Reply::Done { logs, report } => {
                all_logs.extend(logs);
                processes.push(*report);
                Ok(true)
            }
            _ => Ok(false),
        })?;
        // On a shared disk, a file may have changed after the driver pinned it and before a host did.
        task.tables.iter().try_for_each(Table::check_unchanged)?;
        // One at a time, since hosts that share a disk would rename the same folder.
        for process in task.topology.all_processes().filter(|_| folder.is_some()) {
            self.request(process, &Request::Publish)?;
            self.await_replies(1, |_, reply| Ok(matches!(reply, Reply::Published)))?;
        }
        processes.sort_by_key(|report| report.process);
        Ok((all_logs, processes))
    }
}

/// Connects, waits for the query process, and starts the threads that listen to it and keep it alive.
fn open(host: &str, secret: &str, hello: Hello, inbox: SyncSender<Replies>) -> io::Result<Arc<Control>> {
    let stream = handshake::connect(host, secret, BUILD)?;
    stream.set_read_timeout(Some(SILENCE))?;
    stream.set_write_timeout(Some(SILENCE))?;
    send(&stream, &hello)?;
    let ready = receive(&stream)
        .map_err(|cause| io::Error::other(format!("it could not start a query process: {}", cause_of(&cause))))?;
    let Reply::Ready { cores } = ready else { return Err(io::Error::other("its query process answered out of turn")) };
    let control = Arc::new(Control { cores, stream, writing: Mutex::default() });
    let (listening, beating) = (control.clone(), control.clone());
    thread::Builder::new().spawn(move || {
        let (mut stream, mut is_open) = (BufReader::new(&listening.stream), true);
        while is_open {
            let reply = receive(&mut stream);
            is_open = reply.is_ok() & inbox.send((hello.process, reply)).is_ok();
        }
    })?;
    thread::Builder::new().spawn(move || {
        while beating.send(&Request::Heartbeat).is_ok() {
            thread::sleep(HEARTBEAT);
        }
    })?;
    Ok(control)
}

impl Drop for Driver {
    fn drop(&mut self) {
        for control in &self.controls {
            // It fails only if the connection is closed already.
            let _ = control.stream.shutdown(Shutdown::Both);
        }
    }
}
