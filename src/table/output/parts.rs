//! An output folder with one part from each worker that has rows.
//!
//! Every process gathers its parts in a hidden folder beside the target, and only when all have is that folder renamed: by
//! the first of them where they share a disk, by each where they do not.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use bytes::Bytes;

use super::assemble::Assembler;
use super::format::Format;
use super::staged::{PREFIX, StagedFile, fault, folder_of};
use crate::error::{Error, Result};

pub struct Parts {
    target: PathBuf,
    hidden: PathBuf,
    format: Format,
    names: Vec<String>,
    parts: BTreeMap<usize, (StagedFile, Assembler)>,
}

impl Parts {
    /// `run` is the same in all the processes of one run.
    pub fn new(target: &Path, format: Format, names: Vec<String>, run: u64) -> Result<Self> {
        let target = target.canonicalize().unwrap_or_else(|_| target.components().collect());
        let is_part = |entry: io::Result<fs::DirEntry>| {
            entry.is_ok_and(|entry| is_part_name(&entry.path()) && entry.path().is_file())
        };
        if target.exists() && !fs::read_dir(&target).map_err(fault(&target))?.all(is_part) {
            return Err(Error::Query(format!(
                "{} holds files other than the parts of an earlier result; name a new or empty folder",
                target.display()
            )));
        }
        // An unwritable place is refused now, not after the join.
        StagedFile::beside(&target)?;
        Ok(Self {
            hidden: folder_of(&target).join(format!("{PREFIX}{run:016x}")),
            target,
            format,
            names,
            parts: BTreeMap::new(),
        })
    }

    pub fn push(&mut self, worker: usize, piece: Bytes) -> Result<()> {
        if !self.parts.contains_key(&worker) {
            let file = StagedFile::beside(&self.target)?;
            let assembler = Assembler::new(
                self.format,
                self.names.clone(),
                self.target.display().to_string(),
                Box::new(file.writer()?),
            );
            self.parts.insert(worker, (file, assembler));
        }
        self.parts.get_mut(&worker).map_or(Ok(()), |(_, assembler)| assembler.push(piece))
    }

    pub fn gather(&mut self) -> Result<()> {
        fs::create_dir_all(&self.hidden).map_err(fault(&self.target))?;
        for (worker, (file, mut assembler)) in std::mem::take(&mut self.parts) {
            assembler.finish()?;
            file.publish_as(&self.hidden.join(format!("part-{worker:05}.{}", self.format.extension())))?;
        }
        Ok(())
    }

    pub fn publish(self) -> Result<()> {
        if !self.hidden.exists() {
            return Ok(());
        }
        let (older, has_older) = (self.hidden.with_extension("older"), self.target.exists());
        if has_older {
            fs::rename(&self.target, &older).map_err(fault(&self.target))?;
        }
        let published = fs::rename(&self.hidden, &self.target);
        let tidied = match (&published, has_older) {
            (_, false) => Ok(()),
            (Ok(()), true) => fs::remove_dir_all(&older),
            (Err(_), true) => fs::rename(&older, &self.target),
        };
        published.and(tidied).map_err(fault(&self.target))
    }
}

/// Exactly as [`Parts::gather`] names them, so that another tool's parts are never replaced.
fn is_part_name(path: &Path) -> bool {
    let number = path.file_stem().and_then(|stem| stem.to_str()?.strip_prefix("part-"));
    Format::of(path).is_ok()
        && number.is_some_and(|number| number.len() == 5 && number.bytes().all(|byte| byte.is_ascii_digit()))
}

impl Drop for Parts {
    fn drop(&mut self) {
        // It is already gone once published.
        let _ = fs::remove_dir_all(&self.hidden);
    }
}
