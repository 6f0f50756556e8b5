//! The messages between the driver and a query process, after the handshake. Both ends are the same build.

use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::exchange::LinkKind;
use crate::exec::Progress;
use crate::physical::Task;
use crate::report::{ProcessReport, WorkerLog};
use crate::runtime::{Answer, Piece, Question};
use crate::store::Pin;
use crate::table::{DetectTask, Survey, SurveyTask, TextFile};
use crate::topology::ProcessId;

/// How often each end says that it is alive.
pub const HEARTBEAT: Duration = Duration::from_millis(250);
/// A query process that says nothing for this long is lost.
pub const SILENCE: Duration = Duration::from_secs(5);
/// The same for the driver and for a data link. It is longer so that the driver, which sees all hosts, judges first.
pub const LONG_SILENCE: Duration = Duration::from_secs(10);

/// The first message of every connection.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Hello {
    pub run: u64,
    /// The query process that the connection is for.
    pub process: ProcessId,
    pub from: Caller,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Caller {
    Driver,
    Peer(ProcessId, LinkKind),
}

/// An output folder that the workers write themselves.
#[derive(Clone, Serialize, Deserialize)]
pub struct Folder(pub PathBuf);

#[derive(Serialize, Deserialize)]
pub struct Assignment {
    pub task: Arc<Task>,
    pub hosts: Vec<String>,
    /// Of each input file, as the driver sees it.
    pub fingerprints: Vec<u32>,
    pub folder: Option<Folder>,
}

#[derive(Serialize, Deserialize)]
pub enum Request {
    Heartbeat,
    Detect(Vec<DetectTask>),
    Survey(Vec<SurveyTask>),
    Run(Assignment),
    /// The answer to the [`Reply::Question`] that had this number.
    Answer(u64, Answer),
    Publish,
}

#[derive(Serialize, Deserialize)]
pub enum Reply {
    Ready {
        cores: usize,
    },
    Heartbeat(Progress),
    Detected(Vec<Result<TextFile, Error>>),
    Surveyed(Vec<Survey>),
    /// The first answer to [`Request::Run`]: the version of each input file that the host reads.
    Pinned(Vec<Pin>),
    Piece(Piece),
    Question(u64, Question),
    Done {
        logs: Vec<WorkerLog>,
        report: Box<ProcessReport>,
    },
    Published,
    Failed(Error),
    LinkLost {
        peer: ProcessId,
        cause: String,
    },
}

/// Encodes a message as [`receive`] expects it.
pub fn frame(message: &impl Serialize) -> io::Result<Vec<u8>> {
    let mut frame = bincode::serialized_size(message).map_err(io::Error::other)?.to_le_bytes().to_vec();
    bincode::serialize_into(&mut frame, message).map_err(io::Error::other)?;
    Ok(frame)
}

pub fn send(mut stream: impl Write, message: &impl Serialize) -> io::Result<()> {
    stream.write_all(&frame(message)?)
}

/// Reads exactly one message. Its buffer grows only as bytes arrive, whatever length it claims.
pub fn receive<T: DeserializeOwned>(mut stream: impl Read) -> io::Result<T> {
    let mut length = [0; 8];
    stream.read_exact(&mut length)?;
    let length = u64::from_le_bytes(length);
    let mut frame = Vec::with_capacity(length.min(1 << 22) as usize);
    if (stream.take(length).read_to_end(&mut frame)? as u64) < length {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    bincode::deserialize(&frame).map_err(io::Error::other)
}

/// Why a connection failed, for a person.
pub fn cause_of(failure: &io::Error) -> String {
    match failure.kind() {
        io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => "it went silent".into(),
        io::ErrorKind::UnexpectedEof | io::ErrorKind::ConnectionReset | io::ErrorKind::BrokenPipe => {
            "its process ended".into()
        }
        _ => failure.to_string(),
    }
}
