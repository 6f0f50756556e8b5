//! One worker's handle for communicating with the other workers. It enters collectives, runs ("steps") the timely
//! dataflows, and waits for messages.
//!
//! Workers are *out of step* if they have entered different collectives. They detect that by comparing *stamps*. A
//! stamp is a collective's sequence number, with a hash of all the collectives up to it.

use std::cell::{Cell, OnceCell, RefCell};
use std::panic::Location;
use std::rc::Rc;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use timely::WorkerConfig;
use timely::communication::{Allocator, AllocatorBuilder};
use timely::dataflow::Scope;

use super::control::{ControlChannel, Received};
use super::endpoint::Endpoint;
use super::faults::{Faults, StopCheck};
use super::history::{CollectiveKind, History, Label, Stamp};
use super::link::Links;
use super::mesh::open_mesh;
use super::rendezvous::Rendezvous;
use super::tree::{Position, TreeLinks};
use crate::column::{Compact, TextPool};
use crate::error::{Error, Result};
use crate::topology::{ProcessId, Topology, WorkerId};

/// A waiting worker wakes at least this often, to check whether the run has failed elsewhere.
const LONGEST_PARK: Duration = Duration::from_millis(20);
/// If a leader is still waiting this long after it entered a collective, it sends that collective's stamp to its parent
/// and children in the tree of processes. They then check whether they are out of step with it.
const PATIENCE: Duration = Duration::from_millis(500);

/// A `ProcessGroup` holds the state that the communicators of one process share.
pub struct ProcessGroup {
    pub topology: Topology,
    pub position: Position,
    /// This is `None` if the run has only one process.
    pub links: Option<Arc<Links>>,
    pub rendezvous: Rendezvous,
    pub check_stop: StopCheck,
    pub texts: Arc<TextPool>,
    /// Each worker's part of the process's memory budget, in bytes.
    pub memory_share: u64,
    /// A process is oversubscribed if it has more threads than cores.
    pub is_oversubscribed: bool,
}

impl ProcessGroup {
    /// Waits until every thread of the process has made this call.
    pub fn timely_worker(&self, builder: AllocatorBuilder) -> timely::worker::Worker {
        let mut config = WorkerConfig::default();
        // Busy-waiting before a thread parks is worthwhile only if no other worker needs its core.
        if self.is_oversubscribed {
            config = config.idle_spin(Duration::ZERO);
        }
        let allocator = match builder {
            AllocatorBuilder::Thread(_) => Allocator::Thread(Default::default()),
            AllocatorBuilder::Process(builder) => Allocator::Process(builder.build()),
            AllocatorBuilder::Tcp(builder) => Allocator::Tcp(builder.build()),
        };
        // Without a timer a timely worker never parks, and would spin while it waits.
        timely::worker::Worker::new(config, allocator, Some(Instant::now()))
    }
}

/// In a run on several processes, a thread has no timely worker until the [mesh](super::mesh) is opened.
pub type TimelyCell = OnceCell<RefCell<timely::worker::Worker>>;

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
    timely: Rc<TimelyCell>,
    pub(super) group: Arc<ProcessGroup>,
    /// The control channel is `None` if the run has only one process.
    control: Option<RefCell<ControlChannel>>,
    history: RefCell<History>,
    stage: Cell<usize>,
    /// The time at which this worker, if it is a leader, entered its latest collective. It is reset to `None` once the
    /// leader has waited for [`PATIENCE`] and has sent its stamp, so that the stamp is sent only once.
    unreported_since: Cell<Option<Instant>>,
}

impl Communicator {
    pub(super) fn new(id: WorkerId, timely: Rc<TimelyCell>, tree: Option<TreeLinks>, group: Arc<ProcessGroup>) -> Self {
        let topology = group.topology;
        let faults = Rc::new(Faults::new(group.check_stop.clone()));
        let (history, stage, unreported_since, waited, bytes_sent) = Default::default();
        let texts = group.texts.clone();
        let endpoint = Rc::new(Endpoint { worker: id, topology, faults: faults.clone(), texts, bytes_sent });
        let control = (topology.processes > 1).then(|| ControlChannel::new(tree).into());
        Self { id, topology, faults, endpoint, waited, timely, group, control, history, stage, unreported_since }
    }

    /// Returns true if this worker is the only thread of the run.
    pub fn is_alone(&self) -> bool {
        self.topology.workers == 1 && self.topology.processes == 1
    }

    pub fn traffic(&self) -> Traffic {
        Traffic { waited: self.waited.get(), bytes_sent: self.endpoint.bytes_sent.get() }
    }

    /// Runs `wait`, which blocks, and counts its time as time spent waiting for other workers.
    pub fn count_as_waiting<T>(&self, wait: impl FnOnce() -> T) -> T {
        let started = Instant::now();
        let outcome = wait();
        self.waited.set(self.waited.get() + started.elapsed());
        outcome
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

    /// Returns true if the run has several processes, and no mesh between them yet. All the workers get the same answer
    /// at the same point of the query.
    pub(super) fn lacks_mesh(&self) -> bool {
        self.timely.get().is_none()
    }

    /// Returns this thread's timely worker. The call is a collective, which opens the mesh if there is none yet.
    #[track_caller]
    pub(super) fn ensure_mesh(&self) -> Result<&RefCell<timely::worker::Worker>> {
        if let Some(timely) = self.timely.get() {
            return Ok(timely);
        }
        let Some(links) = &self.group.links else { unreachable!("a single process starts with its timely workers") };
        let allocators = self.reduce_in_process((), |_| {
            let allocators = open_mesh(self.topology, self.topology.process_of(self.id), links)
                .map_err(|cause| Error::System(format!("cannot start the threads of the links: {cause}")))?;
            Ok(Mutex::new(Vec::from_iter(allocators.into_iter().map(Some))))
        })?;
        let own = allocators.lock().unwrap_or_else(PoisonError::into_inner)[self.topology.thread_of(self.id)].take();
        // If another thread has failed, its allocator must be dropped, or this thread would wait for it.
        drop(allocators);
        let mut timely = self.group.timely_worker(own.unwrap_or_else(|| unreachable!("each thread takes one")));
        self.control().borrow_mut().build_dataflow(&mut timely, &self.endpoint);
        Ok(self.timely.get_or_init(|| timely.into()))
    }

    /// Builds a timely dataflow, and returns the result of `build`. The call is a collective, but waits for the other
    /// processes only if it has to open the mesh.
    #[track_caller]
    pub fn dataflow<T>(&self, name: &str, build: impl FnOnce(Scope<u64>) -> T) -> Result<T> {
        if self.lacks_mesh() {
            // A late process does not read its links yet. If they filled up, the kernel would time them out as lost.
            self.barrier()?;
        }
        let timely = self.ensure_mesh()?;
        self.enter::<()>(CollectiveKind::Dataflow)?;
        Ok(timely.borrow_mut().dataflow_named(name, build))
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
        if let Some(timely) = self.timely.get() {
            timely.borrow_mut().step();
        }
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
        if let Some(timely) = self.timely.get() {
            timely.borrow_mut().step_or_park(Some(LONGEST_PARK));
        } else {
            std::thread::park_timeout(LONGEST_PARK);
        }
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
            control.borrow_mut().report_waiting(stamp);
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

    /// Waits until `take` finds something in the control channel.
    fn wait_for_control<T>(&self, take: impl Fn(&mut ControlChannel) -> Option<T>) -> Result<T> {
        self.wait_for(&mut || {
            let mut control = self.control().borrow_mut();
            control.poll(&self.history.borrow())?;
            Ok(take(&mut control))
        })
    }

    pub(super) fn send_value(&self, stamp: Stamp, neighbour: ProcessId, value: &[u8]) {
        self.endpoint.bytes_sent.set(self.endpoint.bytes_sent.get() + value.len() as u64);
        self.control().borrow_mut().send_value(stamp, neighbour, value);
    }

    pub(super) fn receive_value(&self, stamp: Stamp, neighbour: ProcessId) -> Result<Vec<u8>> {
        self.wait_for_control(|control| control.take_value(stamp, neighbour))
    }

    pub(super) fn send_rows(&self, stamp: Stamp, receiver: WorkerId, rows: Compact) {
        self.control().borrow_mut().send_rows(stamp, receiver, rows);
    }

    /// Waits for `count` batches from other processes.
    pub(super) fn receive_rows(&self, stamp: Stamp, count: usize) -> Result<Received> {
        if count == 0 {
            return Ok(Vec::new());
        }
        self.wait_for_control(|control| control.take_rows(stamp, count))
    }

    /// Ends the query, and waits until every worker is done with every dataflow.
    pub fn finish(&self) -> Result<()> {
        self.enter::<()>(CollectiveKind::End)?;
        if self.control.is_some() {
            // A process that is out of step is found out here at the latest.
            self.barrier()?;
        }
        let Some(timely) = self.timely.get() else { return Ok(()) };
        // The control channel's dataflow never ends.
        let lasting = usize::from(self.control.is_some());
        self.wait_until(|| timely.borrow().installed_dataflows().len() == lasting)
    }
}
