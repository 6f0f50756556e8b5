//! Plans of independent jobs that cover the conditions between them, and whose outputs are merged on row ids.

use std::collections::{BTreeMap, BTreeSet};

use super::candidate::{Candidate, Choice, Purpose};
use super::paths::{EdgeSet, PathGraph, Pruning, Weight, members};
use super::schedule::{Mode, schedule};
use super::single::{Workers, one_job};
use super::{Finish, Job, Merge, Plan, Problem};
use crate::query::{AliasSet, Expr};

/// The candidates that one search weighs, beyond the single edges.
const MOST_CANDIDATES: usize = 200;

/// Weighs sets of edges as jobs, each once.
pub struct Coverer<'a> {
    problem: &'a Problem<'a>,
    /// The edges between two aliases, which [`EdgeSet`]s number.
    pairs: Vec<usize>,
    weighed: BTreeMap<EdgeSet, (Candidate<'a>, Vec<Choice>)>,
}

/// A job that gives the row ids of its aliases.
pub fn id_job<'a>(problem: &'a Problem<'a>, aliases: AliasSet, edges: Vec<usize>) -> Candidate<'a> {
    Candidate::over_aliases(
        problem,
        aliases,
        edges,
        &Purpose::Kept(aliases.iter().map(|alias| problem.graph.row_id(alias)).collect()),
    )
}

impl<'a> Coverer<'a> {
    /// `None` for a graph so dense that its cover would be hundreds of jobs.
    pub fn new(problem: &'a Problem<'a>) -> Option<Self> {
        let pairs: Vec<usize> =
            (0..problem.statistics.edges.len()).filter(|&edge| problem.edge(edge).aliases.len() == 2).collect();
        (pairs.len() < EdgeSet::BITS as usize).then_some(Self { problem, pairs, weighed: BTreeMap::new() })
    }

    fn aliases(&self, set: EdgeSet) -> AliasSet {
        members(set).fold(AliasSet::default(), |all, pair| all | self.problem.edge(self.pairs[pair]).aliases)
    }

    fn weigh(&mut self, set: EdgeSet) -> Weight {
        let (problem, aliases, pairs) = (self.problem, self.aliases(set), &self.pairs);
        let (_, choices) = self.weighed.entry(set).or_insert_with(|| {
            let wider = problem.edges_within(aliases).into_iter().filter(|&edge| problem.edge(edge).aliases.len() > 2);
            let candidate = id_job(problem, aliases, members(set).map(|pair| pairs[pair]).chain(wider).collect());
            let choices = candidate.choices();
            (candidate, choices)
        });
        Weight { seconds: choices[choices.len() - 1].seconds, workers: choices[choices.len() - 1].workers }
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

    /// Greedy weighted set cover: always the job that costs least for each condition that it newly covers.
    fn cover(&self, graph: &PathGraph) -> Plan {
        let problem = self.problem;
        let (mut uncovered, mut chosen): (EdgeSet, Vec<EdgeSet>) = ((1 << self.pairs.len()) - 1, Vec::new());
        let price = |(set, weight): &(EdgeSet, Weight), uncovered: EdgeSet| {
            weight.seconds / f64::from((set & uncovered).count_ones())
        };
        while let Some((set, _)) = graph
            .kept
            .iter()
            .filter(|(set, _)| set & uncovered != 0)
            .min_by(|a, b| price(a, uncovered).total_cmp(&price(b, uncovered)))
        {
            chosen.push(*set);
            uncovered &= !set;
        }
        // A later job may have made an earlier one needless.
        while let Some(needless) = (0..chosen.len()).find(|&at| {
            chosen.iter().enumerate().filter(|(other, _)| *other != at).fold(chosen[at], |left, (_, set)| left & !set)
                == 0
        }) {
            chosen.remove(needless);
        }
        // An alias in no condition still multiplies the result.
        let loners =
            (problem.all_aliases() - self.aliases(chosen.iter().fold(0, |all, set| all | set))).iter().map(|alias| {
                let candidate = id_job(problem, AliasSet::only(alias), Vec::new());
                let choices = candidate.choices();
                (candidate, choices)
            });
        let loners: Vec<_> = loners.collect();
        let jobs: Vec<&(Candidate, Vec<Choice>)> = chosen.iter().map(|set| &self.weighed[set]).chain(&loners).collect();
        let plan = match jobs[..] {
            [_] => one_job(problem, Workers::Best),
            _ => side_by_side(problem, &jobs),
        };
        Plan { candidates_kept: graph.kept.len(), candidates_pruned: graph.pruned.len(), ..plan }
    }
}

/// The paper's C(T): the schedule's makespan, then the merges.
pub fn side_by_side(problem: &Problem, candidates: &[&(Candidate, Vec<Choice>)]) -> Plan {
    let modes = |choices: &[Choice]| {
        choices.iter().map(|choice| Mode { workers: choice.workers, seconds: choice.seconds }).collect()
    };
    let (slots, makespan) =
        schedule(&candidates.iter().map(|(_, choices)| modes(choices)).collect::<Vec<_>>(), problem.workers);
    let in_order: Vec<&Candidate> = slots.iter().map(|slot| &candidates[slot.job].0).collect();
    let jobs: Vec<Job> = slots
        .into_iter()
        .map(|slot| candidates[slot.job].0.job(candidates[slot.job].1[slot.mode], slot.workers, slot.start))
        .collect();
    let (finish, seconds) = finish(problem, &in_order);
    Plan { jobs, finish: Some(finish), predicted_seconds: makespan + seconds, ..Plan::default() }
}

/// Starts with the smallest output, and always merges the job that leaves the fewest rows. A cross product comes last.
fn finish(problem: &Problem, jobs: &[&Candidate]) -> (Finish, f64) {
    let first_job = (0..jobs.len()).min_by(|&a, &b| jobs[a].rows.total_cmp(&jobs[b].rows)).unwrap_or(0);
    let (mut aliases, mut edges, mut rows) =
        (jobs[first_job].aliases(), jobs[first_job].edges.clone(), jobs[first_job].rows);
    let (mut waiting, mut merges, mut merged_rows): (Vec<usize>, _, _) =
        ((0..jobs.len()).filter(|&job| job != first_job).collect(), Vec::new(), 0.0);
    let with = |edges: &[usize], job: usize| {
        edges
            .iter()
            .copied()
            .chain(jobs[job].edges.iter().copied().filter(|edge| !edges.contains(edge)))
            .collect::<Vec<_>>()
    };
    while let Some(merge) = waiting
        .iter()
        .map(|&job| Merge {
            job,
            on: aliases & jobs[job].aliases(),
            estimated_rows: problem.rows(aliases | jobs[job].aliases(), &with(&edges, job)),
        })
        .min_by(|a, b| a.on.is_empty().cmp(&b.on.is_empty()).then(a.estimated_rows.total_cmp(&b.estimated_rows)))
    {
        merged_rows += rows + jobs[merge.job].rows + merge.estimated_rows / 4.0;
        (aliases, edges, rows) = (aliases | jobs[merge.job].aliases(), with(&edges, merge.job), merge.estimated_rows);
        waiting.retain(|&job| job != merge.job);
        merges.push(merge);
    }
    let unapplied = problem.statistics.edges.iter().enumerate().filter(|(edge, _)| !edges.contains(edge));
    let checks: Vec<Expr> = unapplied
        .flat_map(|(_, edge)| &edge.conditions)
        .map(|&condition| problem.graph.conditions[condition].1.clone())
        .collect();
    let wanted = &problem.demand.all_columns() | &Expr::columns_of(&checks);
    let fetched: Vec<_> = problem.graph.columns.iter().map(|own| own & &wanted).collect();
    let (cost, hops, words) =
        (problem.profile, fetched.iter().filter(|columns| !columns.is_empty()).count() as f64, problem.words(&wanted));
    let moving =
        (cost.copy + cost.network * (1.0 - 1.0 / problem.processes as f64)) * (words + aliases.len() as f64) / 2.0;
    let a_row = hops * (cost.route + moving) + words * (cost.miss + problem.demand.output().nanos_a_word(cost));
    let nanos =
        cost.job * (1 + merges.len()) as f64 + (cost.merge * merged_rows + a_row * rows) / problem.workers as f64;
    (Finish { first_job, merges, fetched, checks }, nanos / 1e9)
}
