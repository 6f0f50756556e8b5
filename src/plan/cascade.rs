//! Plans of jobs that run one after another, each on the weighted rows of the one before.

use std::collections::{BTreeMap, BTreeSet};

use super::candidate::Candidate;
use super::cost::product;
use super::variant::{Feeder, Purpose};
use super::{Plan, Problem, Source};
use crate::query::{AliasSet, ColumnId};

/// The sets that the search keeps at each step, for each alternative of [`Problem::breadth`].
const BEAM_A_BREADTH: usize = 3;
const WIDEST_BEAM: usize = 48;

/// Some aliases, in the order in which they are joined.
#[derive(Clone)]
struct Prefix {
    order: Vec<usize>,
    joined: AliasSet,
    /// Those that it hands on.
    rows: f64,
    /// The rows of all its intermediate results.
    total: f64,
}

struct Search<'a> {
    problem: &'a Problem<'a>,
    listed: AliasSet,
    /// By alias: those that share an edge with it.
    neighbours: Vec<AliasSet>,
}

/// The order whose intermediate results are smallest in total, by a beam search over the sets joined so far. An alias that
/// streams comes last.
pub fn cascade_order(problem: &Problem) -> Vec<usize> {
    let search = Search::new(problem);
    let held = problem.all_aliases() - problem.streamed.into_iter().collect();
    let start = |alias: usize| Prefix {
        order: vec![alias],
        joined: AliasSet::only(alias),
        rows: search.size(alias),
        total: 0.0,
    };
    let mut beam: Vec<Prefix> = held.iter().map(start).collect();
    for _ in 1..held.len() {
        let mut grown: BTreeMap<AliasSet, Prefix> = BTreeMap::new();
        for prefix in &beam {
            for (alias, passing) in search.next_aliases(prefix.joined, held) {
                let longer = search.extended(prefix, alias, passing);
                if grown.get(&longer.joined).is_none_or(|best| longer.total < best.total) {
                    grown.insert(longer.joined, longer);
                }
            }
        }
        beam = grown.into_values().collect();
        beam.sort_by(|a, b| a.total.total_cmp(&b.total));
        beam.truncate(WIDEST_BEAM.min(BEAM_A_BREADTH * problem.breadth()));
        for prefix in &mut beam {
            prefix.rows = prefix.rows.min(problem.groups(&needed_after(problem, prefix.joined)));
        }
    }
    let mut order = beam.swap_remove(0).order;
    order.extend(problem.streamed);
    order
}

impl<'a> Search<'a> {
    fn new(problem: &'a Problem<'a>) -> Self {
        let mut neighbours = vec![AliasSet::default(); problem.graph.aliases()];
        for edge in &problem.statistics.edges {
            for alias in edge.aliases.iter() {
                neighbours[alias] = neighbours[alias] | edge.aliases;
            }
        }
        Self { problem, listed: problem.listed_aliases(), neighbours }
    }

    fn size(&self, alias: usize) -> f64 {
        self.problem.statistics.aliases[alias].rows
    }

    /// Those of `among`, each with the share of pairs that its conditions on `joined` pass. A cross product is taken only
    /// where none leads on.
    fn next_aliases(&self, joined: AliasSet, among: AliasSet) -> BTreeMap<usize, f64> {
        let statistics = self.problem.statistics;
        let edges = statistics.edges.iter().map(|edge| (edge.aliases, edge.selectivity));
        let cycles = statistics.cycles.iter().map(|cycle| (cycle.aliases, cycle.factor));
        let mut linked = BTreeMap::new();
        for (aliases, factor) in edges.chain(cycles) {
            if let Some(alias) = (aliases - joined).single().filter(|&alias| among.has(alias)) {
                *linked.entry(alias).or_insert(1.0) *= factor;
            }
        }
        if linked.is_empty() { (among - joined).iter().map(|alias| (alias, 1.0)).collect() } else { linked }
    }

    /// A side that nothing later looks at is folded into the other, so their pairs are not listed.
    fn extended(&self, prefix: &Prefix, alias: usize, passing: f64) -> Prefix {
        let joined = prefix.joined | AliasSet::only(alias);
        let is_done = |alias: usize| !self.listed.has(alias) && joined.covers(self.neighbours[alias]);
        let mut rows = product([prefix.rows, self.size(alias), passing]);
        if is_done(alias) {
            rows = rows.min(prefix.rows);
        }
        if prefix.joined.iter().all(is_done) {
            rows = rows.min(self.size(alias));
        }
        Prefix { order: [&prefix.order[..], &[alias]].concat(), joined, rows, total: prefix.total + rows }
    }
}

/// The columns of `joined` that the later jobs and the result read.
fn needed_after(problem: &Problem, joined: AliasSet) -> BTreeSet<ColumnId> {
    let leads_on = |&edge: &usize| {
        let aliases = problem.edge(edge).aliases;
        joined.meets(aliases) && !joined.covers(aliases)
    };
    let later = (0..problem.statistics.edges.len()).filter(leads_on);
    &problem.graph.columns_of(joined) & &(&problem.reads(later) | &problem.demand.listed(problem.graph))
}

/// Jobs on all the workers, one after another. Each joins the output of the one before with the aliases up to its end.
pub fn cascade(problem: &Problem, order: &[usize], ends: &[usize]) -> Plan {
    let mut plan = Plan::default();
    let mut earlier: Option<Feeder> = None;
    for &end in ends {
        let done = earlier.map(|earlier| earlier.aliases).unwrap_or_default();
        let joined: AliasSet = order[..end].iter().copied().collect();
        let aliases = order[done.len()..end].iter().map(|&alias| Feeder::of_alias(problem, alias));
        let feeders: Vec<Feeder> = earlier.into_iter().chain(aliases).collect();
        let mut edges = problem.edges_within(joined);
        edges.retain(|&edge| !done.covers(problem.edge(edge).aliases));
        let purpose = if end == order.len() {
            Purpose::Result
        } else {
            Purpose::Kept { columns: needed_after(problem, joined), unweighted: AliasSet::default() }
        };
        let candidate = Candidate::new(problem, &feeders, edges, &purpose);
        let choice = candidate.on(problem.workers);
        let job = candidate.job(choice, (0..problem.workers).collect(), plan.predicted_seconds);
        let source = Source::Job(plan.jobs.len());
        earlier = Some(Feeder { source, aliases: joined, rows: choice.rows, is_weighted: job.is_weighted() });
        plan.jobs.push(job);
        plan.predicted_seconds += choice.seconds;
    }
    plan
}
