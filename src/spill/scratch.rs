//! A private file without a name, so that nothing is left behind however the process ends.
//!
//! It is used in blocks. Freed ones are used again, so it grows only to the most that it holds at one time.

use std::fmt::Display;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use crate::error::{Error, Result};

/// Half a block is wasted for each thing written, and each block costs four bytes of memory.
const BLOCK_BYTES: usize = 32 << 10;

pub struct Scratch {
    folder: PathBuf,
    /// Made for the first write.
    file: OnceLock<Result<File>>,
    blocks: Mutex<Blocks>,
}

#[derive(Default)]
struct Blocks {
    count: u32,
    /// The next is last.
    free: Vec<u32>,
}

/// Some bytes in a scratch file, whose blocks are freed with it.
pub struct Written {
    scratch: Arc<Scratch>,
    blocks: Box<[u32]>,
    length: usize,
}

fn fault(action: &str, folder: &Path, cause: &dyn Display) -> Error {
    Error::System(format!(
        "cannot {action} a scratch file in {}: {cause}; name another folder with --temp-dir, or raise --memory-limit",
        folder.display()
    ))
}

fn create(folder: &Path) -> Result<File> {
    // The cause itself would name a file that never existed.
    tempfile::tempfile_in(folder).map_err(|cause| match cause.kind() {
        io::ErrorKind::NotFound => fault("make", folder, &"it does not exist"),
        kind => fault("make", folder, &kind),
    })
}

/// An error unless scratch files can be made there.
pub fn check_folder(folder: &Path) -> Result<()> {
    create(folder).map(drop)
}

impl Scratch {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, file: OnceLock::new(), blocks: Mutex::default() }
    }

    fn file(&self) -> Result<&File> {
        self.file.get_or_init(|| create(&self.folder)).as_ref().map_err(Clone::clone)
    }

    fn blocks(&self) -> MutexGuard<'_, Blocks> {
        self.blocks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn write(self: &Arc<Self>, bytes: &[u8]) -> Result<Written> {
        let file = self.file()?;
        let blocks = self.blocks().take(bytes.len().div_ceil(BLOCK_BYTES));
        let written = Written { scratch: self.clone(), blocks, length: bytes.len() };
        for (offset, part) in written.runs() {
            file.write_all_at(&bytes[part], offset).map_err(|cause| fault("write", &self.folder, &cause))?;
        }
        Ok(written)
    }
}

impl Blocks {
    fn take(&mut self, count: usize) -> Box<[u32]> {
        let reused = count.min(self.free.len());
        let fresh = self.count..self.count + (count - reused) as u32;
        self.count = fresh.end;
        self.free.drain(self.free.len() - reused..).rev().chain(fresh).collect()
    }
}

impl Written {
    pub fn length(&self) -> usize {
        self.length
    }

    /// For each run of neighbouring blocks: its offset in the file, and which of the bytes lie there.
    fn runs(&self) -> impl Iterator<Item = (u64, Range<usize>)> {
        let mut end = 0;
        self.blocks.chunk_by(|a, b| a + 1 == *b).map(move |run| {
            let start = end;
            end = self.length.min(start + run.len() * BLOCK_BYTES);
            (u64::from(run[0]) * BLOCK_BYTES as u64, start..end)
        })
    }

    /// `bytes` has its length.
    pub fn read_into(&self, bytes: &mut [u8]) -> Result<()> {
        let file = self.scratch.file()?;
        for (offset, part) in self.runs() {
            file.read_exact_at(&mut bytes[part], offset).map_err(|cause| self.fault(&cause))?;
        }
        Ok(())
    }

    pub fn fault(&self, cause: &io::Error) -> Error {
        fault("read", &self.scratch.folder, cause)
    }
}

impl Drop for Written {
    fn drop(&mut self) {
        self.scratch.blocks().free.extend(self.blocks.iter().rev());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_come_back_and_freed_blocks_are_used_again() {
        let folder = tempfile::tempdir().unwrap();
        let scratch = Arc::new(Scratch::new(folder.path().into()));
        let mut random = fastrand::Rng::with_seed(1);
        let mut kept: Vec<(Vec<u8>, Written)> = Vec::new();
        for _ in 0..200 {
            let mut bytes = vec![0; [0, 1, BLOCK_BYTES, random.usize(..4 * BLOCK_BYTES)][random.usize(..4)]];
            random.fill(&mut bytes);
            let written = scratch.write(&bytes).unwrap();
            kept.push((bytes, written));
            if kept.len() > 5 {
                let (expected, written) = kept.swap_remove(random.usize(..kept.len()));
                let mut found = vec![0; written.length()];
                written.read_into(&mut found).unwrap();
                assert!(found == expected);
            }
        }
        assert!(scratch.blocks().count <= 6 * 4);
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
    }
}
