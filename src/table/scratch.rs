//! Copies of inputs, in files that have no name, so that nothing is left behind however the process ends.
//!
//! Such a file must stay open, and a folder may hold more inputs than a process may have open files. So the copies of one
//! query lie one after another in a few files: one for each thread that writes at the same time.
//!
//! Two queries never share a file. A forked process inherits its parent's open files, and would otherwise append to them
//! while the parent or a sibling does.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use serde::{Deserialize, Serialize};

use super::window::Window;
use crate::error::{Error, Result};

/// A file's space is freed only with its last copy, so past this size it takes no more.
const FULL_BYTES: u64 = 1 << 30;

/// A fork carries on from its parent's count, so its queries never have the number of one that it inherited.
static QUERIES: AtomicU64 = AtomicU64::new(0);
/// The files that hold a copy in use and that nobody is writing to, each with the number of its query.
static IDLE: Mutex<Vec<(u64, Weak<File>)>> = Mutex::new(Vec::new());

fn idle() -> MutexGuard<'static, Vec<(u64, Weak<File>)>> {
    IDLE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// For the time of a fork.
#[cfg(feature = "python")]
pub fn lock_idle_files() -> impl std::any::Any {
    idle()
}

/// Where one query keeps its copies.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ScratchSpace {
    /// By default the temporary folder of the process that makes the copy, which on a cluster is its data root.
    pub temp_dir: Option<PathBuf>,
    query: u64,
}

impl ScratchSpace {
    pub fn new(temp_dir: Option<PathBuf>) -> Self {
        Self { temp_dir, query: QUERIES.fetch_add(1, Relaxed) }
    }

    /// What `fill` writes, as a copy of the input `name`; and what it returns.
    pub fn spool<T>(&self, name: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<T>) -> Result<(Window, T)> {
        let file = match self.take_idle_file() {
            Some(file) => file,
            // The cause itself would name a file that never existed.
            None => tempfile::tempfile_in(self.folder()).map_err(|cause| self.fault(name, cause.kind()))?.into(),
        };
        let append = || {
            let start = file.metadata()?.len();
            let mut out = BufWriter::with_capacity(1 << 18, &*file);
            let value = fill(&mut out)?;
            out.flush()?;
            Ok((start..file.metadata()?.len(), value))
        };
        let (place, value) = append().map_err(|cause: io::Error| match cause.kind() {
            kind @ (ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge) => {
                self.fault(name, kind)
            }
            _ => Error::in_file(name, cause),
        })?;
        if place.end < FULL_BYTES {
            idle().push((self.query, Arc::downgrade(&file)));
        }
        Ok((Window::of_copy(file, place), value))
    }

    fn take_idle_file(&self) -> Option<Arc<File>> {
        let mut idle = idle();
        idle.retain(|(_, file)| file.strong_count() > 0);
        let own = idle.iter().position(|(query, _)| *query == self.query)?;
        idle.swap_remove(own).1.upgrade()
    }

    fn folder(&self) -> PathBuf {
        self.temp_dir.clone().unwrap_or_else(std::env::temp_dir)
    }

    fn fault(&self, name: &Path, cause: ErrorKind) -> Error {
        let cause = if cause == ErrorKind::NotFound { "it does not exist".to_owned() } else { cause.to_string() };
        Error::System(format!(
            "cannot keep a copy of {} in a scratch file in {}: {cause}; name another folder with --temp-dir",
            name.display(),
            self.folder().display()
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn copies_share_a_file_only_within_one_query() {
        let folder = tempfile::tempdir().unwrap();
        let [earlier, later] = [(); 2].map(|()| ScratchSpace::new(Some(folder.path().into())));
        let copy = |space: &ScratchSpace, text: &str| {
            space.spool(Path::new("input"), |out| out.write_all(text.as_bytes())).unwrap().0
        };
        let copies = [copy(&earlier, "a"), copy(&later, "bb"), copy(&earlier, "cccc")];
        let file_bytes = |space: &ScratchSpace| space.take_idle_file().unwrap().metadata().unwrap().len();
        assert_eq!((file_bytes(&earlier), file_bytes(&later)), (5, 2));
        assert_eq!(copies[2].range(0, 9).unwrap(), b"cccc");
    }
}
