//! Runs one process's share of a query. The calling thread starts the workers, and then acts as their *supervisor*: it
//! takes their output, checks memory and reports progress.
//!
//! The output passes through a short queue, so a slow reader blocks the workers instead of letting the output fill
//! memory.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Instant;

use super::memory_guard::{SHORTEST_INTERVAL, check_interval, check_memory, memory_report};
use super::questions::{Answerer, Question};
use super::result::write_result;
use super::worker::{Notice, Piece, Worker};
use crate::column::{BATCH_ROWS, TextPool};
use crate::error::{Error, Result};
use crate::exchange::Network;
use crate::exec::{ProcessState, Progress};
use crate::physical::Task;
use crate::report::WorkerLog;
use crate::spill::{Ledger, check_addresses, check_folder, cpu_seconds, fit_heap};
use crate::topology::ProcessId;

/// The queue from the workers to the supervisor holds this many pieces, each of which may be several MiB. With this
/// capacity the workers seldom block, as long as the output is written as fast as they produce it.
const QUEUED_PIECES: usize = 8;
/// Each worker's stack has this size, which allows stages and expressions to nest as deeply as the binder permits. Only
/// the pages that are touched take memory.
const STACK_BYTES: usize = 64 << 20;
/// The process's pool of interned texts may take at most `POOL_BYTES_PER_BATCH_ROW * batch_rows` bytes. At the full
/// batch size that is 256 MiB, or over a million texts of typical length.
const POOL_BYTES_PER_BATCH_ROW: usize = 16 << 10;
/// The pool of interned texts is also limited to `budget / POOL_DIVISOR` bytes, where `budget` is the memory budget.
const POOL_DIVISOR: u64 = 3;

pub enum Event {
    Piece(Piece),
    Question(Question, Answerer),
    Tick(Progress),
}

/// Runs `task` on this process's workers, and returns their logs. If a worker or `on_event` fails, the function returns
/// that error at once, and the workers stop at their next batch.
pub fn run(
    task: &Arc<Task>,
    network: Network,
    on_event: &mut dyn FnMut(Event) -> Result<()>,
) -> Result<Vec<WorkerLog>> {
    let process = prepare_process(task, network.own)?;
    let (supervisor, notices) = sync_channel(QUEUED_PIECES);
    let thread = {
        let (task, process) = (task.clone(), process.clone());
        move |peers| {
            let new_worker = || Worker::new(peers, task.clone(), process.clone(), supervisor.clone());
            let outcome = catch_unwind(AssertUnwindSafe(|| stacker::grow(STACK_BYTES, || work(&new_worker()))));
            let outcome = outcome.unwrap_or_else(|payload| Err(Error::Internal(Error::panic_message(&*payload))));
            // Sending fails only if the supervisor has returned, in which case the run has already failed.
            let _ = supervisor.send(Notice::Done(outcome.map(Box::new)));
        }
    };
    let watched = process.clone();
    let check_stop = Arc::new(move || watched.check());
    let started = network.spawn(check_stop, process.texts.clone(), process.ledger.budget.bytes, thread);
    started.and_then(|()| supervise(task, &process, &notices, on_event)).inspect_err(|_| process.stop())
}

fn prepare_process(task: &Task, own: ProcessId) -> Result<Arc<ProcessState>> {
    let threads = task.topology.threads_per_process();
    // Idle threads have no batches in flight, but each reserves its part of every step's memory.
    let mut budget = task.memory.budget(task.topology.share_of(own), task.batch_rows);
    budget.threads = threads;
    if task.memory.owns_process {
        fit_heap(budget.limit);
    }
    task.memory.temp_dir.as_deref().map_or(Ok(()), check_folder)?;
    check_addresses((threads * STACK_BYTES) as u64, &format!("start {threads} workers"))?;
    let pool_bytes = (task.batch_rows.min(BATCH_ROWS) * POOL_BYTES_PER_BATCH_ROW) as u64;
    let texts = Arc::new(TextPool::new(pool_bytes.min(budget.bytes / POOL_DIVISOR) as usize));
    let folder = task.memory.temp_dir.clone().unwrap_or_else(std::env::temp_dir);
    Ok(ProcessState::new(Ledger::new(budget, texts.clone(), folder), texts).into())
}

/// Passes the workers' notices on until all have finished. At each *tick* it checks memory and reports progress.
fn supervise(
    task: &Task,
    process: &ProcessState,
    notices: &Receiver<Notice>,
    on_event: &mut dyn FnMut(Event) -> Result<()>,
) -> Result<Vec<WorkerLog>> {
    let mut logs = Vec::new();
    let cores = std::thread::available_parallelism().map_or(usize::MAX, usize::from);
    let mut tick = SHORTEST_INTERVAL;
    let (mut last_tick, mut checked_at) = (Instant::now(), f64::NEG_INFINITY);
    while logs.len() < task.topology.threads_per_process() {
        match notices.recv_timeout(tick.saturating_sub(last_tick.elapsed())) {
            Ok(Notice::Piece(piece)) => on_event(Event::Piece(piece))?,
            Ok(Notice::Question(question, answerer)) => on_event(Event::Question(question, answerer))?,
            Ok(Notice::Done(log)) => logs.push(*log?),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Err(Error::internal("a worker ended without a result")),
        }
        if last_tick.elapsed() >= tick {
            // Touching memory takes CPU time, so a process that has mostly waited need not ask the system again.
            if cpu_seconds() - checked_at >= SHORTEST_INTERVAL.as_secs_f64() {
                let room = check_memory(process, task.memory.owns_process)?;
                tick = check_interval(room, cores);
                checked_at = cpu_seconds();
            }
            on_event(Event::Tick(process.progress()))?;
            last_tick = Instant::now();
        }
    }
    Ok(logs)
}

fn work(worker: &Worker) -> Result<WorkerLog> {
    write_result(worker)?;
    worker.peers.finish()?;
    let mut log = worker.context.log.take();
    log.report.latency = worker.context.latencies.borrow().by_name();
    log.memory = worker.peers.is_leader().then(|| memory_report(&worker.context.process));
    Ok(log)
}
