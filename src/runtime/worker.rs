//! A worker: one thread of a run, with the state that its operators share and its handle for communicating with the
//! other workers. The *supervisor* is the thread that started a process's workers and receives their output.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, channel};
use std::time::{Duration, Instant};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::questions::{Answer, Answerer, Question};
use crate::column::BATCH_ROWS;
use crate::error::{Error, Result};
use crate::exchange::Communicator;
use crate::exec::{Context, ProcessState};
use crate::physical::{ChoiceId, PhysicalJoin, Task};
use crate::report::WorkerLog;
use crate::spill::Account;
use crate::topology::{ProcessId, Topology, WorkerId};

/// Some rows of the result, encoded in the output's format.
#[derive(Serialize, Deserialize)]
pub struct Piece {
    pub worker: WorkerId,
    /// The number of pieces that precede this piece in an ordered result, or `None` if the result is unordered.
    pub position: Option<u64>,
    pub bytes: Bytes,
}

/// A message from a worker to the thread that supervises its process.
pub enum Notice {
    Piece(Piece),
    Question(Question, Answerer),
    Done(Result<Box<WorkerLog>>),
}

/// A worker's handle for putting questions to the [broker](super::broker).
pub struct Asker {
    supervisor: SyncSender<Notice>,
    peers: Rc<Communicator>,
}

pub struct PendingAnswer {
    answer: Receiver<Answer>,
    peers: Rc<Communicator>,
}

impl Asker {
    /// Sends the question, and does not wait for the answer.
    pub fn ask(&self, question: Question) -> Result<PendingAnswer> {
        let (sender, answer) = channel();
        // The worker may no longer want the answer, as under a LIMIT.
        let answerer = Box::new(move |answer| sender.send(answer).unwrap_or_default());
        self.supervisor.send(Notice::Question(question, answerer)).map_err(|_| Error::Cancelled)?;
        Ok(PendingAnswer { answer, peers: self.peers.clone() })
    }
}

impl PendingAnswer {
    /// If the run fails, the wait ends because the driver drops the answerer, or because a host's process exits.
    pub fn wait(self) -> Result<Answer> {
        self.peers.count_as_waiting(|| self.answer.recv()).map_err(|_| Error::Cancelled)
    }
}

/// The state of one worker thread. A function that takes a `Worker` may enter collectives, so every worker must call
/// that function at the same point of the query.
pub struct Worker {
    pub id: WorkerId,
    pub topology: Topology,
    pub task: Arc<Task>,
    pub context: Rc<Context>,
    pub peers: Rc<Communicator>,
    supervisor: SyncSender<Notice>,
    /// The number of items that [`Self::assign`] has assigned so far, which is where its round-robin continues.
    assigned: Cell<usize>,
    scans: Cell<usize>,
    alternatives_taken: RefCell<BTreeSet<ChoiceId>>,
}

impl Worker {
    pub fn new(
        peers: Communicator,
        task: Arc<Task>,
        process: Arc<ProcessState>,
        supervisor: SyncSender<Notice>,
    ) -> Self {
        let (id, topology) = (peers.id, task.topology);
        let now = Instant::now();
        let context = Context {
            memory: Account::new(process.ledger.clone()),
            key_pool: (topology.processes == 1).then(|| process.texts.clone()),
            process,
            tables: task.tables.clone(),
            columns: task.plan.columns.clone(),
            batch_rows: task.batch_rows,
            decoded_rows: BATCH_ROWS / task.memory.batch_divisor,
            log: WorkerLog { worker: id, ..WorkerLog::default() }.into(),
            latencies: Default::default(),
            run_started: now.checked_sub(Duration::from_secs_f64(task.elapsed)).unwrap_or(now),
        };
        Self {
            id,
            topology,
            task,
            context: context.into(),
            peers: peers.into(),
            supervisor,
            assigned: Cell::new(0),
            scans: Cell::new(0),
            alternatives_taken: RefCell::default(),
        }
    }

    pub fn is_coordinator(&self) -> bool {
        self.id == WorkerId::COORDINATOR
    }

    /// Assigns `items` to the workers round-robin, and returns this worker's items. If `home` returns a process for an
    /// item, the item goes to a worker of that process. Each call continues the rotation where the previous call ended,
    /// so that small tables go to different workers.
    pub fn assign<T>(&self, items: Vec<T>, home: impl Fn(&T) -> Option<ProcessId>) -> Vec<T> {
        let first = self.assigned.replace(self.assigned.get() + items.len());
        let is_own = |(turn, item): &(usize, T)| {
            let mut takers = self.topology.workers_of(home(item));
            takers.nth(turn % takers.len()) == Some(self.id)
        };
        (first..).zip(items).filter(is_own).map(|(_, item)| item).collect()
    }

    /// Returns a number that no earlier scan of this query has had. It is the same on every worker.
    pub fn next_scan_number(&self) -> usize {
        self.scans.replace(self.scans.get() + 1)
    }

    pub fn asker(&self) -> Asker {
        Asker { supervisor: self.supervisor.clone(), peers: self.peers.clone() }
    }

    /// Records the coordinator's decision that the part of the query identified by `choice` will run its alternative
    /// plan instead of its primary plan.
    pub fn take_alternative(&self, choice: ChoiceId) {
        self.alternatives_taken.borrow_mut().insert(choice);
        self.context.log.borrow_mut().alternatives_taken.insert(choice.0);
    }

    pub fn has_taken_alternative(&self, choice: ChoiceId) -> bool {
        self.alternatives_taken.borrow().contains(&choice)
    }

    /// Returns true if the query has switched to an alternative plan that replaces `join`, so that the join's rows are
    /// no longer needed.
    pub fn has_abandoned(&self, join: &PhysicalJoin) -> bool {
        join.choice.is_some_and(|choice| self.has_taken_alternative(choice))
    }

    /// Hands a piece of the result to the supervisor. The call blocks while the supervisor's queue is full.
    pub fn emit(&self, position: Option<u64>, bytes: Bytes) -> Result<()> {
        self.supervisor.send(Notice::Piece(Piece { worker: self.id, position, bytes })).map_err(|_| Error::Cancelled)
    }
}
