//! The plan of one job over all the aliases.

use super::candidate::Candidate;
use super::variant::Purpose;
use super::{Plan, Problem};

#[derive(Clone, Copy)]
pub enum Workers {
    All,
    /// As many as are quickest.
    Best,
}

pub fn one_job(problem: &Problem, workers: Workers) -> Plan {
    let all = problem.all_aliases();
    let candidate = Candidate::over_aliases(problem, all, problem.edges_within(all), &Purpose::Result);
    let choice = match workers {
        Workers::All => candidate.on(problem.workers),
        Workers::Best => candidate.best(),
    };
    let job = candidate.job(choice, (0..choice.workers).collect(), 0.0);
    Plan { jobs: vec![job], predicted_seconds: choice.seconds, ..Plan::default() }
}
