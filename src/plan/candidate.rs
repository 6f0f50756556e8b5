//! One possible job: its local join, and its cheapest partitioner and time for any number of workers.

use std::collections::BTreeSet;

use super::cost::{Work, coldness, most_reducers};
use super::folding::{Folding, fold};
use super::local_order::{Member, Orderer};
use super::placement::{Placer, Spread};
use super::{Demand, Job, JobInput, JobShape, Output, Problem, Source};
use crate::join::{Fold, Goal, Listing, LocalPlan};
use crate::partition::{Partitioner, Partitioning};
use crate::query::{AliasSet, ColumnId, Expr};
use crate::totals::Totals;

/// What a job's output is for.
pub enum Purpose {
    /// The join's result, from one job over all its aliases, which may fold and collapse them.
    Whole,
    /// The join's result, from the last job of a cascade.
    Last,
    /// These columns, for a later job or the final dataflow.
    Kept(BTreeSet<ColumnId>),
}

#[derive(Clone)]
struct Local {
    folds: Vec<Fold>,
    core: Listing,
    work: Work,
}

/// A local plan, and the inputs as it wants them.
struct Variant {
    local: Local,
    inputs: Vec<JobInput>,
    words: Vec<f64>,
    output: BTreeSet<ColumnId>,
    output_words: f64,
}

pub struct Candidate<'a> {
    problem: &'a Problem<'a>,
    pub edges: Vec<usize>,
    members: Vec<Member>,
    placer: Placer,
    /// The first is the cheapest. A second is the cheapest whose root is the largest input, which can stay in place.
    variants: Vec<Variant>,
    goal: Goal,
    output: Output,
    pub rows: f64,
}

/// A way to run a candidate on some number of workers.
#[derive(Clone, Copy)]
pub struct Choice {
    pub workers: usize,
    pub seconds: f64,
    shape: JobShape,
    variant: usize,
    /// `None` to leave the root in place.
    partitioner: Option<Partitioner>,
}

impl<'a> Candidate<'a> {
    pub fn over_aliases(problem: &'a Problem<'a>, aliases: AliasSet, edges: Vec<usize>, purpose: &Purpose) -> Self {
        Self::new(
            problem,
            &aliases.iter().map(|alias| (Source::Alias(alias), AliasSet::only(alias))).collect::<Vec<_>>(),
            edges,
            purpose,
        )
    }

    /// An input that is an earlier job has had all the edges within it applied.
    pub fn new(problem: &'a Problem<'a>, sources: &[(Source, AliasSet)], edges: Vec<usize>, purpose: &Purpose) -> Self {
        let (demand, may_fold) = (problem.demand, matches!(purpose, Purpose::Whole) && problem.demand.may_weigh());
        let member = |&(source, aliases): &(Source, AliasSet)| Member {
            aliases,
            rows: problem
                .rows(aliases, &if let Source::Job(_) = source { problem.edges_within(aliases) } else { Vec::new() }),
        };
        let members: Vec<Member> = sources.iter().map(member).collect();
        let rows = members
            .iter()
            .map(|member| member.rows)
            .chain(edges.iter().map(|&edge| problem.edge(edge).selectivity))
            .product();
        let listed = demand.listed(problem.graph);
        let shown: AliasSet = (0..members.len())
            .filter(|&input| may_fold && !problem.graph.columns_of(AliasSet::only(input)).is_disjoint(&listed))
            .collect();
        let collapsed = problem.collapsed;
        let (goal, output) =
            if let Purpose::Kept(_) = purpose { (Goal::Rows, Output::Kept) } else { (demand.goal, demand.output()) };
        let orderer = Orderer { problem, members: &members, edges: &edges };
        let reads = problem.reads(edges.iter().copied());
        let variant = |local: Local| {
            let weighted =
                local.folds.iter().flat_map(|fold| &fold.branch.steps).map(|step| step.input).collect::<AliasSet>()
                    | collapsed;
            let output = if let Purpose::Kept(columns) = purpose {
                columns.clone()
            } else {
                output_columns(problem, &listed, weighted)
            };
            let carried = &reads | &output;
            let input = |(input, &(source, aliases)): (usize, &(Source, AliasSet))| {
                let mut columns = &problem.graph.columns_of(aliases) & &carried;
                let early = demand
                    .totals
                    .measures
                    .iter()
                    .filter(|measure| weighted.has(input) && Demand::owner(measure, problem.graph) == Some(input));
                let has_weights = collapsed.has(input) || early.clone().any(|measure| measure.expr.may_overflow());
                columns.extend(early.map(|measure| measure.id).chain(has_weights.then_some(Totals::WEIGHT)));
                JobInput { source, aliases, columns, is_collapsed: collapsed.has(input) }
            };
            let inputs: Vec<JobInput> = sources.iter().enumerate().map(input).collect();
            let output_words = if goal == Goal::Rows { rows } else { local.work.rows }
                * (problem.words(&output) + f64::from(goal != Goal::Rows));
            Variant {
                words: inputs.iter().map(|input| problem.words(&input.columns)).collect(),
                local,
                inputs,
                output,
                output_words,
            }
        };
        let variants = locals(orderer, may_fold.then_some(shown), goal).into_iter().map(variant).collect();
        Self { problem, placer: Placer::new(orderer), edges, members, variants, goal, output, rows }
    }

    fn orderer(&self) -> Orderer<'_> {
        Orderer { problem: self.problem, members: &self.members, edges: &self.edges }
    }

    pub fn aliases(&self) -> AliasSet {
        self.members.iter().fold(AliasSet::default(), |all, member| all | member.aliases)
    }

    /// The numbers of workers worth trying, each with its time: up to k_P and to equation 10's bound, and only where more
    /// workers are quicker.
    pub fn choices(&self) -> Vec<Choice> {
        let most =
            most_reducers(self.members.iter().map(|member| member.rows)).min(self.problem.workers as f64) as usize;
        let counts = (1..=most).filter(|&count| count <= 4 || count == most || (count >> count.trailing_zeros()) <= 3);
        let mut choices: Vec<Choice> = Vec::new();
        for choice in counts.map(|count| self.on(count)) {
            if choices.last().is_none_or(|fewer| choice.seconds < fewer.seconds) {
                choices.push(choice);
            }
        }
        choices
    }

    /// The paper's w(e') and s(e').
    pub fn best(&self) -> Choice {
        self.choices().pop().unwrap_or_else(|| self.on(1))
    }

    pub fn on(&self, workers: usize) -> Choice {
        let (problem, last) = (self.problem, self.variants.len() - 1);
        let root = &self.variants[last].inputs[self.variants[last].local.core.root];
        let may_stay = workers == problem.workers && !root.is_collapsed && matches!(root.source, Source::Alias(_));
        let ways = [
            (last, None),
            (0, Some(Partitioner::Grid)),
            (0, Some(Partitioner::Hilbert)),
            (0, Some(Partitioner::HilbertRandom)),
        ];
        let is_allowed = |partitioner: Option<Partitioner>| match partitioner {
            None => problem.streamed.is_some() || may_stay && problem.partitioner == Partitioner::Auto,
            Some(partitioner) => {
                problem.streamed.is_none() && [Partitioner::Auto, partitioner].contains(&problem.partitioner)
            }
        };
        let choice = |(variant, partitioner): (usize, Option<Partitioner>)| {
            let shape = self.shape(&self.variants[variant], partitioner, workers);
            Choice { workers, seconds: shape.seconds(problem.profile), shape, variant, partitioner }
        };
        let cheapest =
            ways.into_iter().filter(|way| is_allowed(way.1)).map(choice).min_by(|a, b| a.seconds.total_cmp(&b.seconds));
        cheapest.unwrap_or_else(|| choice(ways[1]))
    }

    fn shape(&self, variant: &Variant, partitioner: Option<Partitioner>, workers: usize) -> JobShape {
        let (problem, root, mut work) = (self.problem, variant.local.core.root, variant.local.work);
        let sizes = |input: usize| {
            variant.inputs[input].aliases.single().map(|alias| problem.statistics.aliases[alias]).unwrap_or_default()
        };
        let Spread { copies, skew } = match partitioner {
            Some(partitioner) => self.placer.spread(self.orderer(), partitioner, workers, work.rows),
            None => Spread {
                copies: (0..self.members.len()).map(|input| if input == root { 1.0 } else { workers as f64 }).collect(),
                skew: (sizes(root).busiest * workers as f64).max(1.0),
            },
        };
        // The first probes are repeated for each copy of the root, the last ones not at all.
        (work.probes, work.cold_probes) = (work.probes * copies[root].sqrt(), work.cold_probes * copies[root].sqrt());
        let mut shape = JobShape {
            mappers: problem.workers as f64,
            reducers: workers as f64,
            crossing: 1.0 - 1.0 / problem.processes as f64,
            work,
            output_words: variant.output_words,
            output: self.output,
            skew,
            ..JobShape::default()
        };
        for (input, member) in self.members.iter().enumerate() {
            let (delivered, words) = (member.rows * copies[input], variant.words[input]);
            if input != root {
                shape.indexed += delivered;
                shape.cold_indexed += delivered * coldness(delivered / workers as f64);
            } else if partitioner.is_none() {
                shape.streamed_words = if problem.streamed.is_some() { member.rows * words } else { 0.0 };
                continue;
            }
            let is_split = copies[input] < workers as f64;
            shape.routed += if is_split { member.rows } else { 0.0 };
            shape.shuffled_words += delivered * words * if is_split || problem.processes > 1 { 1.0 } else { 0.5 };
        }
        let is_tiled = partitioner == Some(Partitioner::Hilbert) && self.placer.is_tiled(self.orderer());
        if is_tiled {
            (shape.cold_indexed, shape.work.cold_probes) = (0.0, 0.0);
        }
        if is_tiled || partitioner == Some(Partitioner::Hilbert) && workers > 1 {
            shape.routed = self.members.iter().map(|member| member.rows).sum();
            (shape.ranked, shape.cut_edges) = (shape.routed, self.edges.len() as f64);
        }
        shape
    }

    pub fn job(&self, choice: Choice, workers: Vec<usize>, predicted_start: f64) -> Job {
        let Variant { local: Local { folds, core, work }, inputs, output, .. } = &self.variants[choice.variant];
        let weighs_results = self.goal == Goal::Rows || self.goal == Goal::Totals && folds.is_empty();
        let partitioning = choice.partitioner.map_or(Partitioning::InPlace(core.root), |partitioner| {
            self.placer.partitioning(self.orderer(), partitioner, choice.workers, work.rows, weighs_results)
        });
        let totals = if self.output == Output::Kept { Totals::default() } else { self.problem.demand.totals.clone() };
        Job {
            inputs: inputs.clone(),
            conditions: self.edges.iter().flat_map(|&edge| self.problem.edge(edge).conditions.clone()).collect(),
            partitioning,
            local: LocalPlan {
                folds: folds.clone(),
                core: core.clone(),
                goal: self.goal,
                totals,
                output: output.clone(),
            },
            workers,
            shape: choice.shape,
            estimated_rows: if self.goal == Goal::Rows { self.rows } else { work.rows },
            predicted_start,
            predicted_seconds: choice.seconds,
        }
    }
}

/// A measure is computed before the join where its alias is weighted, and otherwise after it, from plain columns.
fn output_columns(problem: &Problem, listed: &BTreeSet<ColumnId>, weighted: AliasSet) -> BTreeSet<ColumnId> {
    let late = problem
        .demand
        .totals
        .measures
        .iter()
        .filter(|measure| Demand::owner(measure, problem.graph).is_none_or(|owner| !weighted.has(owner)));
    listed | &Expr::columns_of(late.map(|measure| &measure.expr))
}

/// The cheapest local plan; then, if that has another root, the cheapest rooted at the input that might stay in place.
/// Folds may take any input but those in `shown`.
fn locals(orderer: Orderer, shown: Option<AliasSet>, goal: Goal) -> Vec<Local> {
    let (problem, all) = (orderer.problem, AliasSet::first(orderer.members.len()));
    let rows = |input: &usize| orderer.members[*input].rows;
    let largest = problem.streamed.or(all.iter().max_by(|a, b| rows(a).total_cmp(&rows(b)))).unwrap_or(0);
    let unfolded = Folding { folds: Vec::new(), core: all, members: orderer.members.to_vec(), work: Work::default() };
    let keeps = shown.map(|shown| [shown, shown | AliasSet::only(largest)]).unwrap_or_default();
    let folded = keeps
        .iter()
        .enumerate()
        .filter(|(at, kept)| !kept.is_empty() && !keeps[..*at].contains(kept))
        .map(|(_, &kept)| fold(orderer, kept));
    let mut costed = Vec::new();
    for folding in [unfolded].into_iter().chain(folded.filter(|folding| !folding.folds.is_empty())) {
        for root in folding.core.iter().filter(|&root| goal != Goal::Matched || root == 0) {
            let (core, work) =
                Orderer { members: &folding.members, ..orderer }.listing(root, folding.core - AliasSet::only(root));
            let (work, cost) = (folding.work.then(work), problem.profile);
            let indexing = (all - AliasSet::only(root))
                .iter()
                .map(|input| rows(&input) * (cost.index + cost.miss * coldness(rows(&input) / problem.workers as f64)));
            let output = if goal == Goal::Totals { 3.0 * cost.aggregate * work.rows } else { 0.0 };
            costed.push((
                work.nanos(cost) + indexing.sum::<f64>() + output,
                Local { folds: folding.folds.clone(), core, work },
            ));
        }
    }
    costed.sort_by(|a, b| a.0.total_cmp(&b.0));
    let in_place = costed.iter().position(|(_, local)| local.core.root == largest).unwrap_or(0);
    costed.into_iter().enumerate().filter(|(at, _)| *at == 0 || *at == in_place).map(|(_, (_, local))| local).collect()
}
