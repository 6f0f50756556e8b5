//! One process's share of a run: starts its workers, takes their output, and watches over them.
//!
//! Output comes through a short queue, so a slow reader stops the workers rather than filling memory.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};

use timely::communication::AllocatorBuilder;

use super::operators::write_result;
use super::runtime::{Message, Piece, Process, Progress, Task, Worker};
use crate::error::{Error, Result};
use crate::report::WorkerLog;
use crate::spill::{check_addresses, check_folder, fit_heap};

/// How often memory is checked. A worker cannot touch more than a few tens of MiB in this time.
const TICK: Duration = Duration::from_millis(10);
/// Enough that workers seldom wait for a writer that keeps up; each piece may be some MiB.
const QUEUED_PIECES: usize = 8;
/// Address space only: operators and expressions nest as deeply as the binder allows.
const STACK_BYTES: usize = 64 << 20;

pub enum Event {
    Piece(Piece),
    Tick(Progress),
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
    let budget = task.memory.budget(task.threads_a_process(), task.batch_rows);
    if task.memory.owns_process {
        fit_heap(budget.limit);
    }
    task.memory.temp_dir.as_deref().map_or(Ok(()), check_folder)?;
    let (messages, inbox) = sync_channel(QUEUED_PIECES);
    let process = Arc::new(Process::new(messages, task, budget));
    let threads = allocators.len();
    check_addresses((threads * STACK_BYTES) as u64, &format!("start {threads} workers"))?;
    spawn(task.clone(), process.clone(), allocators)
        .and_then(|()| supervise(&process, &inbox, threads, on_event))
        .inspect_err(|_| process.stop())
}

fn supervise(
    process: &Process,
    inbox: &Receiver<Message>,
    threads: usize,
    on_event: &mut dyn FnMut(Event) -> Result<()>,
) -> Result<Vec<WorkerLog>> {
    let mut logs = Vec::new();
    let mut last_tick = Instant::now();
    while logs.len() < threads {
        match inbox.recv_timeout(TICK) {
            Ok(Message::Piece(piece)) => on_event(Event::Piece(piece))?,
            Ok(Message::Done(log)) => logs.push(*log?),
            Err(RecvTimeoutError::Timeout | RecvTimeoutError::Disconnected) => {}
        }
        if last_tick.elapsed() >= TICK {
            process.check_memory()?;
            on_event(Event::Tick(process.progress()))?;
            last_tick = Instant::now();
        }
    }
    Ok(logs)
}

fn spawn(task: Arc<Task>, process: Arc<Process>, mut allocators: Vec<AllocatorBuilder>) -> Result<()> {
    let mut config = timely::WorkerConfig::default();
    // Spinning before a wait pays only on a core that no other worker needs.
    if process.is_crowded {
        config = config.idle_spin(Duration::ZERO);
    }
    let thread = move |allocator| {
        // Without a timer a timely worker never parks, and would spin while it waits.
        let mut timely = timely::worker::Worker::new(config.clone(), allocator, Some(Instant::now()));
        let run = || stacker::grow(STACK_BYTES, || work(Worker::new(timely.clone(), task.clone(), process.clone())));
        let outcome = catch_unwind(AssertUnwindSafe(run));
        process.report(outcome.unwrap_or_else(|payload| Err(Error::Internal(Error::panic_message(&*payload)))));
        if task.processes > 1 {
            // The links stay open until the process exits, so that a link which closes always means a lost peer.
            std::mem::forget(timely);
        } else {
            timely.installed_dataflows().into_iter().for_each(|dataflow| timely.drop_dataflow(dataflow));
        }
    };
    let refused = |cause: String| Error::System(format!("cannot start a worker thread: {cause}; try fewer --workers"));
    // A new thread waits for a word from each worker in turn. If the first starts last, each is woken once, not by all.
    allocators.reverse();
    let threads = timely::communication::initialize_from(allocators, Box::new(()), thread).map_err(refused)?;
    // The caller need not wait while the workers free their memory.
    std::thread::Builder::new().spawn(move || threads.join()).map(drop).map_err(|cause| refused(cause.to_string()))
}

fn work(mut worker: Worker) -> Result<WorkerLog> {
    write_result(&mut worker)?;
    worker.finish()
}
