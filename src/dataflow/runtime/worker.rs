//! A timely worker, and the loop that steps its dataflows.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::context::Context;
use super::parcel::Scope;
use super::process::Process;
use super::task::Task;
use crate::error::Result;
use crate::report::WorkerLog;

/// How soon a waiting worker notices that the run has failed elsewhere.
const LONGEST_PARK: Duration = Duration::from_millis(20);

/// Whoever is handed this may build dataflows, which all workers must do in the same order.
#[derive(Clone)]
pub struct Worker {
    timely: timely::worker::Worker,
    pub context: Rc<Context>,
}

impl Worker {
    pub fn new(timely: timely::worker::Worker, task: Arc<Task>, process: Arc<Process>) -> Self {
        let number = task.worker_at(timely.index());
        Self { timely, context: Rc::new(Context::new(task, process, number)) }
    }

    pub fn is_alone(&self) -> bool {
        self.timely.peers() == 1
    }

    pub fn dataflow<T>(&mut self, name: &str, build: impl FnOnce(Scope) -> T) -> T {
        self.timely.dataflow_named(name, build)
    }

    /// Gives each timely operator that has work a turn.
    pub fn step(&mut self) -> Result<()> {
        self.timely.step();
        self.context.check()
    }

    /// Like [`Self::step`], after waiting a while for work if there is none.
    pub fn step_or_wait(&mut self) -> Result<()> {
        self.timely.step_or_park(Some(LONGEST_PARK));
        self.context.check()
    }

    pub fn step_until(&mut self, mut is_done: impl FnMut() -> bool) -> Result<()> {
        self.context.check()?;
        while !is_done() {
            self.step_or_wait()?;
        }
        Ok(())
    }

    /// Waits for the other workers to be done with every dataflow.
    pub fn finish(mut self) -> Result<WorkerLog> {
        let timely = self.timely.clone();
        self.step_until(|| !timely.has_dataflows())?;
        Ok(self.context.take_log())
    }
}
