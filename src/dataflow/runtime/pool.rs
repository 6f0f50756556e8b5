//! The one way in which a worker helps a busy one: it takes tasks that the other has not begun.
//!
//! Estimates and cores are never quite even. The tasks are the boxes of a job, or the splits of a table that is not held.
//! Each is taken exactly once, since it leaves its queue under the lock.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, PoisonError};

use super::context::Context;

/// By worker.
type Queues<T> = Mutex<BTreeMap<usize, VecDeque<T>>>;

/// One worker's access to tasks that any worker of its process can do.
pub struct Pool<T> {
    queues: Arc<Queues<T>>,
    worker: usize,
}

impl<T: Send + 'static> Pool<T> {
    /// All workers must ask at the same point of the query.
    pub fn shared(context: &Context) -> Self {
        let queues = context.share();
        if context.is_surplus() { Self::private() } else { Self { queues, worker: context.number } }
    }

    /// For tasks whose results must stay with their owner.
    pub fn private() -> Self {
        Self { queues: Arc::default(), worker: 0 }
    }

    pub fn add(&self, tasks: impl IntoIterator<Item = T>) {
        let mut queues = self.queues.lock().unwrap_or_else(PoisonError::into_inner);
        queues.entry(self.worker).or_default().extend(tasks);
    }

    /// This worker's next task; or else the last task of the worker that has most left.
    pub fn take(&self) -> Option<T> {
        let mut queues = self.queues.lock().unwrap_or_else(PoisonError::into_inner);
        let own = queues.get_mut(&self.worker).and_then(VecDeque::pop_front);
        own.or_else(|| queues.values_mut().max_by_key(|queue| queue.len())?.pop_back())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_does_its_own_tasks_in_order_and_then_the_last_of_the_busiest() {
        let first = Pool::private();
        let [second, third] = [1, 2].map(|worker| Pool { queues: first.queues.clone(), worker });
        first.add([1, 2]);
        second.add([10]);
        third.add([20, 21, 22, 23]);
        assert_eq!([(); 4].map(|()| first.take()), [1, 2, 23, 22].map(Some));
        assert_eq!([second.take(), third.take(), second.take(), third.take()], [Some(10), Some(20), Some(21), None]);
    }
}
