//! An input file, known by its path and a fingerprint, and read by position so that workers share one handle.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

/// The bytes at each end of a file that its fingerprint covers. A Parquet footer describes all the rest.
const FINGERPRINT_BYTES: u64 = 1 << 16;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InputFile {
    /// As the user wrote it, for messages.
    pub name: PathBuf,
    pub absolute: PathBuf,
    pub length: u64,
    /// A copy of what came through a pipe, in a file without a name.
    #[serde(skip)]
    spool: Option<Arc<File>>,
}

impl InputFile {
    pub fn at(path: &Path) -> Result<Self> {
        let fault = |cause: io::Error| Error::in_file(path, cause);
        let metadata = path.metadata().map_err(fault)?;
        if !metadata.is_file() {
            return Self::spooled(path, &mut File::open(path).map_err(fault)?);
        }
        let absolute = path.canonicalize().map_err(fault)?;
        Ok(Self { name: path.to_owned(), absolute, length: metadata.len(), spool: None })
    }

    pub fn spooled(name: &Path, stream: &mut dyn Read) -> Result<Self> {
        let mut spool = scratch_file()?;
        let length = io::copy(stream, &mut spool).map_err(|cause| copy_fault(name, cause))?;
        Ok(Self { name: name.to_owned(), absolute: PathBuf::new(), length, spool: Some(Arc::new(spool)) })
    }

    pub fn is_on_disk(&self) -> bool {
        self.spool.is_none()
    }

    pub fn fault(&self, cause: impl std::fmt::Display) -> Error {
        Error::in_file(&self.name, cause)
    }

    /// Files are opened for each use, so a folder of thousands does not run out of descriptors.
    pub fn open(&self) -> Result<Window> {
        let file = match &self.spool {
            Some(spool) => spool.clone(),
            None => Arc::new(File::open(&self.absolute).map_err(|cause| self.fault(cause))?),
        };
        if file.metadata().map_err(|cause| self.fault(cause))?.len() != self.length {
            return Err(self.fault("the file changed while it was being read"));
        }
        Ok(Window { file, position: 0, length: self.length })
    }

    pub fn head(&self, bytes: u64) -> Result<Vec<u8>> {
        self.open()?.range(0, bytes).map_err(|cause| self.fault(cause))
    }

    /// Tells whether two hosts see the same file without reading all of it.
    pub fn fingerprint(&self) -> Result<u32> {
        let tail = self.open()?.range(self.length.saturating_sub(FINGERPRINT_BYTES), self.length);
        Ok(crc32fast::hash(&[self.head(FINGERPRINT_BYTES)?, tail.map_err(|cause| self.fault(cause))?].concat()))
    }
}

/// A file that has no name, so nothing is left behind however the process ends.
pub fn scratch_file() -> Result<File> {
    tempfile::tempfile().map_err(|cause| Error::System(format!("cannot make a scratch file in TMPDIR: {cause}")))
}

/// A failure while copying an input into a scratch file.
pub fn copy_fault(name: &Path, cause: io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::StorageFull => {
            Error::System(format!("no room in TMPDIR for a copy of {}: {cause}", name.display()))
        }
        _ => Error::in_file(name, cause),
    }
}

/// An open file with a position of its own.
#[derive(Clone, Debug)]
pub struct Window {
    pub file: Arc<File>,
    pub position: u64,
    pub length: u64,
}

impl Window {
    /// The bytes in `start..end`, as far as the file goes.
    pub fn range(&self, start: u64, end: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; end.min(self.length).saturating_sub(start) as usize];
        self.file.read_exact_at(&mut bytes, start)?;
        Ok(bytes)
    }
}

impl Read for Window {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(buffer, self.position)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl io::Seek for Window {
    fn seek(&mut self, target: io::SeekFrom) -> io::Result<u64> {
        let position = match target {
            io::SeekFrom::Start(position) => Some(position),
            io::SeekFrom::End(offset) => self.length.checked_add_signed(offset),
            io::SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok(self.position)
    }
}
