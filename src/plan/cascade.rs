//! Plans of jobs that run one after another, each on the output of the one before.

use std::collections::BTreeMap;

use super::candidate::{Candidate, Purpose};
use super::cost::product;
use super::{Plan, Problem, Source};
use crate::query::AliasSet;

/// The sets that the search keeps at each step, for each alternative of [`Problem::breadth`].
const BEAM_A_BREADTH: usize = 3;
const WIDEST_BEAM: usize = 48;

/// Some aliases, in the order in which they are joined.
#[derive(Clone)]
struct Prefix {
    order: Vec<usize>,
    joined: AliasSet,
    rows: f64,
    /// The rows of all its intermediate results.
    total: f64,
}

/// The order whose intermediate results are smallest in total, by a beam search over the sets joined so far.
pub fn cascade_order(problem: &Problem) -> Vec<usize> {
    let size = |alias: usize| problem.statistics.aliases[alias].rows;
    let start =
        |alias: usize| Prefix { order: vec![alias], joined: AliasSet::only(alias), rows: size(alias), total: 0.0 };
    let mut beam: Vec<Prefix> = problem.all_aliases().iter().map(start).collect();
    for _ in 1..problem.graph.aliases() {
        let mut grown: BTreeMap<AliasSet, Prefix> = BTreeMap::new();
        for prefix in &beam {
            for (alias, passing) in next_aliases(problem, prefix.joined) {
                let joined = prefix.joined | AliasSet::only(alias);
                let rows = product([prefix.rows, size(alias), passing]);
                let total = prefix.total + rows;
                if grown.get(&joined).is_none_or(|best| total < best.total) {
                    grown.insert(joined, Prefix { order: [&prefix.order[..], &[alias]].concat(), joined, rows, total });
                }
            }
        }
        beam = grown.into_values().collect();
        beam.sort_by(|a, b| a.total.total_cmp(&b.total));
        beam.truncate(WIDEST_BEAM.min(BEAM_A_BREADTH * problem.breadth()));
    }
    beam.swap_remove(0).order
}

/// Each with the share of pairs that its conditions on `joined` pass. A cross product is taken only where none leads on.
fn next_aliases(problem: &Problem, joined: AliasSet) -> BTreeMap<usize, f64> {
    let mut linked = BTreeMap::new();
    for edge in &problem.statistics.edges {
        if let Some(alias) = (edge.aliases - joined).single() {
            *linked.entry(alias).or_insert(1.0) *= edge.selectivity;
        }
    }
    if linked.is_empty() { (problem.all_aliases() - joined).iter().map(|alias| (alias, 1.0)).collect() } else { linked }
}

/// Jobs on all the workers, one after another. Each joins the output of the one before with the aliases up to its end.
pub fn cascade(problem: &Problem, order: &[usize], ends: &[usize]) -> Plan {
    let (mut plan, mut done) = (Plan::default(), AliasSet::default());
    for &end in ends {
        let earlier = plan.jobs.len().checked_sub(1).map(|job| (Source::Job(job), done));
        let sources: Vec<_> = earlier
            .into_iter()
            .chain(order[done.len()..end].iter().map(|&alias| (Source::Alias(alias), AliasSet::only(alias))))
            .collect();
        let joined: AliasSet = order[..end].iter().copied().collect();
        let (edges, later): (Vec<usize>, Vec<usize>) = (0..problem.statistics.edges.len())
            .filter(|&edge| !done.covers(problem.edge(edge).aliases))
            .partition(|&edge| joined.covers(problem.edge(edge).aliases));
        let needed = &problem.graph.columns_of(joined) & &(&problem.reads(later) | &problem.demand.all_columns());
        let candidate = Candidate::new(
            problem,
            &sources,
            edges,
            &if end == order.len() { Purpose::Last } else { Purpose::Kept(needed) },
        );
        let choice = candidate.on(problem.workers);
        plan.jobs.push(candidate.job(choice, (0..problem.workers).collect(), plan.predicted_seconds));
        plan.predicted_seconds += choice.seconds;
        done = joined;
    }
    plan
}
