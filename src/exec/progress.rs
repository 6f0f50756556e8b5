//! The progress of a run: what it is doing, and how much it has done.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy)]
pub enum Activity {
    Reading,
    Shuffling,
    Joining,
    Merging,
    Grouping,
    Sorting,
    /// The run is grouping for a holistic aggregate, such as a median, which keeps all of a group's rows.
    HoldingGroups,
}

impl Activity {
    /// Returns the activity for a `code` that was made by `activity as u8`.
    pub fn from_code(code: u8) -> Self {
        use Activity::*;
        [Reading, Shuffling, Joining, Merging, Grouping, Sorting, HoldingGroups][usize::from(code)]
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Reading => "reading the inputs",
            Self::Shuffling => "shuffling tuples to the workers",
            Self::Joining => "joining",
            Self::Merging => "merging the jobs' outputs",
            Self::Grouping | Self::HoldingGroups => "grouping",
            Self::Sorting => "sorting",
        }
    }

    /// Returns advice for the user, for when memory runs out during this activity.
    pub fn memory_advice(self) -> &'static str {
        match self {
            Self::Reading | Self::Joining => "select fewer or shorter columns, or use fewer --workers",
            Self::Shuffling => "use --partitioner auto or fewer --workers, which make fewer copies",
            Self::Merging => "use --planner auto",
            Self::Grouping => "group by fewer or shorter columns, or use fewer --workers",
            Self::Sorting => "select fewer or shorter columns, and give a window narrower frames or smaller partitions",
            Self::HoldingGroups => {
                "an aggregate such as a mode, a string_agg or a median of DISTINCT values needs all of a group's \
                 rows, so make the groups smaller"
            }
        }
    }
}

/// A step that does not fit in memory runs in several passes. A `Pass` says which of them is running.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Pass {
    /// The first pass is number 1.
    pub number: u64,
    /// The fraction of the step's work that the earlier passes have done.
    pub done: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    pub activity: String,
    /// The scans have read this many rows.
    pub read: u64,
    /// The local joins have received `to_join` probe-side tuples, and have finished `joined` of them.
    pub to_join: u64,
    pub joined: u64,
    /// The result has this many rows so far.
    pub rows: u64,
    pub pass: Option<Pass>,
    /// The warnings accumulate from the start of the run.
    pub warnings: Vec<String>,
}

impl Progress {
    /// Returns the fraction of the current step that is done, or `None` if the fraction is unknown.
    pub fn share(&self) -> Option<f64> {
        let of_tuples = || (self.to_join > 0).then(|| self.joined as f64 / self.to_join as f64);
        self.pass.map(|pass| pass.done).or_else(of_tuples)
    }

    /// Adds up the progress of several processes. The activity and the pass are those of the first process.
    pub fn sum(parts: &[Self]) -> Self {
        let total = |field: fn(&Self) -> u64| parts.iter().map(field).sum();
        Self {
            activity: parts[0].activity.clone(),
            read: total(|part| part.read),
            to_join: total(|part| part.to_join),
            joined: total(|part| part.joined),
            rows: total(|part| part.rows),
            pass: parts[0].pass,
            warnings: parts.iter().flat_map(|part| part.warnings.clone()).collect(),
        }
    }
}
