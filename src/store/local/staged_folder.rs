//! A local output folder that appears whole or not at all.
//!
//! Each process writes some of its files, the *part files*. To prepare, every process moves those into a hidden folder
//! beside the *target*, which is the path that the user named. To commit, a process *claims* that folder by
//! renaming it to a name of its own, and then renames it to the target. A rename is atomic, so of the processes that
//! share a disk exactly one gets the folder, and they may all commit at once. A process that gives up claims the folder
//! too before it removes it, so that no other can publish what is half removed. The exception is a process that is ended
//! by a signal in the moment between the two steps, which removes only its own parts.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::staged_file::{HIDDEN_PREFIX, LocalFile, folder_of};
use super::temporary::{Temporary, uninterrupted};
use crate::error::{Error, Result};
use crate::store::interface::{PendingFile, PendingFolder};
use crate::store::write_errors::fault;

pub struct LocalFolder {
    target: PathBuf,
    hidden: PathBuf,
    /// The name under which this process claims the hidden folder.
    claimed: PathBuf,
    /// `parts` holds the part files that are still being written, each with its final name.
    parts: Vec<(String, LocalFile)>,
    /// `prepared` holds the hidden folder and this process's part files in it. They are removed when this value is
    /// dropped, unless a commit has moved them.
    prepared: Vec<Temporary>,
}

impl LocalFolder {
    pub fn new(target: &Path, run: u64, is_part: fn(&Path) -> bool) -> Result<Self> {
        let target = target.canonicalize().unwrap_or_else(|_| target.components().collect());
        let may_be_replaced =
            |entry: io::Result<fs::DirEntry>| entry.is_ok_and(|entry| is_part(&entry.path()) && entry.path().is_file());
        if target.exists() && !fs::read_dir(&target).map_err(fault(&target))?.all(may_be_replaced) {
            return Err(Error::Query(format!(
                "{} holds files other than the parts of an earlier result; name a new or empty folder",
                target.display()
            )));
        }
        // Creating a trial file detects an unwritable target before the query runs.
        LocalFile::beside(&target)?;
        let hidden = folder_of(&target).join(format!("{HIDDEN_PREFIX}{run:016x}"));
        let claimed = hidden.with_extension(format!("{:016x}", getrandom::u64().map_err(Error::internal)?));
        Ok(Self { target, hidden, claimed, parts: Vec::new(), prepared: Vec::new() })
    }

    /// Returns false if another process has claimed the folder.
    fn claim(&self) -> io::Result<bool> {
        match fs::rename(&self.hidden, &self.claimed) {
            Ok(()) => Ok(true),
            // NFS may report this of a rename that it has carried out, and then repeated.
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => self.claimed.try_exists(),
            Err(cause) => Err(cause),
        }
    }

    /// Removes the folder, unless it has been published or another process has claimed it.
    fn discard(&self) {
        if self.claim().unwrap_or(false) {
            // There is nobody to tell of a failure.
            let _ = fs::remove_dir_all(&self.claimed);
        }
    }

    fn replace_target(&self) -> Result<()> {
        if !self.claim().map_err(fault(&self.target))? {
            return Ok(());
        }
        let (older, has_older) = (self.hidden.with_extension("older"), self.target.exists());
        if has_older {
            fs::rename(&self.target, &older).map_err(fault(&self.target))?;
        }
        let published = fs::rename(&self.claimed, &self.target);
        let tidied = match (&published, has_older) {
            (_, false) => Ok(()),
            (Ok(()), true) => fs::remove_dir_all(&older),
            (Err(_), true) => fs::rename(&older, &self.target),
        };
        published.and(tidied).map_err(fault(&self.target))
    }
}

impl PendingFolder for LocalFolder {
    fn target(&self) -> &Path {
        &self.target
    }

    fn add_part(&mut self, name: String) -> Result<Box<dyn Write + Send>> {
        let file = LocalFile::beside(&self.target)?;
        let writer = file.writer();
        self.parts.push((name, file));
        Ok(writer)
    }

    fn prepare(&mut self) -> Result<()> {
        let (folder, ()) =
            Temporary::create(&self.hidden, |path| fs::create_dir_all(path)).map_err(fault(&self.target))?;
        self.prepared.push(folder);
        for (name, file) in std::mem::take(&mut self.parts) {
            let sealed = file.seal()?;
            let move_in = |path: &Path| fs::rename(sealed.path(), path);
            let (part, ()) = Temporary::create(&self.hidden.join(name), move_in).map_err(fault(&self.target))?;
            self.prepared.push(part);
        }
        Ok(())
    }

    fn commit(self: Box<Self>) -> Result<()> {
        // The older target is renamed away before the new folder is renamed into place. In between the target does not
        // exist, so a signal must not end the process there.
        uninterrupted(|| self.replace_target().inspect_err(|_| self.discard()))
    }
}

impl Drop for LocalFolder {
    fn drop(&mut self) {
        if !self.prepared.is_empty() {
            uninterrupted(|| self.discard());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn prepared(target: &Path, run: u64, part: usize) -> Box<LocalFolder> {
        let mut folder = LocalFolder::new(target, run, |_| true).unwrap();
        folder.add_part(format!("{run}-{part}")).unwrap().write_all(b"rows").unwrap();
        folder.prepare().unwrap();
        folder.into()
    }

    fn listing(folder: &Path) -> Vec<String> {
        let names = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<String> = names.collect();
        names.sort();
        names
    }

    #[test]
    fn processes_that_share_a_disk_may_commit_at_once() {
        let scratch = tempfile::tempdir().unwrap();
        let target = scratch.path().join("out");
        for run in 0..3 {
            let folders: Vec<_> = (0..3).map(|part| prepared(&target, run, part)).collect();
            // The first is overtaken after its claim. The lock of `commit` would keep threads from overlapping so.
            assert!(folders[0].claim().unwrap());
            let before = target.exists().then(|| listing(&target));
            for (turn, folder) in folders.into_iter().enumerate().rev() {
                assert_eq!(target.exists().then(|| listing(&target)), before, "before turn {turn}");
                folder.commit().unwrap();
            }
            assert_eq!(listing(&target), [0, 1, 2].map(|part| format!("{run}-{part}")));
            assert_eq!(listing(scratch.path()), ["out"]);
        }
    }
}
