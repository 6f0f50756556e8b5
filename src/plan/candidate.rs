//! One possible job: its local join, and its cheapest partitioner and time for any number of workers.

use std::collections::BTreeSet;

use super::cost::{coldness, most_reducers, product};
use super::loading::indexed_stretch;
use super::local_order::{Member, Orderer};
use super::local_plans::{Foldable, Local, local_plans};
use super::placement::{Placer, Spread};
use super::{Demand, Job, JobInput, JobShape, Output, Problem, Source};
use crate::join::{Goal, LocalPlan};
use crate::partition::{Partitioner, Partitioning};
use crate::query::{AliasSet, ColumnId};
use crate::totals::Totals;

/// A word is copied out of its batch and into its box. Within a process, tuples that go to every worker are shared, which
/// spares the first of the two.
const SHARED_COPY: f64 = 0.5;

/// What a job's output is for.
pub enum Purpose {
    /// The join's result, from one job over all its aliases, which may fold and collapse them.
    Whole,
    /// The join's result, from the last job of a cascade.
    Last,
    /// These columns, for a later job or the final dataflow.
    Kept(BTreeSet<ColumnId>),
}

/// A local plan, and the inputs as it wants them.
struct Variant {
    local: Local,
    inputs: Vec<JobInput>,
    output: BTreeSet<ColumnId>,
}

/// How a job's tuples get to its workers.
#[derive(Clone, Copy, PartialEq)]
enum Routing {
    By(Partitioner),
    /// This input stays where it was read, and every worker gets all the others.
    InPlace(usize),
}

/// A way to run a candidate on some number of workers.
#[derive(Clone, Copy)]
pub struct Choice {
    pub workers: usize,
    pub seconds: f64,
    shape: JobShape,
    variant: usize,
    routing: Routing,
}

pub struct Candidate<'a> {
    problem: &'a Problem<'a>,
    pub edges: Vec<usize>,
    members: Vec<Member>,
    placer: Placer,
    /// One for each of [`local_plans`].
    variants: Vec<Variant>,
    goal: Goal,
    output: Output,
    pub rows: f64,
}

impl<'a> Candidate<'a> {
    pub fn over_aliases(problem: &'a Problem<'a>, aliases: AliasSet, edges: Vec<usize>, purpose: &Purpose) -> Self {
        let sources: Vec<_> = aliases.iter().map(|alias| (Source::Alias(alias), AliasSet::only(alias))).collect();
        Self::new(problem, &sources, edges, purpose)
    }

    /// An input that is an earlier job has had all the edges within it applied.
    pub fn new(problem: &'a Problem<'a>, sources: &[(Source, AliasSet)], edges: Vec<usize>, purpose: &Purpose) -> Self {
        let mut members = Vec::new();
        for &(source, aliases) in sources {
            let applied = if let Source::Job(_) = source { problem.edges_within(aliases) } else { Vec::new() };
            members.push(Member { aliases, rows: problem.rows(aliases, &applied) });
        }
        let selectivities = edges.iter().map(|&edge| problem.edge(edge).selectivity);
        let rows = product(members.iter().map(|member| member.rows).chain(selectivities));
        let (goal, output) = match purpose {
            Purpose::Kept(_) => (Goal::Rows, Output::Kept),
            Purpose::Whole | Purpose::Last => (problem.demand.goal, problem.demand.output()),
        };
        let foldable = match purpose {
            Purpose::Whole if problem.demand.may_weigh() => Foldable::AllBut(problem.listed_aliases()),
            _ => Foldable::None,
        };
        let orderer = Orderer { problem, members: &members, edges: &edges };
        let locals = local_plans(orderer, foldable, goal);
        let variants = locals.into_iter().map(|local| Variant::new(orderer, sources, local, purpose)).collect();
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
        let bound = most_reducers(self.members.iter().map(|member| member.rows));
        let most = bound.min(self.problem.workers as f64) as usize;
        // 1, 2, 3, 4, 6, 8, 12, 16, ...: no count is more than half again the one before it.
        let is_round = |count: usize| count >> count.trailing_zeros() <= 3;
        let mut choices: Vec<Choice> = Vec::new();
        for count in (1..=most).filter(|&count| is_round(count) || count == most) {
            let choice = self.on(count);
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
        let costed = self.ways(workers).into_iter().map(|(variant, routing)| {
            let shape = self.shape(&self.variants[variant], routing, workers);
            Choice { workers, seconds: shape.seconds(self.problem.profile), shape, variant, routing }
        });
        costed.min_by(|a, b| a.seconds.total_cmp(&b.seconds)).unwrap_or_else(|| unreachable!("there is always a way"))
    }

    /// The variants and routings that the settings allow.
    fn ways(&self, workers: usize) -> Vec<(usize, Routing)> {
        if let Some(streamed) = self.problem.streamed {
            return (0..self.variants.len()).rev().map(|variant| (variant, Routing::InPlace(streamed))).collect();
        }
        if self.problem.partitioner != Partitioner::Auto {
            return vec![(0, Routing::By(self.problem.partitioner))];
        }
        let mut ways = Vec::new();
        let last = self.variants.len() - 1;
        let root = self.variants[last].local.core.root;
        let input = &self.variants[last].inputs[root];
        if workers == self.problem.workers && !input.is_collapsed && matches!(input.source, Source::Alias(_)) {
            ways.push((last, Routing::InPlace(root)));
        }
        let partitioners = [Partitioner::Grid, Partitioner::Hilbert, Partitioner::HilbertRandom];
        ways.extend(partitioners.map(|partitioner| (0, Routing::By(partitioner))));
        ways
    }

    fn spread(&self, variant: &Variant, routing: Routing, workers: usize) -> Spread {
        match routing {
            Routing::By(partitioner) => {
                self.placer.spread(self.orderer(), partitioner, workers, variant.local.work.rows)
            }
            Routing::InPlace(staying) => {
                let mut copies = vec![workers as f64; self.members.len()];
                copies[staying] = 1.0;
                let alias = variant.inputs[staying].aliases.single();
                let busiest = alias.map_or(0.0, |alias| self.problem.statistics.aliases[alias].busiest);
                Spread { copies, skew: (busiest * workers as f64).max(1.0) }
            }
        }
    }

    fn shape(&self, variant: &Variant, routing: Routing, workers: usize) -> JobShape {
        let Spread { copies, skew } = self.spread(variant, routing, workers);
        let mut shape = JobShape {
            mappers: self.problem.workers as f64,
            reducers: workers as f64,
            crossing: 1.0 - 1.0 / self.problem.processes as f64,
            work: variant.local.work,
            output_words: self.output_words(variant),
            output: self.output,
            skew,
            ..JobShape::default()
        };
        self.add_moving(&mut shape, variant, routing, &copies);
        self.add_indexing(&mut shape, variant, &copies);
        if routing == Routing::By(Partitioner::Hilbert) {
            self.add_ordering(&mut shape);
        }
        shape
    }

    fn output_words(&self, variant: &Variant) -> f64 {
        let words = self.problem.words(&variant.output);
        match self.goal {
            Goal::Rows => self.rows * words,
            // Each row has a weight too.
            Goal::Totals | Goal::Matched => variant.local.work.rows * (words + 1.0),
        }
    }

    fn add_moving(&self, shape: &mut JobShape, variant: &Variant, routing: Routing, copies: &[f64]) {
        for (input, member) in self.members.iter().enumerate() {
            let words = member.rows * self.problem.words(&variant.inputs[input].columns);
            if self.problem.streamed == Some(input) {
                shape.streamed_words = words;
            } else if copies[input] < shape.reducers && routing != Routing::InPlace(input) {
                shape.routed += member.rows;
                shape.shuffled_words += words * copies[input];
            } else if routing != Routing::InPlace(input) {
                let share = if self.problem.processes > 1 { 1.0 } else { SHARED_COPY };
                shape.shuffled_words += words * copies[input] * share;
            }
        }
    }

    fn add_indexing(&self, shape: &mut JobShape, variant: &Variant, copies: &[f64]) {
        let root = variant.local.core.root;
        // The first probes are repeated for each copy of the root, and the last ones not at all.
        shape.work.probes *= copies[root].sqrt();
        shape.work.cold_probes *= copies[root].sqrt();
        let mut copies = copies.to_vec();
        // A streamed input that is not the root is indexed a stretch at a time, and the others take part in each.
        if let Some(streamed) = self.problem.streamed.filter(|&streamed| streamed != root) {
            let held_rows = self.members.iter().map(|member| member.rows).sum::<f64>() - self.members[streamed].rows;
            let stretches = self.members[streamed].rows / indexed_stretch(held_rows, self.problem.batch_rows);
            copies.fill(stretches.max(shape.reducers));
            copies[streamed] = 1.0;
            shape.work.probes += self.members[root].rows * stretches;
        }
        for (input, member) in self.members.iter().enumerate().filter(|(input, _)| *input != root) {
            let indexed = member.rows * copies[input];
            shape.indexed += indexed;
            shape.cold_indexed += indexed * coldness(indexed / shape.reducers);
        }
    }

    /// The `hilbert` partitioner ranks every tuple and cuts the curve, unless it has only one box to make.
    fn add_ordering(&self, shape: &mut JobShape) {
        let is_tiled = self.placer.is_tiled(self.orderer());
        if is_tiled {
            shape.cold_indexed = 0.0;
            shape.work.cold_probes = 0.0;
        }
        if is_tiled || shape.reducers > 1.0 {
            shape.routed = self.members.iter().map(|member| member.rows).sum();
            shape.ranked = shape.routed;
            shape.cut_edges = self.edges.len() as f64;
        }
    }

    pub fn job(&self, choice: Choice, workers: Vec<usize>, predicted_start: f64) -> Job {
        let Variant { local, inputs, output } = &self.variants[choice.variant];
        let Local { folds, core, work } = local.clone();
        let weighs_results = self.goal == Goal::Rows || self.goal == Goal::Totals && folds.is_empty();
        let partitioning = match choice.routing {
            Routing::InPlace(staying) => Partitioning::InPlace(staying),
            Routing::By(partitioner) => {
                self.placer.partitioning(self.orderer(), partitioner, choice.workers, work.rows, weighs_results)
            }
        };
        let totals = if self.output == Output::Kept { Totals::default() } else { self.problem.demand.totals.clone() };
        Job {
            inputs: inputs.clone(),
            conditions: self.edges.iter().flat_map(|&edge| self.problem.edge(edge).conditions.clone()).collect(),
            partitioning,
            local: LocalPlan { folds, core, goal: self.goal, totals, output: output.clone() },
            workers,
            shape: choice.shape,
            estimated_rows: if self.goal == Goal::Rows { self.rows } else { work.rows },
            predicted_start,
            predicted_seconds: choice.seconds,
        }
    }
}

impl Variant {
    /// A measure is computed before the join where its alias is weighted, and otherwise after it, from plain columns.
    fn new(orderer: Orderer, sources: &[(Source, AliasSet)], local: Local, purpose: &Purpose) -> Self {
        let Problem { graph, demand, collapsed, .. } = *orderer.problem;
        let weighted = local.folded() | collapsed;
        let mut output = demand.listed(graph);
        let mut early = Vec::new();
        for measure in &demand.totals.measures {
            match Demand::owner(measure, graph).filter(|&owner| weighted.has(owner)) {
                Some(owner) => early.push((owner, measure)),
                None => output.extend(measure.expr.columns()),
            }
        }
        if let Purpose::Kept(columns) = purpose {
            output.clone_from(columns);
        }
        let carried = &orderer.problem.reads(orderer.edges.iter().copied()) | &output;
        let mut inputs = Vec::new();
        for (input, &(source, aliases)) in sources.iter().enumerate() {
            let mut columns = &graph.columns_of(aliases) & &carried;
            if collapsed.has(input) {
                columns.insert(Totals::WEIGHT);
            }
            for (_, measure) in early.iter().filter(|(owner, _)| *owner == input) {
                columns.insert(measure.id);
                // An overflow is marked in the weight.
                if measure.expr.may_overflow() {
                    columns.insert(Totals::WEIGHT);
                }
            }
            inputs.push(JobInput { source, aliases, columns, is_collapsed: collapsed.has(input) });
        }
        Self { local, inputs, output }
    }
}
