//! Corrects the estimates that take conditions to be independent, by joining the samples.
//!
//! Two kinds are far off. The parts of a selective edge go together where data is clustered: points that are near in x are
//! near in y too. And the last edge of a cycle follows in part from the others: if `a` overlaps `b`, and `b` overlaps `c`,
//! then `a` is likely to overlap `c`.

use std::collections::{BTreeSet, VecDeque};

use super::local_order::{Member, Orderer};
use super::{Demand, Problem};
use crate::column::Batch;
use crate::join::{Goal, LocalJoin, LocalPlan};
use crate::query::{AliasSet, MOST_ALIASES};
use crate::stats::{Cycle, ENOUGH_HITS, Edge, PAIRED_ROWS, Statistics, Summary};
use crate::totals::Totals;

/// Joins of samples for one plan. Each takes up to a millisecond or so.
const MOST_JOINS: usize = 16;
/// The samples are cut until a join is expected to try this many candidates.
const CANDIDATES: f64 = 50_000.0;
/// A join that finds far more than expected stops after this many steps of some thousand candidates each.
const MOST_STEPS: usize = 100;
const ROOTS_A_BATCH: usize = 512;
const TELLING_HITS: f64 = 4.0;
/// A longer cycle has too few combinations among the samples to tell anything.
const LONGEST_CYCLE: usize = 4;

/// The combinations of sampled rows that passed, and how many the estimates so far expected.
struct Count {
    found: f64,
    expected: f64,
}

impl Count {
    /// By how much to correct the estimate. A hit or two can be luck, so they only show that there are not many more.
    fn factor(&self) -> f64 {
        let likely = if self.found >= TELLING_HITS { self.found } else { self.expected.min(self.found + 1.0) };
        if self.expected > 0.0 { likely / self.expected } else { 1.0 }
    }
}

/// `summaries` are those that the problem's statistics were made from.
pub fn refined(problem: &Problem, summaries: &[Summary]) -> Statistics {
    let mut statistics = problem.statistics.clone();
    let doubtful = (0..statistics.edges.len()).filter(|&edge| is_doubtful(problem.edge(edge), summaries));
    for edge in doubtful.take(MOST_JOINS) {
        if let Some(count) = count(problem, summaries, problem.edge(edge).aliases, &[edge]) {
            statistics.edges[edge].selectivity = (problem.edge(edge).selectivity * count.factor()).min(1.0);
        }
    }
    for aliases in cycles(&statistics).into_iter().take(MOST_JOINS) {
        let edges = problem.edges_within(aliases);
        if let Some(count) = count(&Problem { statistics: &statistics, ..*problem }, summaries, aliases, &edges) {
            statistics.cycles.push(Cycle { aliases, edges, factor: count.factor() });
        }
    }
    statistics
}

/// Whether an edge's estimate is a product of its parts, for want of hits, and the whole samples have more pairs to try.
fn is_doubtful(edge: &Edge, summaries: &[Summary]) -> bool {
    let has_parts = edge.equalities.len() + edge.dimensions.len() > 1;
    let has_more_pairs = edge.aliases.iter().any(|alias| summaries[alias].sample.rows > PAIRED_ROWS);
    has_parts && has_more_pairs && edge.selectivity * (PAIRED_ROWS.pow(2) as f64) < ENOUGH_HITS
}

/// The aliases of the shortest cycle that each edge closes among those before it, smallest first.
fn cycles(statistics: &Statistics) -> Vec<AliasSet> {
    let mut neighbours = [AliasSet::default(); MOST_ALIASES];
    let mut cycles = BTreeSet::new();
    for edge in &statistics.edges {
        let [from, to] = edge.aliases.iter().collect::<Vec<_>>()[..] else { continue };
        cycles.extend(shortest_path(&neighbours, from, to).map(|aliases| (aliases.len(), aliases)));
        neighbours[from] = neighbours[from] | AliasSet::only(to);
        neighbours[to] = neighbours[to] | AliasSet::only(from);
    }
    cycles.into_iter().filter(|(length, _)| *length <= LONGEST_CYCLE).map(|(_, aliases)| aliases).collect()
}

fn shortest_path(neighbours: &[AliasSet], from: usize, to: usize) -> Option<AliasSet> {
    let mut reached = AliasSet::only(from);
    let mut paths = VecDeque::from([(from, reached)]);
    while let Some((end, path)) = paths.pop_front() {
        if end == to {
            return Some(path);
        }
        paths.extend((neighbours[end] - reached).iter().map(|next| (next, path | AliasSet::only(next))));
        reached = reached | neighbours[end];
    }
    None
}

/// `None` if a sample is empty, or a condition fails on it.
fn count(problem: &Problem, summaries: &[Summary], aliases: AliasSet, edges: &[usize]) -> Option<Count> {
    let demand = Demand::of(Goal::Rows, BTreeSet::new());
    let problem = &Problem { demand: &demand, ..*problem };
    let mut samples: Vec<Batch> = aliases.iter().map(|alias| summaries[alias].sample.clone()).collect();
    let (core, work) = loop {
        let member =
            |(alias, sample): (usize, &Batch)| Member { aliases: AliasSet::only(alias), rows: sample.rows as f64 };
        let members: Vec<Member> = aliases.iter().zip(&samples).map(member).collect();
        let others = AliasSet::first(members.len()) - AliasSet::only(0);
        let (core, work) = Orderer { problem, members: &members, edges }.listing(0, others);
        let largest = samples.iter_mut().max_by_key(|sample| sample.rows)?;
        if work.candidates <= CANDIDATES || largest.rows <= 1 {
            break (core, work);
        }
        *largest = largest.slice(0..largest.rows / 2);
    };
    let roots = Some(std::mem::take(&mut samples[0])).filter(|roots| roots.rows > 0)?;
    let plan =
        LocalPlan { folds: Vec::new(), core, goal: Goal::Rows, totals: Totals::default(), output: BTreeSet::new() };
    let mut join = LocalJoin::new(&plan, samples).ok()??;
    let (mut found, mut joined_roots, mut steps) = (0, 0, 0);
    for batch in roots.chunks(ROOTS_A_BATCH) {
        joined_roots += batch.rows;
        join.start(batch).ok()?;
        while steps < MOST_STEPS
            && let Some(matches) = join.next().ok()?
        {
            found += matches.rows;
            steps += 1;
        }
        if steps == MOST_STEPS {
            joined_roots -= join.roots_left().min(joined_roots - 1);
            break;
        }
    }
    Some(Count { found: found as f64, expected: work.rows * joined_roots as f64 / roots.rows as f64 })
}
