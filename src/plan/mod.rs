//! The cost-based optimiser for one block of joins, which is a set of inputs that are joined with no other operator
//! between them. It chooses how the inputs are loaded, whether an OR is split, which jobs run, each job's partitioner,
//! workers and local join, and how the jobs' outputs are merged. A choice affects only time and memory: every plan
//! gives the same rows.
//!
//! "The paper" is Zhang, Chen and Wang, 2012, "Efficient Multi-way Theta-Join Processing Using MapReduce". A job is one
//! of its MapReduce jobs: one shuffle and one multi-way local join. The paper writes k_P for the number of available
//! workers, and k_R for the number of workers of one job. [`plan`] takes a [`PlanningProblem`] and returns a
//! [`JoinPlan`].
//!
//! An *edge* of the join graph holds all the conditions on one set of aliases. A *cascade* runs its jobs one after
//! another, each on the output of the job before it. A *cover* runs independent jobs side by side, merges their outputs
//! on row ids, and then *fetches* the other columns by row id.
//!
//! | File | What it decides | In the paper |
//! |---|---|---|
//! | [`loading`] | The order of reading, runtime filters, collapsing, streaming | |
//! | [`joined_samples`] | Corrections for correlated predicates | |
//! | [`strategies`] | One job ([`single`]), a [`cascade`] or a cover | |
//! | [`paths`] | The candidate jobs of a cover | Definitions 2 and 3, Lemmas 1 and 2, Algorithm 2 |
//! | [`cover`] | The jobs of a cover | Definition 4, section 5.2 |
//! | [`schedule`], [`merging`] | When those jobs run, and the order of their merges | Section 4.2 |
//! | [`candidate`], [`key_classes`], [`slabs`] | A job's workers and partitioner | Definition 3, section 5.1 |
//! | [`layout`], [`local_plans`], [`folding`], [`join_order`] | A job's columns, folds, join order and indexes | |
//! | [`cost`], [`profile`], [`fit`](mod@fit) | A job's time | Equations 1 to 6 and 10, section 6.2 |
//! | [`workspace`] | A step's memory, and the cost of passes | |
//! | [`alternatives`], [`dictionaries`] | Whether to rewrite the join and plan again | |

mod alternatives;
mod candidate;
mod cascade;
mod cost;
mod cover;
mod dictionaries;
mod fit;
mod folding;
mod join_order;
mod joined_samples;
mod key_classes;
mod layout;
mod loading;
mod local_plans;
mod merging;
mod paths;
mod problem;
mod profile;
mod schedule;
mod single;
mod slabs;
mod strategies;
#[cfg(test)]
mod tests;
mod workspace;

use std::collections::BTreeSet;

pub use alternatives::{best_or_to_split, prefers_alternative_plan, prefers_inlining};
pub use cost::{JobShape, OutputKind};
pub use dictionaries::{DictionaryPlan, FIRST_PARTITIONED, dictionary_plans};
pub use fit::fit;
pub use joined_samples::corrected_statistics;
pub use loading::{
    DistinctEstimate, InputSize, LoadMode, Loading, LoadingRules, indexed_morsel_rows, is_selective_enough_to_share,
};
pub use problem::{Demand, PlanningProblem};
pub use profile::Profile;
use serde::{Deserialize, Serialize};
pub use strategies::plan;
pub use workspace::Workspace;

use crate::join::LocalPlan;
use crate::partition::Partitioning;
use crate::query::{Alias, AliasSet, ColumnId, Comparison, Expr, Key};
use crate::topology::WorkerId;
use crate::totals::Totals;

/// The planner decides how a block of inner joins is divided into jobs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Planner {
    /// Chooses the plan with the least estimated cost. It considers the plans of the other planners, sequences of
    /// multi-way jobs, and covers of the join graph by connected subgraphs.
    #[default]
    Auto,
    /// Follows Zhang, Chen and Wang (2012): covers the join graph by paths, runs one job per path side by side, and
    /// merges the outputs.
    Paper,
    /// Runs one job on all the workers.
    Single,
    /// Runs one two-table join after another, each on all the workers.
    Pairwise,
}

/// A plan holds the jobs and merges that evaluate one join graph.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct JoinPlan {
    pub strategy: String,
    /// The jobs are listed in the order in which they start.
    pub jobs: Vec<Job>,
    /// The merges that follow the jobs, and the fetches of columns by row id. It is `None` if the last job produces the
    /// join's result itself.
    pub merge_plan: Option<MergePlan>,
    pub predicted_seconds: f64,
    pub candidates_kept: usize,
    pub candidates_pruned: usize,
    /// The name and the predicted seconds of every strategy that the planner considered.
    pub alternatives: Vec<(String, f64)>,
}

/// A job shuffles its inputs once, and joins them on each of its workers. The paper calls it an MRJ (MapReduce job).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub inputs: Vec<JobInput>,
    /// The job evaluates the conditions at these positions in the join graph.
    pub conditions: Vec<usize>,
    /// The job's conditions, as comparisons of keys. Every output row satisfies them.
    pub comparisons: Vec<Comparison>,
    /// These keys are hashes of texts, which route the tuples between processes. After the shuffle they give way to the
    /// texts' codes, which are small and dense.
    pub recoded_keys: Vec<Key>,
    /// The memory needs of each input.
    pub needs: Vec<InputMemory>,
    pub partitioning: Partitioning,
    pub local: LocalPlan,
    /// If this is true, output rows that differ only in their weights and measures are collapsed into one weighted row.
    pub collapses: bool,
    /// These workers run the local join. Their number is the paper's k_R.
    pub workers: Vec<WorkerId>,
    pub shape: JobShape,
    pub estimated_rows: f64,
    pub predicted_start: f64,
    pub predicted_seconds: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct JobInput {
    pub source: JobSource,
    pub aliases: AliasSet,
    /// The input's tuples carry these columns.
    pub columns: BTreeSet<ColumnId>,
    /// The flag is set if the tuples already have their measures, because the input is an earlier job's output or a
    /// collapsed alias.
    pub is_measured: bool,
}

/// Describes the memory that one input of a job needs.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct InputMemory {
    /// On average, this many workers get a copy of each tuple.
    pub copies: f64,
    pub workspace: Workspace,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum JobSource {
    Alias(Alias),
    /// The input is the output of the job at this earlier position in the plan.
    Job(usize),
}

/// The steps that follow the jobs of a cover. Those jobs output only row ids and weights. Their outputs are merged on
/// the row ids, and then the columns are fetched by row id.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct MergePlan {
    /// Each job has one entry, which describes the job's output.
    pub parts: Vec<MergeInput>,
    /// The merges start from this job's output.
    pub first_job: usize,
    pub merges: Vec<MergeStep>,
    /// The columns to fetch for each alias. Fetched weights and measures are multiplied into the row's totals.
    pub fetched: Vec<BTreeSet<ColumnId>>,
    /// These conditions are evaluated after the merges. Each reads three or more aliases, and no one job has them all.
    pub checks: Vec<Expr>,
    /// The largest merge outputs about this many rows per row of `first_job`. The value is at least 1.
    pub fan_out: f64,
    pub shape: JobShape,
}

/// Describes the rows that one job gives to the merges.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct MergeInput {
    /// The job outputs the row ids of these aliases. Its other aliases contribute only to each row's weight and
    /// measures.
    pub kept: AliasSet,
    /// An alias of the job that is outside `kept` and has a measure, or `None` if there is no such alias.
    ///
    /// A merge multiplies weights but carries no measures, so such a measure needs another way to the result. The job's
    /// output rows are numbered, and the numbers go through the merges as if they were this alias's row ids. Each row's
    /// totals are then fetched by its number.
    pub stand_in: Option<Alias>,
}

/// A merge joins one more job's output to the rows merged so far.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MergeStep {
    pub job: usize,
    /// The row ids of these aliases are the join key.
    pub on: AliasSet,
    /// Later merges or the fetches need the row ids of these aliases.
    pub kept: AliasSet,
    pub estimated_rows: f64,
}

impl MergePlan {
    /// Returns the aliases whose row ids some job keeps.
    pub fn kept_aliases(&self) -> AliasSet {
        self.parts.iter().fold(AliasSet::default(), |all, part| all | part.kept)
    }
}

impl MergeInput {
    /// Returns the aliases that have a column of ids in the job's rows: those in `kept`, and `stand_in`.
    pub fn ids(self) -> AliasSet {
        self.kept | self.stand_in.into_iter().collect()
    }
}

impl JoinPlan {
    /// Returns the sum of the jobs' cardinality estimates.
    pub fn listed_rows(&self) -> f64 {
        self.jobs.iter().map(|job| job.estimated_rows).sum()
    }
}

impl Job {
    pub fn aliases(&self) -> AliasSet {
        self.inputs.iter().fold(AliasSet::default(), |all, input| all | input.aliases)
    }

    /// Returns whether the job's output rows have weights.
    pub fn is_weighted(&self) -> bool {
        let has_weights = |input: &JobInput| input.columns.contains(&Totals::WEIGHT);
        self.collapses || !self.local.folds.is_empty() || self.inputs.iter().any(has_weights)
    }
}
