//! Estimates the cost of one job that a plan might contain, and finds its cheapest layout and partitioner for any
//! number of workers. A *layout* ([`JobLayout`]) is a plan for the local join, with the columns that the job's inputs
//! and output carry.
//!
//! The paper calls such a *candidate job* e' (Definition 3). It writes w(e') for the job's least time, and s(e') for
//! the number of workers that gives that time. This file estimates the job's *shape* ([`JobShape`]), which is its
//! counts of tuples, 64-bit words and probes, and [`super::cost`] turns them into seconds.

use std::collections::BTreeSet;

use super::cost::{coldness, most_reducers};
use super::join_order::{InputEstimate, JobGraph};
use super::key_classes::{KeyClasses, PartitioningEstimate};
use super::layout::{CandidateInput, JobLayout, JobPurpose, layouts};
use super::loading::indexed_morsel_rows;
use super::local_plans::CostedLocalPlan;
use super::slabs::{slab_copies, slab_plan};
use super::workspace::rework_factor;
use super::{InputMemory, Job, JobShape, OutputKind, PlanningProblem, Workspace};
use crate::eval::key_formula;
use crate::join::{Goal, LocalPlan};
use crate::partition::{Partitioner, Partitioning, SLAB_BOX_TUPLES};
use crate::query::{AliasSet, Comparison, InputSet, Key, KeyForm};
use crate::topology::WorkerId;

/// Within a single process, broadcasting a word costs this fraction of shuffling it. A shuffled word is copied twice,
/// out of its batch and into its box, whereas the workers of a process share the broadcast tuples.
const SHARED_COPY: f64 = 0.5;
/// Cutting the curve takes time for each pair of buckets that may match. If an edge's inputs are sorted by keys that must
/// be equal or near, a bucket matches only its neighbours, and the edge costs this fraction of another.
const NARROW_CUT: f64 = 0.005;

/// A shuffle method says how a job's tuples reach its workers.
#[derive(Clone, Copy, PartialEq)]
enum ShuffleMethod {
    /// This partitioner shuffles all the inputs.
    By(Partitioner),
    /// The job is a broadcast join: this input stays where it was read, and every worker gets all the other inputs.
    InPlace { input: usize },
    /// The job is a total under inequalities, and is cut into [slabs](crate::partition::Slabs).
    Slabs,
}

/// A number of workers, a layout and a shuffle method with which a candidate job could run, and their predicted cost.
#[derive(Clone, Copy)]
pub struct JobChoice {
    pub worker_count: usize,
    pub seconds: f64,
    /// The job outputs this many rows, after any collapsing.
    pub rows: f64,
    shape: JobShape,
    /// The position of the chosen layout in [`CandidateJob::layouts`].
    layout: usize,
    method: ShuffleMethod,
}

pub struct CandidateJob<'a> {
    problem: &'a PlanningProblem<'a>,
    pub edges: Vec<usize>,
    inputs: Vec<InputEstimate>,
    key_classes: KeyClasses,
    /// The job has one or two possible layouts. The layout with the cheapest local join is first.
    layouts: Vec<JobLayout>,
    goal: Goal,
    output: OutputKind,
}

/// Adds to `shape` the work of cutting its job into slabs, which makes `copies` copies of each tuple.
fn add_slabs(shape: &mut JobShape, copies: f64) {
    // Each tuple is looked up in the slabs of both inequalities.
    shape.ranked = 2.0 * shape.routed;
    // Numbering its box and gathering that box from the messages cost about as much as grouping it. A folded tuple is
    // also added to a total.
    shape.grouped += shape.routed + shape.indexed / copies;
    // An index holds only one box.
    shape.cold_indexed = shape.cold_indexed.min(shape.indexed * coldness(SLAB_BOX_TUPLES as f64));
    shape.cut_edges = 2.0 * NARROW_CUT;
}

impl<'a> CandidateJob<'a> {
    pub fn over_aliases(
        problem: &'a PlanningProblem<'a>,
        aliases: AliasSet,
        edges: Vec<usize>,
        purpose: &JobPurpose,
    ) -> Self {
        let inputs: Vec<CandidateInput> =
            aliases.iter().map(|alias| CandidateInput::of_alias(problem, alias)).collect();
        Self::new(problem, &inputs, edges, purpose)
    }

    /// Creates the candidate that joins `sources` on `edges`. If an input is the output of an earlier job, that job
    /// must have applied all the edges among its own aliases.
    pub fn new(
        problem: &'a PlanningProblem<'a>,
        sources: &[CandidateInput],
        edges: Vec<usize>,
        purpose: &JobPurpose,
    ) -> Self {
        let estimate = |source: &CandidateInput| InputEstimate { aliases: source.aliases, rows: source.rows };
        let inputs: Vec<InputEstimate> = sources.iter().map(estimate).collect();
        let output = match purpose {
            JobPurpose::Result => problem.demand.output(),
            JobPurpose::Kept { .. } => OutputKind::Kept,
        };
        let job_graph = JobGraph { problem, inputs: &inputs, edges: &edges };
        let layouts = layouts(job_graph, sources, purpose);
        let goal = purpose.goal(problem.demand);
        Self { problem, key_classes: KeyClasses::new(job_graph), edges, inputs, layouts, goal, output }
    }

    fn job_graph(&self) -> JobGraph<'_> {
        JobGraph { problem: self.problem, inputs: &self.inputs, edges: &self.edges }
    }

    pub fn aliases(&self) -> AliasSet {
        self.inputs.iter().fold(AliasSet::default(), |all, estimate| all | estimate.aliases)
    }

    /// Returns the cheapest choice for each number of workers that is worth using, from the fewest workers to the most.
    /// Each choice is quicker than the one before it. A choice uses at most `min(available workers, most_reducers)`
    /// workers: see [`most_reducers`].
    pub fn choices(&self) -> Vec<JobChoice> {
        let bound = most_reducers(self.inputs.iter().map(|estimate| estimate.rows));
        let most = bound.min(self.problem.workers as f64) as usize;
        // Only the counts 1, 2, 3, 4, 6, 8, 12, 16, ... and `most` are tried. A skipped count is near a tried one.
        let is_round = |count: usize| count >> count.trailing_zeros() <= 3;
        let mut choices: Vec<JobChoice> = Vec::new();
        for count in (1..=most).filter(|&count| is_round(count) || count == most) {
            let choice = self.on(count);
            if choices.last().is_none_or(|fewer| choice.seconds < fewer.seconds) {
                choices.push(choice);
            }
        }
        choices
    }

    /// Returns the quickest choice, whose time and workers are the paper's w(e') and s(e').
    pub fn best(&self) -> JobChoice {
        self.choices().pop().unwrap_or_else(|| self.on(1))
    }

    /// Returns the quickest choice on exactly `worker_count` workers.
    pub fn on(&self, worker_count: usize) -> JobChoice {
        let rework_factor = self.rework_factor(&self.layouts[0]);
        let costed = self.options(worker_count).into_iter().map(|(layout, method)| {
            let shape = self.shape(&self.layouts[layout], method, worker_count);
            let rows = self.layouts[layout].rows();
            let repeats = if method == ShuffleMethod::Slabs { 1.0 } else { rework_factor };
            let seconds = shape.seconds(self.problem.profile) * repeats;
            JobChoice { worker_count, seconds, rows, shape, layout, method }
        });
        costed.min_by(|a, b| a.seconds.total_cmp(&b.seconds)).unwrap_or_else(|| unreachable!("there is always a way"))
    }

    /// Returns the ways to run the job that the settings allow. Each is a pair of a position in `layouts` and a shuffle
    /// method. If two ways cost the same, the caller takes the earlier.
    fn options(&self, worker_count: usize) -> Vec<(usize, ShuffleMethod)> {
        let layouts = (0..self.layouts.len()).rev();
        if let Some(input) = self.job_graph().streamed_input() {
            return layouts.map(|layout| (layout, ShuffleMethod::InPlace { input })).collect();
        }
        if self.problem.partitioner != Partitioner::Auto {
            return vec![(0, ShuffleMethod::By(self.problem.partitioner))];
        }
        let mut options = Vec::new();
        // Every worker holds part of each input, so an input can stay in place only if every worker takes part.
        if worker_count == self.problem.workers {
            for layout in layouts {
                let root_input = self.layouts[layout].local.core.root;
                options.push((layout, ShuffleMethod::InPlace { input: root_input }));
            }
        }
        let partitioners = [Partitioner::Grid, Partitioner::Hilbert, Partitioner::HilbertRandom];
        options.extend(partitioners.map(|partitioner| (0, ShuffleMethod::By(partitioner))));
        let suits_slabs = |&layout: &usize| slab_plan(self.problem, &self.layouts[layout]).is_some();
        options.extend((0..self.layouts.len()).filter(suits_slabs).map(|layout| (layout, ShuffleMethod::Slabs)));
        options
    }

    fn estimate_partitioning(
        &self,
        layout: &JobLayout,
        method: ShuffleMethod,
        worker_count: usize,
    ) -> PartitioningEstimate {
        match method {
            ShuffleMethod::By(partitioner) => self.key_classes.estimate_partitioning(
                self.job_graph(),
                partitioner,
                worker_count,
                layout.local.work.rows,
            ),
            ShuffleMethod::Slabs => {
                let copies = slab_plan(self.problem, layout).map_or(1.0, |plan| slab_copies(self.problem, &plan));
                PartitioningEstimate { copies: vec![copies; self.inputs.len()], skew: 1.0 }
            }
            ShuffleMethod::InPlace { input } => {
                let mut copies = vec![worker_count as f64; self.inputs.len()];
                copies[input] = 1.0;
                // The rows of an earlier job are assumed to be as skewed as the tuples of that job's largest alias.
                let sizes = layout.inputs[input].aliases.iter().map(|alias| self.problem.statistics.aliases[alias]);
                let largest = sizes.max_by(|a, b| a.rows.total_cmp(&b.rows));
                let busiest_share = largest.map_or(0.0, |size| size.busiest);
                PartitioningEstimate { copies, skew: (busiest_share * worker_count as f64).max(1.0) }
            }
        }
    }

    fn workspace(&self, layout: &JobLayout, method: ShuffleMethod, input: usize) -> Workspace {
        let CostedLocalPlan { folds, core, .. } = &layout.local;
        if method == ShuffleMethod::By(Partitioner::Hilbert) && self.key_classes.is_tiled(self.job_graph()) {
            Workspace::TILED
        } else if input == core.root && folds.is_empty() {
            Workspace::PROBING
        } else {
            Workspace::INDEXED
        }
    }

    fn needs(&self, layout: &JobLayout, method: ShuffleMethod, worker_count: usize) -> Vec<InputMemory> {
        let copies = self.estimate_partitioning(layout, method, worker_count).copies.into_iter().enumerate();
        copies.map(|(input, copies)| InputMemory { copies, workspace: self.workspace(layout, method, input) }).collect()
    }

    /// Estimates the factor by which the job's work grows if it exceeds memory and runs in passes. The shuffle method
    /// is ignored, because it hardly affects the factor.
    fn rework_factor(&self, layout: &JobLayout) -> f64 {
        let problem = self.problem;
        let input_bytes = |input: usize| {
            let is_streamed = self.job_graph().streamed_input() == Some(input);
            let held_rows = if is_streamed { 0.0 } else { self.inputs[input].rows };
            Workspace::INDEXED.estimate(held_rows, problem.words(&layout.inputs[input].columns))
        };
        let axes = self.key_classes.axes(self.inputs.len());
        let axis_bytes: Vec<f64> = axes.iter().map(|axis| axis.inputs.iter().map(input_bytes).sum()).collect();
        rework_factor(&axis_bytes, problem.grant / problem.largest_share)
    }

    fn shape(&self, layout: &JobLayout, method: ShuffleMethod, worker_count: usize) -> JobShape {
        let PartitioningEstimate { copies, skew } = self.estimate_partitioning(layout, method, worker_count);
        let mut shape = JobShape {
            mappers: self.problem.workers as f64,
            reducers: worker_count as f64,
            crossing: 1.0 - 1.0 / self.problem.processes as f64,
            work: layout.local.work,
            output_words: self.output_words(layout),
            output: self.output,
            grouped: layout.groups.map_or(0.0, |_| layout.local.work.rows),
            skew,
            ..JobShape::default()
        };
        self.add_shuffle(&mut shape, layout, method, &copies);
        self.add_indexing(&mut shape, layout, &copies);
        if method == ShuffleMethod::By(Partitioner::Hilbert) {
            self.add_ordering(&mut shape);
        }
        if method == ShuffleMethod::Slabs {
            add_slabs(&mut shape, copies[0]);
        }
        shape
    }

    /// Estimates how many rows the local join produces. If the goal is [`Goal::Rows`], a weighted row counts as all the
    /// rows that it stands for.
    fn produced_rows(&self, layout: &JobLayout) -> f64 {
        if self.goal == Goal::Rows { self.problem.result_rows() } else { layout.local.work.rows }
    }

    fn output_words(&self, layout: &JobLayout) -> f64 {
        let words = self.problem.words(&layout.output);
        match (self.output, self.goal) {
            (OutputKind::Kept, _) => {
                let total_words = self.problem.words(&layout.totals(&self.problem.demand.totals));
                layout.rows() * (words + total_words)
            }
            (_, Goal::Rows) => self.produced_rows(layout) * words,
            // The extra word is the row's weight.
            (_, Goal::Totals | Goal::Matched) => self.produced_rows(layout) * (words + 1.0),
        }
    }

    /// Adds to `shape` the work of bringing each input's tuples to the workers that join them.
    fn add_shuffle(&self, shape: &mut JobShape, layout: &JobLayout, method: ShuffleMethod, copies: &[f64]) {
        for (input, estimate) in self.inputs.iter().enumerate() {
            let words = estimate.rows * self.problem.words(&layout.inputs[input].columns);
            let is_in_place = method == ShuffleMethod::InPlace { input };
            let is_partitioned = copies[input] < shape.reducers || method == ShuffleMethod::Slabs;
            if self.job_graph().streamed_input() == Some(input) {
                shape.streamed_words = words;
            } else if is_in_place {
                continue;
            } else if is_partitioned {
                shape.routed += estimate.rows;
                shape.shuffled_words += words * copies[input];
            } else {
                // The input is broadcast, so its tuples need no destinations.
                let share = if self.problem.processes > 1 { 1.0 } else { SHARED_COPY };
                shape.shuffled_words += words * copies[input] * share;
            }
        }
    }

    /// Adds to `shape` the work of building indexes, and scales up the local join's work for replicated tuples.
    /// `copies` has the mean number of copies per tuple of each input.
    fn add_indexing(&self, shape: &mut JobShape, layout: &JobLayout, copies: &[f64]) {
        let root_input = layout.local.core.root;
        // A root tuple may be copied to several workers. Every copy repeats the probes of the first join steps, which
        // multiplies those probes by `copies`. Each probe of the last steps is still made on only one worker.
        // `sqrt(copies)` is a compromise between the two.
        shape.work.probes *= copies[root_input].sqrt();
        shape.work.cold_probes *= copies[root_input].sqrt();
        // A fold that computes its totals by a plane sweep visits every copy of every tuple.
        let tuples: f64 = self.inputs.iter().map(|estimate| estimate.rows).sum();
        let copied_tuples: f64 = self.inputs.iter().zip(copies).map(|(estimate, copies)| estimate.rows * copies).sum();
        shape.work.swept *= copied_tuples / tuples.max(1.0);
        // If every other input is folded into the root, each copy of a root tuple is an output row.
        if layout.local.core.steps.is_empty() && self.goal == Goal::Totals {
            shape.grouped *= copies[root_input];
            shape.output_words *= copies[root_input];
        }
        let mut copies = copies.to_vec();
        // A streamed input that is not the root is indexed one morsel at a time, and each morsel is joined with the
        // whole of every other input.
        if let Some(streamed_input) = self.job_graph().streamed_input().filter(|&input| input != root_input) {
            let streamed_rows = self.inputs[streamed_input].rows;
            let morsels = streamed_rows / indexed_morsel_rows(tuples - streamed_rows, self.problem.batch_rows);
            copies.fill(morsels.max(shape.reducers));
            copies[streamed_input] = 1.0;
            shape.work.probes += self.inputs[root_input].rows * morsels;
        }
        for (input, estimate) in self.inputs.iter().enumerate().filter(|(input, _)| layout.local.is_indexed(*input)) {
            let indexed = estimate.rows * copies[input];
            shape.indexed += indexed;
            shape.cold_indexed += indexed * coldness(indexed / shape.reducers);
        }
    }

    /// Adds to `shape` the work of the `hilbert` partitioner, which looks up every tuple's bucket among the splitters,
    /// and divides the Hilbert curve among the workers. An untiled job on one worker has only one box, and needs
    /// neither step. A tile fits the cache, so a tiled job is charged no cache misses.
    fn add_ordering(&self, shape: &mut JobShape) {
        let is_tiled = self.key_classes.is_tiled(self.job_graph());
        if is_tiled {
            shape.cold_indexed = 0.0;
            shape.work.cold_probes = 0.0;
        }
        if is_tiled || shape.reducers > 1.0 {
            shape.routed = self.inputs.iter().map(|estimate| estimate.rows).sum();
            shape.ranked = shape.routed;
            let axes = self.key_classes.axes(self.inputs.len());
            let aliases_of = |inputs: InputSet| {
                inputs.iter().fold(AliasSet::default(), |all, input| all | self.inputs[input].aliases)
            };
            let is_narrow =
                |edge: usize| axes.iter().any(|axis| aliases_of(axis.inputs).covers(self.problem.edge(edge).aliases));
            shape.cut_edges = self.edges.iter().map(|&edge| if is_narrow(edge) { NARROW_CUT } else { 1.0 }).sum();
        }
    }

    /// Returns the job's hashed keys, if codes can replace them all: each is of a column that its tuples carry, and no
    /// later job reads it. In one process the keys are codes already.
    fn recoded_keys(&self, layout: &JobLayout, comparisons: &[Comparison]) -> Vec<Key> {
        if self.problem.processes == 1 || self.job_graph().streamed_input().is_some() {
            return Vec::new();
        }
        let ids: BTreeSet<_> =
            comparisons.iter().flat_map(|compared| [compared.left.key, compared.right.key]).collect();
        let keys = ids.into_iter().map(|id| self.problem.graph.key(id));
        let hashed: Vec<Key> = keys.filter(|key| matches!(key.form, KeyForm::Hashed(_))).cloned().collect();
        let is_carried = |source| layout.inputs.iter().any(|input| input.columns.contains(&source));
        let can_recode = |key: &Key| {
            key_formula(key).is_some_and(|formula| is_carried(formula.source)) && !layout.output.contains(&key.column)
        };
        if hashed.iter().all(can_recode) { hashed } else { Vec::new() }
    }

    /// Returns the job that runs `choice` on the listed workers.
    pub fn job(&self, choice: JobChoice, workers: Vec<WorkerId>, predicted_start: f64) -> Job {
        let layout = &self.layouts[choice.layout];
        let CostedLocalPlan { folds, core, work } = layout.local.clone();
        let weighs_results = self.goal == Goal::Rows || self.goal == Goal::Totals && folds.is_empty();
        let partitioning = match choice.method {
            ShuffleMethod::InPlace { input } => Partitioning::InPlace(input),
            ShuffleMethod::Slabs => match slab_plan(self.problem, layout) {
                Some(plan) => Partitioning::Slabs(plan),
                None => unreachable!("slabs are an option only where there is a plan for them"),
            },
            ShuffleMethod::By(partitioner) => self.key_classes.partitioning(
                self.job_graph(),
                partitioner,
                choice.worker_count,
                work.rows,
                weighs_results,
            ),
        };
        let totals = self.problem.demand.totals.clone();
        let conditions: Vec<usize> =
            self.edges.iter().flat_map(|&edge| self.problem.edge(edge).conditions.clone()).collect();
        let mut comparisons = self.problem.graph.comparisons.clone();
        comparisons.retain(|comparison| conditions.contains(&comparison.condition));
        Job {
            inputs: layout.inputs.clone(),
            conditions,
            recoded_keys: self.recoded_keys(layout, &comparisons),
            comparisons,
            needs: self.needs(layout, choice.method, choice.worker_count),
            partitioning,
            local: LocalPlan { folds, core, goal: self.goal, totals, output: layout.output.clone() },
            collapses: layout.groups.is_some(),
            workers,
            shape: choice.shape,
            estimated_rows: self.produced_rows(layout),
            predicted_start,
            predicted_seconds: choice.seconds,
        }
    }
}
