//! One worker's handle for communicating with the other workers. It enters collectives, runs ("steps") the timely
//! dataflows, and waits for messages.
//!
//! Workers are *out of step* if they have entered different collectives. They detect that by comparing *stamps*. A
//! stamp is a collective's sequence number, with a hash of all the collectives up to it.

use std::cell::{Cell, RefCell};
use std::panic::Location;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use timely::dataflow::Scope;

use super::control::{ControlChannel, Port, Received};
use super::endpoint::Endpoint;
use super::history::{CollectiveKind, History, Label, Stamp};
use super::receive::{Faults, StopCheck, worker_at};
use super::rendezvous::Rendezvous;
use crate::column::{Compact, TextPool};
use crate::error::Result;
use crate::topology::{Topology, WorkerId};

/// A waiting worker wakes at least this often, to check whether the run has failed elsewhere.
const LONGEST_PARK: Duration = Duration::from_millis(20);
/// If a leader is still waiting this long after it entered a collective, it sends that collective's stamp to its parent
/// and children in the tree of processes. They then check whether they are out of step with it.
const PATIENCE: Duration = Duration::from_millis(500);

/// A `ProcessGroup` holds the state that the communicators of one process share.
pub struct ProcessGroup {
    pub topology: Topology,
    pub rendezvous: Rendezvous,
    pub check_stop: StopCheck,
    pub texts: Arc<TextPool>,
    /// A process is oversubscribed if it has more threads than cores.
    pub is_oversubscribed: bool,
}

/// One worker's running totals since the query began.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    /// The time for which the worker has had nothing to do but wait for other workers.
    pub waited: Duration,
    /// The bytes that it has sent to other processes.
    pub bytes_sent: u64,
}

pub struct Communicator {
    pub id: WorkerId,
    pub topology: Topology,
    pub faults: Rc<Faults>,
    pub(super) endpoint: Rc<Endpoint>,
    waited: Cell<Duration>,
    timely: RefCell<timely::worker::Worker>,
    group: Arc<ProcessGroup>,
    /// The control channel is `None` if the run has only one process.
    control: Option<RefCell<ControlChannel>>,
    history: RefCell<History>,
    stage: Cell<usize>,
    /// The time at which this worker, if it is a leader, entered its latest collective. It is reset to `None` once the
    /// leader has waited for [`PATIENCE`] and has sent its stamp, so that the stamp is sent only once.
    unreported_since: Cell<Option<Instant>>,
}

impl Communicator {
    pub(super) fn new(mut timely: timely::worker::Worker, group: Arc<ProcessGroup>) -> Self {
        let topology = group.topology;
        let id = worker_at(topology, timely.index());
        let faults = Rc::new(Faults::new(group.check_stop.clone()));
        let (history, stage, unreported_since, waited, bytes_sent) = Default::default();
        let texts = group.texts.clone();
        let endpoint = Rc::new(Endpoint { worker: id, topology, faults: faults.clone(), texts, bytes_sent });
        let control = (topology.processes > 1).then(|| ControlChannel::open(&mut timely, &endpoint).into());
        Self {
            id,
            topology,
            faults,
            endpoint,
            waited,
            timely: timely.into(),
            group,
            control,
            history,
            stage,
            unreported_since,
        }
    }

    /// Returns true if this worker is the only thread of the run.
    pub fn is_alone(&self) -> bool {
        self.topology.workers == 1 && self.topology.processes == 1
    }

    pub fn traffic(&self) -> Traffic {
        Traffic { waited: self.waited.get(), bytes_sent: self.endpoint.bytes_sent.get() }
    }

    pub fn is_leader(&self) -> bool {
        self.topology.is_leader(self.id)
    }

    /// Runs `work`, and labels every collective that it enters with the number `stage`. Workers that are in different
    /// stages are then detected as out of step.
    pub fn in_stage<T>(&self, stage: usize, work: impl FnOnce() -> T) -> T {
        let outer = self.stage.replace(stage);
        let outcome = work();
        self.stage.set(outer);
        outcome
    }

    /// Enters the next collective without waiting. Returns its stamp, and a new value that this process's workers
    /// share.
    #[track_caller]
    pub(super) fn enter<T: Default + Send + Sync + 'static>(&self, kind: CollectiveKind) -> Result<(Stamp, Arc<T>)> {
        let label = Label { stage: self.stage.get(), kind, caller: Location::caller() };
        let stamp = self.history.borrow_mut().enter(label);
        if self.control.is_some() && self.is_leader() {
            self.unreported_since.set(Some(Instant::now()));
        }
        Ok((stamp, self.group.rendezvous.enter(stamp.number, self.id, label)?))
    }

    /// Builds a timely dataflow, and returns the result of `build`. The call is a collective, but does not wait for the
    /// other workers.
    #[track_caller]
    pub fn dataflow<T>(&self, name: &str, build: impl FnOnce(Scope<u64>) -> T) -> Result<T> {
        self.enter::<()>(CollectiveKind::Dataflow)?;
        Ok(self.timely.borrow_mut().dataflow_named(name, build))
    }

    /// Enters a collective that marks the start of a wait for a dataflow's frontier. A worker that skips the wait then
    /// causes an error instead of a hang.
    #[track_caller]
    pub fn begin_wait(&self) -> Result<()> {
        self.enter::<()>(CollectiveKind::Wait).map(drop)
    }

    /// Runs, once each, the timely operators that have work to do. Returns an error if an operator has failed or the
    /// run has stopped.
    pub fn step(&self) -> Result<()> {
        self.timely.borrow_mut().step();
        self.faults.check()
    }

    /// Steps the dataflows. If they have no work, the thread first parks for up to [`LONGEST_PARK`].
    pub fn step_or_park(&self) -> Result<()> {
        self.check_in_step()?;
        let (started, sent) = (Instant::now(), self.endpoint.bytes_sent.get());
        // Yielding lets the other threads run first, so their messages arrive together instead of each waking this
        // worker.
        if self.group.is_oversubscribed {
            std::thread::yield_now();
        }
        self.timely.borrow_mut().step_or_park(Some(LONGEST_PARK));
        // A step in which a dataflow routed rows was work.
        if self.endpoint.bytes_sent.get() == sent {
            self.waited.set(self.waited.get() + started.elapsed());
        }
        self.faults.check()
    }

    fn check_in_step(&self) -> Result<()> {
        let Some(control) = &self.control else { return Ok(()) };
        let history = self.history.borrow();
        if let Some(stamp) = history.latest()
            && self.unreported_since.get().is_some_and(|since| since.elapsed() > PATIENCE)
        {
            self.unreported_since.set(None);
            control.borrow_mut().report_waiting(stamp, self.topology);
        }
        control.borrow_mut().poll(&history)
    }

    /// Steps the dataflows until `poll` returns a value.
    pub(super) fn wait_for<T>(&self, poll: &mut dyn FnMut() -> Result<Option<T>>) -> Result<T> {
        self.faults.check()?;
        loop {
            match poll()? {
                Some(value) => return Ok(value),
                None => self.step_or_park()?,
            }
        }
    }

    pub(super) fn wait_until(&self, is_done: impl Fn() -> bool) -> Result<()> {
        self.wait_for(&mut || Ok(is_done().then_some(())))
    }

    fn control(&self) -> &RefCell<ControlChannel> {
        self.control.as_ref().unwrap_or_else(|| unreachable!("only a run on several processes sends messages"))
    }

    pub(super) fn send(&self, stamp: Stamp, port: Port, receiver: WorkerId, rows: Compact) {
        self.control().borrow_mut().send(stamp, port, receiver, rows);
    }

    /// Waits for `count` batches from other processes, and returns them sorted by sender.
    pub(super) fn receive(&self, stamp: Stamp, port: Port, count: usize) -> Result<Received> {
        if count == 0 {
            return Ok(Vec::new());
        }
        let mut received = self.wait_for(&mut || {
            let mut control = self.control().borrow_mut();
            control.poll(&self.history.borrow())?;
            Ok(control.take(stamp, port, count))
        })?;
        received.sort_by_key(|(sender, _)| *sender);
        Ok(received)
    }

    /// Ends the query, and waits until every worker is done with every dataflow.
    pub fn finish(&self) -> Result<()> {
        self.enter::<()>(CollectiveKind::End)?;
        if let Some(control) = &self.control {
            // The barrier comes first because processes need the control channel to detect that they are out of step.
            self.barrier()?;
            control.borrow_mut().close();
        }
        self.wait_until(|| !self.timely.borrow().has_dataflows())
    }
}
