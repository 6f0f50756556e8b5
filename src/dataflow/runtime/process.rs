//! What the workers of one process share.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::memory;
use super::progress::{Progress, STAGES, Stage};
use super::task::Task;
use crate::column::{BATCH_ROWS, TextPool};
use crate::error::{Error, Result};
use crate::report::WorkerLog;

/// With full batches the pool of texts may take 256 MiB, or over a million usual ones; and at most this share of a limit.
const POOL_BYTES_A_BATCH_ROW: usize = 16 << 10;
const POOL_SHARES: u64 = 8;

/// A piece of the output.
#[derive(Serialize, Deserialize)]
pub struct Piece {
    pub worker: usize,
    /// In an ordered result, the number of pieces before it.
    pub place: Option<u64>,
    pub bytes: Bytes,
}

/// From a worker to the thread that watches over the process.
pub enum Message {
    Piece(Piece),
    Done(Result<Box<WorkerLog>>),
}

/// The figures of a [`Progress`], as the workers add to them.
#[derive(Default)]
pub struct Counters {
    pub read: AtomicU64,
    pub to_join: AtomicU64,
    pub joined: AtomicU64,
    pub rows: AtomicU64,
}

pub struct Process {
    messages: SyncSender<Message>,
    is_stopped: AtomicBool,
    stage: AtomicU8,
    pub counters: Counters,
    pub texts: Arc<TextPool>,
    /// Whether it has more workers than cores.
    pub is_crowded: bool,
    warnings: Mutex<Vec<String>>,
    shared: Mutex<BTreeMap<usize, Shared>>,
}

struct Shared {
    value: Arc<dyn Any + Send + Sync>,
    /// The workers that have yet to ask for it.
    takers: usize,
}

impl Process {
    pub fn new(messages: SyncSender<Message>, task: &Task) -> Self {
        let within_limit = task.memory_limit.map_or(u64::MAX, |limit| limit / POOL_SHARES);
        let pool_bytes = task.batch_rows.min(BATCH_ROWS) * POOL_BYTES_A_BATCH_ROW;
        Self {
            messages,
            is_stopped: false.into(),
            stage: 0.into(),
            counters: Counters::default(),
            is_crowded: std::thread::available_parallelism().is_ok_and(|cores| task.threads_a_process() > cores.get()),
            texts: TextPool::new(within_limit.min(pool_bytes as u64) as usize).into(),
            warnings: Mutex::default(),
            shared: Mutex::default(),
        }
    }

    pub fn enter(&self, stage: Stage) {
        self.stage.store(stage as u8, Relaxed);
    }

    /// For a warning that cannot wait until the run ends.
    pub fn warn(&self, warning: String) {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).push(warning);
    }

    pub fn stop(&self) {
        self.is_stopped.store(true, Relaxed);
    }

    /// An error once the run has failed elsewhere.
    pub fn check(&self) -> Result<()> {
        if self.is_stopped.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    pub fn emit(&self, piece: Piece) -> Result<()> {
        self.messages.send(Message::Piece(piece)).map_err(|_| Error::Cancelled)
    }

    pub fn report(&self, outcome: Result<WorkerLog>) {
        // If nobody listens, the run has already failed.
        let _ = self.messages.send(Message::Done(outcome.map(Box::new)));
    }

    /// The value with this number, which the first of its `takers` makes.
    pub(super) fn shared<T: Default + Send + Sync + 'static>(&self, number: usize, takers: usize) -> Arc<T> {
        let mut all = self.shared.lock().unwrap_or_else(PoisonError::into_inner);
        let shared = all.entry(number).or_insert_with(|| Shared { value: Arc::new(T::default()), takers });
        let value = shared.value.clone();
        shared.takers -= 1;
        if shared.takers == 0 {
            all.remove(&number);
        }
        value.downcast().unwrap_or_else(|_| unreachable!("the workers ask for the same values in the same order"))
    }

    fn stage(&self) -> (&'static str, &'static str) {
        STAGES[usize::from(self.stage.load(Relaxed))]
    }

    pub fn check_memory(&self, limit: Option<u64>) -> Result<()> {
        let Some(limit) = memory::exceeded(limit) else { return Ok(()) };
        let limit = memory::format_bytes(limit);
        let (stage, advice) = self.stage();
        Err(Error::System(format!(
            "out of memory while {stage}: the limit is {limit}; {advice}; or raise --memory-limit, or use a --cluster"
        )))
    }

    pub fn progress(&self) -> Progress {
        Progress {
            stage: self.stage().0.into(),
            read: self.counters.read.load(Relaxed),
            to_join: self.counters.to_join.load(Relaxed),
            joined: self.counters.joined.load(Relaxed),
            rows: self.counters.rows.load(Relaxed),
            warnings: self.warnings.lock().unwrap_or_else(PoisonError::into_inner).clone(),
        }
    }
}
