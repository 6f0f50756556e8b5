//! Calls the planner for a join, and carries out each [`Decision`] until there is a plan to run.
//!
//! A join is usually one *branch*. If an OR is split, `p OR q` becomes the branches `p` and `q AND p IS NOT TRUE`,
//! whose results are disjoint. Each branch derives its tuples from the tuples that were loaded for the whole join, and
//! is planned separately.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use super::ranks::add_ranks;
use crate::column::{Compact, Dictionary};
use crate::error::Result;
use crate::exchange::Routing;
use crate::exec::Context;
use crate::exec::join::{HeldTuples, TupleMaker, TupleSpec, dictionary_entries, dictionary_of};
use crate::physical::PhysicalJoin;
use crate::physical::replan::{Decision, JoinReplanner, JoinStatistics, PlannedJoin};
use crate::plan::{DictionaryPlan, FIRST_PARTITIONED};
use crate::query::{Alias, Function, JoinGraph};
use crate::rewrite::{branches_of_or, with_ranks};
use crate::runtime::worker::Worker;
use crate::spill::{Pack, Reservation};

/// A join has at most this many branches, because each branch is planned separately and reads the tuples again. An OR
/// that would exceed the limit is not split, but evaluated as written.
const MAX_BRANCHES: usize = 16;

/// Returns an upper bound on the number of branches that a join will have.
pub fn most_branches(graph: &JoinGraph) -> usize {
    let of_conditions = graph.conditions.iter().map(|(_, condition)| match condition.as_call() {
        Some((Function::Or, branches)) => branches.len(),
        _ => 1,
    });
    of_conditions.fold(1, |all, branches| MAX_BRANCHES.min(all * branches))
}

pub struct Branch {
    pub graph: JoinGraph,
    pub planned: Arc<PlannedJoin>,
    /// The tuples of each alias. The entry of the alias that streams is empty.
    pub tuples: Vec<Vec<Pack>>,
}

/// The tuples from which some branches derive theirs, and the graph that they were made for. They are dropped with the
/// last of those branches.
struct BaseTuples {
    graph: JoinGraph,
    held: HeldTuples,
}

pub struct Branches {
    pub join: Arc<PhysicalJoin>,
    /// A stack of the branches that have yet to be planned.
    pending: Vec<(JoinGraph, Rc<BaseTuples>)>,
    planned: usize,
    /// The dictionaries that every process has whole.
    dictionaries: Vec<Arc<Dictionary>>,
    dictionary_memory: Vec<Reservation>,
}

impl Branches {
    pub fn new(join: Arc<PhysicalJoin>, held: HeldTuples) -> Self {
        let pending = vec![(join.graph.clone(), BaseTuples { graph: join.graph.clone(), held }.into())];
        Self { join, pending, planned: 0, dictionaries: Vec::new(), dictionary_memory: Vec::new() }
    }

    pub fn pending(&self) -> usize {
        self.pending.len()
    }

    /// Plans and returns the next branch. Returns `None` if no branch is left, or if the query has switched to an
    /// alternative plan that replaces this join.
    pub fn next(&mut self, worker: &Worker) -> Result<Option<Branch>> {
        while let Some((graph, base)) = self.pending.pop().filter(|_| !worker.has_abandoned(&self.join)) {
            let held = self.refined(&base, &graph, &worker.context)?;
            let most_branches = MAX_BRANCHES - self.planned - self.pending.len();
            match self.decide(worker, &graph, &held, most_branches)? {
                Decision::SplitOr(or) => {
                    let branches = branches_of_or(&graph, or, most_branches).into_iter().flatten().rev();
                    self.pending.extend(branches.map(|branch| (branch, base.clone())));
                }
                Decision::RankKeys(plans) if plans.iter().any(|plan| plan.is_partitioned) => {
                    drop(base);
                    let ranked = self.ranked_by_parts(worker, BaseTuples { graph, held }, &plans)?;
                    self.pending.push((ranked.graph.clone(), ranked.into()));
                }
                Decision::RankKeys(plans) => {
                    let ranked = self.ranked(worker, graph, &held, &plans)?;
                    self.pending.push((ranked, base));
                }
                Decision::TakeAlternative(choice) => worker.take_alternative(choice),
                Decision::Run(planned) => {
                    self.planned += 1;
                    drop(base);
                    let tuples = range_filtered(held, &planned, &worker.context)?;
                    return Ok(Some(Branch { graph, planned, tuples }));
                }
            }
        }
        Ok(None)
    }

    fn decide(&self, worker: &Worker, graph: &JoinGraph, held: &HeldTuples, most_branches: usize) -> Result<Decision> {
        let (task, context) = (&worker.task, &worker.context);
        let sampling_started = Instant::now();
        let own = JoinStatistics::of(graph, held, context.memory.grant(), worker.id, worker.topology)?;
        let replanner = JoinReplanner { task, context, join: &self.join, graph, held, most_branches, sampling_started };
        let decision =
            worker.peers.reduce_and_broadcast(own, JoinStatistics::merge, |all| Ok(replanner.decide(all)))?;
        Ok(Arc::unwrap_or_clone(decision))
    }

    /// Replaces lossy keys by exact ones. For each of `dictionary_plans`, every process builds a sorted dictionary of
    /// the values behind some lossy keys. Returns `graph` with those keys replaced by ranks in the dictionaries.
    fn ranked(
        &mut self,
        worker: &Worker,
        mut graph: JoinGraph,
        held: &HeldTuples,
        dictionary_plans: &[DictionaryPlan],
    ) -> Result<JoinGraph> {
        for dictionary_plan in dictionary_plans {
            let own = dictionary_entries(
                &graph,
                &dictionary_plan.keys,
                &held.inputs[dictionary_plan.alias].tuples,
                dictionary_plan.step,
            )?;
            let all = worker.peers.shuffle(vec![own.into()], Routing::Broadcast)?;
            let dictionary = worker.peers.reduce_in_process((), |_| {
                let entries = all.into_iter().map(|entries: Compact| entries.open_all()).collect::<Result<_>>()?;
                Ok(dictionary_of(entries))
            })?;
            graph =
                with_ranks(graph, &dictionary_plan.comparisons, self.dictionaries.len(), dictionary_plan.is_partial());
            self.dictionary_memory.push(worker.context.memory.reserve_part(dictionary.size() as u64)?);
            self.dictionaries.push(dictionary);
        }
        Ok(graph)
    }

    /// Adds to `tuples` their ranks in those of `plans` that are partitioned, and returns them with the graph that
    /// compares the ranks. The planner asks again for any other dictionary.
    fn ranked_by_parts(&self, worker: &Worker, tuples: BaseTuples, plans: &[DictionaryPlan]) -> Result<BaseTuples> {
        let BaseTuples { mut graph, mut held } = tuples;
        for plan in plans.iter().filter(|plan| plan.is_partitioned) {
            let known_keys = graph.keys.len();
            graph = with_ranks(graph, &plan.comparisons, FIRST_PARTITIONED + known_keys, false);
            add_ranks(worker, &graph, &mut held, plan, &graph.keys[known_keys..])?;
        }
        let demand = &self.join.demand;
        let kept = &(&graph.compared_columns() | &demand.all_columns()) | &demand.totals.columns();
        for input in &mut held.inputs {
            worker.context.memory.change(&mut input.tuples, |tuples| {
                Ok(tuples.ids().any(|id| !kept.contains(&id)).then(|| tuples.only(&kept)))
            })?;
        }
        Ok(BaseTuples { graph, held })
    }

    /// Returns a converter from the tuples of `alias`, as they were loaded for the whole join, to the tuples that
    /// `branch` needs. Returns `None` if they need no conversion.
    pub fn refiner(&self, branch: &JoinGraph, alias: Alias, context: &Context) -> Option<TupleMaker> {
        TupleMaker::refining(self.join.tuple_spec(context), branch, alias, &self.dictionaries)
    }

    fn refined(&self, base: &BaseTuples, branch: &JoinGraph, context: &Context) -> Result<HeldTuples> {
        let mut held = base.held.clone();
        let spec = TupleSpec { graph: &base.graph, ..self.join.tuple_spec(context) };
        for alias in self.join.all_aliases().iter() {
            let Some(mut maker) = TupleMaker::refining(spec, branch, alias, &self.dictionaries) else { continue };
            let mut spool = maker.spool(context);
            for tuples in &held.inputs[alias].tuples {
                spool.push(maker.stored(tuples.load()?.open_all()?)?)?;
            }
            held.inputs[alias].tuples = spool.finish()?;
            if held.streamed == Some(alias) {
                held.lossy.extend(maker.possibly_lossy());
            }
            held.lossy.extend(maker.lossy);
        }
        Ok(held)
    }
}

/// Returns the tuples of each alias, without the tuples whose keys lie outside the bounds in `planned.range_filters`.
/// The entry of the alias that streams is empty.
fn range_filtered(held: HeldTuples, planned: &PlannedJoin, context: &Context) -> Result<Vec<Vec<Pack>>> {
    let mut tuples: Vec<Vec<Pack>> = held.inputs.into_iter().map(|input| input.tuples).collect();
    if let Some(streamed) = held.streamed {
        tuples[streamed].clear();
    }
    for (alias, bound) in &planned.range_filters {
        context.memory.change(&mut tuples[*alias], |tuples| {
            let passing = bound.passing(&tuples.open(&[bound.key].into())?);
            Ok((passing.len() < tuples.rows()).then(|| tuples.take(&passing)))
        })?;
    }
    Ok(tuples)
}
