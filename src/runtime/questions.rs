//! What a worker may ask of the [broker](super::broker), which runs on the driver.

use serde::{Deserialize, Serialize};

use crate::topology::WorkerId;

#[derive(Serialize, Deserialize)]
pub enum Question {
    /// The answer is `None`, and comes once this many pieces of an ordered result have been written.
    Written(u64),
    /// The answer is the asker's next lot, or `None` if the others have taken the rest of them.
    OwnLot(LotRequest),
    /// The asker has read its own lots. The answer is a lot of another worker, or `None` if it should take no more.
    OtherLot(LotRequest),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct LotRequest {
    pub scan: ScanKey,
    pub asker: WorkerId,
    /// Each worker's splits are divided into this many lots.
    pub lots_per_worker: usize,
    /// Whether a worker may take the lots of another in its process, even if that one is not behind.
    pub steals_in_process: bool,
}

/// Tells one reading of a table from the others in a query. It is the same on every worker.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ScanKey {
    /// This many brokered scans were set up before this one.
    pub number: usize,
    /// The splits had been read this many times before.
    pub reading: usize,
}

/// A lot is some of the splits that were assigned to one worker, its owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Lot {
    pub owner: WorkerId,
    pub number: usize,
}

pub type Answer = Option<Lot>;

/// This function takes an answer to the worker that asked. It does not block.
pub type Answerer = Box<dyn FnOnce(Answer) + Send>;
