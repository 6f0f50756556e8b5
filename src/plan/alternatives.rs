//! Decides whether to replace a planned join by several joins: the branches of a split OR, or an *alternative plan*.
//! That is a second form of the operator above the join, which a rewrite has prepared and which gives the same rows.
//!
//! Splitting an OR is textbook OR expansion. `p OR q` becomes one join on `p` and another on `q AND p IS NOT TRUE`.
//! Their results are disjoint, and each join may use an index that the whole OR cannot use.

use super::{JoinPlan, PlanningProblem};

/// An OR is split only if its branches together are predicted to be this many times quicker than the unsplit join. A
/// smaller gain may be an error of estimation, because each branch is estimated from the few sampled rows that pass its
/// own filters.
const SPLIT_MARGIN: f64 = 1.5;

/// Returns the position of the OR that is best to split, or `None` if no split is clearly quicker than `whole`, the
/// plan of the unsplit join. Each item of `splits` is the position of an OR among the conditions, with the predicted
/// seconds of each branch.
pub fn best_or_to_split(
    problem: &PlanningProblem,
    whole: &JoinPlan,
    splits: impl Iterator<Item = (usize, Vec<f64>)>,
) -> Option<usize> {
    // Each branch computes its own keys for all the tuples, which costs about as much as routing and buffering them.
    let tuples: f64 = problem.statistics.aliases.iter().map(|alias| alias.rows).sum();
    let refining = tuples * (problem.profile.route + problem.profile.keep) / problem.workers as f64 / 1e9;
    let costed = splits.map(|(or, branches)| (or, branches.iter().map(|seconds| seconds + refining).sum::<f64>()));
    let (or, seconds) = costed.min_by(|a, b| a.1.total_cmp(&b.1))?;
    (SPLIT_MARGIN * seconds < whole.predicted_seconds).then_some(or)
}

/// Returns whether `plan` enumerates so many matches that an alternative plan is quicker. An alternative plan, such as
/// a GROUP BY rewritten as several simpler ones, avoids enumerating the matches but reads the tuples several more
/// times.
pub fn prefers_alternative_plan(problem: &PlanningProblem, plan: &JoinPlan) -> bool {
    /// The alternative plan takes about as long per input tuple as enumerating and aggregating this many matches.
    const MATCHES_PER_TUPLE: f64 = 32.0;
    /// Starting the alternative plan takes about as long as enumerating this many matches.
    const MIN_MATCHES: f64 = 20_000.0;
    let tuples: f64 = problem.statistics.aliases.iter().map(|alias| alias.rows).sum();
    problem.demand.lists_matches() && plan.listed_rows() > MIN_MATCHES + MATCHES_PER_TUPLE * tuples
}

/// Returns whether a join in a WITH table has so many matches that it is better computed anew for each use, which may
/// stream or fold them. Holding the matches must take less time than `plan` takes to find them, and they must fit in
/// memory.
pub fn prefers_inlining(problem: &PlanningProblem, plan: &JoinPlan) -> bool {
    /// A shared match is stored once, and read back for at least two uses.
    const COPIES: f64 = 3.0;
    /// The matches may take this fraction of the grant. The rest is left for the join and for the uses.
    const GRANT_SHARE: f64 = 0.25;
    if !problem.demand.lists_matches() {
        return false;
    }
    // The estimate counts each weighted tuple once, however many rows it stands for. Such a join is quick to run again.
    if !problem.collapsed.is_empty() {
        return true;
    }
    let words = problem.result_rows() * problem.words(&problem.demand.listed(problem.graph)).max(1.0);
    let holding_seconds = COPIES * words * problem.profile.keep / problem.workers as f64 / 1e9;
    let bytes_per_process = words * size_of::<u64>() as f64 * problem.largest_share;
    holding_seconds > plan.predicted_seconds || bytes_per_process > GRANT_SHARE * problem.grant
}
