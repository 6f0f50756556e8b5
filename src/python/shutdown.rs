//! Keeps threads away from the interpreter once it shuts down.
//!
//! From then on CPython ends any other thread that asks for the GIL, by an unwinding that aborts the process if it meets Rust's
//! frames. Our threads ask for the GIL when they free a frame's buffers, and a daemon thread does when it runs Python code from
//! within this module. Both have a [`Hold`] meanwhile. [`shut_down`] cancels all queries and waits for the holds to end, and
//! after it no other thread gets a new one.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use pyo3::prelude::*;

use crate::session::background::cancel_all;

/// A thread may be stuck in a read of a pipe. The memory that it holds is then never freed, so it stays valid.
const LONGEST_WAIT: Duration = Duration::from_secs(3);
const PAUSE: Duration = Duration::from_millis(1);

static HAS_BEGUN: AtomicBool = AtomicBool::new(false);
static HOLDS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Whether this thread shuts the interpreter down. It may still run queries, as from a `__del__`.
    static IS_LAST_THREAD: Cell<bool> = const { Cell::new(false) };
}

pub fn has_begun() -> bool {
    HAS_BEGUN.load(SeqCst)
}

/// Delays the interpreter's shutdown while it lives.
pub struct Hold(());

impl Hold {
    /// Once the shutdown has begun, a daemon thread stops here for ever, as CPython would stop it a moment later.
    pub fn new(py: Python) -> Self {
        if has_begun() && !IS_LAST_THREAD.get() {
            py.detach(|| {
                loop {
                    std::thread::park();
                }
            });
        }
        HOLDS.fetch_add(1, SeqCst);
        Self(())
    }

    /// Lets a shutdown that is waiting go on.
    pub fn renewed(self, py: Python) -> Self {
        drop(self);
        Self::new(py)
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        // A hold from before a fork is no longer counted.
        let _ = HOLDS.try_update(SeqCst, SeqCst, |holds| holds.checked_sub(1));
    }
}

/// To be called after the last exit handler, while the interpreter is still whole.
#[pyfunction]
pub fn shut_down(py: Python) {
    IS_LAST_THREAD.set(true);
    HAS_BEGUN.store(true, SeqCst);
    cancel_all();
    let deadline = Instant::now() + LONGEST_WAIT;
    while HOLDS.load(SeqCst) > 0 && Instant::now() < deadline {
        py.detach(|| std::thread::sleep(PAUSE));
    }
}

/// To be called in a forked child, which has none of the threads whose holds were counted.
#[pyfunction]
pub fn forget_parents_threads() {
    HOLDS.store(0, SeqCst);
}
