//! An input file, known by its path and a fingerprint.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::scratch::spool;
use super::window::Window;
use crate::error::{Error, Result};

/// The bytes at each end of a file that its fingerprint covers. A Parquet footer describes all the rest.
const FINGERPRINT_BYTES: u64 = 1 << 16;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InputFile {
    /// As the user wrote it, for messages.
    pub name: PathBuf,
    pub absolute: PathBuf,
    pub length: u64,
    /// A copy of what came through a pipe.
    #[serde(skip)]
    copy: Option<Window>,
}

impl InputFile {
    pub fn at(path: &Path) -> Result<Self> {
        let fault = |cause: io::Error| Error::in_file(path, cause);
        let metadata = path.metadata().map_err(fault)?;
        if !metadata.is_file() {
            return Self::spooled(path, &mut File::open(path).map_err(fault)?);
        }
        let absolute = path.canonicalize().map_err(fault)?;
        Ok(Self { name: path.to_owned(), absolute, length: metadata.len(), copy: None })
    }

    pub fn spooled(name: &Path, stream: &mut dyn Read) -> Result<Self> {
        let (copy, length) = spool(name, |out| io::copy(stream, out))?;
        Ok(Self { name: name.to_owned(), absolute: PathBuf::new(), length, copy: Some(copy) })
    }

    /// What `fill` writes, as a converted copy of this file; and what `fill` returns.
    pub fn converted_copy<T>(&self, fill: impl FnOnce(&mut dyn Write) -> io::Result<T>) -> Result<(Window, T)> {
        spool(&self.name, fill)
    }

    pub fn is_on_disk(&self) -> bool {
        self.copy.is_none()
    }

    pub fn fault(&self, cause: impl std::fmt::Display) -> Error {
        Error::in_file(&self.name, cause)
    }

    /// Files are opened for each use, so a folder of thousands does not run out of descriptors.
    pub fn open(&self) -> Result<Window> {
        if let Some(copy) = &self.copy {
            return Ok(copy.clone());
        }
        let file = File::open(&self.absolute).map_err(|cause| self.fault(cause))?;
        if file.metadata().map_err(|cause| self.fault(cause))?.len() != self.length {
            return Err(self.fault("the file changed while it was being read"));
        }
        Ok(Window::new(Arc::new(file), 0, self.length))
    }

    pub fn head(&self, bytes: u64) -> Result<Vec<u8>> {
        self.open()?.range(0, bytes).map_err(|cause| self.fault(cause))
    }

    pub fn tail(&self, bytes: u64) -> Result<Vec<u8>> {
        self.open()?.range(self.length.saturating_sub(bytes), self.length).map_err(|cause| self.fault(cause))
    }

    /// Tells whether two hosts see the same file without reading all of it.
    pub fn fingerprint(&self) -> Result<u32> {
        Ok(crc32fast::hash(&[self.head(FINGERPRINT_BYTES)?, self.tail(FINGERPRINT_BYTES)?].concat()))
    }
}
