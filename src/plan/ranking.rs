//! Which comparisons of long texts or wide numbers are worth a dictionary, which gives their values faithful keys.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Problem, Workspace};
use crate::query::{ColumnId, Comparison, JoinGraph, KeyForm};

/// Sorting a value or looking one up costs about as much as checking this many candidates as written.
const CANDIDATES_A_TUPLE: f64 = 4.0;
/// A text that is too long for its key, and where it ends.
const WORDS_AN_ENTRY: f64 = 4.0;
/// Of the room, for a dictionary that cannot have every value. The join needs the rest.
const PARTIAL_SHARE: f64 = 0.2;

/// Comparisons between two aliases that share keys, and so must share a dictionary.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ranking {
    /// Positions in the graph.
    pub comparisons: Vec<usize>,
    /// The alias whose values are the entries, and its keys.
    pub alias: usize,
    pub keys: BTreeSet<ColumnId>,
    /// One tuple in so many gives entries. Over 1, about as many values share each rank, and ties are checked as written.
    pub step: usize,
}

impl Ranking {
    pub fn is_partial(&self) -> bool {
        self.step > 1
    }
}

/// `graph` is that of `problem`, before it was settled for `lossy`.
pub fn rankings(problem: &Problem, graph: &JoinGraph, lossy: &BTreeSet<ColumnId>) -> Vec<Ranking> {
    let rows = |alias: usize| problem.statistics.aliases[alias].rows;
    let mut rankings = Vec::new();
    for edge in problem.statistics.edges.iter().filter(|edge| edge.aliases.len() == 2) {
        let candidates = edge.selectivity * edge.aliases.iter().map(rows).product::<f64>();
        if candidates <= CANDIDATES_A_TUPLE * edge.aliases.iter().map(rows).sum::<f64>() {
            continue;
        }
        let held = edge.aliases.iter().filter(|&alias| problem.streamed != Some(alias));
        let Some(alias) = held.min_by(|&a, &b| rows(a).total_cmp(&rows(b))) else { continue };
        // Each process holds a whole dictionary.
        let rooms = Workspace::INDEXED.estimate(rows(alias), WORDS_AN_ENTRY) / problem.room;
        let step = if rooms > 1.0 { (rooms / PARTIAL_SHARE) as usize } else { 1 };
        let mut free: Vec<(usize, Comparison)> = graph.comparisons.iter().copied().enumerate().collect();
        free.retain(|(_, comparison)| edge.conditions.contains(&comparison.condition) && can_rank(graph, comparison));
        while let Some(seed) = free.iter().position(|(_, comparison)| !graph.is_decided(comparison, lossy)) {
            let class = take_class(&mut free, seed);
            let sides = class.iter().flat_map(|(_, comparison)| [comparison.left, comparison.right]);
            let keys = sides.filter(|side| side.alias == alias).map(|side| side.key).collect();
            let comparisons = class.iter().map(|(position, _)| *position).collect();
            rankings.push(Ranking { comparisons, alias, keys, step });
        }
    }
    rankings
}

fn can_rank(graph: &JoinGraph, comparison: &Comparison) -> bool {
    let forms = [comparison.left, comparison.right].map(|side| &graph.key(side.key).form);
    let has_values =
        |form: &&KeyForm| matches!(form, KeyForm::Ordered(_) | KeyForm::Sum { .. } | KeyForm::Pattern { .. });
    // Tuples keep the values behind a comparison's keys only if one of those may be lossy.
    forms.iter().all(has_values) && forms.iter().any(|form| form.may_be_lossy())
}

/// Takes out the comparison at `seed`, and all that are linked to it by their keys.
fn take_class(free: &mut Vec<(usize, Comparison)>, seed: usize) -> Vec<(usize, Comparison)> {
    let keys = |comparison: &Comparison| [comparison.left.key, comparison.right.key];
    let mut class = vec![free.remove(seed)];
    let mut next = 0;
    while let Some(own) = class.get(next).map(|(_, comparison)| keys(comparison)) {
        class.extend(free.extract_if(.., |(_, other)| keys(other).iter().any(|key| own.contains(key))));
        next += 1;
    }
    class
}
