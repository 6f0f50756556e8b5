//! Every choice that depends on cost: how a join's inputs are loaded, whether an OR is split, and then the jobs, their
//! partitioners, workers and times, and the merges of their outputs.
//!
//! | File | Its part of the paper |
//! |---|---|
//! | [`paths`] | Definitions 2 and 3, Algorithm 2, Lemmas 1 and 2 |
//! | [`cost`] | Equations 1 to 6 and 10 |
//! | [`cover`] | The greedy set cover of section 5.2 |
//! | [`merging`] | The merges of section 4.2 |
//! | [`schedule`] | The malleable schedule of section 4.2 |
//! | [`strategies`] | The planners, and the choice among them |

mod candidate;
mod cascade;
mod cost;
mod cover;
mod fit;
mod folding;
mod joined_samples;
mod loading;
mod local_order;
mod local_plans;
mod merging;
mod paths;
mod placement;
mod problem;
mod profile;
mod ranking;
mod schedule;
mod single;
mod split;
mod strategies;
#[cfg(test)]
mod tests;
mod variant;
mod workspace;

use std::collections::BTreeSet;

pub use cost::{JobShape, Output};
pub use fit::fit;
pub use joined_samples::refined;
pub use loading::{InputSize, Loading, LoadingRules, Repetition, Treatment, indexed_stretch, leaves_few};
pub use problem::{Demand, Problem};
pub use profile::Profile;
pub use ranking::{Ranking, rankings};
use serde::{Deserialize, Serialize};
pub use split::{best_split, lists_very_many};
pub use strategies::plan;
pub use workspace::Workspace;

use crate::join::LocalPlan;
use crate::partition::Partitioning;
use crate::query::{AliasSet, ColumnId, Comparison, Expr};
use crate::totals::Totals;

/// How a block of inner joins is divided into jobs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Planner {
    /// The cheapest of the others' plans, of cascades, and of covers by any connected subgraphs.
    #[default]
    Auto,
    /// The paper's: a cover by paths of the join graph, scheduled side by side and merged.
    Paper,
    /// One job on all the workers.
    Single,
    /// One two-table join after another, each on all the workers.
    Pairwise,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Plan {
    pub strategy: String,
    /// In the order in which they start.
    pub jobs: Vec<Job>,
    /// `None` where the last job gives the result itself.
    pub finish: Option<Finish>,
    pub predicted_seconds: f64,
    pub candidates_kept: usize,
    pub candidates_pruned: usize,
    /// Every strategy that was costed, with its predicted seconds.
    pub alternatives: Vec<(String, f64)>,
}

/// The paper's MRJ.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub inputs: Vec<JobInput>,
    /// Positions in the join graph's conditions.
    pub conditions: Vec<usize>,
    /// Those of the conditions, which every result passes.
    pub comparisons: Vec<Comparison>,
    /// By input.
    pub needs: Vec<Need>,
    pub partitioning: Partitioning,
    pub local: LocalPlan,
    /// Whether those of its rows that agree on all but their totals are added up before they are handed on.
    pub collapses: bool,
    /// Those that reduce for it. Their number is the paper's k_R.
    pub workers: Vec<usize>,
    pub shape: JobShape,
    pub estimated_rows: f64,
    pub predicted_start: f64,
    pub predicted_seconds: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct JobInput {
    pub source: Source,
    pub aliases: AliasSet,
    /// What its tuples carry.
    pub columns: BTreeSet<ColumnId>,
    /// Whether its tuples have their measures already: it is an earlier job, or was collapsed when it was read.
    pub is_measured: bool,
}

/// The memory that an input of a job takes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Need {
    /// The workers that get each tuple, on average.
    pub copies: f64,
    pub workspace: Workspace,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Source {
    Alias(usize),
    /// The output of an earlier job.
    Job(usize),
}

/// The final dataflow: the jobs' weighted rows of ids are merged, then their columns are fetched.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Finish {
    /// By job.
    pub parts: Vec<Part>,
    pub first_job: usize,
    pub merges: Vec<Merge>,
    /// By alias. The weights and measures among them multiply the row's own.
    pub fetched: Vec<BTreeSet<ColumnId>>,
    /// The conditions on three or more aliases that no job evaluated.
    pub checks: Vec<Expr>,
    /// About how many rows the largest merge gives for each of the first job's. At least one.
    pub fan_out: f64,
    pub shape: JobShape,
}

/// What a job hands to the merges.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Part {
    /// The aliases whose row ids it keeps. The others become its weights.
    pub kept: AliasSet,
    /// A merge multiplies only weights. So if those others have measures, the job's rows are numbered as this one of
    /// them, and their totals are fetched by that number.
    pub stand_in: Option<usize>,
}

/// Joins one more job's output to the rows so far.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Merge {
    pub job: usize,
    pub on: AliasSet,
    /// The ids that later merges or the fetches need.
    pub kept: AliasSet,
    pub estimated_rows: f64,
}

impl Finish {
    /// Those whose row ids some job keeps.
    pub fn kept_aliases(&self) -> AliasSet {
        self.parts.iter().fold(AliasSet::default(), |all, part| all | part.kept)
    }
}

impl Part {
    pub fn ids(self) -> AliasSet {
        self.kept | self.stand_in.into_iter().collect()
    }
}

impl Plan {
    /// The rows that its jobs list, together.
    pub fn listed_rows(&self) -> f64 {
        self.jobs.iter().map(|job| job.estimated_rows).sum()
    }
}

impl Job {
    pub fn aliases(&self) -> AliasSet {
        self.inputs.iter().fold(AliasSet::default(), |all, input| all | input.aliases)
    }

    /// Whether its rows have weights.
    pub fn is_weighted(&self) -> bool {
        let has_weights = |input: &JobInput| input.columns.contains(&Totals::WEIGHT);
        self.collapses || !self.local.folds.is_empty() || self.inputs.iter().any(has_weights)
    }
}
