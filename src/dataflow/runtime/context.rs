//! What one worker's operators know and record.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::process::Process;
use super::task::Task;
use crate::column::TextPool;
use crate::error::{Error, Result};
use crate::report::{Latencies, Timed, WorkerLog};
use crate::spill::{Account, Holding, Spool};

pub struct Context {
    pub task: Arc<Task>,
    pub process: Arc<Process>,
    /// From 0; the first plans and decides.
    pub number: usize,
    pub memory: Rc<Account>,
    pub log: RefCell<WorkerLog>,
    latencies: RefCell<Latencies>,
    started: Instant,
    failure: RefCell<Option<Error>>,
    shared_values: Cell<usize>,
    dealt: Cell<usize>,
}

impl Context {
    pub fn new(task: Arc<Task>, process: Arc<Process>, number: usize) -> Self {
        Self {
            memory: Account::new(process.ledger.clone(), number / task.processes),
            task,
            process,
            number,
            log: RefCell::new(WorkerLog { worker: number, ..WorkerLog::default() }),
            latencies: RefCell::default(),
            started: Instant::now(),
            failure: RefCell::default(),
            shared_values: Cell::new(0),
            dealt: Cell::new(0),
        }
    }

    /// Whether this thread is only there to give each process as many as the others. It must do no work.
    pub fn is_surplus(&self) -> bool {
        self.number >= self.task.workers
    }

    /// Whether it is the first worker of its process. Then its number is that of the process too.
    pub fn is_leader(&self) -> bool {
        self.number < self.task.processes
    }

    /// A new value that the workers of this process share. All must ask at the same point of the query.
    pub fn share<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        let number = self.shared_values.replace(self.shared_values.get() + 1);
        self.process.shared(number, self.task.threads_a_process())
    }

    /// This worker's part of `items`, which all workers deal alike. One that has a `home` goes to a worker of that process.
    /// Each deal starts where the last one ended, so that small tables go to different workers.
    pub fn deal<T>(&self, items: Vec<T>, home: impl Fn(&T) -> Option<usize>) -> Vec<T> {
        let first = self.dealt.replace(self.dealt.get() + items.len());
        let is_own = |(turn, item): &(usize, T)| {
            let mut takers = self.task.workers_of(home(item));
            takers.nth(turn % takers.len()) == Some(self.number)
        };
        (first..).zip(items).filter(is_own).map(|(_, item)| item).collect()
    }

    /// Runs a step of a timely operator, which cannot return an error itself. The next [`Self::check`] does.
    pub fn attempt<T>(&self, step: impl FnOnce() -> Result<T>) -> Option<T> {
        if self.failure.borrow().is_some() {
            return None;
        }
        let outcome = self.process.check().and_then(|()| step());
        outcome.map_err(|error| self.failure.replace(Some(error))).ok()
    }

    /// An error once the run has failed, here or elsewhere.
    pub fn check(&self) -> Result<()> {
        match self.failure.take() {
            Some(error) => Err(error),
            None => self.process.check(),
        }
    }

    pub fn timed<T>(&self, stage: Timed, step: impl FnOnce() -> T) -> T {
        let started = Instant::now();
        let value = step();
        self.record(stage, started.elapsed());
        value
    }

    pub fn record(&self, stage: Timed, time: Duration) {
        self.latencies.borrow_mut().record(stage, time);
    }

    /// The pool whose codes may be the keys of texts, which they cannot be between processes.
    pub fn key_pool(&self) -> Option<Arc<TextPool>> {
        (self.task.processes == 1).then(|| self.process.texts.clone())
    }

    pub fn spool(&self, holding: Holding) -> Spool {
        Spool::new(self.memory.clone(), holding, self.task.batch_rows)
    }

    /// Seconds since the run began.
    pub fn now(&self) -> f64 {
        self.task.elapsed + self.started.elapsed().as_secs_f64()
    }

    pub fn take_log(&self) -> WorkerLog {
        let mut log = self.log.take();
        log.report.latency = self.latencies.borrow().by_name();
        log.memory = self.is_leader().then(|| self.process.memory_report());
        log
    }
}
