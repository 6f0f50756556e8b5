//! Chooses the comparisons of long texts or wide numbers that are worth an order-preserving dictionary.
//!
//! Such values have lossy keys, so a pair whose keys tie must be checked against the original condition. An edge gets a
//! dictionary if it yields many candidate pairs per tuple. The dictionary holds the sorted values of one side: the
//! smaller side, or the held side if the other streams. Then the keys of both sides are replaced by ranks in it. A
//! large dictionary is *partitioned*: each worker has one range of it.
//!
//! A dictionary that would still exceed the memory grant is either *partial* or built in several passes. A partial one
//! has only a sample of the values, so ties must still be checked, and the pairs must be listed for that. Passes give
//! exact keys, but each looks up every value. So they are chosen only if the join need not list its pairs, has many of
//! them, and streams neither side.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{PlanningProblem, Workspace};
use crate::column::Batch;
use crate::join::Goal;
use crate::query::{Alias, ColumnId, Comparison, Expr, JoinGraph, KeyForm};
use crate::stats::SampledRows;

/// An edge gets a dictionary only if it yields more than this many candidate pairs per tuple. Sorting a value or
/// looking one up costs about as much as checking that many pairs against the original condition.
const CANDIDATES_PER_TUPLE: f64 = 4.0;
/// A value that is not in the sample is taken to have this many words, for a long text and its offset.
const UNSAMPLED_WORDS: f64 = 4.0;
/// One worker's range may have this many times its even share of a partitioned dictionary, since the ranges must
/// balance the lookups too.
const RANGE_SKEW: f64 = 2.0;
/// A dictionary of up to this many batches of values is not worth the collectives that partitioning it takes.
const MAX_WHOLE_BATCHES: usize = 2;
/// A partial dictionary takes this share of the memory grant. The join needs the rest.
const PARTIAL_SHARE: f64 = 0.2;
/// Partitioned dictionaries are numbered from here on, apart from the whole ones. Their ranks are stored with the
/// tuples, and are never computed again.
pub const FIRST_PARTITIONED: usize = 1 << 30;

/// The plan for one dictionary. It serves one or more comparisons between the same two aliases. Comparisons that have a
/// key in common must use the same dictionary.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DictionaryPlan {
    /// The positions in [`JoinGraph::comparisons`] of the comparisons that the dictionary serves.
    pub comparisons: Vec<usize>,
    /// The dictionary is built from this alias. Its entries are the values from which the alias's `keys` were computed.
    pub alias: Alias,
    pub keys: BTreeSet<ColumnId>,
    /// One in every `step` tuples contributes entries. If `step` is over 1, about that many values share each rank.
    pub step: usize,
    /// If this is false, every process has the whole dictionary.
    pub is_partitioned: bool,
    /// A partitioned dictionary holds the entries of `1 / passes` of the tuples at a time. Any other ignores this.
    pub passes: u64,
}

impl DictionaryPlan {
    pub fn is_partial(&self) -> bool {
        self.step > 1
    }
}

/// Returns the dictionaries that are worth building. `graph` must have the comparisons as they were written. In the
/// problem's own graph, [`JoinGraph::settle`] has already relaxed the comparisons of `lossy` keys to let ties pass.
pub fn dictionary_plans(
    problem: &PlanningProblem,
    graph: &JoinGraph,
    lossy: &BTreeSet<ColumnId>,
    summaries: &[SampledRows],
) -> Vec<DictionaryPlan> {
    let rows = |alias: Alias| problem.statistics.aliases[alias].rows;
    let mut dictionary_plans = Vec::new();
    for edge in problem.statistics.edges.iter().filter(|edge| edge.aliases.len() == 2) {
        let candidates = edge.selectivity * edge.aliases.iter().map(rows).product::<f64>();
        let candidates_per_pass = CANDIDATES_PER_TUPLE * edge.aliases.iter().map(rows).sum::<f64>();
        if candidates <= candidates_per_pass {
            continue;
        }
        let held = edge.aliases.iter().filter(|&alias| problem.streamed != Some(alias));
        let Some(alias) = held.min_by(|&a, &b| rows(a).total_cmp(&rows(b))) else { continue };
        // A streamed row cannot wait for another worker to look up its rank.
        let may_partition = problem.streamed.is_none_or(|streamed| !edge.aliases.has(streamed));
        let is_worth_spreading = problem.processes > 1 && rows(alias) > (MAX_WHOLE_BATCHES * problem.batch_rows) as f64;
        let mut unassigned: Vec<(usize, Comparison)> = graph.comparisons.iter().copied().enumerate().collect();
        unassigned
            .retain(|(_, comparison)| edge.conditions.contains(&comparison.condition) && can_rank(graph, comparison));
        while let Some(seed) = unassigned.iter().position(|(_, comparison)| !graph.is_decided(comparison, lossy)) {
            let class = take_class(&mut unassigned, seed);
            let sides = class.iter().flat_map(|(_, comparison)| [comparison.left, comparison.right]);
            let keys: BTreeSet<_> = sides.filter(|side| side.alias == alias).map(|side| side.key).collect();
            let bytes = |key: &ColumnId| {
                Workspace::INDEXED.estimate(rows(alias), entry_words(&graph.key(*key).form, &summaries[alias].sample))
            };
            let grants = keys.iter().map(bytes).sum::<f64>() / problem.grant;
            let grants_in_ranges = grants * (RANGE_SKEW * problem.largest_share).min(1.0);
            let passes = (grants_in_ranges.ceil() as u64).max(1);
            let do_passes_pay = problem.demand.goal != Goal::Rows && candidates > passes as f64 * candidates_per_pass;
            let is_partitioned =
                may_partition && (is_worth_spreading || grants > 1.0) && (passes == 1 || do_passes_pay);
            let step = if grants > 1.0 && !is_partitioned { (grants / PARTIAL_SHARE) as usize } else { 1 };
            let comparisons = class.iter().map(|(position, _)| *position).collect();
            dictionary_plans.push(DictionaryPlan { comparisons, alias, keys, step, is_partitioned, passes });
        }
    }
    dictionary_plans
}

/// Estimates the words of one value of a key, as those of the widest column that it is computed from.
fn entry_words(form: &KeyForm, sample: &Batch) -> f64 {
    let words = |id: &ColumnId| match sample.find(*id).filter(|_| sample.rows > 0) {
        Some(column) => column.spelled_size() as f64 / (size_of::<u64>() * sample.rows) as f64,
        None => UNSAMPLED_WORDS,
    };
    // A number's entry is wide, whatever its column is.
    Expr::columns_of(form.exprs()).iter().map(words).fold(2.0, f64::max)
}

fn can_rank(graph: &JoinGraph, comparison: &Comparison) -> bool {
    let forms = [comparison.left, comparison.right].map(|side| &graph.key(side.key).form);
    let has_values =
        |form: &&KeyForm| matches!(form, KeyForm::Ordered(_) | KeyForm::Sum { .. } | KeyForm::Pattern { .. });
    // Ranking needs the original values, and tuples keep them only if one of the comparison's keys may be lossy.
    forms.iter().all(has_values) && forms.iter().any(|form| form.may_be_lossy())
}

/// Removes and returns the comparison at position `seed`, together with every comparison that shares a key with it,
/// directly or through other comparisons.
fn take_class(unassigned: &mut Vec<(usize, Comparison)>, seed: usize) -> Vec<(usize, Comparison)> {
    let keys = |comparison: &Comparison| [comparison.left.key, comparison.right.key];
    let mut class = vec![unassigned.remove(seed)];
    let mut next = 0;
    while let Some(own) = class.get(next).map(|(_, comparison)| keys(comparison)) {
        class.extend(unassigned.extract_if(.., |(_, other)| keys(other).iter().any(|key| own.contains(key))));
        next += 1;
    }
    class
}
