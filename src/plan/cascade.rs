//! Plans of jobs that run one after another, each on the output of the one before.

use std::collections::BTreeMap;

use super::candidate::{Candidate, Purpose};
use super::{Plan, Problem, Source};
use crate::query::AliasSet;

/// The order whose intermediate results are smallest in total, by a beam search over the sets joined so far.
pub fn cascade_order(problem: &Problem) -> Vec<usize> {
    const BEAM: usize = 48;
    let all = problem.all_aliases();
    let mut beam: Vec<(f64, AliasSet, Vec<usize>)> =
        all.iter().map(|alias| (0.0, AliasSet::only(alias), vec![alias])).collect();
    for _ in 1..all.len() {
        let mut grown: BTreeMap<AliasSet, (f64, &[usize], usize)> = BTreeMap::new();
        for (total, joined, order) in &beam {
            // A cross product is taken only where no condition leads on.
            let linked = problem
                .statistics
                .edges
                .iter()
                .filter(|edge| (edge.aliases - *joined).len() == 1)
                .fold(AliasSet::default(), |linked, edge| linked | edge.aliases);
            for alias in Some(linked - *joined).filter(|linked| !linked.is_empty()).unwrap_or(all - *joined).iter() {
                let best = grown.entry(*joined | AliasSet::only(alias)).or_insert((*total, order, alias));
                *best = if *total < best.0 { (*total, order, alias) } else { *best };
            }
        }
        let costed = grown.into_iter().map(|(set, (total, order, alias))| {
            (total + problem.rows(set, &problem.edges_within(set)), set, [order, &[alias]].concat())
        });
        beam = costed.collect();
        beam.sort_by(|a, b| a.0.total_cmp(&b.0));
        beam.truncate(BEAM);
    }
    beam.swap_remove(0).2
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
