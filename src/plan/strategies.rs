//! The planners, and `auto`'s choice among their plans.

use super::cascade::{cascade, cascade_order};
use super::cover::{Coverer, MOST_CANDIDATES};
use super::merging::{IdJob, side_by_side};
use super::single::{Workers, one_job};
use super::{Plan, Planner, Problem};

/// Estimates err more for the intermediate results of several jobs, so one job wins unless they are clearly quicker.
const SEVERAL_JOBS_MARGIN: f64 = 1.2;
/// About how long it takes to weigh one job of a cover.
const SECONDS_A_CANDIDATE: f64 = 100e-6;

pub fn plan(problem: &Problem) -> Plan {
    let plans = match problem.planner {
        _ if problem.demand.is_direct => vec![single(problem)],
        Planner::Single => vec![single(problem)],
        Planner::Pairwise => vec![pairwise(problem, &cascade_order(problem))],
        Planner::Paper => match Coverer::new(problem) {
            Some(mut coverer) => vec![named("paper", coverer.by_paths())],
            None => vec![single(problem)],
        },
        Planner::Auto => all_plans(problem),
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

fn named(strategy: &str, plan: Plan) -> Plan {
    Plan { strategy: strategy.to_owned(), ..plan }
}

fn single(problem: &Problem) -> Plan {
    let on_all_workers = problem.streamed.is_some() || matches!(problem.planner, Planner::Single | Planner::Pairwise);
    named("single", one_job(problem, if on_all_workers { Workers::All } else { Workers::Best }))
}

fn pairwise(problem: &Problem, order: &[usize]) -> Plan {
    named("pairwise", cascade(problem, order, &(2..=order.len()).collect::<Vec<_>>()))
}

/// Row ids need held tuples, so an alias that streams leaves only the cascades.
fn all_plans(problem: &Problem) -> Vec<Plan> {
    let is_held = problem.streamed.is_none();
    let mut plans = vec![single(problem)];
    if is_held {
        plans.push(named("single with late fetch", late_fetch(problem)));
    }
    if problem.graph.aliases() <= 2 {
        return plans;
    }
    let order = cascade_order(problem);
    plans.push(pairwise(problem, &order));
    plans.extend(cascade_of_two(problem, &order));
    let quickest = plans.iter().map(|plan| plan.predicted_seconds).fold(f64::INFINITY, f64::min);
    // Those of both searches.
    let candidates = (problem.statistics.edges.len() as f64).exp2().min(2.0 * MOST_CANDIDATES as f64);
    let is_worth_searching = quickest > candidates * SECONDS_A_CANDIDATE;
    if let Some(mut coverer) = (is_held && is_worth_searching).then(|| Coverer::new(problem)).flatten() {
        plans.push(named("paper", coverer.by_paths()));
        plans.push(named("subgraph cover", coverer.by_subgraphs()));
    }
    plans
}

/// With three aliases that would be `pairwise`.
fn cascade_of_two(problem: &Problem, order: &[usize]) -> Option<Plan> {
    let cuts = (2..order.len()).step_by(order.len().div_ceil(problem.breadth())).filter(|_| order.len() > 3);
    let plans = cuts.map(|cut| cascade(problem, order, &[cut, order.len()]));
    let quickest = plans.min_by(|a, b| a.predicted_seconds.total_cmp(&b.predicted_seconds))?;
    Some(named("cascade of two", quickest))
}

/// One job on keys and row ids alone. It pays where tuples are wide and few of them are in the result.
fn late_fetch(problem: &Problem) -> Plan {
    let all = problem.all_aliases();
    side_by_side(problem, &[&IdJob::new(problem, all, problem.edges_within(all), problem.listed_aliases())])
}
