//! The local plans that are worth considering for a job: which branches are folded, and which input is the root.

use super::cost::{Work, coldness};
use super::folding::{Folding, fold};
use super::local_order::Orderer;
use crate::join::{Fold, Goal, Listing};
use crate::query::AliasSet;

/// The words of a typical weighted row: a key, its weight and one measure. The columns are not known yet.
const WEIGHTED_ROW_WORDS: f64 = 3.0;

#[derive(Clone)]
pub struct Local {
    pub folds: Vec<Fold>,
    pub core: Listing,
    pub work: Work,
}

impl Local {
    pub fn is_indexed(&self, input: usize) -> bool {
        input != self.core.root && self.folds.iter().all(|fold| fold.swept_input() != Some(input))
    }

    /// The inputs that become weights.
    pub fn folded(&self) -> AliasSet {
        self.folds.iter().flat_map(|fold| &fold.branch.steps).map(|step| step.input).collect()
    }
}

/// Which inputs may be replaced by weights.
#[derive(Clone, Copy)]
pub enum Foldable {
    None,
    AllBut(AliasSet),
}

/// The cheapest local plan; then, if that has another root, the cheapest rooted at the input that might stay in place.
pub fn local_plans(orderer: Orderer, foldable: Foldable, goal: Goal) -> Vec<Local> {
    let largest = orderer.streamed().unwrap_or_else(|| orderer.largest());
    let mut costed = Vec::new();
    for folding in foldings(orderer, foldable, largest) {
        let folded = Orderer { members: &folding.members, ..orderer };
        for root in roots(orderer, folding.core, largest, goal) {
            let (core, work) = folded.listing(root, folding.core - AliasSet::only(root));
            let local = Local { folds: folding.folds.clone(), core, work: folding.work.then(work) };
            costed.push((nanos(orderer, &local, goal), local));
        }
    }
    costed.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut plans = costed.into_iter().map(|(_, local)| local);
    let mut chosen = Vec::from_iter(plans.next());
    if chosen.iter().all(|cheapest| cheapest.core.root != largest) {
        chosen.extend(plans.find(|local| local.core.root == largest));
    }
    chosen
}

/// Those of `core` that are worth trying as the root, which is not indexed: the largest.
fn roots(orderer: Orderer, core: AliasSet, largest: usize, goal: Goal) -> impl Iterator<Item = usize> {
    // Only the first input's matches are asked for, so it must be the one that probes.
    let mut roots: Vec<usize> = core.iter().filter(|&root| goal != Goal::Matched || root == 0).collect();
    let size = |input: usize| if input == largest { f64::INFINITY } else { orderer.members[input].rows };
    roots.sort_by(|&a, &b| size(b).total_cmp(&size(a)));
    AliasSet::from_iter(roots.into_iter().take(orderer.problem.breadth())).iter()
}

/// No folds; as many as can be; and as many as leave the largest input, which is then not indexed.
fn foldings(orderer: Orderer, foldable: Foldable, largest: usize) -> Vec<Folding> {
    let core = AliasSet::first(orderer.members.len());
    let mut foldings =
        vec![Folding { folds: Vec::new(), core, members: orderer.members.to_vec(), work: Work::default() }];
    let Foldable::AllBut(shown) = foldable else { return foldings };
    let mut cores = vec![shown, shown | AliasSet::only(largest)];
    cores.dedup();
    for kept in cores.into_iter().filter(|kept| !kept.is_empty()) {
        let folding = fold(orderer, kept);
        if !folding.folds.is_empty() {
            foldings.push(folding);
        }
    }
    foldings
}

/// Enough of the cost to rank local plans, before the workers and the partitioner are known.
fn nanos(orderer: Orderer, local: &Local, goal: Goal) -> f64 {
    let cost = orderer.problem.profile;
    let mut nanos = local.work.nanos(cost);
    for (_, member) in orderer.members.iter().enumerate().filter(|(input, _)| local.is_indexed(*input)) {
        nanos += member.rows * (cost.index + cost.miss * coldness(member.rows / orderer.problem.workers as f64));
    }
    if goal == Goal::Totals {
        nanos += WEIGHTED_ROW_WORDS * cost.aggregate * local.work.rows;
    }
    nanos
}
