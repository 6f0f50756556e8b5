//! The driver's side of one attempt at a query: a control connection to a query process on every host.

use std::cell::{Cell, RefCell};
use std::io::{self, BufReader, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, SyncSender, channel, sync_channel};
use std::thread;

use super::Cluster;
use super::handshake::{self, BUILD, random_bytes};
use super::pins::HostPins;
use super::protocol::{
    Assignment, Caller, Folder, HEARTBEAT, Hello, Reply, Request, SILENCE, cause_of, frame, receive, send,
};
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

/// An encoded request, which several hosts may share.
type Frame = Arc<Vec<u8>>;

struct Control {
    /// The host says that it has this many cores.
    cores: usize,
    stream: Arc<TcpStream>,
    /// A thread for each host writes its requests, so that a slow host delays no other. If a write fails, that thread
    /// says so among the replies.
    outbox: Sender<Frame>,
}

fn encode(request: &Request) -> Result<Frame> {
    frame(request).map(Arc::new).map_err(|cause| Error::System(format!("cannot send the query to the hosts: {cause}")))
}

fn post(outbox: &Sender<Frame>, frame: Frame) {
    // Sending fails only after the thread has reported the host as lost.
    let _ = outbox.send(frame);
}

pub struct Driver {
    hosts: Vec<String>,
    controls: Vec<Control>,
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
        let opened: Vec<io::Result<Control>> = thread::scope(|scope| {
            let (inbox, secret) = (&inbox, &cluster.secret);
            let open = |(process, host)| {
                scope.spawn(move || open(host, secret, Hello { run, process, from: Caller::Driver }, inbox.clone()))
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
        post(&self.controls[process].outbox, encode(request)?);
        Ok(())
    }

    fn request_of_all(&self, request: &Request) -> Result<()> {
        let frame = encode(request)?;
        self.controls.iter().for_each(|control| post(&control.outbox, frame.clone()));
        Ok(())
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
        self.request_of_all(&request)?;
        let (mut all_logs, mut processes, mut progress) =
            (Vec::new(), Vec::new(), vec![Progress::default(); self.hosts.len()]);
        self.await_replies(self.hosts.len(), |process, reply| match reply {
            Reply::Pinned(pins) => host_pins.check(&self.hosts[process], &pins, &task.tables).map(|()| false),
            Reply::Piece(piece) => on_event(Event::Piece(piece)).map(|()| false),
            Reply::Question(number, question) => {
                let outbox = self.controls[process].outbox.clone();
                let answerer = move |answer| {
                    let frame = encode(&Request::Answer(number, answer));
                    post(&outbox, frame.unwrap_or_else(|_| unreachable!("an answer has only numbers")));
                };
                on_event(Event::Question(question, Box::new(answerer))).map(|()| false)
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
        if folder.is_some() {
            self.request_of_all(&Request::Publish)?;
            self.await_replies(self.hosts.len(), |_, reply| Ok(matches!(reply, Reply::Published)))?;
        }
        processes.sort_by_key(|report| report.process);
        Ok((all_logs, processes))
    }
}

/// Connects, waits for the query process, and starts the threads that listen and write to it.
fn open(host: &str, secret: &str, hello: Hello, inbox: SyncSender<Replies>) -> io::Result<Control> {
    let stream = handshake::connect(host, secret, BUILD)?;
    stream.set_read_timeout(Some(SILENCE))?;
    stream.set_write_timeout(Some(SILENCE))?;
    send(&stream, &hello)?;
    let ready = receive(&stream)
        .map_err(|cause| io::Error::other(format!("it could not start a query process: {}", cause_of(&cause))))?;
    let Reply::Ready { cores } = ready else { return Err(io::Error::other("its query process answered out of turn")) };
    let (stream, (outbox, frames)) = (Arc::new(stream), channel());
    let (listening, writing, failures) = (stream.clone(), stream.clone(), inbox.clone());
    thread::Builder::new().spawn(move || {
        let (mut stream, mut is_open) = (BufReader::new(&*listening), true);
        while is_open {
            let reply = receive(&mut stream);
            is_open = reply.is_ok() & inbox.send((hello.process, reply)).is_ok();
        }
    })?;
    thread::Builder::new().spawn(move || {
        if let Err(cause) = write_requests(&writing, &frames) {
            // Sending fails only if the attempt is over.
            let _ = failures.send((hello.process, Err(cause)));
        }
    })?;
    Ok(Control { cores, stream, outbox })
}

/// Writes each frame as it comes, and a heartbeat whenever none has come for a while.
fn write_requests(mut stream: &TcpStream, frames: &Receiver<Frame>) -> io::Result<()> {
    loop {
        match frames.recv_timeout(HEARTBEAT) {
            Ok(frame) => stream.write_all(&frame)?,
            Err(RecvTimeoutError::Timeout) => send(stream, &Request::Heartbeat)?,
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
        }
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        for control in &self.controls {
            // It fails only if the connection is closed already.
            let _ = control.stream.shutdown(Shutdown::Both);
        }
    }
}
