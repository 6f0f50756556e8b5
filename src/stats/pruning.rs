//! Tries a tree of boxes on the samples of an edge.

use super::sample::combined;
use super::{Edge, Summary};
use crate::boxes::{Bounding, Trial};
use crate::query::{AliasSet, JoinGraph};

/// Fewer candidates than this are tried in less time than a trial takes.
const FEWEST_PAIRS: f64 = 1e5;
/// Building two trees costs about as much as trying this many candidates a tuple.
const PAIRS_A_TUPLE: f64 = 16.0;
const COMBINED_ROWS: usize = 1024;

/// None where comparisons decide the edge in a sorted index, or leave few candidates.
pub fn trials(graph: &JoinGraph, edge: &Edge, summaries: &[Summary]) -> Vec<(usize, Trial)> {
    let rows = || edge.aliases.iter().map(|alias| summaries[alias].rows as f64);
    let equal: f64 = edge.equalities.iter().map(|equality| equality.selectivity).product();
    let sorted = edge.dimensions.first().map_or(1.0, |(_, passing)| *passing);
    let candidates = rows().product::<f64>() * equal * sorted;
    let is_checked = graph.checks.iter().any(|check| edge.conditions.contains(&check.condition));
    let is_worthwhile = candidates > FEWEST_PAIRS.max(PAIRS_A_TUPLE * rows().sum::<f64>());
    let has_samples = edge.aliases.iter().all(|alias| summaries[alias].sample.rows > 0);
    if !(is_checked || edge.dimensions.len() > 1) || !is_worthwhile || !has_samples {
        return Vec::new();
    }
    let condition = graph.for_bounds(&edge.conditions);
    let mut trials: Vec<(usize, Trial)> = Vec::new();
    for alias in edge.aliases.iter() {
        let own = AliasSet::only(alias);
        let bounding = Bounding { condition: condition.clone(), own: graph.columns_of(own), scales: Vec::new() };
        let trial = match ((edge.aliases - own).single(), trials.first()) {
            // A walk between two aliases is the same from either side.
            (Some(_), Some((_, first))) => first.mirrored(),
            (Some(other), None) => Trial::new(bounding, &summaries[alias].sample, &summaries[other].sample),
            (None, _) => {
                let others = combined(summaries, edge.aliases - own, &condition.columns(), COMBINED_ROWS);
                Trial::new(bounding, &summaries[alias].sample, &others)
            }
        };
        trials.push((alias, trial));
    }
    trials
}
