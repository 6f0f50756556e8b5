//! Tries a tree of boxes on the samples of an edge.

use super::sample::combined;
use super::{Edge, Summary};
use crate::boxes::{Bounding, Trial};
use crate::query::{AliasSet, JoinGraph};

/// Fewer candidates than this are tried in less time than a trial takes.
const FEWEST_PAIRS: f64 = 1e5;
/// Building two trees costs about as much as trying this many candidates a tuple.
const PAIRS_A_TUPLE: f64 = 16.0;
/// Rows of each side in a trial: few enough that it takes a small part of what it may save, and some milliseconds at most.
const FEWEST_ROWS: f64 = 128.0;
const MOST_ROWS: f64 = 512.0;
const CANDIDATES_A_TRIED_PAIR: f64 = 200.0;

/// None where comparisons decide the edge in a sorted index, or leave few candidates.
pub fn trials(graph: &JoinGraph, edge: &Edge, summaries: &[Summary]) -> Vec<(usize, Trial)> {
    let rows = || edge.aliases.iter().map(|alias| summaries[alias].rows as f64);
    let equal: f64 = edge.equalities.iter().map(|equality| equality.selectivity).product();
    // A sorted index serves one dimension, and a second by strips if that has two ends.
    let served =
        edge.dimensions.iter().take(2).enumerate().filter(|(rank, (own, _))| *rank == 0 || own.second.is_some());
    let sorted: f64 = served.map(|(_, (_, passing))| passing).product();
    let candidates = rows().product::<f64>() * equal * sorted;
    let is_checked = graph.checks.iter().any(|check| edge.conditions.contains(&check.condition));
    let is_worthwhile = candidates > FEWEST_PAIRS.max(PAIRS_A_TUPLE * rows().sum::<f64>());
    let has_samples = edge.aliases.iter().all(|alias| summaries[alias].sample.rows > 0);
    if !(is_checked || edge.dimensions.len() > 1) || !is_worthwhile || !has_samples {
        return Vec::new();
    }
    let count = (candidates / CANDIDATES_A_TRIED_PAIR).sqrt().clamp(FEWEST_ROWS, MOST_ROWS) as usize;
    let sample = |alias: usize| summaries[alias].sample.slice(0..count.min(summaries[alias].sample.rows));
    let condition = graph.for_bounds(&edge.conditions);
    let mut trials: Vec<(usize, Trial)> = Vec::new();
    for alias in edge.aliases.iter() {
        let own = AliasSet::only(alias);
        let bounding = Bounding { condition: condition.clone(), own: graph.columns_of(own), scales: Vec::new() };
        let trial = match ((edge.aliases - own).single(), trials.first()) {
            // A walk between two aliases is the same from either side.
            (Some(_), Some((_, first))) => first.mirrored(),
            (Some(other), None) => Trial::new(bounding, &sample(alias), &sample(other)),
            (None, _) => {
                let others = combined(summaries, edge.aliases - own, &condition.columns(), count);
                Trial::new(bounding, &sample(alias), &others)
            }
        };
        trials.push((alias, trial));
    }
    trials
}
