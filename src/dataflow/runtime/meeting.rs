//! The workers of one process meet in shared memory. Each brings a value, their leader acts on all, and each gets the outcome.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::Thread;

use super::worker::Worker;
use crate::error::Result;

struct Arrival<I> {
    worker: usize,
    thread: Thread,
    brought: I,
}

struct Meeting<I, O> {
    arrivals: Mutex<Vec<Arrival<I>>>,
    outcome: OnceLock<Arc<O>>,
}

impl<I, O> Default for Meeting<I, O> {
    fn default() -> Self {
        Self { arrivals: Mutex::default(), outcome: OnceLock::new() }
    }
}

impl<I, O> Meeting<I, O> {
    fn arrivals(&self) -> MutexGuard<'_, Vec<Arrival<I>>> {
        self.arrivals.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// `lead` runs on the first worker of each process, with the values of that process in the order of their workers.
pub fn meet<I: Send + 'static, O: Send + Sync + 'static>(
    worker: &mut Worker,
    own: I,
    lead: impl FnOnce(&mut Worker, Vec<I>) -> Result<O>,
) -> Result<Arc<O>> {
    let context = worker.context.clone();
    let expected = context.task.threads_a_process();
    let meeting = context.share::<Meeting<I, O>>();
    {
        let mut arrivals = meeting.arrivals();
        arrivals.push(Arrival { worker: context.number, thread: std::thread::current(), brought: own });
        if arrivals.len() == expected {
            arrivals.sort_by_key(|arrival| arrival.worker);
            arrivals[0].thread.unpark();
        }
    }
    if !context.is_leader() {
        return worker.wait_for(&mut || Ok(meeting.outcome.get().cloned()));
    }
    worker.step_until(|| meeting.arrivals().len() == expected)?;
    let arrivals = std::mem::take(&mut *meeting.arrivals());
    let (threads, values): (Vec<Thread>, Vec<I>) =
        arrivals.into_iter().map(|arrival| (arrival.thread, arrival.brought)).unzip();
    let outcome = Arc::new(lead(worker, values)?);
    meeting.outcome.get_or_init(|| outcome.clone());
    threads[1..].iter().for_each(Thread::unpark);
    Ok(outcome)
}
