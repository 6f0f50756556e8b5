//! The planners, and `auto`'s choice among their plans.

use std::collections::BTreeMap;

use super::candidate::{Candidate, Purpose};
use super::cover::{Coverer, id_job, side_by_side};
use super::{Plan, Planner, Problem, Source};
use crate::query::AliasSet;

/// Estimates err more for the intermediate results of several jobs, so one job wins unless they are clearly quicker.
const SEVERAL_JOBS_MARGIN: f64 = 1.2;

pub fn plan(problem: &Problem) -> Plan {
    let named = |strategy: &str, plan: Plan| Plan { strategy: strategy.to_owned(), ..plan };
    let on_all_workers = problem.streamed.is_some() || matches!(problem.planner, Planner::Single | Planner::Pairwise);
    let pairwise = |order: &[usize]| named("pairwise", cascade(problem, order, &(2..=order.len()).collect::<Vec<_>>()));
    let plans = match problem.planner {
        _ if problem.demand.is_direct || problem.streamed.is_some() || !problem.collapsed.is_empty() => {
            vec![named("single", one_job(problem, on_all_workers))]
        }
        Planner::Single => vec![named("single", one_job(problem, true))],
        Planner::Pairwise => vec![pairwise(&cascade_order(problem))],
        Planner::Paper => vec![named("paper", Coverer::new(problem).by_paths())],
        Planner::Auto => {
            let mut plans =
                vec![named("single", one_job(problem, false)), named("single with late fetch", late_fetch(problem))];
            if problem.graph.aliases() > 2 {
                let (order, mut coverer) = (cascade_order(problem), Coverer::new(problem));
                let in_two = (2..order.len())
                    .filter(|_| order.len() > 3)
                    .map(|cut| cascade(problem, &order, &[cut, order.len()]));
                plans.push(pairwise(&order));
                plans.extend(
                    in_two
                        .min_by(|a, b| a.predicted_seconds.total_cmp(&b.predicted_seconds))
                        .map(|plan| named("cascade of two", plan)),
                );
                plans.extend([named("paper", coverer.by_paths()), named("subgraph cover", coverer.by_subgraphs())]);
            }
            plans
        }
    };
    let alternatives = plans.iter().map(|plan| (plan.strategy.clone(), plan.predicted_seconds)).collect();
    let (candidates_kept, candidates_pruned) =
        plans.iter().map(|plan| (plan.candidates_kept, plan.candidates_pruned)).max().unwrap_or_default();
    let risked = |plan: &Plan| {
        plan.predicted_seconds * if plan.jobs.len() > 1 || plan.finish.is_some() { SEVERAL_JOBS_MARGIN } else { 1.0 }
    };
    let cheapest = plans.into_iter().min_by(|a, b| risked(a).total_cmp(&risked(b))).unwrap_or_default();
    Plan { alternatives, candidates_kept: candidates_kept.max(1), candidates_pruned, ..cheapest }
}

pub fn one_job(problem: &Problem, on_all_workers: bool) -> Plan {
    let all = problem.all_aliases();
    let candidate = Candidate::over_aliases(problem, all, problem.edges_within(all), &Purpose::Whole);
    let choice = if on_all_workers { candidate.on(problem.workers) } else { candidate.best() };
    Plan {
        jobs: vec![candidate.job(choice, (0..choice.workers).collect(), 0.0)],
        predicted_seconds: choice.seconds,
        ..Plan::default()
    }
}

/// One job on keys and row ids alone. It pays where tuples are wide and few of them are in the result.
fn late_fetch(problem: &Problem) -> Plan {
    let candidate = id_job(problem, problem.all_aliases(), problem.edges_within(problem.all_aliases()));
    let choices = vec![candidate.best()];
    side_by_side(problem, &[&(candidate, choices)])
}

/// The order whose intermediate results are smallest in total, by a beam search over the sets joined so far.
fn cascade_order(problem: &Problem) -> Vec<usize> {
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
fn cascade(problem: &Problem, order: &[usize], ends: &[usize]) -> Plan {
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
