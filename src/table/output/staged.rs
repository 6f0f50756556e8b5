//! Outputs that appear whole or not at all.
//!
//! On Linux a staged file has no name until it is published, so even a killed process leaves nothing behind.

use std::fs::File;
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::error::{Error, Result};

pub(super) const PREFIX: &str = ".thetaflow-";

pub struct StagedFile {
    file: File,
    /// Where the file system cannot make a file without a name.
    name: Option<TempPath>,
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
            return Ok(Self { file, name: None, target });
        }
        let named = tempfile::Builder::new()
            .prefix(PREFIX)
            .permissions(PermissionsExt::from_mode(0o666))
            .tempfile_in(folder_of(&target));
        let (file, name) = named.map_err(|cause| fault(&target)(cause.kind().into()))?.into_parts();
        Ok(Self { file, name: Some(name), target })
    }

    pub fn writer(&self) -> Result<File> {
        self.file.try_clone().map_err(fault(&self.target))
    }

    /// Writes a small file in one go.
    pub fn write(target: &Path, content: &[u8]) -> Result<()> {
        let staged = Self::new(target)?;
        io::Write::write_all(&mut &staged.file, content).map_err(fault(target))?;
        staged.publish()
    }

    pub fn publish(self) -> Result<()> {
        let target = self.target.clone();
        self.publish_as(&target)
    }

    pub(super) fn publish_as(self, target: &Path) -> Result<()> {
        if let Ok(older) = target.metadata() {
            self.file.set_permissions(older.permissions()).map_err(fault(target))?;
        }
        let link = |path: &Path| nameless::link(&self.file, path);
        let linked = || Ok(tempfile::Builder::new().prefix(PREFIX).make_in(folder_of(target), link)?.into_temp_path());
        self.name
            .map_or_else(linked, Ok)
            .and_then(|name| name.persist(target).map_err(|failure| failure.error))
            .map_err(fault(target))
    }
}

#[cfg(target_os = "linux")]
mod nameless {
    use std::fs::File;
    use std::os::fd::AsRawFd;
    use std::path::Path;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    pub fn create(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        Path::new("/proc/self/fd")
            .is_dir()
            .then(|| rustix::fs::open(folder, flags, Mode::from(0o666)).ok())
            .flatten()
            .map(File::from)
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
