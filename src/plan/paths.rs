//! The pruned join-path graph: the paper's Algorithm 2.
//!
//! A path repeats no edge, but may revisit an alias or close a cycle. Only its set of edges matters to a job, so paths
//! with the same set are one candidate. There can be exponentially many, so they are grown by length and the search stops
//! at a cap; the paths of one edge always go in, and they alone cover every condition.

use std::collections::{BTreeMap, BTreeSet};

/// A set of the join graph's edges between pairs of aliases.
pub type EdgeSet = u128;

/// The paper's w(e') and s(e').
#[derive(Clone, Copy, Debug)]
pub struct Weight {
    pub seconds: f64,
    /// The further time to merge its output.
    pub merging: f64,
    pub workers: usize,
}

impl Weight {
    pub fn total(self) -> f64 {
        self.seconds + self.merging
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pruning {
    #[cfg(test)]
    None,
    /// Lemma 2 is a heuristic: one more condition can make a job cheaper.
    FirstLemma,
    BothLemmas,
}

#[derive(Default)]
pub struct PathGraph {
    /// The paper's WL: by rising weight.
    pub kept: Vec<(EdgeSet, Weight)>,
    pub pruned: Vec<EdgeSet>,
}

pub fn members(set: EdgeSet) -> impl Iterator<Item = usize> {
    (0..(EdgeSet::BITS - set.leading_zeros()) as usize).filter(move |edge| set >> edge & 1 == 1)
}

impl PathGraph {
    /// `edges` gives each edge's two aliases.
    pub fn new(
        edges: &[(usize, usize)],
        pruning: Pruning,
        most_weighed: usize,
        mut weigh: impl FnMut(EdgeSet) -> Weight,
    ) -> Self {
        let (mut graph, mut is_kept) = (Self::default(), BTreeMap::new());
        let mut paths: BTreeSet<(EdgeSet, usize, usize)> =
            edges.iter().enumerate().map(|(edge, &(a, b))| (1 << edge, a, b)).collect();
        while !paths.is_empty() {
            let mut longer = BTreeSet::new();
            for (set, a, b) in paths {
                if set.count_ones() > 1 && is_kept.len() >= most_weighed {
                    return graph;
                }
                if !*is_kept.entry(set).or_insert_with(|| graph.offer(set, pruning, &mut weigh))
                    && pruning == Pruning::BothLemmas
                {
                    continue;
                }
                for (edge, &(c, d)) in edges.iter().enumerate().filter(|(edge, _)| set >> edge & 1 == 0) {
                    let ends = [(a, b), (b, a)].into_iter().flat_map(|(fixed, end)| {
                        [(c, d), (d, c)].map(|(from, to)| (from == end).then_some((fixed, to)))
                    });
                    longer.extend(ends.flatten().map(|(fixed, to)| (set | 1 << edge, fixed.min(to), fixed.max(to))));
                }
            }
            paths = longer;
        }
        graph
    }

    /// Keeps or prunes one candidate, and tells which.
    pub fn offer(&mut self, set: EdgeSet, pruning: Pruning, weigh: &mut impl FnMut(EdgeSet) -> Weight) -> bool {
        let has_pruned_part = pruning == Pruning::BothLemmas && self.pruned.iter().any(|&part| part & !set == 0);
        let may_prune = matches!(pruning, Pruning::FirstLemma | Pruning::BothLemmas) && set.count_ones() > 1;
        match (!has_pruned_part).then(|| weigh(set)).filter(|&weight| !(may_prune && self.can_replace(set, weight))) {
            Some(weight) => {
                self.kept.insert(self.kept.partition_point(|(_, other)| other.total() <= weight.total()), (set, weight))
            }
            None => self.pruned.push(set),
        }
        self.pruned.last() != Some(&set)
    }

    /// Lemma 1: the first jobs that cover `set` need no more workers between them, and are quicker with their merges.
    fn can_replace(&self, mut set: EdgeSet, weight: Weight) -> bool {
        // Merging them gives its rows.
        let mut together = Weight { seconds: 0.0, merging: weight.merging, workers: 0 };
        for (other, other_weight) in &self.kept {
            if set & other != 0 {
                together.seconds = together.seconds.max(other_weight.seconds);
                together.merging += other_weight.merging;
                together.workers += other_weight.workers;
            }
            set &= !other;
        }
        set == 0 && together.workers <= weight.workers && together.total() < weight.seconds
    }
}
