//! Finds the scratch copies that this process has made of a text file.
//!
//! A file's description travels between the driver and the hosts, but its copies stay where they were made. So the
//! description holds a random id, and each process files its own copies under that id.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};

use serde::{Deserialize, Serialize};

use super::lossless::Role;
use crate::error::{Error, Result};
use crate::store::RangeReader;

static COPIES: Mutex<BTreeMap<u64, Weak<Copies>>> = Mutex::new(BTreeMap::new());

/// For the time of a fork.
#[cfg(feature = "python")]
pub fn lock_conversions() -> impl std::any::Any {
    COPIES.lock()
}

/// What a conversion learned on its way.
#[derive(Clone, Debug, Default)]
pub struct Findings {
    /// The keys of JSON objects.
    pub names: Vec<String>,
    /// By column, in a workbook.
    pub roles: Vec<Role>,
    pub warnings: Vec<String>,
}

/// The first thread that needs a copy makes it, and the others wait for that.
type LazyCopy = OnceLock<Result<(RangeReader, Findings)>>;

/// The keys are the start and the end of the file's bytes that were converted.
type Copies = Mutex<BTreeMap<(u64, u64), Arc<LazyCopy>>>;

/// A handle on one file's copies. They last as long as a handle that has been used in this process.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Conversions {
    id: u64,
    #[serde(skip)]
    copies: OnceLock<Arc<Copies>>,
}

impl Conversions {
    pub fn new() -> Result<Self> {
        Ok(Self { id: getrandom::u64().map_err(Error::internal)?, copies: OnceLock::new() })
    }

    /// Returns the place for the copy of the file's bytes in `source`.
    pub fn of(&self, source: &Range<u64>) -> Arc<LazyCopy> {
        let mut copies = self.copies().lock().unwrap_or_else(PoisonError::into_inner);
        copies.entry((source.start, source.end)).or_default().clone()
    }

    /// Keeps the copies until the process ends. That suits a host's process, which serves only one query.
    pub fn keep(&self) {
        std::mem::forget(self.copies().clone());
    }

    fn copies(&self) -> &Arc<Copies> {
        self.copies.get_or_init(|| {
            let mut by_id = COPIES.lock().unwrap_or_else(PoisonError::into_inner);
            if let Some(known) = by_id.get(&self.id).and_then(Weak::upgrade) {
                return known;
            }
            if by_id.len().is_power_of_two() {
                by_id.retain(|_, copies| copies.strong_count() > 0);
            }
            let copies = Arc::default();
            by_id.insert(self.id, Arc::downgrade(&copies));
            copies
        })
    }
}
