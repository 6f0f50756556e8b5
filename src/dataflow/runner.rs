//! One worker's state, and the loop that steps its dataflows.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use timely::worker::Worker;

use super::Task;
use super::process::Process;
use crate::column::{Batch, Packer};
use crate::error::{Error, Result};
use crate::report::{Latencies, Timed, WorkerLog};

/// How soon a waiting worker notices that the run has failed elsewhere.
const LONGEST_PARK: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    More,
    /// A LIMIT is met, so the rest of the work can be skipped.
    Enough,
}

/// Takes a node's rows. A batch of no rows may lack its columns; it only asks whether more is wanted.
pub type Sink<'a> = &'a mut dyn FnMut(Batch) -> Result<Flow>;

/// What a worker's operators share with it.
pub struct Context {
    pub task: Arc<Task>,
    pub process: Arc<Process>,
    /// From 0; the first plans and decides.
    pub number: usize,
    pub log: RefCell<WorkerLog>,
    latencies: RefCell<Latencies>,
    started: Instant,
    failure: RefCell<Option<Error>>,
}

impl Context {
    /// Runs a step of an operator, which cannot return an error itself. The next turn of the stepping loop does.
    pub fn attempt<T>(&self, step: impl FnOnce() -> Result<T>) -> Option<T> {
        let has_failed = self.failure.borrow().is_some();
        let outcome = (!has_failed).then(|| self.process.check().and_then(|()| step()))?;
        outcome.map_err(|error| self.failure.replace(Some(error))).ok()
    }

    pub fn timed<T>(&self, stage: Timed, step: impl FnOnce() -> T) -> T {
        let (started, value) = (Instant::now(), step());
        self.record(stage, started.elapsed());
        value
    }

    pub fn record(&self, stage: Timed, time: Duration) {
        self.latencies.borrow_mut().record(stage, time);
    }

    /// For rows with no derived keys.
    pub fn packer(&self) -> Packer {
        Packer::new(self.task.batch_rows, Vec::new())
    }

    /// Seconds since the run began.
    pub fn now(&self) -> f64 {
        self.task.elapsed + self.started.elapsed().as_secs_f64()
    }
}

/// The last stop of a dataflow's rows, from which the stepping loop takes them to a sink.
#[derive(Default)]
pub struct Outbox {
    pub batches: RefCell<VecDeque<Batch>>,
    pub has_enough: Cell<bool>,
}

impl Outbox {
    pub fn drain(&self, sink: Sink) -> Result<()> {
        for batch in self.batches.take().into_iter().chain([Batch::default()]) {
            if !self.has_enough.get() && sink(batch)? == Flow::Enough {
                self.has_enough.set(true);
            }
        }
        Ok(())
    }
}

pub struct Runner {
    pub worker: Worker,
    pub context: Rc<Context>,
    /// The LIMITs met so far in the walk, which is the same on every worker.
    pub limits: usize,
    /// The splits dealt so far, so that small tables go to different workers.
    pub dealt: usize,
}

impl Runner {
    pub fn new(worker: Worker, task: Arc<Task>, process: Arc<Process>) -> Self {
        let number = task.worker_at(worker.index());
        let log = RefCell::new(WorkerLog { worker: number, ..WorkerLog::default() });
        let context = Context {
            task,
            process,
            number,
            log,
            latencies: RefCell::default(),
            started: Instant::now(),
            failure: RefCell::default(),
        };
        Self { worker, context: Rc::new(context), limits: 0, dealt: 0 }
    }

    pub fn run(mut self) -> Result<WorkerLog> {
        self.write_result()?;
        let worker = self.worker.clone();
        self.step_until(|| Ok(!worker.has_dataflows()))?;
        let mut log = self.context.log.take();
        log.report.latency = self.context.latencies.borrow().by_name();
        Ok(log)
    }

    pub fn task(&self) -> Arc<Task> {
        self.context.task.clone()
    }

    pub fn step_until(&mut self, mut is_done: impl FnMut() -> Result<bool>) -> Result<()> {
        loop {
            self.context.failure.take().map_or_else(|| self.context.process.check(), Err)?;
            if is_done()? {
                return Ok(());
            }
            let Context { task, process, number, .. } = &*self.context;
            // A surplus thread is not one of the workers that the user allowed.
            if let Some(upcoming) = (*number < task.workers).then(|| process.read_ahead.claim()).flatten() {
                self.worker.step();
                upcoming.decode(&task.tables);
            } else {
                self.worker.step_or_park(Some(LONGEST_PARK));
            }
        }
    }
}
