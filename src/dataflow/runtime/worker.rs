//! A timely worker, and the loop that steps its dataflows.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::channel::{Channel, Signed, Step};
use super::context::Context;
use super::parcel::Scope;
use super::process::Process;
use super::task::Task;
use crate::column::Compact;
use crate::error::Result;
use crate::report::WorkerLog;

/// How soon a waiting worker notices that the run has failed elsewhere.
const LONGEST_PARK: Duration = Duration::from_millis(20);

/// Whoever is handed this may build dataflows, which all workers must do in the same order.
#[derive(Clone)]
pub struct Worker {
    timely: timely::worker::Worker,
    pub context: Rc<Context>,
    /// Until the end of a run on several processes.
    channel: Rc<RefCell<Option<Channel>>>,
}

impl Worker {
    pub fn new(mut timely: timely::worker::Worker, task: Arc<Task>, process: Arc<Process>) -> Self {
        let number = task.worker_at(timely.index());
        let context = Rc::new(Context::new(task, process, number));
        let channel = (context.task.processes > 1).then(|| Channel::open(&mut timely, &context));
        Self { timely, context, channel: Rc::new(channel.into()) }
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
        // The others go first. What they send then comes in one go, rather than wake this worker message by message.
        if self.context.process.is_crowded {
            std::thread::yield_now();
        }
        self.timely.step_or_park(Some(LONGEST_PARK));
        self.context.check()
    }

    pub fn step_until(&mut self, mut is_done: impl FnMut() -> bool) -> Result<()> {
        self.wait_for(&mut || Ok(is_done().then_some(())))
    }

    /// Steps until `poll` has a value.
    pub(super) fn wait_for<T>(&mut self, poll: &mut dyn FnMut() -> Result<Option<T>>) -> Result<T> {
        self.context.check()?;
        loop {
            match poll()? {
                Some(value) => return Ok(value),
                None => self.step_or_wait()?,
            }
        }
    }

    fn with_channel<T>(&self, act: impl FnOnce(&mut Channel) -> T) -> T {
        act(self.channel.borrow_mut().as_mut().unwrap_or_else(|| unreachable!("one process sends nothing")))
    }

    /// All workers must ask at the same point of the query.
    pub(super) fn next_step(&self) -> Step {
        self.with_channel(Channel::next_step)
    }

    pub(super) fn send(&self, step: Step, receiver: usize, batch: Compact) {
        self.with_channel(|channel| channel.send(step, receiver, batch));
    }

    /// Waits for `count` batches, and gives them in the order of their senders.
    pub(super) fn receive(&mut self, step: Step, count: usize) -> Result<Signed> {
        let own = self.clone();
        let mut received = self.wait_for(&mut || own.with_channel(|channel| channel.take(step, count)))?;
        received.sort_by_key(|(sender, _)| *sender);
        Ok(received)
    }

    /// Waits for the other workers to be done with every dataflow.
    pub fn finish(mut self) -> Result<WorkerLog> {
        self.channel.take();
        let timely = self.timely.clone();
        self.step_until(|| !timely.has_dataflows())?;
        Ok(self.context.take_log())
    }
}
