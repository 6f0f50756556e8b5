//! Samples a join's inputs, and estimates from the samples what the planner needs: cardinalities, selectivities,
//! distinct counts and heavy hitters. An estimate steers the plan and the balance of load, but never decides whether a
//! row is in the result. Runtime filters do drop rows, so they are built from all the keys and not from a sample.
//!
//! The paper leaves its estimates to a sampling run when data is uploaded (sections 6.2 and 6.3). Here each query
//! samples its own inputs, after their filters.

mod distinct;
mod locality;
mod runtime_filter;
mod sample;
mod selectivity;
mod tree_trials;

use std::collections::{BTreeMap, BTreeSet};

pub use distinct::{estimate_distinct, estimate_groups};
pub use runtime_filter::{KeyBound, KeyFilter};
pub use sample::{SampledRows, by_input, median};
pub use selectivity::{ENOUGH_HITS, PAIRED_ROWS};
use serde::{Deserialize, Serialize};

use crate::boxes::Trial;
use crate::query::{Alias, AliasSet, ColumnId, Comparison, Dimension, JoinGraph, Key};

/// The planner samples up to this many rows of each alias.
pub const SAMPLE_ROWS: usize = 4096;
/// If a join has more edges than this, each edge is estimated from fewer rows, to bound the total time.
const FULLY_SAMPLED_EDGES: usize = 120;
const MIN_SAMPLE_ROWS: usize = 128;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Statistics {
    /// The list has one entry for each alias.
    pub aliases: Vec<AliasSize>,
    pub edges: Vec<Edge>,
    pub cycles: Vec<Cycle>,
    /// Two keys of one alias are *aligned* if they sort it in nearly the same order, as a flight's departure and
    /// arrival do.
    pub aligned_keys: BTreeSet<(ColumnId, ColumnId)>,
    /// The map has the estimated number of distinct values of each key.
    pub distinct: BTreeMap<ColumnId, f64>,
    /// Each process holds a range of the values of these keys. The set is empty if there is one process.
    pub clustered_keys: BTreeSet<ColumnId>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct AliasSize {
    /// The alias has this many tuples after its filters.
    pub rows: f64,
    /// The worker with the most tuples has this share of them.
    pub busiest: f64,
}

/// An edge of the join graph holds all the conditions on one set of aliases, which are estimated together. The set is
/// nearly always a pair.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Edge {
    pub aliases: AliasSet,
    /// These are positions in [`JoinGraph::conditions`].
    pub conditions: Vec<usize>,
    /// Evaluating the conditions reads these keys and columns.
    pub reads: BTreeSet<ColumnId>,
    /// This share of all combinations of tuples passes the conditions. It is never zero.
    pub selectivity: f64,
    /// The most selective equality is first.
    pub equalities: Vec<Equality>,
    /// The inequalities are paired into dimensions, each with its selectivity. The most selective pair is first, and an
    /// unpaired inequality is last.
    pub dimensions: Vec<(Dimension, f64)>,
    /// The list has one entry for each dimension: the typical distance between its two bounds.
    pub widths: Vec<f64>,
    pub not_equals: Vec<Comparison>,
    /// Each entry is an alias and the trial of a k-d tree that indexes the alias. The list is empty if a sorted index
    /// suffices.
    pub trials: Vec<(Alias, Trial)>,
}

/// The edges of a cycle are not independent, because each edge follows in part from the other edges.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Cycle {
    pub aliases: AliasSet,
    pub edges: Vec<usize>,
    /// This factor corrects the product of the edges' selectivities, on top of the factors of any smaller cycles among
    /// them.
    pub factor: f64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Equality {
    pub comparison: Comparison,
    pub selectivity: f64,
    /// The heavy hitter, which is the value with the most matches, has this share of the matching pairs.
    pub heaviest: f64,
}

impl Statistics {
    /// Takes one summary for each alias. Its sample must have the alias's keys and the columns that checks read.
    pub fn new(graph: &JoinGraph, summaries: &[SampledRows], processes: usize) -> Self {
        let mut sets: Vec<AliasSet> = graph.conditions.iter().map(|(aliases, _)| *aliases).collect();
        sets.sort();
        sets.dedup();
        let rows = (SAMPLE_ROWS * FULLY_SAMPLED_EDGES / sets.len().max(1)).max(MIN_SAMPLE_ROWS);
        let thin =
            |whole: &SampledRows| SampledRows { sample: whole.sample.slice(0..rows.min(whole.sample.rows)), ..*whole };
        let thinned: Vec<SampledRows> = summaries.iter().map(thin).collect();
        let size = |summary: &SampledRows| AliasSize {
            rows: summary.rows as f64,
            busiest: summary.busiest as f64 / summary.rows.max(1) as f64,
        };
        let distinct = |key: &Key| {
            let (summary, keys) = (&summaries[key.alias], summaries[key.alias].keys(key.column));
            (key.column, estimate_distinct(&keys[..keys.len().min(SAMPLE_ROWS / 4)], summary.rows as f64))
        };
        let is_clustered = |key: &&Key| summaries[key.alias].is_clustered(key.column, processes);
        Self {
            aliases: summaries.iter().map(size).collect(),
            distinct: graph.keys.iter().map(distinct).collect(),
            clustered_keys: graph.keys.iter().filter(is_clustered).map(|key| key.column).collect(),
            edges: sets.into_iter().map(|aliases| selectivity::edge(graph, aliases, &thinned)).collect(),
            cycles: Vec::new(),
            aligned_keys: Alias::all(graph.alias_count())
                .flat_map(|alias| summaries[alias].aligned(graph.keys_of(alias).map(|key| key.column)))
                .collect(),
        }
    }

    /// Estimates the distinct combinations of some keys of one alias, without capping them at the alias's rows. The
    /// keys are assumed to be independent, except that aligned keys count as one key.
    pub fn distinct_together(&self, keys: impl Iterator<Item = ColumnId>) -> f64 {
        let mut independent: Vec<ColumnId> = Vec::new();
        for key in keys {
            if independent.iter().all(|&known| !self.are_aligned(known, key)) {
                independent.push(key);
            }
        }
        independent.iter().map(|key| self.distinct.get(key).copied().unwrap_or(f64::INFINITY)).product()
    }

    pub fn are_aligned(&self, a: ColumnId, b: ColumnId) -> bool {
        a == b || self.aligned_keys.contains(&(a, b)) || self.aligned_keys.contains(&(b, a))
    }
}
