//! Counts what the operators of one process hold, and moves waiting rows to the disk while that is over the budget.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::budget::Budget;
use super::scratch::Scratch;
use crate::column::TextPool;
use crate::error::Result;

/// Writers to one file wait for each other, so each worker has its own, up to this many.
const MOST_FILES: usize = 16;

/// What some waiting rows are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Holding {
    Scans,
    JoinInputs,
    JobOutputs,
    BestMatches,
    Groups,
    Sorts,
    Windows,
    Replays,
    Results,
}

impl Holding {
    pub fn name(self) -> &'static str {
        match self {
            Self::Scans => "scans",
            Self::JoinInputs => "join inputs",
            Self::JobOutputs => "job outputs",
            Self::BestMatches => "best matches",
            Self::Groups => "groups",
            Self::Sorts => "sorts",
            Self::Windows => "windows",
            Self::Replays => "replayed rows",
            Self::Results => "result",
        }
    }
}

/// Something that can leave memory.
pub trait Evict: Send + Sync {
    /// Gives the bytes that it wrote.
    fn evict(&self) -> Result<u64>;
}

struct Entry {
    bytes: u64,
    holding: Holding,
    holder: Weak<dyn Evict>,
}

/// What a ledger has seen.
#[derive(Clone, Default)]
pub struct Record {
    pub peak_bytes: u64,
    pub peak_stage: u8,
    pub spilled: BTreeMap<Holding, u64>,
}

#[derive(Default)]
struct Books {
    /// Of the entries and the reservations.
    bytes: u64,
    /// What could be evicted, in the order in which it came.
    entries: BTreeMap<u64, Entry>,
    record: Record,
}

pub struct Ledger {
    pub budget: Budget,
    /// It counts too, and cannot be evicted.
    pub texts: Arc<TextPool>,
    /// What the process is doing, as its user numbers that.
    pub stage: AtomicU8,
    files: Vec<Arc<Scratch>>,
    numbered: AtomicU64,
    books: Mutex<Books>,
}

impl Ledger {
    pub fn new(budget: Budget, texts: Arc<TextPool>, folder: PathBuf) -> Self {
        let files = (0..budget.threads.min(MOST_FILES)).map(|_| Scratch::new(folder.clone()).into()).collect();
        Self { budget, texts, stage: 0.into(), files, numbered: 0.into(), books: Mutex::default() }
    }

    fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn record(&self) -> Record {
        self.books().record.clone()
    }

    pub(super) fn file(&self, thread: usize) -> Arc<Scratch> {
        self.files[thread % self.files.len()].clone()
    }

    pub(super) fn next_entry(&self) -> u64 {
        self.numbered.fetch_add(1, Relaxed)
    }

    pub(super) fn enter(&self, number: u64, bytes: u64, holding: Holding, holder: Weak<dyn Evict>) {
        let mut books = self.books();
        books.bytes += bytes;
        books.entries.insert(number, Entry { bytes, holding, holder });
    }

    /// Unless it has been evicted.
    pub(super) fn strike(&self, number: u64) {
        let mut books = self.books();
        if let Some(entry) = books.entries.remove(&number) {
            books.bytes -= entry.bytes;
        }
    }

    pub(super) fn change_reserved(&self, from: u64, to: u64) {
        let mut books = self.books();
        books.bytes = books.bytes + to - from;
    }

    /// Evicts until it is within the budget, or nothing is left to evict.
    pub(super) fn balance(&self) -> Result<()> {
        while let Some(entry) = self.next_to_evict() {
            let written = entry.holder.upgrade().map_or(Ok(0), |holder| holder.evict())?;
            *self.books().record.spilled.entry(entry.holding).or_default() += written;
        }
        Ok(())
    }

    /// The newest. Rows are read in the order in which they came, so it is the one that is needed last.
    fn next_to_evict(&self) -> Option<Entry> {
        let mut books = self.books();
        let bytes = books.bytes + self.texts.bytes() as u64;
        if bytes > self.budget.bytes
            && let Some((_, entry)) = books.entries.pop_last()
        {
            books.bytes -= entry.bytes;
            return Some(entry);
        }
        if bytes > books.record.peak_bytes {
            books.record.peak_bytes = bytes;
            books.record.peak_stage = self.stage.load(Relaxed);
        }
        None
    }
}
