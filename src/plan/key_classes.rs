//! Configures each partitioner for a job, and estimates how often it copies each tuple and how skewed its load is.
//!
//! Keys that must be equal, or nearly equal, form a *class*. A *band* here is any predicate that keeps keys nearly
//! equal. A *dimension* is one or two inequalities that one sorted index serves. An *axis* is a set of inputs that are
//! partitioned together: the inputs of a class, or one input alone. Dividing the workers along an axis co-partitions
//! its inputs, and replicates only the other inputs.
//!
//! The *share* of an axis is the number of parts into which it is divided. The product of the shares is the number of
//! workers, as in Afrati and Ullman, 2010, "Optimizing Joins in a Map-Reduce Environment". Here the number of workers
//! is factored, and each factor in turn multiplies the share of the axis where it gives the busiest worker the least
//! load.
//!
//! The `grid` partitioner hashes on equality classes. The `hilbert` partitioner sorts by classes of either kind. The
//! `hilbert-random` partitioner is the paper's (section 5.1), and uses no keys.

use std::collections::BTreeSet;

use super::join_order::JobGraph;
use crate::partition::{
    AxisOrder, CutStyle, FormulaEdge, GridDimension, OrderedCube, OrderedEdge, Partitioner, Partitioning, TILE_TUPLES,
    coordinate_key, random_copies,
};
use crate::query::{Alias, AliasSet, ComparedKey, Comparison, InputSet};

/// A dimension (one or two inequalities) counts as a band if its selectivity is below this value. Its matching keys are
/// then near enough to each other to partition by.
const NARROW: f64 = 0.05;
/// It pays to partition by a [`FormulaEdge`] only below this limit. Such an edge has an arbitrary condition, rather
/// than comparisons of keys. Each input is sorted by a *coordinate*, a part of the condition that reads only that
/// input, and is cut into thin ranges, called *slabs*. The limit applies to the fraction of slab pairs that can hold a
/// match. It is higher than [`NARROW`], because such a condition may match a tuple with several separate ranges.
const NARROW_SLABS: f64 = 0.25;
/// A tuple that stays on its process is not encoded, sent and decoded. That saves roughly this share of its work.
const LOCAL_SAVING: f64 = 0.25;
/// Locality counts only if a class's heavy hitter, or its band, spans at most this share of one worker's tuples. A
/// coarser class, such as the year of a log, would copy more tuples than it saves from being sent.
const COARSEST_LOCAL: f64 = 0.25;

#[derive(Clone)]
struct KeyClass {
    keys: Vec<ComparedKey>,
    inputs: InputSet,
    is_equality: bool,
    /// A measure of how badly the class partitions its inputs. For equalities, it is the heavy hitter's fraction of the
    /// matches. For bands, it is the selectivity of the widest band.
    unsplittable: f64,
}

/// An axis is a set of inputs that are partitioned together, by the keys of `class`. An input in no class forms an axis
/// of its own.
pub struct ClassAxis<'a> {
    class: Option<&'a KeyClass>,
    pub inputs: InputSet,
}

/// The estimated replication and skew of a job under one partitioner.
pub struct PartitioningEstimate {
    /// Each input has one entry: the mean number of workers that get a copy of each of its tuples.
    pub copies: Vec<f64>,
    /// The skew is the busiest worker's load divided by the mean load.
    pub skew: f64,
}

pub struct KeyClasses {
    /// The classes are sorted so that the best one to partition by is first.
    classes: Vec<KeyClass>,
}

/// Returns the position of the job's input that holds `alias`.
fn input_of(job_graph: JobGraph, alias: Alias) -> usize {
    job_graph.inputs.iter().position(|estimate| estimate.aliases.has(alias)).unwrap_or(0)
}

fn rows_of(job_graph: JobGraph, inputs: InputSet) -> f64 {
    inputs.iter().map(|input| job_graph.inputs[input].rows).sum()
}

/// Returns the prime factors of `number`, from the largest to the smallest.
fn prime_factors(mut number: usize) -> Vec<usize> {
    let mut factors = Vec::new();
    while let Some(factor) = (2..=number).find(|factor| number.is_multiple_of(*factor)) {
        factors.insert(0, factor);
        number /= factor;
    }
    factors
}

/// Returns the share of each axis, and the resulting replication and skew. `factors` multiply to the number of workers,
/// and each in turn goes to the axis where it gives the least load per worker. `skew_of(axis, share)` returns the skew
/// of dividing that axis into `share` parts.
fn assign_shares(
    job_graph: JobGraph,
    result_rows: f64,
    factors: &[f64],
    axes: &[InputSet],
    skew_of: impl Fn(usize, f64) -> f64,
) -> (Vec<f64>, PartitioningEstimate) {
    let worker_count: f64 = factors.iter().product();
    let mut shares = vec![1.0; axes.len()];
    let mut parts_of_input = vec![1.0; job_graph.inputs.len()];
    let mut skew = 1.0;
    for &factor in factors {
        let new_skew = |axis: usize| skew * skew_of(axis, shares[axis] * factor) / skew_of(axis, shares[axis]);
        let load = |axis: usize| {
            let tuples = job_graph.inputs.iter().enumerate().map(|(input, estimate)| {
                let divisor = if axes[axis].has(input) { factor } else { 1.0 };
                estimate.rows / parts_of_input[input] / divisor
            });
            (tuples.sum::<f64>() + result_rows / worker_count) * new_skew(axis)
        };
        let loads = (0..axes.len()).map(|axis| (load(axis), axis));
        let Some((_, best_axis)) = loads.min_by(|a, b| a.0.total_cmp(&b.0)) else { break };
        skew = new_skew(best_axis);
        shares[best_axis] *= factor;
        axes[best_axis].iter().for_each(|input| parts_of_input[input] *= factor);
    }
    let copies = parts_of_input.iter().map(|parts| worker_count / parts).collect();
    (shares, PartitioningEstimate { copies, skew })
}

impl KeyClass {
    /// Returns the class of a comparison's two keys.
    fn of(job_graph: JobGraph, comparison: Comparison, is_equality: bool, unsplittable: f64) -> Self {
        let keys = vec![comparison.left, comparison.right];
        let inputs = keys.iter().map(|&side| input_of(job_graph, side.alias)).collect();
        Self { keys, inputs, is_equality, unsplittable }
    }

    /// Returns whether the classes share a key, and are both equalities or both bands. For bands, two keys that sort
    /// the tuples in nearly the same order count as the same key.
    fn is_linked(&self, other: &Self, job_graph: JobGraph) -> bool {
        let statistics = job_graph.problem.statistics;
        let is_same = |a: &ComparedKey, b: &ComparedKey| {
            a.key == b.key || !self.is_equality && statistics.are_aligned(a.key, b.key)
        };
        self.is_equality == other.is_equality && self.keys.iter().any(|a| other.keys.iter().any(|b| is_same(a, b)))
    }

    fn union(self, other: Self) -> Self {
        Self {
            keys: [other.keys, self.keys].concat(),
            inputs: self.inputs | other.inputs,
            is_equality: self.is_equality,
            unsplittable: self.unsplittable.max(other.unsplittable),
        }
    }

    fn key_of(&self, job_graph: JobGraph, input: usize) -> Option<ComparedKey> {
        self.keys.iter().copied().find(|&side| input_of(job_graph, side.alias) == input)
    }

    /// Returns a score that is higher the better the class is to partition by. It grows with the tuples that the class
    /// partitions, and with those that then need not cross the network. For the same tuples, a band beats an equality
    /// if it is much narrower than one worker's range of keys, because a band has no heavy hitters.
    fn worth(&self, job_graph: JobGraph) -> f64 {
        let coarseness = self.unsplittable * job_graph.problem.workers as f64;
        let saving = if coarseness <= COARSEST_LOCAL { LOCAL_SAVING * self.unsent_tuples(job_graph) } else { 0.0 };
        let loss = if self.is_equality { 0.02 } else { coarseness };
        (rows_of(job_graph, self.inputs) + saving) / (1.0 + loss)
    }

    /// Estimates how many fewer tuples cross the network because the inputs are clustered by this class. The copies of
    /// the inputs outside the class count against that.
    fn unsent_tuples(&self, job_graph: JobGraph) -> f64 {
        let is_clustered = |&input: &usize| {
            // The rows of an earlier job are no longer where they were sampled.
            let key = self.key_of(job_graph, input).filter(|_| job_graph.inputs[input].aliases.len() == 1);
            key.is_some_and(|side| job_graph.problem.statistics.clustered_keys.contains(&side.key))
        };
        let staying = rows_of(job_graph, self.inputs.iter().filter(is_clustered).collect());
        let outside = rows_of(job_graph, InputSet::first(job_graph.inputs.len()) - self.inputs);
        let copies = outside * (job_graph.problem.processes - 1) as f64;
        (staying - copies).max(0.0)
    }
}

/// Adds `new` to `classes`, and merges into it every class for which [`KeyClass::is_linked`] holds.
fn add_class(job_graph: JobGraph, classes: &mut Vec<KeyClass>, new: KeyClass) {
    let linked: Vec<KeyClass> = classes.extract_if(.., |class| class.is_linked(&new, job_graph)).collect();
    let mut united = linked.into_iter().fold(new, KeyClass::union);
    let mut seen = BTreeSet::new();
    united.keys.retain(|side| seen.insert(side.key));
    classes.push(united);
}

impl KeyClasses {
    pub fn new(job_graph: JobGraph) -> Self {
        let mut classes = Vec::new();
        for edge in job_graph.edges.iter().map(|&edge| job_graph.problem.edge(edge)) {
            for equality in &edge.equalities {
                let heaviest = equality.heaviest.max(equality.selectivity);
                add_class(job_graph, &mut classes, KeyClass::of(job_graph, equality.comparison, true, heaviest));
            }
            for &(dimension, selectivity) in edge.dimensions.iter().filter(|(_, selectivity)| *selectivity < NARROW) {
                add_class(job_graph, &mut classes, KeyClass::of(job_graph, dimension.first, false, selectivity));
            }
        }
        for FormulaEdge { left, right, sorting, .. } in formula_edges(job_graph) {
            let first_alias = |input: usize| job_graph.inputs[input].aliases.iter().next().unwrap_or(Alias::FIRST);
            let keys = vec![coordinate_key(first_alias(left)), coordinate_key(first_alias(right))];
            let inputs = InputSet::only(left) | InputSet::only(right);
            classes.push(KeyClass { keys, inputs, is_equality: false, unsplittable: sorting.passing });
        }
        classes.sort_by(|a, b| b.worth(job_graph).total_cmp(&a.worth(job_graph)));
        Self { classes }
    }

    pub fn estimate_partitioning(
        &self,
        job_graph: JobGraph,
        partitioner: Partitioner,
        worker_count: usize,
        result_rows: f64,
    ) -> PartitioningEstimate {
        let input_count = job_graph.inputs.len();
        match partitioner {
            Partitioner::HilbertRandom => {
                PartitioningEstimate { copies: vec![random_copies(input_count, worker_count); input_count], skew: 1.0 }
            }
            Partitioner::Grid => self.grid_shares(job_graph, worker_count, result_rows).1,
            _ => self.estimate_ordered(job_graph, worker_count, result_rows),
        }
    }

    /// Estimates the replication and skew of the `hilbert` partitioner. That partitioner halves boxes, so the number of
    /// workers is factored into twos and a remainder, as in `12 = 2 * 2 * 2 * 1.5`.
    fn estimate_ordered(&self, job_graph: JobGraph, worker_count: usize, result_rows: f64) -> PartitioningEstimate {
        let halvings = worker_count.ilog2();
        let mut factors = vec![2.0; halvings as usize];
        factors.push(worker_count as f64 / f64::from(1 << halvings));
        let axes = self.axes(job_graph.inputs.len());
        // This partitioner divides a heavy hitter among workers, so only a band's width adds much load.
        let skew_of = |axis: usize, share: f64| {
            let band = axes[axis].class.filter(|class| !class.is_equality);
            let loss = band.map_or(0.01, |band| 0.01 + band.unsplittable);
            1.0 + (share - 1.0) * loss
        };
        let axis_inputs: Vec<InputSet> = axes.iter().map(|axis| axis.inputs).collect();
        assign_shares(job_graph, result_rows, &factors, &axis_inputs, skew_of).1
    }

    /// Returns whether the job can be joined in tiles. All of these must hold:
    ///
    /// - The job's tuples fill more than two tiles.
    /// - The best class is an equality, or a band so narrow that `selectivity * tuples` is under an eighth of a tile.
    /// - The inputs outside that class together fill under an eighth of a tile.
    pub fn is_tiled(&self, job_graph: JobGraph) -> bool {
        let (all, tile) = (rows_of(job_graph, InputSet::first(job_graph.inputs.len())), TILE_TUPLES as f64);
        let suits_all = |class: &KeyClass| {
            all - rows_of(job_graph, class.inputs) < tile / 8.0
                && (class.is_equality || class.unsplittable * all < tile / 8.0)
        };
        all > 2.0 * tile && self.classes.first().is_some_and(suits_all)
    }

    fn equalities(&self) -> impl Iterator<Item = &KeyClass> {
        self.classes.iter().filter(|class| class.is_equality)
    }

    /// Returns the share of each axis of the `grid` partitioner, and the resulting replication and skew. The grid has a
    /// hashed axis for each equality class, followed by a random axis for each input.
    fn grid_shares(
        &self,
        job_graph: JobGraph,
        worker_count: usize,
        result_rows: f64,
    ) -> (Vec<f64>, PartitioningEstimate) {
        let hashed = self.equalities().map(|class| (class.inputs, class.unsplittable));
        let inputs = job_graph.inputs.iter().enumerate();
        let random = inputs.map(|(input, estimate)| (InputSet::only(input), 1.0 / estimate.rows.max(1.0)));
        let (axes, heaviest): (Vec<_>, Vec<_>) = hashed.chain(random).unzip();
        let factors: Vec<f64> = prime_factors(worker_count).into_iter().map(|factor| factor as f64).collect();
        assign_shares(job_graph, result_rows, &factors, &axes, |axis, share| 1.0 + heaviest[axis] * (share - 1.0))
    }

    /// Returns the axes into which the inputs are grouped. An input can be sorted in only one way, so it is assigned to
    /// the best class that it shares with another unassigned input.
    pub fn axes(&self, input_count: usize) -> Vec<ClassAxis<'_>> {
        let mut unassigned = InputSet::first(input_count);
        let mut axes = Vec::new();
        for class in &self.classes {
            let inputs = class.inputs & unassigned;
            if inputs.len() >= 2 {
                axes.push(ClassAxis { class: Some(class), inputs });
                unassigned = unassigned - inputs;
            }
        }
        axes.extend(unassigned.iter().map(|input| ClassAxis { class: None, inputs: InputSet::only(input) }));
        axes
    }

    pub fn partitioning(
        &self,
        job_graph: JobGraph,
        partitioner: Partitioner,
        worker_count: usize,
        result_rows: f64,
        weighs_results: bool,
    ) -> Partitioning {
        match partitioner {
            Partitioner::HilbertRandom => Partitioning::Random,
            Partitioner::Grid => Partitioning::Grid(self.grid(job_graph, worker_count, result_rows)),
            _ => Partitioning::Ordered(self.ordered_cube(job_graph, weighs_results)),
        }
    }

    fn grid(&self, job_graph: JobGraph, worker_count: usize, result_rows: f64) -> Vec<GridDimension> {
        let hashed = self.equalities().map(|class| {
            let key = |input: usize| class.key_of(job_graph, input).map(|side| side.key);
            class.inputs.iter().map(|input| (input, key(input))).collect()
        });
        let random = (0..job_graph.inputs.len()).map(|input| vec![(input, None)]);
        let (shares, _) = self.grid_shares(job_graph, worker_count, result_rows);
        let axes =
            hashed.chain(random).zip(shares).map(|(inputs, share)| GridDimension { share: share as usize, inputs });
        axes.filter(|axis| axis.share > 1).collect()
    }

    fn ordered_cube(&self, job_graph: JobGraph, weighs_results: bool) -> OrderedCube {
        let edges = ordered_edges(job_graph);
        let axes = self.axes(job_graph.inputs.len());
        let order_of = |input: usize| {
            let class = axes.iter().find(|axis| axis.inputs.has(input)).and_then(|axis| axis.class);
            let class_key = class.and_then(|class| class.key_of(job_graph, input));
            order(job_graph, &edges, input, class_key)
        };
        let rows = |input: &usize| job_graph.inputs[*input].rows;
        let first_axis = axes[0].inputs.iter().max_by(|a, b| rows(a).total_cmp(&rows(b))).unwrap_or(0);
        OrderedCube {
            orders: (0..job_graph.inputs.len()).map(order_of).collect(),
            edges,
            formulas: formula_edges(job_graph),
            style: CutStyle { first_axis, weighs_results, is_tiled: self.is_tiled(job_graph) },
        }
    }
}

/// Returns the edges that the partitioner should prune by interval arithmetic on their whole condition. Such an edge
/// has no band, and the samples show that interval arithmetic rules out most of its pairs (see [`NARROW_SLABS`]).
fn formula_edges(job_graph: JobGraph) -> Vec<FormulaEdge> {
    let graph = job_graph.problem.graph;
    let mut formulas = Vec::new();
    for edge in job_graph.edges.iter().map(|&edge| job_graph.problem.edge(edge)) {
        let [(left_alias, trial), (right_alias, _)] = &edge.trials[..] else { continue };
        let Some(sorting) = trial.sorting.clone().filter(|sorting| sorting.passing < NARROW_SLABS) else { continue };
        if edge.dimensions.iter().all(|(_, selectivity)| *selectivity >= NARROW) {
            formulas.push(FormulaEdge {
                left: input_of(job_graph, *left_alias),
                right: input_of(job_graph, *right_alias),
                condition: graph.for_bounds(&edge.conditions),
                left_columns: graph.columns_of(AliasSet::only(*left_alias)),
                sorting,
                selectivity: edge.selectivity,
            });
        }
    }
    formulas
}

/// Returns the edges that have equalities or dimensions. The most selective edge is first.
fn ordered_edges(job_graph: JobGraph) -> Vec<OrderedEdge> {
    let mut edges: Vec<_> = job_graph.edges.iter().map(|&edge| job_graph.problem.edge(edge)).collect();
    edges.sort_by(|a, b| a.selectivity.total_cmp(&b.selectivity));
    let ordered = edges.into_iter().filter_map(|edge| {
        let equalities: Vec<Comparison> = edge.equalities.iter().map(|equality| equality.comparison).collect();
        let dimensions: Vec<_> = edge.dimensions.iter().map(|(dimension, _)| *dimension).collect();
        let any = equalities.first().copied().or(dimensions.first().map(|dimension| dimension.first))?;
        Some(OrderedEdge {
            left: input_of(job_graph, any.left.alias),
            right: input_of(job_graph, any.right.alias),
            equalities,
            dimensions,
        })
    });
    ordered.collect()
}

/// Returns the sort keys of `input`, or `None` if it has no key to sort by. The primary sort key is `class_key`, or
/// else the input's key in its most selective edge. If the primary sort key is in an equality, another key of that edge
/// becomes the secondary sort key, which divides the heavy hitters. An inequality's key is preferred for that role.
fn order(
    job_graph: JobGraph,
    edges: &[OrderedEdge],
    input: usize,
    class_key: Option<ComparedKey>,
) -> Option<AxisOrder> {
    let own = |comparison: Comparison| {
        [comparison.left, comparison.right].into_iter().find(|&side| input_of(job_graph, side.alias) == input)
    };
    let keys = || edges.iter().flat_map(OrderedEdge::comparisons).filter_map(own);
    let primary = class_key.or_else(|| keys().next())?;
    let equal_on = edges.iter().filter(|edge| edge.equalities.iter().any(|&equal| own(equal) == Some(primary)));
    let next_keys = equal_on.flat_map(|edge| {
        edge.dimensions.iter().map(|dimension| dimension.first).chain(edge.equalities.iter().copied())
    });
    let secondary = next_keys.filter_map(own).find(|&side| side != primary);
    let (start, mut spans) = (secondary.unwrap_or(primary), Vec::new());
    for end in keys().filter(|&end| end != start && job_graph.problem.statistics.are_aligned(start.key, end.key)) {
        if !spans.contains(&(start, end)) {
            spans.push((start, end));
        }
    }
    Some(AxisOrder { primary, secondary, spans })
}
