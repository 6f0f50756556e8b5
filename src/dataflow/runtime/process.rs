//! What the workers of one process share.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::progress::{Pass, Progress, STAGES, Stage};
use super::task::Task;
use crate::column::{BATCH_ROWS, TextPool};
use crate::error::{Error, Result};
use crate::report::{MemoryReport, WorkerLog};
use crate::spill::{Budget, Ledger, format_bytes, is_exhausted, resident_memory, trim_heap};

/// With full batches the pool of texts may take 256 MiB, or over a million usual ones; and at most this share of the budget.
const POOL_BYTES_A_BATCH_ROW: usize = 16 << 10;
const POOL_SHARES: u64 = 3;
/// Over this share of its limit, a process hands its free pages back.
const TRIMMED_SHARE: f64 = 0.85;
/// The accounting has missed something if the process is this far over its limit.
const GUARDED_SHARE: f64 = 1.25;
/// Estimates are on the safe side, so work that cannot be divided is tried up to this share of the limit.
const TRIED_SHARE: f64 = 1.5;
/// Less than this is always tried.
const ALWAYS_TRIED_BYTES: u64 = 64 << 20;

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
    pub ledger: Arc<Ledger>,
    owns_process: bool,
    pass: Mutex<Option<Pass>>,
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
    pub fn new(messages: SyncSender<Message>, task: &Task, budget: Budget) -> Self {
        let pool_bytes = (task.batch_rows.min(BATCH_ROWS) * POOL_BYTES_A_BATCH_ROW) as u64;
        let texts = Arc::new(TextPool::new(pool_bytes.min(budget.bytes / POOL_SHARES) as usize));
        let folder = task.memory.temp_dir.clone().unwrap_or_else(std::env::temp_dir);
        Self {
            messages,
            is_stopped: false.into(),
            ledger: Ledger::new(budget, texts.clone(), folder).into(),
            owns_process: task.memory.owns_process,
            pass: Mutex::default(),
            counters: Counters::default(),
            is_crowded: std::thread::available_parallelism().is_ok_and(|cores| task.threads_a_process() > cores.get()),
            texts,
            warnings: Mutex::default(),
            shared: Mutex::default(),
        }
    }

    pub fn enter(&self, stage: Stage) {
        self.ledger.stage.store(stage as u8, Relaxed);
    }

    /// `None` once the passes are over.
    pub fn show_pass(&self, pass: Option<Pass>) {
        *self.pass.lock().unwrap_or_else(PoisonError::into_inner) = pass;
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
        STAGES[usize::from(self.ledger.stage.load(Relaxed))]
    }

    fn out_of_memory(&self, cause: &str) -> Error {
        let (stage, advice) = self.stage();
        let limit = format_bytes(self.ledger.budget.limit);
        Error::System(format!(
            "out of memory while {stage}: {cause}, and the limit is {limit}; {advice}, or raise --memory-limit"
        ))
    }

    /// For work that cannot be divided: an error if its `bytes` are far more than the process may have.
    pub fn insist(&self, what: &str, bytes: u64) -> Result<()> {
        if bytes <= ALWAYS_TRIED_BYTES.max((self.ledger.budget.limit as f64 * TRIED_SHARE) as u64) {
            return Ok(());
        }
        Err(self.out_of_memory(&format!("{what} must be held at once, in about {}", format_bytes(bytes))))
    }

    /// The last guard, by the system's own figures.
    pub fn check_memory(&self) -> Result<()> {
        let is_over =
            |resident: u64, share: f64| self.owns_process && resident as f64 > share * self.ledger.budget.limit as f64;
        let mut resident = resident_memory();
        if is_over(resident, TRIMMED_SHARE) {
            trim_heap();
            resident = resident_memory();
        }
        if is_over(resident, GUARDED_SHARE) {
            return Err(self.out_of_memory(&format!("the process has {}", format_bytes(resident))));
        }
        if is_exhausted(resident) {
            let (stage, _) = self.stage();
            let cause = "the machine, or the control group of this container or job, has none left";
            let advice = "free some, or set a lower --memory-limit so that more goes to the disk";
            return Err(Error::System(format!("out of memory while {stage}: {cause}; {advice}")));
        }
        Ok(())
    }

    pub fn memory_report(&self) -> MemoryReport {
        let record = self.ledger.record();
        MemoryReport {
            memory_limit_bytes: self.ledger.budget.limit,
            peak_held_bytes: record.peak_bytes,
            peak_stage: STAGES[usize::from(record.peak_stage)].0.into(),
            spilled: record.spilled.iter().map(|(holding, &bytes)| (holding.name().into(), bytes)).collect(),
        }
    }

    pub fn progress(&self) -> Progress {
        Progress {
            stage: self.stage().0.into(),
            read: self.counters.read.load(Relaxed),
            to_join: self.counters.to_join.load(Relaxed),
            joined: self.counters.joined.load(Relaxed),
            rows: self.counters.rows.load(Relaxed),
            pass: *self.pass.lock().unwrap_or_else(PoisonError::into_inner),
            warnings: self.warnings.lock().unwrap_or_else(PoisonError::into_inner).clone(),
        }
    }
}
