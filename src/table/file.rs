//! An input file: a pinned file on the disk, or a copy of what came through a pipe.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::pin::{CHANGED, Pin, open_file};
use super::scratch::ScratchSpace;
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
    /// Of a file on the disk, as the driver found it.
    pin: Option<Pin>,
    /// A copy of what came through a pipe.
    #[serde(skip)]
    copy: Option<Window>,
    scratch: Arc<ScratchSpace>,
}

impl InputFile {
    pub(super) fn pinned(name: &Path, absolute: PathBuf, scratch: Arc<ScratchSpace>) -> Result<Self> {
        let pin = Pin::take(&absolute).map_err(|cause| Error::in_file(name, cause))?;
        Ok(Self { name: name.to_owned(), absolute, length: pin.length, pin: Some(pin), copy: None, scratch })
    }

    pub(super) fn copied(name: &Path, copy: Window, scratch: Arc<ScratchSpace>) -> Self {
        Self {
            name: name.to_owned(),
            absolute: PathBuf::new(),
            length: copy.length,
            pin: None,
            copy: Some(copy),
            scratch,
        }
    }

    #[cfg(test)]
    pub fn spooled(name: &Path, stream: &mut dyn io::Read) -> Result<Self> {
        let scratch = Arc::new(ScratchSpace::new(None));
        let (copy, _) = scratch.spool(name, |out| io::copy(stream, out))?;
        Ok(Self::copied(name, copy, scratch))
    }

    /// What `fill` writes, as a converted copy of this file; and what `fill` returns.
    pub fn converted_copy<T>(&self, fill: impl FnOnce(&mut dyn Write) -> io::Result<T>) -> Result<(Window, T)> {
        self.scratch.spool(&self.name, fill)
    }

    /// The folder that the user has named for such copies.
    pub fn temp_dir(&self) -> Option<&Path> {
        self.scratch.temp_dir.as_deref()
    }

    pub fn is_on_disk(&self) -> bool {
        self.pin.is_some()
    }

    pub fn fault(&self, cause: impl std::fmt::Display) -> Error {
        Error::in_file(&self.name, cause)
    }

    /// The fault of a file that no longer matches its pin.
    pub fn changed(&self) -> Error {
        self.fault(CHANGED)
    }

    /// The fault of a host's copy that differs from the driver's file.
    pub fn unlike_drivers(&self) -> Error {
        Error::in_file(&self.absolute, "it is not the same file as the driver's, or it changed while it was being read")
    }

    /// The version of a file on the disk that this process reads.
    pub fn pin(&self) -> Result<Pin> {
        let drivers = self.pin.ok_or_else(|| Error::internal("a copy of a pipe has left its process"))?;
        drivers.in_this_process(&self.absolute).map_err(|cause| Error::in_file(&self.absolute, cause))
    }

    /// Files are opened for each use, so a folder of thousands does not run out of descriptors.
    pub fn open(&self) -> Result<Window> {
        if let Some(copy) = &self.copy {
            return Ok(copy.clone());
        }
        let pin = self.pin()?;
        if pin.length != self.length {
            return Err(self.unlike_drivers());
        }
        let window = open_file(&self.absolute).and_then(|file| Window::of_input(file, pin));
        window.map_err(|cause| if cause.kind() == io::ErrorKind::NotFound { self.changed() } else { self.fault(cause) })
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
