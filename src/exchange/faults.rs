//! Carries an error out of a timely operator, which cannot return one.

use std::cell::RefCell;
use std::sync::Arc;

use crate::error::{Error, Result};

/// A stop check is a function that returns an error once the run has been stopped.
pub type StopCheck = Arc<dyn Fn() -> Result<()> + Send + Sync>;

/// `Faults` holds the first error raised in this worker's timely operators. An operator cannot return an error, so it
/// stores the error here, and the worker returns it after stepping the dataflows.
pub struct Faults {
    first: RefCell<Option<Error>>,
    check_stop: StopCheck,
}

impl Faults {
    pub(super) fn new(check_stop: StopCheck) -> Self {
        Self { first: RefCell::default(), check_stop }
    }

    /// Runs `step` inside a timely operator, and returns its value. Returns `None` if `step` fails, if an earlier step
    /// has failed, or if the run has been stopped. The first error is stored.
    pub fn attempt<T>(&self, step: impl FnOnce() -> Result<T>) -> Option<T> {
        if self.first.borrow().is_some() {
            return None;
        }
        let outcome = (self.check_stop)().and_then(|()| step());
        outcome.map_err(|error| self.first.replace(Some(error))).ok()
    }

    pub(super) fn check(&self) -> Result<()> {
        match self.first.take() {
            Some(error) => Err(error),
            None => (self.check_stop)(),
        }
    }
}
