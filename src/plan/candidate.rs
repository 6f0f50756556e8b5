//! One possible job: its local join, and its cheapest partitioner and time for any number of workers.

use super::cost::{coldness, most_reducers};
use super::loading::indexed_stretch;
use super::local_order::{Member, Orderer};
use super::local_plans::Local;
use super::placement::{Placer, Spread};
use super::variant::{Feeder, Purpose, Variant, variants};
use super::workspace::repeats;
use super::{Job, JobShape, Need, Output, Problem, Workspace};
use crate::join::{Goal, LocalPlan};
use crate::partition::{Partitioner, Partitioning};
use crate::query::AliasSet;

/// A word is copied out of its batch and into its box. Within a process, tuples that go to every worker are shared, which
/// spares the first of the two.
const SHARED_COPY: f64 = 0.5;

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
    /// Those that it hands on.
    pub rows: f64,
    shape: JobShape,
    variant: usize,
    routing: Routing,
}

pub struct Candidate<'a> {
    problem: &'a Problem<'a>,
    pub edges: Vec<usize>,
    members: Vec<Member>,
    placer: Placer,
    variants: Vec<Variant>,
    goal: Goal,
    output: Output,
}

impl<'a> Candidate<'a> {
    pub fn over_aliases(problem: &'a Problem<'a>, aliases: AliasSet, edges: Vec<usize>, purpose: &Purpose) -> Self {
        let feeders: Vec<Feeder> = aliases.iter().map(|alias| Feeder::of_alias(problem, alias)).collect();
        Self::new(problem, &feeders, edges, purpose)
    }

    /// An input that is an earlier job has had all the edges within it applied.
    pub fn new(problem: &'a Problem<'a>, feeders: &[Feeder], edges: Vec<usize>, purpose: &Purpose) -> Self {
        let member = |feeder: &Feeder| Member { aliases: feeder.aliases, rows: feeder.rows };
        let members: Vec<Member> = feeders.iter().map(member).collect();
        let output = match purpose {
            Purpose::Result => problem.demand.output(),
            Purpose::Kept { .. } => Output::Kept,
        };
        let orderer = Orderer { problem, members: &members, edges: &edges };
        let variants = variants(orderer, feeders, purpose);
        let goal = purpose.goal(problem.demand);
        Self { problem, placer: Placer::new(orderer), edges, members, variants, goal, output }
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
        let repeats = self.repeats(&self.variants[0]);
        let costed = self.ways(workers).into_iter().map(|(variant, routing)| {
            let shape = self.shape(&self.variants[variant], routing, workers);
            let rows = self.variants[variant].rows();
            let seconds = shape.seconds(self.problem.profile) * repeats;
            Choice { workers, seconds, rows, shape, variant, routing }
        });
        costed.min_by(|a, b| a.seconds.total_cmp(&b.seconds)).unwrap_or_else(|| unreachable!("there is always a way"))
    }

    /// The variants and routings that the settings allow.
    fn ways(&self, workers: usize) -> Vec<(usize, Routing)> {
        if let Some(streamed) = self.orderer().streamed() {
            return (0..self.variants.len()).rev().map(|variant| (variant, Routing::InPlace(streamed))).collect();
        }
        if self.problem.partitioner != Partitioner::Auto {
            return vec![(0, Routing::By(self.problem.partitioner))];
        }
        let mut ways = Vec::new();
        if workers == self.problem.workers {
            let roots = self.variants.iter().map(|variant| variant.local.core.root);
            ways.extend(roots.map(Routing::InPlace).enumerate().rev());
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
                // An earlier job's rows lie about as unevenly as its largest alias.
                let aliases =
                    variant.inputs[staying].aliases.iter().map(|alias| self.problem.statistics.aliases[alias]);
                let largest = aliases.max_by(|a, b| a.rows.total_cmp(&b.rows));
                let busiest = largest.map_or(0.0, |alias| alias.busiest);
                Spread { copies, skew: (busiest * workers as f64).max(1.0) }
            }
        }
    }

    fn workspace(&self, variant: &Variant, routing: Routing, input: usize) -> Workspace {
        let Local { folds, core, .. } = &variant.local;
        if routing == Routing::By(Partitioner::Hilbert) && self.placer.is_tiled(self.orderer()) {
            Workspace::TILED
        } else if input == core.root && folds.is_empty() {
            Workspace::PROBING
        } else {
            Workspace::INDEXED
        }
    }

    fn needs(&self, variant: &Variant, routing: Routing, workers: usize) -> Vec<Need> {
        let copies = self.spread(variant, routing, workers).copies.into_iter().enumerate();
        copies.map(|(input, copies)| Need { copies, workspace: self.workspace(variant, routing, input) }).collect()
    }

    /// How many times its work is done, in the passes that its memory calls for. That hardly depends on the routing.
    fn repeats(&self, variant: &Variant) -> f64 {
        let problem = self.problem;
        let bytes = |input: usize| {
            let rows = if self.orderer().streamed() == Some(input) { 0.0 } else { self.members[input].rows };
            Workspace::INDEXED.estimate(rows, problem.words(&variant.inputs[input].columns))
        };
        let axes = self.placer.axes(self.members.len());
        let axes: Vec<f64> = axes.iter().map(|axis| axis.iter().map(bytes).sum()).collect();
        repeats(&axes, problem.room * problem.processes as f64)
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
            grouped: variant.groups.map_or(0.0, |_| variant.local.work.rows),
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

    /// Those that it gives. Weighted rows are spelled out for a result of plain ones.
    fn given_rows(&self, variant: &Variant) -> f64 {
        if self.goal == Goal::Rows { self.problem.result_rows() } else { variant.local.work.rows }
    }

    fn output_words(&self, variant: &Variant) -> f64 {
        let words = self.problem.words(&variant.output);
        match (self.output, self.goal) {
            (Output::Kept, _) => {
                variant.rows() * (words + self.problem.words(&variant.totals(&self.problem.demand.totals)))
            }
            (_, Goal::Rows) => self.given_rows(variant) * words,
            // Each row has a weight too.
            (_, Goal::Totals | Goal::Matched) => self.given_rows(variant) * (words + 1.0),
        }
    }

    fn add_moving(&self, shape: &mut JobShape, variant: &Variant, routing: Routing, copies: &[f64]) {
        for (input, member) in self.members.iter().enumerate() {
            let words = member.rows * self.problem.words(&variant.inputs[input].columns);
            if self.orderer().streamed() == Some(input) {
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
        // A sweep passes over every copy. Where the root is all that is left, each copy of it is a row.
        let tuples = self.members.iter().map(|member| member.rows).sum::<f64>().max(1.0);
        shape.work.swept *=
            self.members.iter().zip(copies).map(|(member, copies)| member.rows * copies).sum::<f64>() / tuples;
        if variant.local.core.steps.is_empty() && self.goal == Goal::Totals {
            shape.grouped *= copies[root];
            shape.output_words *= copies[root];
        }
        let mut copies = copies.to_vec();
        // A streamed input that is not the root is indexed a stretch at a time, and the others take part in each.
        if let Some(streamed) = self.orderer().streamed().filter(|&streamed| streamed != root) {
            let held_rows = self.members.iter().map(|member| member.rows).sum::<f64>() - self.members[streamed].rows;
            let stretches = self.members[streamed].rows / indexed_stretch(held_rows, self.problem.batch_rows);
            copies.fill(stretches.max(shape.reducers));
            copies[streamed] = 1.0;
            shape.work.probes += self.members[root].rows * stretches;
        }
        for (input, member) in self.members.iter().enumerate().filter(|(input, _)| variant.local.is_indexed(*input)) {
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
        let variant = &self.variants[choice.variant];
        let Local { folds, core, work } = variant.local.clone();
        let weighs_results = self.goal == Goal::Rows || self.goal == Goal::Totals && folds.is_empty();
        let partitioning = match choice.routing {
            Routing::InPlace(staying) => Partitioning::InPlace(staying),
            Routing::By(partitioner) => {
                self.placer.partitioning(self.orderer(), partitioner, choice.workers, work.rows, weighs_results)
            }
        };
        let totals = self.problem.demand.totals.clone();
        let conditions: Vec<usize> =
            self.edges.iter().flat_map(|&edge| self.problem.edge(edge).conditions.clone()).collect();
        let mut comparisons = self.problem.graph.comparisons.clone();
        comparisons.retain(|comparison| conditions.contains(&comparison.condition));
        Job {
            inputs: variant.inputs.clone(),
            conditions,
            comparisons,
            needs: self.needs(variant, choice.routing, choice.workers),
            partitioning,
            local: LocalPlan { folds, core, goal: self.goal, totals, output: variant.output.clone() },
            collapses: variant.groups.is_some(),
            workers,
            shape: choice.shape,
            estimated_rows: self.given_rows(variant),
            predicted_start,
            predicted_seconds: choice.seconds,
        }
    }
}
