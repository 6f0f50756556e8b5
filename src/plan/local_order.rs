//! Orders the inputs of a local join by fan-out, and picks each step's index.

use super::Problem;
use super::cost::{MOST_ROWS, Work, coldness};
use crate::boxes::Bounding;
use crate::join::{Access, Goal, Listing, Step};
use crate::query::{AliasSet, Dimension, Expr, Function, MOST_ALIASES, Operator};
use crate::stats::Edge;

/// A second dimension gets strips if it passes less than this, and the first leaves more candidates than that.
const NARROW: f64 = 0.1;
const MANY_CANDIDATES: f64 = 8.0;
/// In candidates: gathering the columns of a check, and putting a tuple into a tree of boxes.
const CHECK: f64 = 2.0;
const TREE_TUPLE: f64 = 50.0;

/// An input of a job, as the planner sees it.
#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub aliases: AliasSet,
    pub rows: f64,
}

/// In candidates, for one pair. Arithmetic is a vector loop, while a choice picks out the rows for each of its arguments.
fn computing(expr: &Expr) -> f64 {
    let Some((function, arguments)) = expr.as_call() else { return 0.0 };
    let own = match function {
        Function::And | Function::Or | Function::Case | Function::Coalesce => 2.0 * arguments.len() as f64,
        Function::Named(_) => 2.0,
        _ => 0.5,
    };
    own + arguments.iter().map(computing).sum::<f64>()
}

#[derive(Clone, Copy)]
pub struct Orderer<'a> {
    pub problem: &'a Problem<'a>,
    pub members: &'a [Member],
    pub edges: &'a [usize],
}

impl<'a> Orderer<'a> {
    /// The input with most rows.
    pub fn largest(self) -> usize {
        (0..self.members.len()).max_by(|&a, &b| self.members[a].rows.total_cmp(&self.members[b].rows)).unwrap_or(0)
    }

    /// The input that is read while it is joined.
    pub fn streamed(self) -> Option<usize> {
        let alias = self.problem.streamed?;
        self.members.iter().position(|member| member.aliases.has(alias))
    }

    /// The inputs that an edge links.
    pub fn inputs_of(self, edge: usize) -> AliasSet {
        let aliases = self.problem.edge(edge).aliases;
        (0..self.members.len()).filter(|&input| self.members[input].aliases.meets(aliases)).collect()
    }

    /// The edges that binding `input` after `bound` completes.
    fn completed(self, bound: AliasSet, input: usize) -> impl Iterator<Item = &'a Edge> + Clone {
        let edges = self.edges.iter().map(move |&edge| self.problem.edge(edge));
        edges.filter(move |edge| self.completes(edge, bound, input))
    }

    fn completes(self, edge: &Edge, bound: AliasSet, input: usize) -> bool {
        let own = self.members[input].aliases;
        edge.aliases.meets(own) && (bound | own).covers(edge.aliases)
    }

    /// The input of `others` to bind next, and its fan-out. A cross product comes last.
    fn least_multiplying(self, bound: AliasSet, others: AliasSet) -> Option<(usize, f64)> {
        let mut owners = [None; MOST_ALIASES];
        for input in others.iter() {
            self.members[input].aliases.iter().for_each(|alias| owners[alias] = Some(input));
        }
        let mut passing = [1.0; MOST_ALIASES];
        let mut linked = AliasSet::default();
        for edge in self.edges.iter().map(|&edge| self.problem.edge(edge)) {
            let owner = (edge.aliases - bound).iter().next().and_then(|alias| owners[alias]);
            if let Some(input) = owner.filter(|&input| self.completes(edge, bound, input)) {
                passing[input] *= edge.selectivity;
                linked = linked | AliasSet::only(input);
            }
        }
        let choices = if linked.is_empty() { others } else { linked };
        choices
            .iter()
            .map(|input| (input, self.members[input].rows * passing[input]))
            .min_by(|a, b| a.1.total_cmp(&b.1))
    }

    fn fan_out(self, bound: AliasSet, input: usize) -> f64 {
        let Member { aliases: own, rows } = self.members[input];
        let passing: f64 = self.completed(bound, input).map(|edge| edge.selectivity).product();
        let is_applied = |edge: &usize| {
            let aliases = self.problem.edge(*edge).aliases;
            bound.covers(aliases) || own.covers(aliases) || self.edges.contains(edge)
        };
        let cycles = self.problem.statistics.cycles.iter();
        let completed = cycles.filter(|cycle| (bound | own).covers(cycle.aliases));
        let closed = completed.filter(|cycle| !bound.covers(cycle.aliases) && !own.covers(cycle.aliases));
        let factors = closed.filter(|cycle| cycle.edges.iter().all(is_applied)).map(|cycle| cycle.factor);
        rows * factors.fold(passing, |passing, factor| passing * factor).min(1.0)
    }

    /// Starts at `root` and always takes the input of `others` that multiplies the rows least.
    pub fn listing(self, root: usize, mut others: AliasSet) -> (Listing, Work) {
        let (mut listing, mut bound) = (Listing { root, steps: Vec::new() }, self.members[root].aliases);
        let mut work = Work { rows: self.members[root].rows, ..Work::default() };
        let mut pending = self.edges.to_vec();
        while let Some((input, fan_out)) = (Orderer { edges: &pending, ..self }).least_multiplying(bound, others) {
            let own = self.members[input].aliases;
            let is_completed = |edge: &mut usize| self.completes(self.problem.edge(*edge), bound, input);
            let completed: Vec<usize> = pending.extract_if(.., is_completed).collect();
            let partners =
                completed.iter().fold(AliasSet::default(), |all, &edge| all | self.problem.edge(edge).aliases) - own;
            let parent = listing
                .inputs()
                .find(|&earlier| !partners.is_empty() && self.members[earlier].aliases.covers(partners));
            // Testing each of the parent's tuples once beats testing each of the many partial results that it is in.
            let reduces = parent.filter(|&parent| {
                work.rows > 2.0 * self.members[parent].rows
                    && (fan_out < 2.0 || work.rows > 16.0 * self.members[parent].rows)
            });
            let (step, step_work) = Orderer { edges: &completed, ..self }.step(bound, input, work.rows);
            work = work.then(step_work);
            listing.steps.push(Step { reduces, ..step });
            bound = bound | own;
            others = others - AliasSet::only(input);
        }
        (listing, work)
    }

    /// A step that `rows` partial results reach, with the better index, and its work.
    fn step(self, bound: AliasSet, input: usize, rows: f64) -> (Step, Work) {
        let conditions: Vec<usize> = self.completed(bound, input).flat_map(|edge| edge.conditions.clone()).collect();
        let checks = self.problem.graph.checks.iter().filter(|check| conditions.contains(&check.condition));
        let checks: Vec<Expr> = checks.map(|check| check.expr.clone()).collect();
        let checking: f64 = checks.iter().map(|check| CHECK + computing(check)).sum();
        let tests = |access: &Access| 1.0 + 0.5 * access.filters.len() as f64 + checking;

        let (sorted, passing) = self.access(bound, input);
        let tuples = self.members[input].rows;
        let all_matches = MOST_ROWS.min(rows * self.fan_out(bound, input));
        // A search for a first match may try every candidate that fails, but only one that does not.
        let matches = if self.problem.demand.lists_matches() { all_matches } else { all_matches.min(rows) };
        let probes = rows * if sorted.strips.is_some() { 2.0 } else { 1.0 };
        let cold_probes = probes * coldness(tuples / self.problem.workers as f64);
        let tried = (rows * tuples * passing - (all_matches - matches)).max(0.0);
        let candidates = (tried * tests(&sorted)).max(matches);
        let by_sorting = Work { probes, cold_probes, candidates, rows: matches, ..Work::default() };

        let step = Step {
            input,
            access: sorted.clone(),
            checks,
            reduces: None,
            is_reordered: matches > 2.0 * tuples,
            tried_pairs: tried,
        };

        let Some((boxes, tried)) = self.boxes(bound, input, rows, &conditions) else {
            return (step, by_sorting);
        };
        let filters = sorted.comparisons().filter(|comparison| comparison.operator != Operator::Equal).collect();
        let boxed = Access { equalities: sorted.equalities.clone(), boxes: Some(boxes), filters, ..Access::default() };
        let walking = TREE_TUPLE * (rows + tuples) + tried * tests(&boxed);
        // Matches that are only to be counted come in whole boxes. Listed ones must be tested with either index.
        let listing = if self.problem.demand.goal == Goal::Rows { matches * tests(&sorted) } else { 0.0 };
        if walking + listing < by_sorting.candidates {
            return (
                Step { access: boxed, tried_pairs: tried, ..step },
                Work { candidates: walking + matches, ..by_sorting },
            );
        }
        (step, by_sorting)
    }

    /// A tree of boxes for a step, and its work in pairs of rows. `None` if no edge had one tried.
    fn boxes(self, bound: AliasSet, input: usize, rows: f64, conditions: &[usize]) -> Option<(Bounding, f64)> {
        let Member { aliases: own, rows: tuples } = self.members[input];
        let edges = self.completed(bound, input);
        let trials = edges.clone().filter_map(|edge| edge.trials.iter().find(|(alias, _)| own.has(*alias)));
        let equal: f64 = edges.flat_map(|edge| &edge.equalities).map(|equality| equality.selectivity).product();
        let groups = (1.0 / equal).min(tuples).max(1.0);
        let works = trials.clone().map(|(_, trial)| groups * trial.work(rows * tuples / (groups * groups)));
        let work = works.min_by(f64::total_cmp)?;
        let scales = trials.flat_map(|(_, trial)| trial.scales.clone()).collect();
        let graph = self.problem.graph;
        Some((Bounding { condition: graph.for_bounds(conditions), own: graph.columns_of(own), scales }, work))
    }

    /// The sorted index for a step, and the fraction of the input that it leaves as candidates for one probe.
    fn access(self, bound: AliasSet, input: usize) -> (Access, f64) {
        let (Member { aliases: own, rows }, edges) = (self.members[input], self.completed(bound, input));
        let equalities = edges.clone().flat_map(|edge| &edge.equalities);
        let mut passing: f64 = equalities.clone().map(|equality| equality.selectivity).product();
        let mut access = Access {
            equalities: equalities.map(|equality| equality.comparison.seen_from(own)).collect(),
            ..Access::default()
        };
        let described = edges.clone().flat_map(|edge| edge.dimensions.iter().zip(&edge.widths));
        let mut dimensions: Vec<_> =
            described.map(|(&(dimension, passing), &width)| (dimension.seen_from(own), passing, width)).collect();
        dimensions.sort_by(|a, b| a.1.total_cmp(&b.1));
        // Lone inequalities with different inputs still make a pair, as in `a.t < c.t AND c.t < b.t`.
        if let [
            (first @ Dimension { second: None, .. }, first_passing, _),
            (Dimension { first: second, second: None }, second_passing, _),
            ..,
        ] = dimensions[..]
        {
            dimensions.splice(
                ..2,
                [(Dimension { second: Some(second), ..first }.seen_from(own), first_passing * second_passing, 0.0)],
            );
        }
        for (dimension, share, width) in dimensions {
            let is_independent = |range: Dimension| {
                dimension
                    .comparisons()
                    .all(|a| range.comparisons().all(|b| !self.problem.statistics.are_aligned(a.left.key, b.left.key)))
            };
            match access.range {
                None => {
                    passing *=
                        if dimension.is_band() || dimension.second.is_none() { share } else { (2.0 * share).min(1.0) };
                    access.range = Some(dimension);
                }
                Some(range)
                    if access.strips.is_none()
                        && dimension.second.is_some()
                        && share < NARROW
                        && rows * passing > MANY_CANDIDATES
                        && is_independent(range) =>
                {
                    passing *= 3.0 * share;
                    access.strips = Some((dimension, width));
                }
                Some(_) => access.filters.extend(dimension.comparisons()),
            }
        }
        for first in edges.flat_map(|edge| &edge.not_equals).map(|not_equal| not_equal.seen_from(own)) {
            if access.range.is_none() && (access.equalities.is_empty() || rows * passing > MANY_CANDIDATES) {
                access.range = Some(Dimension { first, second: None });
            } else {
                access.filters.push(first);
            }
        }
        (access, passing)
    }
}
