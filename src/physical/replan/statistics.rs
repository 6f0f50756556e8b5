//! The statistics that the workers send to the coordinator about a join's inputs: exact sizes, uniform samples, and the
//! ranges of keys.
//!
//! The workers' statistics are combined up a tree. Each combination cuts the samples down to a fixed size, so the data
//! that the coordinator receives does not grow with the cluster.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::column::{Bounds, mix, widest};
use crate::error::Result;
use crate::exec::GlobalSize;
use crate::exec::join::{HeldTuples, key_bounds};
use crate::query::{Alias, AliasSet, ColumnId, Comparison, JoinGraph};
use crate::stats::{KeyBound, SAMPLE_ROWS, SampledRows};
use crate::topology::{Topology, WorkerId};

#[derive(Serialize, Deserialize)]
pub struct JoinStatistics {
    /// Each entry holds the row count and a sample of one alias.
    pub(super) summaries: Vec<SampledRows>,
    /// Each entry is the size of one alias. A streamed alias counts as empty.
    pub(super) sizes: Vec<GlobalSize>,
    pub(super) lossy: BTreeSet<ColumnId>,
    /// There is one entry per inequality in [`range_predicates`]: the least and the greatest key on its right side. An
    /// entry spans all of `i64` if a worker judged that computing the range would not pay.
    pub(super) bounds: Vec<Bounds>,
    pub(super) preserved_rows: u64,
    /// The join may use this many bytes of memory in each process.
    pub(super) grant: u64,
}

/// Returns the inequalities that do not involve the streamed alias. Each appears twice, once with its sides swapped.
/// The range of the right key bounds the left key: under `a.x < b.y`, no tuple of `a` above the greatest `b.y` can
/// match.
pub(super) fn range_predicates(graph: &JoinGraph, streamed: Option<Alias>) -> Vec<Comparison> {
    let ranges = graph.comparisons.iter().filter(|comparison| {
        comparison.operator.is_range() && streamed.is_none_or(|alias| !comparison.aliases().has(alias))
    });
    ranges.flat_map(|&comparison| [comparison, comparison.seen_from(AliasSet::only(comparison.right.alias))]).collect()
}

/// Returns true if the samples suggest that `comparison` is worth a filter on its left alias. For `a.x < b.y`, that
/// means that enough tuples of `a` lie above the greatest sampled `b.y`.
fn may_prune(comparison: &Comparison, summaries: &[SampledRows]) -> bool {
    let Comparison { left, operator, right, .. } = *comparison;
    let sampled = summaries[right.alias].keys(right.key).iter().copied();
    let value = if operator.is_below() { sampled.max() } else { sampled.min() };
    value.is_some_and(|value| summaries[left.alias].clone().narrow(KeyBound { key: left.key, operator, value }))
}

impl JoinStatistics {
    /// Computes the statistics of one worker's tuples.
    pub fn of(graph: &JoinGraph, held: &HeldTuples, grant: u64, worker: WorkerId, topology: Topology) -> Result<Self> {
        // Each worker contributes twice its even share of the sample, and at least a quarter of the whole sample,
        // because a few workers may hold all the rows.
        let sample_rows = (2 * SAMPLE_ROWS / topology.workers).clamp(SAMPLE_ROWS / 4, SAMPLE_ROWS);
        let (mut summaries, mut sizes) = (Vec::new(), Vec::new());
        for (alias, input) in Alias::enumerate(&held.inputs) {
            let seed = mix((worker.0 << 8 | alias.0) as u64);
            let mut summary = SampledRows::of(&input.tuples, &graph.compared_columns(), sample_rows, seed)?;
            summary.scale(input.scale);
            if topology.processes > 1 {
                summary.set_holder(topology.process_of(worker));
            }
            summaries.push(summary);
            sizes.push(if held.streamed == Some(alias) {
                GlobalSize::default()
            } else {
                GlobalSize::of(&input.tuples)
            });
        }
        let mut bounds = Vec::new();
        for comparison in range_predicates(graph, held.streamed) {
            let Comparison { left, right, .. } = comparison;
            let tuples = &held.inputs[right.alias].tuples;
            // Finding the exact range scans the key column, so it is skipped if the range would probably rule out too
            // little.
            let is_useful = tuples.is_empty() || summaries[left.alias].rows == 0 || may_prune(&comparison, &summaries);
            bounds.push(if is_useful { key_bounds(tuples, right.key)? } else { (i64::MIN, i64::MAX) });
        }
        Ok(Self { summaries, sizes, lossy: held.lossy.clone(), bounds, preserved_rows: held.preserved_rows, grant })
    }

    pub fn merge(mut parts: Vec<Self>) -> Self {
        let (mut summaries, mut sizes) = (Vec::new(), Vec::new());
        for alias in Alias::all(parts[0].summaries.len()) {
            let of_alias = parts.iter_mut().map(|part| std::mem::take(&mut part.summaries[alias]));
            summaries.push(SampledRows::merge(of_alias.collect(), SAMPLE_ROWS));
            sizes.push(parts.iter().map(|part| part.sizes[alias]).fold(GlobalSize::default(), GlobalSize::beside));
        }
        Self {
            summaries,
            sizes,
            bounds: (0..parts[0].bounds.len()).map(|at| widest(parts.iter().map(|part| part.bounds[at]))).collect(),
            preserved_rows: parts.iter().map(|part| part.preserved_rows).sum(),
            grant: parts.iter().map(|part| part.grant).min().unwrap_or(0),
            lossy: parts.into_iter().flat_map(|part| part.lossy).collect(),
        }
    }
}
