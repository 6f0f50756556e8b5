//! One process's share of a run: starts its workers, takes their output, and watches over them.
//!
//! Output comes through a short queue, so a slow reader stops the workers rather than filling memory.

use std::collections::{BTreeMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, SyncSender, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use timely::communication::AllocatorBuilder;
use timely::worker::Worker;

use super::read_ahead::ReadAhead;
use super::runner::Runner;
use super::share::Offers;
use super::{Task, memory};
use crate::error::{Error, Result};
use crate::report::WorkerLog;
use crate::table::Split;

const TICK: Duration = Duration::from_millis(10);
const QUEUED_PIECES: usize = 8;
const STACK_BYTES: usize = 64 << 20;

#[derive(Clone, Copy)]
pub enum Stage {
    Reading,
    Shuffling,
    Joining,
    Merging,
    Grouping,
    Sorting,
}

/// Each stage's name, and what to try when it runs out of memory.
const STAGES: [(&str, &str); 6] = [
    ("reading the inputs", "select fewer columns, filter the tables or use fewer --workers"),
    ("shuffling tuples to the workers", "use --partitioner auto or fewer --workers, which make fewer copies"),
    ("joining", "narrow the conditions, or use --planner single, which keeps no result between the jobs of a block"),
    ("merging the jobs' outputs", "use --planner single, which keeps no intermediate result"),
    ("grouping", "group by fewer or coarser columns"),
    ("sorting", "add a LIMIT, or leave out ORDER BY"),
];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    pub stage: String,
    /// Input rows read so far.
    pub read: u64,
    /// Tuples that the local joins have been given to start from, and how many of those they have finished.
    pub to_join: u64,
    pub joined: u64,
    /// Result rows so far.
    pub rows: u64,
}

impl Progress {
    /// Over several processes; the stage is the first one's.
    pub fn sum(parts: &[Self]) -> Self {
        let total = |field: fn(&Self) -> u64| parts.iter().map(field).sum();
        Self {
            stage: parts[0].stage.clone(),
            read: total(|part| part.read),
            to_join: total(|part| part.to_join),
            joined: total(|part| part.joined),
            rows: total(|part| part.rows),
        }
    }
}

pub enum Event {
    /// A piece of the output.
    Piece {
        worker: usize,
        bytes: Vec<u8>,
    },
    Tick(Progress),
}

enum Message {
    Piece(usize, Vec<u8>),
    Done(Result<Box<WorkerLog>>),
}

/// What the workers of one process share.
pub struct Process {
    messages: SyncSender<Message>,
    is_stopped: AtomicBool,
    stage: AtomicU8,
    pub read: AtomicU64,
    pub to_join: AtomicU64,
    pub joined: AtomicU64,
    pub rows: AtomicU64,
    pub read_ahead: ReadAhead,
    pub offers: Offers,
    /// By job, the splits of its streamed table that no worker has begun.
    pub unread: Mutex<BTreeMap<usize, VecDeque<Split>>>,
    /// For each LIMIT, the rows that have reached it.
    limits: Mutex<BTreeMap<usize, Arc<AtomicU64>>>,
}

impl Process {
    pub fn enter(&self, stage: Stage) {
        self.stage.store(stage as u8, Relaxed);
    }

    /// An error once the run has failed elsewhere.
    pub fn check(&self) -> Result<()> {
        if self.is_stopped.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    pub fn emit(&self, worker: usize, piece: Vec<u8>) -> Result<()> {
        self.messages.send(Message::Piece(worker, piece)).map_err(|_| Error::Cancelled)
    }

    pub fn limit_counter(&self, limit: usize) -> Arc<AtomicU64> {
        self.limits.lock().unwrap_or_else(PoisonError::into_inner).entry(limit).or_default().clone()
    }

    fn progress(&self, task: &Task) -> Result<Progress> {
        let (stage, advice) = STAGES[usize::from(self.stage.load(Relaxed))];
        if let Some(limit) = memory::exceeded(task.memory_limit) {
            let limit = memory::format_bytes(limit);
            return Err(Error::System(format!(
                "out of memory while {stage}: the limit is {limit}; {advice}; or raise --memory-limit, or use a --cluster"
            )));
        }
        let [read, to_join, joined, rows] =
            [&self.read, &self.to_join, &self.joined, &self.rows].map(|counter| counter.load(Relaxed));
        Ok(Progress { stage: stage.into(), read, to_join, joined, rows })
    }
}

/// Allocators for workers that are all in this process.
pub fn local_allocators(workers: usize) -> Result<Vec<AllocatorBuilder>> {
    let config =
        if workers == 1 { timely::CommunicationConfig::Thread } else { timely::CommunicationConfig::Process(workers) };
    config.try_build().map(|(builders, _)| builders).map_err(Error::Internal)
}

/// Returns at the first failure, or the first error from `on_event`. The workers then stop at their next batch.
pub fn run(
    task: &Arc<Task>,
    allocators: Vec<AllocatorBuilder>,
    on_event: &mut dyn FnMut(Event) -> Result<()>,
) -> Result<Vec<WorkerLog>> {
    let (messages, inbox) = sync_channel(QUEUED_PIECES);
    let (zero, threads) = (AtomicU64::default, allocators.len());
    let process = Arc::new(Process {
        messages,
        is_stopped: false.into(),
        stage: 0.into(),
        read: zero(),
        to_join: zero(),
        joined: zero(),
        rows: zero(),
        read_ahead: ReadAhead::default(),
        offers: Offers::default(),
        unread: Mutex::default(),
        limits: Mutex::default(),
    });
    let supervise = || {
        spawn(task.clone(), process.clone(), allocators)?;
        let (mut logs, mut last_tick) = (Vec::new(), Instant::now());
        while logs.len() < threads {
            match inbox.recv_timeout(TICK) {
                Ok(Message::Piece(worker, bytes)) => on_event(Event::Piece { worker, bytes })?,
                Ok(Message::Done(log)) => logs.push(*log?),
                Err(RecvTimeoutError::Timeout | RecvTimeoutError::Disconnected) => {}
            }
            if last_tick.elapsed() >= TICK {
                on_event(Event::Tick(process.progress(task)?))?;
                last_tick = Instant::now();
            }
        }
        Ok(logs)
    };
    supervise().inspect_err(|_| process.is_stopped.store(true, Relaxed))
}

fn spawn(task: Arc<Task>, process: Arc<Process>, allocators: Vec<AllocatorBuilder>) -> Result<()> {
    let work = move |allocator| {
        // Without a timer a timely worker never parks, and would spin while it waits.
        let mut worker = Worker::new(timely::WorkerConfig::default(), allocator, Some(Instant::now()));
        let run = || stacker::grow(STACK_BYTES, || Runner::new(worker.clone(), task.clone(), process.clone()).run());
        let outcome = catch_unwind(AssertUnwindSafe(run))
            .unwrap_or_else(|payload| Err(Error::Internal(Error::panic_message(&*payload))));
        // If nobody listens, the run has already failed.
        let _ = process.messages.send(Message::Done(outcome.map(Box::new)));
        if task.processes > 1 {
            // The links stay open until the process exits, so that a link which closes always means a lost peer.
            std::mem::forget(worker);
        } else {
            worker.installed_dataflows().into_iter().for_each(|dataflow| worker.drop_dataflow(dataflow));
        }
    };
    let refused = |cause: String| Error::System(format!("cannot start a worker thread: {cause}; try fewer --workers"));
    let threads = timely::communication::initialize_from(allocators, Box::new(()), work).map_err(refused)?;
    // The caller need not wait while the workers free their memory.
    std::thread::Builder::new().spawn(move || threads.join()).map(drop).map_err(|cause| refused(cause.to_string()))
}
