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
use super::temporary::{Temporary, uninterrupted};
use crate::error::{Error, Result};

pub struct Parts {
    target: PathBuf,
    hidden: PathBuf,
    format: Format,
    names: Vec<String>,
    parts: BTreeMap<usize, (StagedFile, Assembler)>,
    /// The hidden folder and this process's parts in it, once they are gathered.
    gathered: Vec<Temporary>,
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
            gathered: Vec::new(),
        })
    }

    pub fn push(&mut self, worker: usize, piece: Bytes) -> Result<()> {
        if !self.parts.contains_key(&worker) {
            let file = StagedFile::beside(&self.target)?;
            let assembler = Assembler::new(
                self.format,
                self.names.clone(),
                self.target.display().to_string(),
                Box::new(file.writer()),
            );
            self.parts.insert(worker, (file, assembler));
        }
        self.parts.get_mut(&worker).map_or(Ok(()), |(_, assembler)| assembler.push(piece))
    }

    pub fn gather(&mut self) -> Result<()> {
        let (folder, ()) =
            Temporary::create(&self.hidden, |path| fs::create_dir_all(path)).map_err(fault(&self.target))?;
        self.gathered.push(folder);
        for (worker, (file, mut assembler)) in std::mem::take(&mut self.parts) {
            assembler.finish()?;
            let sealed = file.seal()?;
            let path = self.hidden.join(format!("part-{worker:05}.{}", self.format.extension()));
            let (part, ()) =
                Temporary::create(&path, |path| fs::rename(sealed.path(), path)).map_err(fault(&self.target))?;
            self.gathered.push(part);
        }
        Ok(())
    }

    pub fn publish(self) -> Result<()> {
        // Between its steps the older result has a hidden name, and the target does not exist.
        uninterrupted(|| self.replace_target())
    }

    fn replace_target(&self) -> Result<()> {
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
    let number = || {
        let name = path.file_name()?.to_str()?;
        name.strip_suffix(&Format::of(path).ok()?.extension())?.strip_suffix('.')?.strip_prefix("part-")
    };
    number().is_some_and(|number| number.len() == 5 && number.bytes().all(|byte| byte.is_ascii_digit()))
}
