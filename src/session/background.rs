//! Work on a thread of its own, which its caller waits for as long as it likes, and stops by dropping it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use arrow::array::RecordBatch;

use super::cancel::{Cancels, Ticket};
use crate::dataflow::Progress;
use crate::error::{Error, Result};

/// The workers have a queue of their own before this one.
const QUEUED_BATCHES: usize = 2;
/// Address space only: a query's tree is built and dropped by recursion.
const STACK_BYTES: usize = 64 << 20;

pub enum Message<T> {
    Batch(RecordBatch),
    /// The last.
    Done(Result<T>),
}

/// What the work is given.
pub struct Outlet<T> {
    pub ticket: Ticket,
    messages: SyncSender<Message<T>>,
    progress: Arc<Mutex<Progress>>,
}

impl<T> Outlet<T> {
    /// Waits while the caller is behind.
    pub fn send(&self, batch: RecordBatch) -> Result<()> {
        self.messages.send(Message::Batch(batch)).map_err(|_| Error::Cancelled)
    }

    pub fn show(&self, progress: Option<&Progress>) {
        if let Some(progress) = progress {
            self.progress.lock().unwrap_or_else(PoisonError::into_inner).clone_from(progress);
        }
    }
}

pub struct Background<T> {
    ticket: Ticket,
    messages: Receiver<Message<T>>,
    #[cfg_attr(not(feature = "python"), expect(dead_code, reason = "only notebooks show it"))]
    progress: Arc<Mutex<Progress>>,
    cancels: Cancels,
}

impl<T: Send + 'static> Background<T> {
    pub fn start(ticket: Ticket, work: impl FnOnce(&Outlet<T>) -> Result<T> + Send + 'static) -> Result<Self> {
        let (sender, messages) = sync_channel(QUEUED_BATCHES);
        let (cancels, progress) = (Cancels::default(), Arc::<Mutex<Progress>>::default());
        let ticket = ticket.and(cancels.ticket());
        let outlet = Outlet { ticket: ticket.clone(), messages: sender, progress: progress.clone() };
        let run = move || {
            let outcome = catch_unwind(AssertUnwindSafe(|| work(&outlet)));
            let outcome = outcome.unwrap_or_else(|payload| Err(Error::Internal(Error::panic_message(&*payload))));
            // If nobody listens, the outcome is not wanted.
            let _ = outlet.messages.send(Message::Done(outcome));
        };
        let thread = std::thread::Builder::new().name("thetaflow".into()).stack_size(STACK_BYTES).spawn(run);
        thread.map_err(|cause| Error::System(format!("cannot start a thread for the query: {cause}")))?;
        Ok(Self { ticket, messages, progress, cancels })
    }

    /// `None` if nothing has come within `patience`.
    pub fn poll(&self, patience: Duration) -> Option<Message<T>> {
        if let Err(cancelled) = self.ticket.check() {
            return Some(Message::Done(Err(cancelled)));
        }
        match self.messages.recv_timeout(patience) {
            Ok(message) => Some(message),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => Some(Message::Done(Err(Error::internal("its thread has ended")))),
        }
    }

    #[cfg(feature = "python")]
    pub fn progress(&self) -> Progress {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl<T> Drop for Background<T> {
    fn drop(&mut self) {
        self.cancels.handle().cancel();
    }
}
