//! Whether to run a join as several: for the branches of an OR, or for the parts of its aggregates.

use super::{Plan, Problem};

/// A branch is estimated from a sample that its own filters have thinned, so it must be clearly quicker.
const SPLIT_MARGIN: f64 = 1.5;

/// The OR whose split saves most on `whole`, if any does. Each comes with the predicted seconds of its branches.
pub fn best_split(problem: &Problem, whole: &Plan, splits: impl Iterator<Item = (usize, Vec<f64>)>) -> Option<usize> {
    // Each branch passes over all the tuples to give them its keys, at about the cost of routing and copying them.
    let tuples: f64 = problem.statistics.aliases.iter().map(|alias| alias.rows).sum();
    let refining = tuples * (problem.profile.route + problem.profile.keep) / problem.workers as f64 / 1e9;
    let costed = splits.map(|(or, branches)| (or, branches.iter().map(|seconds| seconds + refining).sum::<f64>()));
    let (or, seconds) = costed.min_by(|a, b| a.1.total_cmp(&b.1))?;
    (SPLIT_MARGIN * seconds < whole.predicted_seconds).then_some(or)
}

/// Whether a GROUP BY's factored form, which takes several more passes over the tuples, is quicker than `plan`.
pub fn lists_very_many(problem: &Problem, plan: &Plan) -> bool {
    /// Listing and adding up this many matches takes about as long as those passes take for a tuple.
    const MATCHES_A_TUPLE: f64 = 32.0;
    /// And this many about as long as setting them up.
    const FEWEST_MATCHES: f64 = 20_000.0;
    let tuples: f64 = problem.statistics.aliases.iter().map(|alias| alias.rows).sum();
    problem.demand.lists_matches() && plan.listed_rows() > FEWEST_MATCHES + MATCHES_A_TUPLE * tuples
}
