//! Samples, and what the planner estimates from them. A sample steers plans and balance; it never decides a row.

mod distinct;
mod key_filter;
mod pruning;
mod sample;
mod selectivity;

use std::collections::{BTreeMap, BTreeSet};

pub use distinct::{estimate_distinct, estimate_groups};
pub use key_filter::{KeyBound, KeyFilter};
pub use sample::{Summary, median};
pub use selectivity::{ENOUGH_HITS, PAIRED_ROWS};
use serde::{Deserialize, Serialize};

use crate::boxes::Trial;
use crate::query::{AliasSet, ColumnId, Comparison, Dimension, JoinGraph, Key};

/// Rows sampled from each alias for planning.
pub const SAMPLE_ROWS: usize = 4096;
/// With more edges than this, each is estimated from fewer rows, down to a floor, so that all take no longer.
const FULLY_SAMPLED_EDGES: usize = 120;
const FEWEST_SAMPLE_ROWS: usize = 128;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Statistics {
    pub aliases: Vec<AliasSize>,
    pub edges: Vec<Edge>,
    pub cycles: Vec<Cycle>,
    /// Pairs of one alias's keys that sort it in nearly the same order, like a flight's departure and arrival.
    pub aligned_keys: BTreeSet<(ColumnId, ColumnId)>,
    /// The distinct values of each key.
    pub distinct: BTreeMap<ColumnId, f64>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct AliasSize {
    /// The tuples that can match.
    pub rows: f64,
    /// The share of them on the worker that has most.
    pub busiest: f64,
}

/// All the conditions among one set of aliases, estimated together. Nearly always the set is a pair.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Edge {
    pub aliases: AliasSet,
    /// Positions in [`JoinGraph::conditions`].
    pub conditions: Vec<usize>,
    /// The keys and columns that evaluating them reads.
    pub reads: BTreeSet<ColumnId>,
    /// The fraction of all combinations that pass. Never zero.
    pub selectivity: f64,
    pub equalities: Vec<Equality>,
    /// The inequalities, paired off most selective first, with the fraction that each pair passes.
    pub dimensions: Vec<(Dimension, f64)>,
    /// For each dimension, the usual distance between its two bounds.
    pub widths: Vec<f64>,
    pub not_equals: Vec<Comparison>,
    /// How a tree of boxes does for each alias as the indexed one, where other indexes would leave many pairs.
    pub trials: Vec<(usize, Trial)>,
}

/// Edges that are not independent, since some follow in part from the others.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Cycle {
    pub aliases: AliasSet,
    pub edges: Vec<usize>,
    /// How many times more rows pass them than their selectivities, and the cycles among them, account for.
    pub factor: f64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Equality {
    pub comparison: Comparison,
    pub selectivity: f64,
    /// The share of the matching pairs that the heaviest value has.
    pub heaviest: f64,
}

impl Statistics {
    /// Each summary's sample has the alias's keys and the columns of its checks.
    pub fn new(graph: &JoinGraph, summaries: &[Summary]) -> Self {
        let mut sets: Vec<AliasSet> = graph.conditions.iter().map(|(aliases, _)| *aliases).collect();
        sets.sort();
        sets.dedup();
        let rows = (SAMPLE_ROWS * FULLY_SAMPLED_EDGES / sets.len().max(1)).max(FEWEST_SAMPLE_ROWS);
        let thin = |whole: &Summary| Summary { sample: whole.sample.slice(0..rows.min(whole.sample.rows)), ..*whole };
        let thinned: Vec<Summary> = summaries.iter().map(thin).collect();
        let size = |summary: &Summary| AliasSize {
            rows: summary.rows as f64,
            busiest: summary.busiest as f64 / summary.rows.max(1) as f64,
        };
        let distinct = |key: &Key| {
            let (summary, keys) = (&summaries[key.alias], summaries[key.alias].keys(key.column));
            (key.column, estimate_distinct(&keys[..keys.len().min(SAMPLE_ROWS / 4)], summary.rows as f64))
        };
        Self {
            aliases: summaries.iter().map(size).collect(),
            distinct: graph.keys.iter().map(distinct).collect(),
            edges: sets.into_iter().map(|aliases| selectivity::edge(graph, aliases, &thinned)).collect(),
            cycles: Vec::new(),
            aligned_keys: (0..graph.aliases())
                .flat_map(|alias| summaries[alias].aligned(graph.keys_of(alias).map(|key| key.column)))
                .collect(),
        }
    }

    /// The distinct combinations of some keys of one alias, however many rows it has. Aligned keys count as one.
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
