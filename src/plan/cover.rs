//! Plans of independent jobs that cover the conditions between them, and whose outputs are merged on row ids.

use std::collections::{BTreeMap, BTreeSet};

use super::merging::{IdJob, looked_at, side_by_side};
use super::paths::{EdgeSet, PathGraph, Pruning, Weight, members};
use super::single::{Workers, one_job};
use super::{Plan, Problem};
use crate::query::AliasSet;

/// The candidates that one search weighs, beyond the single edges.
pub const MOST_CANDIDATES: usize = 200;
/// The greedy cover cannot see what merges will cost, so it is also run from each of this many of the largest jobs.
const MOST_STARTS: usize = 4;

/// Weighs sets of edges as jobs, each once.
pub struct Coverer<'a> {
    problem: &'a Problem<'a>,
    /// The edges between two aliases, which [`EdgeSet`]s number.
    pairs: Vec<usize>,
    /// By their edges and the aliases that they keep.
    jobs: BTreeMap<(EdgeSet, AliasSet), IdJob<'a>>,
    /// The job of all the edges, which needs no merge.
    whole: Plan,
}

impl<'a> Coverer<'a> {
    /// `None` for a graph so dense that its cover would be hundreds of jobs.
    pub fn new(problem: &'a Problem<'a>) -> Option<Self> {
        let pairs: Vec<usize> =
            (0..problem.statistics.edges.len()).filter(|&edge| problem.edge(edge).aliases.len() == 2).collect();
        if pairs.len() >= EdgeSet::BITS as usize {
            return None;
        }
        Some(Self { problem, pairs, jobs: BTreeMap::new(), whole: one_job(problem, Workers::Best) })
    }

    fn all_pairs(&self) -> EdgeSet {
        (1 << self.pairs.len()) - 1
    }

    fn aliases(&self, set: EdgeSet) -> AliasSet {
        members(set).fold(AliasSet::default(), |all, pair| all | self.problem.edge(self.pairs[pair]).aliases)
    }

    /// Its key among the jobs. It also keeps the ids of the aliases that it has `shared` with other jobs.
    fn job(&mut self, set: EdgeSet, shared: AliasSet) -> (EdgeSet, AliasSet) {
        let (problem, aliases) = (self.problem, self.aliases(set));
        let wider = problem.edges_within(aliases).into_iter().filter(|&edge| problem.edge(edge).aliases.len() > 2);
        let edges: Vec<usize> = members(set).map(|pair| self.pairs[pair]).chain(wider).collect();
        let kept = looked_at(problem, aliases, &edges) | (shared & aliases);
        self.jobs.entry((set, kept)).or_insert_with(|| IdJob::new(problem, aliases, edges, kept));
        (set, kept)
    }

    fn is_whole(&self, set: EdgeSet) -> bool {
        set == self.all_pairs() && self.aliases(set) == self.problem.all_aliases()
    }

    fn weigh(&mut self, set: EdgeSet) -> Weight {
        if self.is_whole(set) {
            let workers = self.whole.jobs[0].workers.len();
            return Weight { seconds: self.whole.predicted_seconds, merging: 0.0, workers };
        }
        let key = self.job(set, AliasSet::default());
        let job = &self.jobs[&key];
        let quickest = job.quickest();
        Weight { seconds: quickest.seconds, merging: job.merging_seconds(self.problem), workers: quickest.workers }
    }

    fn paths(&mut self, pruning: Pruning) -> PathGraph {
        let ends = |&edge: &usize| {
            self.problem.edge(edge).aliases.iter().fold((0, 0), |(_, previous), alias| (previous, alias))
        };
        let edges: Vec<(usize, usize)> = self.pairs.iter().map(ends).collect();
        PathGraph::new(&edges, pruning, edges.len() + MOST_CANDIDATES, |set| self.weigh(set))
    }

    pub fn by_paths(&mut self) -> Plan {
        let graph = self.paths(Pruning::BothLemmas);
        self.cover(&graph)
    }

    /// Paths without Lemma 2, and connected sets of aliases with all the edges among them.
    pub fn by_subgraphs(&mut self) -> Plan {
        let mut graph = self.paths(Pruning::FirstLemma);
        let links: Vec<AliasSet> = self.pairs.iter().map(|&edge| self.problem.edge(edge).aliases).collect();
        let (mut sets, mut room): (BTreeSet<AliasSet>, _) = (links.iter().copied().collect(), MOST_CANDIDATES);
        while !sets.is_empty() {
            let grown = sets.iter().flat_map(|&set| {
                links.iter().filter(move |&&link| (link - set).len() == 1).map(move |&link| set | link)
            });
            sets = grown.collect::<BTreeSet<_>>().into_iter().take(room).collect();
            room -= sets.len();
            for aliases in &sets {
                let set =
                    (0..links.len()).filter(|&pair| aliases.covers(links[pair])).fold(0, |set, pair| set | 1 << pair);
                if graph.kept.iter().all(|(known, _)| *known != set) && !graph.pruned.contains(&set) {
                    graph.offer(set, Pruning::FirstLemma, &mut |set| self.weigh(set));
                }
            }
        }
        self.cover(&graph)
    }

    /// The quickest of several greedy covers, each priced with its merges.
    fn cover(&mut self, graph: &PathGraph) -> Plan {
        let mut largest: Vec<EdgeSet> = graph.kept.iter().map(|(set, _)| *set).collect();
        largest.sort_by_key(|set| std::cmp::Reverse(set.count_ones()));
        largest.truncate(MOST_STARTS.min(self.problem.breadth() / MOST_STARTS));
        let starts = largest.into_iter().map(|set| vec![set]).chain([Vec::new()]);
        let covers: BTreeSet<Vec<EdgeSet>> = starts.map(|start| greedy_cover(graph, self.all_pairs(), start)).collect();
        let plans = covers.iter().map(|cover| self.plan(cover));
        let quickest = plans.min_by(|a, b| a.predicted_seconds.total_cmp(&b.predicted_seconds)).unwrap_or_default();
        Plan { candidates_kept: graph.kept.len(), candidates_pruned: graph.pruned.len(), ..quickest }
    }

    fn plan(&mut self, cover: &[EdgeSet]) -> Plan {
        let problem = self.problem;
        if matches!(cover, [only] if self.is_whole(*only)) {
            return self.whole.clone();
        }
        let (mut covered, mut shared) = (AliasSet::default(), AliasSet::default());
        for aliases in cover.iter().map(|&set| self.aliases(set)) {
            shared = shared | (covered & aliases);
            covered = covered | aliases;
        }
        let keys: Vec<_> = cover.iter().map(|&set| self.job(set, shared)).collect();
        // An alias in no pair still multiplies the result.
        let loners = (problem.all_aliases() - covered).iter().map(AliasSet::only);
        let loners: Vec<IdJob> =
            loners.map(|loner| IdJob::new(problem, loner, Vec::new(), looked_at(problem, loner, &[]))).collect();
        side_by_side(problem, &keys.iter().map(|key| &self.jobs[key]).chain(&loners).collect::<Vec<_>>())
    }
}

/// Adds to `chosen` the job that costs least for each edge that it newly covers, until `all` are. Returns them sorted.
fn greedy_cover(graph: &PathGraph, all: EdgeSet, mut chosen: Vec<EdgeSet>) -> Vec<EdgeSet> {
    let mut uncovered = chosen.iter().fold(all, |left, set| left & !set);
    while uncovered != 0 {
        let useful = graph.kept.iter().filter(|(set, _)| set & uncovered != 0);
        let priced = useful.map(|(set, weight)| (weight.total() / f64::from((set & uncovered).count_ones()), *set));
        let Some((_, set)) = priced.min_by(|a, b| a.0.total_cmp(&b.0)) else { break };
        chosen.push(set);
        uncovered &= !set;
    }
    // A later job may have made an earlier one needless.
    for at in (0..chosen.len()).rev() {
        let others = chosen[..at].iter().chain(&chosen[at + 1..]).fold(0, |all, set| all | set);
        if chosen[at] & !others == 0 {
            chosen.remove(at);
        }
    }
    chosen.sort_unstable();
    chosen
}
