//! Turns the paths of one query into input files. A file on the disk is pinned, and a pipe is copied, once.

use std::collections::BTreeMap;
use std::fs::{File, Metadata};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::file::InputFile;
use super::listing::STANDARD_INPUT;
use super::scratch::ScratchSpace;
use super::window::Window;
use crate::error::{Error, Result};

/// A device and an inode, so that `-` and `/dev/stdin` are one stream.
type Identity = (u64, u64);
type StreamCopy = Arc<OnceLock<Result<Window>>>;

/// Copies of the inputs that can be read only once. Its clones share them.
#[derive(Clone, Debug, Default)]
pub struct Streams(Arc<Mutex<BTreeMap<Identity, StreamCopy>>>);

impl Streams {
    fn copy_of(&self, metadata: &Metadata) -> StreamCopy {
        let mut copies = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        copies.entry((metadata.dev(), metadata.ino())).or_default().clone()
    }
}

pub struct Opener {
    scratch: Arc<ScratchSpace>,
    streams: Streams,
}

impl Default for Opener {
    fn default() -> Self {
        Self::new(None, Streams::default())
    }
}

impl Opener {
    pub fn new(temp_dir: Option<PathBuf>, streams: Streams) -> Self {
        Self { scratch: ScratchSpace::new(temp_dir).into(), streams }
    }

    pub fn open(&self, path: &Path) -> Result<InputFile> {
        if path == STANDARD_INPUT {
            return self.standard_input();
        }
        let metadata = path.metadata().map_err(|cause| Error::in_file(path, cause))?;
        match path.canonicalize() {
            Ok(absolute) if metadata.is_file() => InputFile::pinned(path, absolute, self.scratch.clone()),
            // A regular file may have no path of its own either, as when `/dev/stdin` is a shell's here-document.
            _ => self.copied(path, &metadata, || File::open(path)),
        }
    }

    fn standard_input(&self) -> Result<InputFile> {
        let name = Path::new("standard input");
        let fault = |cause: io::Error| Error::in_file(name, cause);
        let stream = File::from(io::stdin().as_fd().try_clone_to_owned().map_err(fault)?);
        self.copied(name, &stream.metadata().map_err(fault)?, || Ok(io::stdin().lock()))
    }

    fn copied<R: io::Read>(
        &self,
        name: &Path,
        metadata: &Metadata,
        open: impl FnOnce() -> io::Result<R>,
    ) -> Result<InputFile> {
        let spool = || self.scratch.spool(name, |out| io::copy(&mut open()?, out)).map(|(copy, _)| copy);
        let copy = self.streams.copy_of(metadata).get_or_init(spool).clone()?;
        Ok(InputFile::copied(name, copy, self.scratch.clone()))
    }
}
