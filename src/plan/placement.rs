//! Sets up each partitioner for a job, and estimates its copies and its skew.
//!
//! Keys that must be equal, or nearly so, form a class. Splitting the workers along a class splits all of its inputs at
//! once and copies only the others.

use std::collections::BTreeSet;

use super::local_order::Orderer;
use crate::partition::{
    FormulaEdge, GridDimension, Order, OrderedCube, OrderedEdge, Partitioner, Partitioning, Style, TILE_TUPLES,
    place_key, random_copies,
};
use crate::query::{AliasSet, Comparison, Side};

/// An inequality that passes less than this keeps its keys near enough to place tuples by.
const NARROW: f64 = 0.05;
/// The same for the bounds of a formula, which may match a tuple in several places.
const NARROW_SLABS: f64 = 0.25;

#[derive(Clone)]
struct Class {
    keys: Vec<Side>,
    inputs: AliasSet,
    is_equality: bool,
    /// For equalities the heaviest value's share of the matches; otherwise the share of pairs that the widest band passes.
    spill: f64,
}

/// What a partitioner does to a job.
pub struct Spread {
    /// By input.
    pub copies: Vec<f64>,
    pub skew: f64,
}

pub struct Placer {
    /// Best first.
    classes: Vec<Class>,
}

fn input_of(orderer: Orderer, side: Side) -> usize {
    orderer.members.iter().position(|member| member.aliases.has(side.alias)).unwrap_or(0)
}

fn prime_factors(mut number: usize) -> Vec<usize> {
    let mut factors = Vec::new();
    while let Some(factor) = (2..=number).find(|factor| number.is_multiple_of(*factor)) {
        factors.insert(0, factor);
        number /= factor;
    }
    factors
}

/// Gives each factor to the dimension that leaves a worker the least load. A dimension is its inputs and its skew for a
/// given share. Returns the shares too.
fn share_out(
    orderer: Orderer,
    results: f64,
    factors: &[f64],
    dimensions: &[AliasSet],
    skew_of: impl Fn(usize, f64) -> f64,
) -> (Vec<f64>, Spread) {
    let (mut shares, workers) = (vec![1.0; dimensions.len()], factors.iter().product::<f64>());
    let (mut parts, mut skew) = (vec![1.0; orderer.members.len()], 1.0);
    for &factor in factors {
        let new_skew = |at: usize| skew * skew_of(at, shares[at] * factor) / skew_of(at, shares[at]);
        let load = |at: usize| {
            let tuples = orderer.members.iter().enumerate().map(|(input, member)| {
                member.rows / parts[input] / if dimensions[at].has(input) { factor } else { 1.0 }
            });
            (tuples.sum::<f64>() + results / workers) * new_skew(at)
        };
        let Some((_, best)) = (0..dimensions.len()).map(|at| (load(at), at)).min_by(|a, b| a.0.total_cmp(&b.0)) else {
            break;
        };
        skew = new_skew(best);
        shares[best] *= factor;
        dimensions[best].iter().for_each(|input| parts[input] *= factor);
    }
    (shares, Spread { copies: parts.iter().map(|parts| workers / parts).collect(), skew })
}

impl Placer {
    pub fn new(orderer: Orderer) -> Self {
        let (statistics, mut classes) = (orderer.problem.statistics, Vec::<Class>::new());
        for edge in orderer.edges.iter().map(|&edge| orderer.problem.edge(edge)) {
            let equal = edge
                .equalities
                .iter()
                .map(|equality| (equality.comparison, true, equality.heaviest.max(equality.selectivity)));
            let near = edge
                .dimensions
                .iter()
                .filter(|(_, passing)| *passing < NARROW)
                .map(|(dimension, passing)| (dimension.first, false, *passing));
            for (Comparison { left, right, .. }, is_equality, spill) in equal.chain(near) {
                let inputs = [left, right].iter().map(|&side| input_of(orderer, side)).collect();
                let is_same =
                    |a: &Side, b: &Side| a.key == b.key || !is_equality && statistics.are_aligned(a.key, b.key);
                let is_linked = |class: &mut Class| {
                    class.is_equality == is_equality
                        && class.keys.iter().any(|key| is_same(key, &left) || is_same(key, &right))
                };
                let mut joined = classes.extract_if(.., is_linked).fold(
                    Class { keys: vec![left, right], inputs, is_equality, spill },
                    |own, other| Class {
                        keys: [other.keys, own.keys].concat(),
                        inputs: own.inputs | other.inputs,
                        is_equality,
                        spill: own.spill.max(other.spill),
                    },
                );
                let mut seen = BTreeSet::new();
                joined.keys.retain(|side| seen.insert(side.key));
                classes.push(joined);
            }
        }
        for FormulaEdge { left, right, sorting, .. } in formula_edges(orderer) {
            let keys = [left, right].map(|input| place_key(orderer.members[input].aliases.iter().next().unwrap_or(0)));
            let inputs = AliasSet::only(left) | AliasSet::only(right);
            classes.push(Class { keys: keys.into(), inputs, is_equality: false, spill: sorting.passing });
        }
        // A band that is narrow even beside one worker's share is as good as an equality, and has no heavy values.
        let worth = |class: &Class| {
            let loss = if class.is_equality { 0.02 } else { class.spill * orderer.problem.workers as f64 };
            class.inputs.iter().map(|input| orderer.members[input].rows).sum::<f64>() / (1.0 + loss)
        };
        classes.sort_by(|a, b| worth(b).total_cmp(&worth(a)));
        Self { classes }
    }

    pub fn spread(&self, orderer: Orderer, partitioner: Partitioner, workers: usize, results: f64) -> Spread {
        let inputs = orderer.members.len();
        match partitioner {
            Partitioner::HilbertRandom => Spread { copies: vec![random_copies(inputs, workers); inputs], skew: 1.0 },
            Partitioner::Grid => self.grid(orderer, workers, results).1,
            _ => {
                let (halvings, owners) = (workers.ilog2(), self.owners(inputs));
                let factors: Vec<f64> =
                    (0..halvings).map(|_| 2.0).chain([workers as f64 / f64::from(1 << halvings)]).collect();
                let dimensions: Vec<AliasSet> = owners.iter().map(|(_, inputs)| *inputs).collect();
                let skew = |at: usize, share: f64| {
                    1.0 + (share - 1.0)
                        * owners[at].0.filter(|class| !class.is_equality).map_or(0.01, |class| 0.01 + class.spill)
                };
                share_out(orderer, results, &factors, &dimensions, skew).1
            }
        }
    }

    /// Whether one tight class has nearly all the tuples, and they are many more than a tile.
    pub fn is_tiled(&self, orderer: Orderer) -> bool {
        let rows = |inputs: AliasSet| inputs.iter().map(|input| orderer.members[input].rows).sum::<f64>();
        let (all, tile) = (rows(AliasSet::first(orderer.members.len())), TILE_TUPLES as f64);
        let suits_all = |class: &Class| {
            all - rows(class.inputs) < tile / 8.0 && (class.is_equality || class.spill * all < tile / 8.0)
        };
        all > 2.0 * tile && self.classes.first().is_some_and(suits_all)
    }

    fn equalities(&self) -> impl Iterator<Item = &Class> {
        self.classes.iter().filter(|class| class.is_equality)
    }

    fn grid(&self, orderer: Orderer, workers: usize, results: f64) -> (Vec<f64>, Spread) {
        let hashed = self.equalities().map(|class| (class.inputs, class.spill));
        let random = orderer
            .members
            .iter()
            .enumerate()
            .map(|(input, member)| (AliasSet::only(input), 1.0 / member.rows.max(1.0)));
        let (dimensions, heaviest): (Vec<_>, Vec<_>) = hashed.chain(random).unzip();
        let factors: Vec<f64> = prime_factors(workers).into_iter().map(|factor| factor as f64).collect();
        share_out(orderer, results, &factors, &dimensions, |at, share| 1.0 + heaviest[at] * (share - 1.0))
    }

    /// The sets of inputs that can be cut together.
    pub fn axes(&self, inputs: usize) -> Vec<AliasSet> {
        self.owners(inputs).into_iter().map(|(_, inputs)| inputs).collect()
    }

    /// An input can be sorted only one way, so it belongs to the best class that it shares with another; or stands alone.
    fn owners(&self, inputs: usize) -> Vec<(Option<&Class>, AliasSet)> {
        let (mut free, mut owners) = (AliasSet::first(inputs), Vec::new());
        for class in &self.classes {
            if (class.inputs & free).len() >= 2 {
                owners.push((Some(class), class.inputs & free));
                free = free - class.inputs;
            }
        }
        owners.extend(free.iter().map(|input| (None, AliasSet::only(input))));
        owners
    }

    pub fn partitioning(
        &self,
        orderer: Orderer,
        partitioner: Partitioner,
        workers: usize,
        results: f64,
        weighs_results: bool,
    ) -> Partitioning {
        let key_in =
            |class: &Class, input: usize| class.keys.iter().copied().find(|&side| input_of(orderer, side) == input);
        match partitioner {
            Partitioner::HilbertRandom => Partitioning::Random,
            Partitioner::Grid => {
                let hashed = self.equalities().map(|class| {
                    class.inputs.iter().map(|input| (input, key_in(class, input).map(|side| side.key))).collect()
                });
                let members = hashed.chain((0..orderer.members.len()).map(|input| vec![(input, None)]));
                let dimensions = members
                    .zip(self.grid(orderer, workers, results).0)
                    .map(|(inputs, share)| GridDimension { share: share as usize, inputs });
                Partitioning::Grid(dimensions.filter(|dimension| dimension.share > 1).collect())
            }
            _ => {
                let (edges, owners) = (ordered_edges(orderer), self.owners(orderer.members.len()));
                let order = |input: usize| {
                    let class = owners.iter().find(|(_, inputs)| inputs.has(input)).and_then(|(class, _)| *class);
                    order(orderer, &edges, input, class.and_then(|class| key_in(class, input)))
                };
                let rows = |input: &usize| orderer.members[*input].rows;
                let first_axis = owners[0].1.iter().max_by(|a, b| rows(a).total_cmp(&rows(b))).unwrap_or(0);
                Partitioning::Ordered(OrderedCube {
                    orders: (0..orderer.members.len()).map(order).collect(),
                    edges,
                    formulas: formula_edges(orderer),
                    style: Style { first_axis, weighs_results, is_tiled: self.is_tiled(orderer) },
                })
            }
        }
    }
}

/// The edges whose comparisons keep no keys near each other, but whose bounds do.
fn formula_edges(orderer: Orderer) -> Vec<FormulaEdge> {
    let graph = orderer.problem.graph;
    let mut formulas = Vec::new();
    for edge in orderer.edges.iter().map(|&edge| orderer.problem.edge(edge)) {
        let [(first, trial), (second, _)] = &edge.trials[..] else { continue };
        let Some(sorting) = trial.sorting.clone().filter(|sorting| sorting.passing < NARROW_SLABS) else { continue };
        if edge.dimensions.iter().all(|(_, passing)| *passing >= NARROW) {
            formulas.push(FormulaEdge {
                left: input_of(orderer, place_key(*first)),
                right: input_of(orderer, place_key(*second)),
                condition: graph.for_bounds(&edge.conditions),
                left_columns: graph.columns_of(AliasSet::only(*first)),
                sorting,
                selectivity: edge.selectivity,
            });
        }
    }
    formulas
}

fn ordered_edges(orderer: Orderer) -> Vec<OrderedEdge> {
    let mut edges: Vec<_> = orderer.edges.iter().map(|&edge| orderer.problem.edge(edge)).collect();
    edges.sort_by(|a, b| a.selectivity.total_cmp(&b.selectivity));
    let ordered = edges.into_iter().filter_map(|edge| {
        let equalities: Vec<Comparison> = edge.equalities.iter().map(|equality| equality.comparison).collect();
        let dimensions: Vec<_> = edge.dimensions.iter().map(|(dimension, _)| *dimension).collect();
        let any = equalities.first().copied().or(dimensions.first().map(|dimension| dimension.first))?;
        Some(OrderedEdge {
            left: input_of(orderer, any.left),
            right: input_of(orderer, any.right),
            equalities,
            dimensions,
        })
    });
    ordered.collect()
}

/// By its key in its class, or else in its most selective edge. An equality's heavy values are split by the next key of
/// that edge, a band if there is one.
fn order(orderer: Orderer, edges: &[OrderedEdge], input: usize, class_key: Option<Side>) -> Option<Order> {
    let own = |comparison: Comparison| {
        [comparison.left, comparison.right].into_iter().find(|&side| input_of(orderer, side) == input)
    };
    let keys = || edges.iter().flat_map(OrderedEdge::comparisons).filter_map(own);
    let primary = class_key.or_else(|| keys().next())?;
    let equal_on = edges.iter().filter(|edge| edge.equalities.iter().any(|&equal| own(equal) == Some(primary)));
    let next_keys = equal_on.flat_map(|edge| {
        edge.dimensions.iter().map(|dimension| dimension.first).chain(edge.equalities.iter().copied())
    });
    let secondary = next_keys.filter_map(own).find(|&side| side != primary);
    let (start, mut spans) = (secondary.unwrap_or(primary), Vec::new());
    for end in keys().filter(|&end| end != start && orderer.problem.statistics.are_aligned(start.key, end.key)) {
        if !spans.contains(&(start, end)) {
            spans.push((start, end));
        }
    }
    Some(Order { primary, secondary, spans })
}
