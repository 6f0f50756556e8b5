//! Finds the branches of a join that can be replaced by weights.
//!
//! If taking away one input cuts off a part of the join graph whose columns the result does not need, that part is a
//! branch. Folding the smallest branch again and again leaves the needed inputs, the paths between them, and the cycles
//! that run through those.

use super::cost::Work;
use super::local_order::{Member, Orderer};
use crate::join::{Fold, FoldMethod, Listing, MOST_REMEMBERED};
use crate::query::{AliasSet, MOST_ALIASES};

/// A sweep costs about as much as listing this many matches a tuple.
const SWEEP_MATCHES: f64 = 16.0;

pub struct Folding {
    pub folds: Vec<Fold>,
    /// The inputs that are left, with the rows that the folds leave them.
    pub core: AliasSet,
    pub members: Vec<Member>,
    pub work: Work,
}

/// The inputs in `kept`, of which there is at least one, stay in the core.
pub fn fold(orderer: Orderer, kept: AliasSet) -> Folding {
    let members = orderer.members.to_vec();
    let links: Vec<AliasSet> = orderer.edges.iter().map(|&edge| orderer.inputs_of(edge)).collect();
    let mut folding =
        Folding { folds: Vec::new(), core: AliasSet::first(members.len()), members, work: Work::default() };
    while let Some((parent, branch)) = smallest_branch(&links, folding.core, kept) {
        let orderer = Orderer { members: &folding.members, ..orderer };
        let ((listing, listed), rows) = (orderer.listing(parent, branch), folding.members[parent].rows);
        let (method, work) = method(orderer, &listing, listed);
        let memoised = memoised(orderer, &listing, work);
        folding.members[parent].rows = rows.min(listed.rows);
        folding.folds.push(Fold { branch: listing, method, is_memoised: memoised.is_some() });
        (folding.core, folding.work) = (folding.core - branch, folding.work.then(memoised.unwrap_or(work)));
    }
    folding
}

/// `links` has the inputs of each edge.
fn smallest_branch(links: &[AliasSet], core: AliasSet, kept: AliasSet) -> Option<(usize, AliasSet)> {
    let mut neighbours = [AliasSet::default(); MOST_ALIASES];
    for &link in links.iter().filter(|&&link| core.covers(link)) {
        link.iter().for_each(|input| neighbours[input] = neighbours[input] | link);
    }
    let mut branches = Vec::new();
    for parent in core.iter() {
        let mut seeds = core - kept - AliasSet::only(parent);
        while let Some(seed) = seeds.iter().next() {
            let branch = reached_without(parent, seed, &neighbours);
            // A part with no condition on the rest can hang from anywhere, so it hangs from an input that stays.
            if !branch.meets(kept) && (neighbours[parent].meets(branch) || kept.has(parent)) {
                branches.push((parent, branch));
            }
            seeds = seeds - branch;
        }
    }
    branches.into_iter().min_by_key(|(_, branch)| branch.len())
}

/// The inputs that conditions lead to from `seed`, other than through `parent`.
fn reached_without(parent: usize, seed: usize, neighbours: &[AliasSet]) -> AliasSet {
    let mut reached = AliasSet::only(seed);
    let mut visited = AliasSet::default();
    while let Some(next) = (reached - visited).iter().next() {
        visited = visited | AliasSet::only(next);
        reached = reached | (neighbours[next] - AliasSet::only(parent));
    }
    reached
}

fn method(orderer: Orderer, branch: &Listing, listed: Work) -> (FoldMethod, Work) {
    let parent_rows = orderer.members[branch.root].rows;
    if let [step] = &branch.steps[..]
        && step.access.boxes.is_some()
    {
        return (FoldMethod::Ranges, Work { candidates: listed.candidates - listed.rows, ..listed });
    }
    if let [step] = &branch.steps[..]
        && step.checks.is_empty()
        && step.access.filters.is_empty()
        && step.access.strips.is_none()
    {
        let is_swept = step.access.may_need_sweep();
        let swept = if is_swept { parent_rows + orderer.members[step.input].rows } else { 0.0 };
        if listed.rows >= SWEEP_MATCHES * swept {
            return (FoldMethod::Ranges, Work { candidates: 2.0 * parent_rows, swept, ..listed });
        }
    }
    (FoldMethod::Listed, Work { candidates: listed.candidates + listed.rows, ..listed })
}

/// The work with a memo, if the parent has so few distinct keys that one pays.
fn memoised(orderer: Orderer, branch: &Listing, work: Work) -> Option<Work> {
    let (statistics, parent_rows) = (orderer.problem.statistics, orderer.members[branch.root].rows);
    let probed = branch.steps.iter().flat_map(|step| step.access.comparisons()).map(|comparison| comparison.right);
    let keys = probed.filter(|side| orderer.members[branch.root].aliases.has(side.alias)).map(|side| side.key);
    let distinct = statistics.distinct_together(keys);
    let share = distinct * orderer.problem.workers as f64 / parent_rows.max(1.0);
    let is_more_than_a_lookup = branch.steps.len() > 1 || branch.steps[0].access.range.is_some();
    let pays = share < 0.125 && distinct < (MOST_REMEMBERED / 2) as f64 && is_more_than_a_lookup && work.swept == 0.0;
    (pays && branch.steps.iter().all(|step| step.checks.is_empty())).then_some(Work {
        probes: work.probes * share,
        cold_probes: work.cold_probes * share,
        candidates: work.candidates * share + 2.0 * parent_rows,
        ..work
    })
}
