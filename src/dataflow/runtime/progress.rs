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
    /// Grouping for an aggregate that keeps its group's rows, as a median does.
    HoldingGroups,
}

/// Each stage's name, and what to try when it runs out of memory.
pub const STAGES: [(&str, &str); 7] = [
    ("reading the inputs", "select fewer or shorter columns, or use fewer --workers"),
    ("shuffling tuples to the workers", "use --partitioner auto or fewer --workers, which make fewer copies"),
    ("joining", "select fewer or shorter columns, or use fewer --workers"),
    ("merging the jobs' outputs", "use --planner auto"),
    ("grouping", "group by fewer or shorter columns, or use fewer --workers"),
    ("sorting", "select fewer or shorter columns, and give a window narrower frames or smaller partitions"),
    (
        "grouping",
        "an aggregate such as a median, a quantile, a mode or a string_agg needs all of a group's rows, \
         so make the groups smaller",
    ),
];

/// One of the passes of a step that does not fit in memory.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Pass {
    /// From 1.
    pub number: u64,
    /// The share of the step's work that the earlier passes have done.
    pub done: f64,
}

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
    pub pass: Option<Pass>,
    /// All so far.
    pub warnings: Vec<String>,
}

impl Progress {
    /// Of the step that is under way, if it is known.
    pub fn share(&self) -> Option<f64> {
        let of_tuples = || (self.to_join > 0).then(|| self.joined as f64 / self.to_join as f64);
        self.pass.map(|pass| pass.done).or_else(of_tuples)
    }

    /// Over several processes; the stage and the pass are the first one's.
    pub fn sum(parts: &[Self]) -> Self {
        let total = |field: fn(&Self) -> u64| parts.iter().map(field).sum();
        Self {
            stage: parts[0].stage.clone(),
            read: total(|part| part.read),
            to_join: total(|part| part.to_join),
            joined: total(|part| part.joined),
            rows: total(|part| part.rows),
            pass: parts[0].pass,
            warnings: parts.iter().flat_map(|part| part.warnings.clone()).collect(),
        }
    }
}
