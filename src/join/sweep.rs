//! Computes totals under two inequalities that no single sort order serves, such as dominance or overlap. This is the
//! textbook plane sweep for offline dominance counting.
//!
//! A *probe* is a row that asks for the totals of its matching tuples. For each inequality, the tuples are ranked by
//! key, so the tuples that satisfy it for a probe are a range of ranks. The ranks for the first inequality are the
//! leaves of a tree of totals. The ranks for the second are the *stops* of the sweep. At each stop, the tuples of that
//! rank are inserted into the tree, and then the probes whose range ends there query the tree. So the tree holds
//! exactly the tuples that pass a probe's second inequality, and the probe reads the leaves that pass its first. If
//! keys repeat often, equal keys share a rank, so the tree and the stops stay in the cache however many tuples there
//! are.

use super::index::JoinIndex;
use super::plan::AccessPath;
use super::prefix_tree::PrefixTree;
use crate::column::{ABSENT, BATCH_ROWS, Batch, Bounds, Numbering, extremes, first_rows, mapped, prefetch, vectorised};
use crate::index::SegmentTree;
use crate::query::Dimension;
use crate::stats::estimate_groups;

/// `SAMPLED_ROWS` is the number of tuples that are sampled to test whether one sort order serves both inequalities.
const SAMPLED_ROWS: usize = 512;
/// Keys are deduplicated if each occurs at least this many times on average. With fewer repeats it does not pay.
const MIN_REPEATS: f64 = 4.0;
/// `AHEAD` is the prefetch distance, in tuples or probes.
const AHEAD: usize = 16;

pub struct Sweep {
    /// A position in `leaves` is a leaf of the tree, and a position in `stops` is a stop of the sweep.
    leaves: JoinIndex,
    stops: JoinIndex,
    /// `entering` holds the leaf of each tuple, in the order in which the sweep inserts the tuples. `stop_ends[stop]`
    /// is the offset in `entering` at which that stop's tuples end.
    entering: Vec<u32>,
    stop_ends: Vec<u32>,
}

/// `SweepProbes` is a batch of probes, sorted by the stop at which each queries the tree. A probe's *turn* is its
/// position in that order.
pub struct SweepProbes<'a> {
    sweep: &'a Sweep,
    /// `runs` holds the range of leaves that is read at each turn. `stop_ends[stop]` is the offset in `runs` at which
    /// that stop's turns end.
    runs: Vec<[u32; 2]>,
    stop_ends: Vec<u32>,
    /// `turns` holds the turn of each probe, or [`ABSENT`] if no tuple passes the probe's second inequality.
    turns: Vec<u32>,
}

fn are_often_repeated(keys: &Batch) -> bool {
    let rows = keys.rows as f64;
    // Keys that span few values must repeat, and their extremes cost far less than the estimate does.
    let span = |(least, greatest): Bounds| greatest.abs_diff(least) as f64 + 1.0;
    let spanned: f64 = keys.columns.iter().map(|(_, keys)| span(extremes(keys.ints()))).product();
    spanned * MIN_REPEATS <= rows
        || estimate_groups(&keys.slice(0..keys.rows.min(BATCH_ROWS)), rows) * MIN_REPEATS <= rows
}

/// Builds an index on the keys that `access` reads, and returns it with each tuple's position in it. If the keys repeat
/// often, they are deduplicated first, so equal keys share a position.
fn ranked(access: &AccessPath, input: &Batch) -> (JoinIndex, Vec<u32>) {
    let mut keyed = input.only(&access.comparisons().map(|comparison| comparison.left.key).collect());
    let mut numbers = None;
    if are_often_repeated(&keyed) {
        let mut numbering = Numbering::default();
        let numbers = numbers.insert(Vec::with_capacity(keyed.rows));
        let mut firsts = Vec::new();
        for start in (0..keyed.rows).step_by(BATCH_ROWS) {
            let end = keyed.rows.min(start + BATCH_ROWS);
            let key: Vec<&[i64]> = keyed.columns.iter().map(|(_, keys)| &keys.ints()[start..end]).collect();
            numbers.extend(numbering.insert(&key, end - start));
            if numbering.count() > firsts.len() {
                firsts.extend(first_rows(&numbers[start..], firsts.len()).iter().map(|row| start as u32 + row));
            }
        }
        keyed = keyed.take(&firsts);
    }
    let index = JoinIndex::new(access, &keyed, true);
    let mut positions = vec![0; keyed.rows];
    for (position, &row) in (0..).zip(&index.sorted.rows) {
        positions[row as usize] = position;
    }
    let Some(mut numbers) = numbers else { return (index, positions) };
    numbers.iter_mut().for_each(|number| *number = positions[*number as usize]);
    (index, numbers)
}

/// Orders tuples or probes by their stop, with a counting sort. On entry `stops[i]` is the stop of item `i`, and on
/// return it is that item's position in the sorted order. [`ABSENT`] entries are left alone. Returns, for each stop,
/// the position at which its items end.
fn sort_by_stop(stops: &mut [u32], stop_count: usize) -> Vec<u32> {
    let mut next = vec![0_u32; stop_count];
    for &stop in stops.iter().filter(|&&stop| stop != ABSENT) {
        next[stop as usize] += 1;
    }
    let mut total = 0;
    for count in &mut next {
        total += std::mem::replace(count, total);
    }
    for stop in stops.iter_mut().filter(|stop| **stop != ABSENT) {
        let position = &mut next[*stop as usize];
        *stop = *position;
        *position += 1;
    }
    next
}

/// Returns a vector of length `count` with item `i` at `positions[i]`. Items whose position is [`ABSENT`] are dropped.
fn scattered<T: Copy + Default>(items: impl Iterator<Item = T>, positions: &[u32], count: usize) -> Vec<T> {
    let mut scattered = vec![T::default(); count];
    for (at, (item, &position)) in items.zip(positions).enumerate() {
        if let Some(&later) = positions.get(at + AHEAD) {
            prefetch(&scattered, later as usize);
        }
        if position != ABSENT {
            scattered[position as usize] = item;
        }
    }
    scattered
}

impl Sweep {
    /// Returns true if a sample of the tuples already shows that a probe's matches would not be consecutive in a sorted
    /// index. False is inconclusive, since the whole input may still need a sweep.
    pub fn is_clearly_needed(access: &AccessPath, input: &Batch) -> bool {
        if !access.may_need_sweep() {
            return false;
        }
        let sampled: Vec<u32> = (0..input.rows as u32).step_by(input.rows.div_ceil(SAMPLED_ROWS)).collect();
        JoinIndex::new(access, &input.take(&sampled), true).loose_envelope().is_some()
    }

    /// Prepares a sweep over `input`, and returns it with `carried`, the tuples' weights and measures, put into
    /// insertion order. `access.range` must have two inequalities, and any other comparison in `access` must be an
    /// equality.
    pub fn new(access: &AccessPath, input: &Batch, carried: Batch) -> (Self, Batch) {
        let Some(Dimension { first, second: Some(second) }) = access.range else { unreachable!("it has two") };
        let along = |first| Some(Dimension { first, second: None });
        let (leaves, own_leaves) = ranked(&AccessPath { range: along(first), ..access.clone() }, input);
        let (stops, mut positions) = ranked(&AccessPath { range: along(second), ..AccessPath::default() }, input);
        let stop_ends = sort_by_stop(&mut positions, stops.sorted.rows.len());
        let entering = scattered(own_leaves.into_iter(), &positions, input.rows);
        let carried =
            if carried.columns.is_empty() { carried } else { carried.take(&scattered(0.., &positions, input.rows)) };
        (Self { leaves, stops, entering, stop_ends }, carried)
    }

    pub fn tuples(&self) -> usize {
        self.entering.len()
    }

    pub fn turns(&self, probes: &Batch) -> SweepProbes<'_> {
        let mut runs = vec![[0; 2]; probes.rows];
        let mut turns = vec![ABSENT; probes.rows];
        for (first, chunk) in (0..).step_by(BATCH_ROWS).zip(probes.chunks(BATCH_ROWS)) {
            for run in self.leaves.runs(&chunk) {
                runs[first + run.probe as usize] = [run.start, run.end];
            }
            for run in self.stops.runs(&chunk) {
                turns[first + run.probe as usize] = run.end - 1;
            }
        }
        let stop_ends = sort_by_stop(&mut turns, self.stop_ends.len());
        let count = stop_ends.last().map_or(0, |&end| end as usize);
        SweepProbes { sweep: self, runs: scattered(runs.into_iter(), &turns, count), stop_ends, turns }
    }
}

impl SweepProbes<'_> {
    /// Runs the sweep on `tree`, and returns the result of each turn. `enter` inserts a tuple, given its number in
    /// insertion order. `read` queries the tree for a turn.
    #[inline(always)]
    fn run<Tree, T>(
        &self,
        mut tree: Tree,
        enter: impl Fn(&mut Tree, usize),
        read: impl Fn(&Tree, usize) -> T,
    ) -> Vec<T> {
        let mut totals = Vec::with_capacity(self.runs.len());
        let mut entered = 0;
        for (&tuples, &turns) in self.sweep.stop_ends.iter().zip(&self.stop_ends) {
            for tuple in entered..tuples as usize {
                enter(&mut tree, tuple);
            }
            entered = tuples as usize;
            for turn in totals.len()..turns as usize {
                totals.push(read(&tree, turn));
            }
        }
        totals
    }

    fn leaf_count(&self) -> usize {
        self.sweep.leaves.sorted.rows.len()
    }

    /// Returns, for each probe, the sum of `value` over its matches. `value` takes a tuple's number in insertion order.
    /// The caller must ensure that no sum exceeds 64 bits.
    pub fn sums(&self, value: impl Fn(usize) -> i64) -> Vec<i128> {
        let (leaves, runs) = (&self.sweep.entering[..], &self.runs[..]);
        let sums = vectorised(
            #[inline(always)]
            || {
                self.run(
                    PrefixTree::new(self.leaf_count()),
                    #[inline(always)]
                    |tree, tuple| {
                        if let Some(&later) = leaves.get(tuple + AHEAD) {
                            tree.prefetch(later as usize);
                        }
                        tree.add(leaves[tuple] as usize, value(tuple));
                    },
                    #[inline(always)]
                    |tree, turn| {
                        if let Some(&[_, later]) = runs.get(turn + AHEAD) {
                            tree.prefetch(later as usize);
                        }
                        let [start, end] = runs[turn];
                        tree.before(end as usize) - if start == 0 { 0 } else { tree.before(start as usize) }
                    },
                )
            },
        );
        mapped(&self.turns, |turn| sums.get(turn as usize).map_or(0, |&sum| sum.into()))
    }

    /// Returns, for each probe, the total of its matches' `values`, which are in insertion order. `combine` must be
    /// commutative, with `nothing` as its identity.
    pub fn totals<T: Copy>(&self, values: &[T], nothing: T, combine: impl Fn(T, T) -> T + Copy) -> Vec<T> {
        let totals = self.run(
            SegmentTree::empty(self.leaf_count(), nothing),
            |tree, tuple| tree.add(self.sweep.entering[tuple] as usize, values[tuple], combine),
            |tree, turn| tree.commutative_total(self.runs[turn][0] as usize..self.runs[turn][1] as usize, combine),
        );
        mapped(&self.turns, |turn| totals.get(turn as usize).copied().unwrap_or(nothing))
    }
}
