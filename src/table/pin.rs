//! Tells whether an input file is still the one that a query began to read.
//!
//! A query reads a file several times: for its columns, for its types, and then split by split on many threads. It pins the
//! file first, and checks the pin after every read, so all that it reads comes from one version of the file.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

pub const CHANGED: &str = "the file changed while it was being read";

/// The kernel's clock for file times may stand still for this long.
const CLOCK_TICK: Duration = Duration::from_millis(10);

/// Set on a host of a cluster: the pins of its own copies, by path.
static HOST_PINS: OnceLock<Mutex<BTreeMap<PathBuf, Pin>>> = OnceLock::new();

/// One version of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pin {
    device: u64,
    inode: u64,
    pub length: u64,
    /// Seconds and nanoseconds.
    modified: (i64, i64),
    /// The time of the inode's last change, which no program can set back.
    changed: (i64, i64),
}

/// For a process that serves one query on a host of a cluster. Its files may be copies of the driver's, with other inodes
/// and times, so it pins each itself when it first opens it.
pub fn pin_own_copies() {
    HOST_PINS.get_or_init(Mutex::default);
}

/// Does not wait for a writer if a named pipe has taken the file's place.
pub fn open_file(path: &Path) -> io::Result<File> {
    File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)
}

impl Pin {
    /// Opens the file, since only that makes NFS ask its server.
    pub fn take(path: &Path) -> io::Result<Self> {
        let pin = Self::of(&open_file(path)?)?;
        // A write within the same tick as the last one would leave the times as they are.
        if let Some(rest_of_tick) = pin.age().and_then(|age| CLOCK_TICK.checked_sub(age)) {
            std::thread::sleep(rest_of_tick);
        }
        Ok(pin)
    }

    fn of(file: &File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        Ok(Self {
            device: metadata.dev(),
            inode: metadata.ino(),
            length: metadata.len(),
            modified: (metadata.mtime(), metadata.mtime_nsec()),
            changed: (metadata.ctime(), metadata.ctime_nsec()),
        })
    }

    fn age(&self) -> Option<Duration> {
        let (seconds, nanos) = self.changed;
        let since_epoch = Duration::new(seconds.try_into().ok()?, nanos.try_into().ok()?);
        SystemTime::UNIX_EPOCH.checked_add(since_epoch)?.elapsed().ok()
    }

    /// What this process holds the file at `path` to, where the driver holds it to this pin.
    pub fn in_this_process(self, path: &Path) -> io::Result<Self> {
        let Some(pins) = HOST_PINS.get() else { return Ok(self) };
        let mut pins = pins.lock().unwrap_or_else(PoisonError::into_inner);
        if !pins.contains_key(path) {
            pins.insert(path.to_owned(), Self::take(path)?);
        }
        Ok(pins[path])
    }

    pub fn check(&self, file: &File) -> io::Result<()> {
        if Self::of(file)? == *self { Ok(()) } else { Err(io::Error::other(CHANGED)) }
    }
}
