//! Copies of inputs, in files that have no name, so that nothing is left behind however the process ends.
//!
//! Such a file must stay open, and a folder may hold more inputs than a process may have open files. So copies lie one
//! after another in a few files: one for each thread that writes at the same time.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::window::Window;
use crate::error::{Error, Result};

/// A file's space is freed only with its last copy, so past this size it takes no more.
const FULL_BYTES: u64 = 1 << 30;

/// The files that hold a copy in use and that nobody is writing to.
static IDLE: Mutex<Vec<Weak<File>>> = Mutex::new(Vec::new());

fn idle() -> MutexGuard<'static, Vec<Weak<File>>> {
    IDLE.lock().unwrap_or_else(PoisonError::into_inner)
}

fn take_file() -> Result<Arc<File>> {
    let mut idle = idle();
    while let Some(file) = idle.pop() {
        if let Some(file) = file.upgrade() {
            return Ok(file);
        }
    }
    let file = tempfile::tempfile();
    file.map(Arc::new).map_err(|cause| Error::System(format!("cannot make a scratch file in TMPDIR: {cause}")))
}

/// What `fill` writes, as a copy of the input `name`; and what it returns.
pub fn spool<T>(name: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<T>) -> Result<(Window, T)> {
    let file = take_file()?;
    let append = || {
        let start = file.metadata()?.len();
        let mut out = BufWriter::with_capacity(1 << 18, &*file);
        let value = fill(&mut out)?;
        out.flush()?;
        Ok((start..file.metadata()?.len(), value))
    };
    let (place, value) = append().map_err(|cause: io::Error| match cause.kind() {
        io::ErrorKind::StorageFull => {
            Error::System(format!("no room in TMPDIR for a copy of {}: {cause}", name.display()))
        }
        _ => Error::in_file(name, cause),
    })?;
    if place.end < FULL_BYTES {
        idle().push(Arc::downgrade(&file));
    }
    Ok((Window::new(file, place.start, place.end - place.start), value))
}
