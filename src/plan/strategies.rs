//! The planners, and `auto`'s choice among their plans.

use super::cascade::{cascade, cascade_order};
use super::cover::{Coverer, id_job, side_by_side};
use super::single::{Workers, one_job};
use super::{Plan, Planner, Problem};

/// Estimates err more for the intermediate results of several jobs, so one job wins unless they are clearly quicker.
const SEVERAL_JOBS_MARGIN: f64 = 1.2;

pub fn plan(problem: &Problem) -> Plan {
    let named = |strategy: &str, plan: Plan| Plan { strategy: strategy.to_owned(), ..plan };
    let on_all_workers = problem.streamed.is_some() || matches!(problem.planner, Planner::Single | Planner::Pairwise);
    let workers = if on_all_workers { Workers::All } else { Workers::Best };
    let pairwise = |order: &[usize]| named("pairwise", cascade(problem, order, &(2..=order.len()).collect::<Vec<_>>()));
    let plans = match problem.planner {
        _ if problem.demand.is_direct || problem.streamed.is_some() || !problem.collapsed.is_empty() => {
            vec![named("single", one_job(problem, workers))]
        }
        Planner::Single => vec![named("single", one_job(problem, workers))],
        Planner::Pairwise => vec![pairwise(&cascade_order(problem))],
        Planner::Paper => match Coverer::new(problem) {
            Some(mut coverer) => vec![named("paper", coverer.by_paths())],
            None => vec![named("single", one_job(problem, workers))],
        },
        Planner::Auto => {
            let mut plans =
                vec![named("single", one_job(problem, workers)), named("single with late fetch", late_fetch(problem))];
            if problem.graph.aliases() > 2 {
                let order = cascade_order(problem);
                let in_two = (2..order.len())
                    .step_by(order.len().div_ceil(problem.breadth()))
                    .filter(|_| order.len() > 3)
                    .map(|cut| cascade(problem, &order, &[cut, order.len()]));
                plans.push(pairwise(&order));
                plans.extend(
                    in_two
                        .min_by(|a, b| a.predicted_seconds.total_cmp(&b.predicted_seconds))
                        .map(|plan| named("cascade of two", plan)),
                );
                if let Some(mut coverer) = Coverer::new(problem) {
                    plans.extend([named("paper", coverer.by_paths()), named("subgraph cover", coverer.by_subgraphs())]);
                }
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

/// One job on keys and row ids alone. It pays where tuples are wide and few of them are in the result.
fn late_fetch(problem: &Problem) -> Plan {
    let candidate = id_job(problem, problem.all_aliases(), problem.edges_within(problem.all_aliases()));
    let choices = vec![candidate.best()];
    side_by_side(problem, &[&(candidate, choices)])
}
