//! Outputs that appear whole or not at all.
//!
//! On Linux a staged file has no name until it is published, so even a killed process leaves nothing behind.
//! Elsewhere, and on file systems such as NFS, it is a [`Temporary`]. It takes the place of an older file only after the
//! system has confirmed that all its bytes are stored.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::syncing::{WriteBehind, close, sync};
use super::temporary::Temporary;
use crate::error::{Error, Result};

pub(super) const PREFIX: &str = ".thetaflow-";

pub struct StagedFile {
    file: Arc<File>,
    /// Where the file system cannot make a file without a name.
    name: Option<Temporary>,
    target: PathBuf,
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."))
}

/// A failure to write to `target`.
pub fn write_fault(target: &str, cause: &std::io::Error) -> Error {
    use std::io::ErrorKind::{BrokenPipe, IsADirectory, NotADirectory, NotFound, PermissionDenied, ReadOnlyFilesystem};
    let message = format!("cannot write {target}: {cause}");
    match cause.kind() {
        BrokenPipe => Error::Cancelled,
        NotFound | PermissionDenied | ReadOnlyFilesystem | IsADirectory | NotADirectory => Error::Query(message),
        _ => Error::System(message),
    }
}

pub(super) fn fault(target: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| write_fault(&target.display().to_string(), &cause)
}

/// Adds to the end of an existing file, with the same checks as for a published one.
pub fn append(path: &Path, bytes: &[u8]) -> Result<()> {
    let append = || {
        let mut file = File::options().append(true).open(path)?;
        file.write_all(bytes)?;
        sync(&file)?;
        close(file)
    };
    append().map_err(fault(path))
}

/// Calls `make` with a new hidden path in the folder of `target`.
fn temporary_beside<T>(target: &Path, make: impl FnOnce(&Path) -> io::Result<T>) -> Result<(Temporary, T)> {
    let name = format!("{PREFIX}{:016x}", getrandom::u64().map_err(Error::internal)?);
    Temporary::create(&folder_of(target).join(name), make).map_err(fault(target))
}

impl StagedFile {
    /// A link at `target` is followed, so the file that it names is the one replaced.
    pub fn new(target: &Path) -> Result<Self> {
        if target.exists() && !target.is_file() {
            return Err(Error::Query(format!(
                "cannot write {}: it exists and is not a regular file",
                target.display()
            )));
        }
        Self::beside(&target.canonicalize().unwrap_or_else(|_| target.to_owned()))
    }

    pub(super) fn beside(target: &Path) -> Result<Self> {
        let target = target.to_owned();
        if let Some(file) = nameless::create(folder_of(&target)) {
            return Ok(Self { file: file.into(), name: None, target });
        }
        let (name, file) = temporary_beside(&target, |path| File::options().write(true).create_new(true).open(path))?;
        Ok(Self { file: file.into(), name: Some(name), target })
    }

    /// It must be dropped before the file is published.
    pub fn writer(&self) -> WriteBehind {
        WriteBehind::new(self.file.clone())
    }

    /// Writes a small file in one go.
    pub fn write(target: &Path, content: &[u8]) -> Result<()> {
        Self::new(target)?.publish_with(content)
    }

    pub fn publish_with(self, content: &[u8]) -> Result<()> {
        self.writer().write_all(content).map_err(fault(&self.target))?;
        self.publish()
    }

    pub fn publish(self) -> Result<()> {
        let target = self.target.clone();
        if let Ok(older) = target.metadata() {
            self.file.set_permissions(older.permissions()).map_err(fault(&target))?;
        }
        fs::rename(self.seal()?.path(), &target).map_err(fault(&target))
    }

    /// The whole file under a hidden name, synced and closed without an error.
    pub(super) fn seal(self) -> Result<Temporary> {
        let Self { file, name, target } = self;
        let file = Arc::into_inner(file).ok_or_else(|| Error::internal("an output is still being written"))?;
        sync(&file).map_err(fault(&target))?;
        let name = match name {
            Some(name) => name,
            None => temporary_beside(&target, |path| nameless::link(&file, path))?.0,
        };
        close(file).map_err(fault(&target))?;
        Ok(name)
    }
}

#[cfg(target_os = "linux")]
mod nameless {
    use std::fs::File;
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::OpenOptionsExt;
    use std::path::Path;

    use rustix::fs::{AtFlags, CWD};

    pub fn create(folder: &Path) -> Option<File> {
        // Without these links, the file could never be given a name.
        if !Path::new("/proc/self/fd").is_dir() {
            return None;
        }
        File::options().write(true).custom_flags(libc::O_TMPFILE).open(folder).ok()
    }

    pub fn link(file: &File, path: &Path) -> std::io::Result<()> {
        Ok(rustix::fs::linkat(CWD, format!("/proc/self/fd/{}", file.as_raw_fd()), CWD, path, AtFlags::SYMLINK_FOLLOW)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod nameless {
    pub fn create(_: &std::path::Path) -> Option<std::fs::File> {
        None
    }

    pub fn link(_: &std::fs::File, _: &std::path::Path) -> std::io::Result<()> {
        Err(std::io::ErrorKind::Unsupported.into())
    }
}
