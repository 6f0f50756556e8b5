//! What a run is doing, and how far it has got.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy)]
pub enum Stage {
    Reading,
    Shuffling,
    Joining,
    Merging,
    Grouping,
    Sorting,
}

/// Each stage's name, and what to try when it runs out of memory.
pub const STAGES: [(&str, &str); 6] = [
    ("reading the inputs", "select fewer columns, filter the tables or use fewer --workers"),
    ("shuffling tuples to the workers", "use --partitioner auto or fewer --workers, which make fewer copies"),
    ("joining", "narrow the conditions, or use --planner single, which keeps no result between the jobs of a block"),
    ("merging the jobs' outputs", "use --planner single, which keeps no intermediate result"),
    ("grouping", "group by fewer or coarser columns"),
    ("sorting", "add a LIMIT, or leave out ORDER BY"),
];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    pub stage: String,
    /// Input rows read so far.
    pub read: u64,
    /// Tuples that the local joins have been given to start from, and how many of those they have finished.
    pub to_join: u64,
    pub joined: u64,
    /// Result rows so far.
    pub rows: u64,
    /// All so far.
    pub warnings: Vec<String>,
}

impl Progress {
    /// Over several processes; the stage is the first one's.
    pub fn sum(parts: &[Self]) -> Self {
        let total = |field: fn(&Self) -> u64| parts.iter().map(field).sum();
        Self {
            stage: parts[0].stage.clone(),
            read: total(|part| part.read),
            to_join: total(|part| part.to_join),
            joined: total(|part| part.joined),
            rows: total(|part| part.rows),
            warnings: parts.iter().flat_map(|part| part.warnings.clone()).collect(),
        }
    }
}
