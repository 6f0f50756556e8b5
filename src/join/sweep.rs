//! Totals under two inequalities that no one order serves: dominance, or overlap.
//!
//! The first inequality picks a run of leaves, which are the distinct keys in order. Probes and tuples are swept together
//! in the order of the second: a tuple enters a tree over the leaves just before the first probe that it satisfies. Where
//! keys repeat, the tree stays in the cache however many tuples there are.

use super::Access;
use super::index::{Index, flipped, upper_flip};
use super::prefix_tree::PrefixTree;
use super::probe::Run;
use super::segment_tree::SegmentTree;
use super::sorted::Sorted;
use crate::column::{BATCH_ROWS, Batch, Numbering, first_rows, mapped, pick};
use crate::query::{Comparison, Dimension};
use crate::stats::estimate_groups;

/// Tuples that show whether one order serves both inequalities.
const SAMPLED_ROWS: usize = 512;
/// Finding the distinct keys pays where each has this many tuples.
const LEAST_REPEATS: f64 = 4.0;
/// How many tuples or probes ahead the cache is asked for their leaves.
const AHEAD: usize = 16;

pub struct Sweep {
    /// Over one tuple for each leaf, on the first inequality.
    index: Index,
    second: Comparison,
    /// For each tuple as it enters: its key in the second inequality, which rises, and its leaf.
    keys: Vec<i64>,
    leaves: Vec<u32>,
}

/// The sweep for some probes.
pub struct Turns<'a> {
    leaves: &'a [u32],
    leaf_count: usize,
    /// Each probe's leaves, and how many tuples must have entered by its turn.
    runs: Vec<Run>,
    dues: Vec<u32>,
}

fn rising(keys: &[i64], second: Comparison) -> Sorted {
    Sorted::new(vec![0; keys.len()], 1, &flipped(keys, upper_flip(second)), second.left.is_float)
}

/// The tuples that stand for the leaves, and for each tuple of `keyed` the one among those that has its keys.
fn distinct(keyed: Batch) -> (Batch, Option<Vec<u32>>) {
    let rows = keyed.rows as f64;
    if estimate_groups(&keyed.slice(0..keyed.rows.min(BATCH_ROWS)), rows) * LEAST_REPEATS > rows {
        return (keyed, None);
    }
    let mut numbering = Numbering::default();
    let mut numbers = Vec::with_capacity(keyed.rows);
    for start in (0..keyed.rows).step_by(BATCH_ROWS) {
        let end = keyed.rows.min(start + BATCH_ROWS);
        let key: Vec<&[i64]> = keyed.columns.iter().map(|(_, keys)| &keys.ints()[start..end]).collect();
        numbers.extend(numbering.insert(&key, end - start));
    }
    (keyed.take(&first_rows(&numbers, 0)), Some(numbers))
}

impl Sweep {
    /// Whether a few of the tuples already show that the matches are not whole runs of an index.
    pub fn is_clearly_needed(access: &Access, input: &Batch) -> bool {
        if access.range.is_none_or(|range| range.second.is_none() || range.is_band()) {
            return false;
        }
        let sampled: Vec<u32> = (0..input.rows as u32).step_by(input.rows.div_ceil(SAMPLED_ROWS)).collect();
        Index::new(access, &input.take(&sampled), true).loose_envelope().is_some()
    }

    /// `access` has equalities and two inequalities, and no more. Also gives the rows of `input` as they enter.
    pub fn new(access: &Access, input: &Batch) -> (Self, Vec<u32>) {
        let Some(Dimension { first, second: Some(second) }) = access.range else { unreachable!("it has two") };
        let access = Access { range: Some(Dimension { first, second: None }), ..access.clone() };
        let keys = access.comparisons().map(|comparison| comparison.left.key).collect();
        let (distinct, numbers) = distinct(input.only(&keys));
        let index = Index::new(&access, &distinct, true);
        let mut leaf_of = vec![0; distinct.rows];
        for (leaf, &row) in (0..).zip(&index.sorted.rows) {
            leaf_of[row as usize] = leaf;
        }
        let Sorted { rows, keys, .. } = rising(input.keys(second.left.key), second);
        let leaves = match numbers {
            Some(numbers) => pick(&leaf_of, &pick(&numbers, &rows)),
            None => pick(&leaf_of, &rows),
        };
        (Self { index, second, keys, leaves }, rows)
    }

    pub fn tuples(&self) -> usize {
        self.keys.len()
    }

    pub fn turns(&self, probes: &Batch) -> Turns<'_> {
        let mut runs = Vec::with_capacity(probes.rows);
        for (first, chunk) in (0..).step_by(BATCH_ROWS).zip(probes.chunks(BATCH_ROWS)) {
            runs.extend(self.index.runs(&chunk).into_iter().map(|run| Run { probe: first + run.probe, ..run }));
        }
        let probe_keys = probes.keys(self.second.right.key);
        let bounds = rising(&mapped(&runs, |run| probe_keys[run.probe as usize]), self.second);
        let is_strict = self.second.operator.is_strict();
        let mut dues = Vec::with_capacity(runs.len());
        let mut due = 0;
        for &bound in &bounds.keys {
            due += self.keys[due..].iter().take_while(|&&key| key < bound || key == bound && !is_strict).count();
            dues.push(due as u32);
        }
        Turns { leaves: &self.leaves, leaf_count: self.index.sorted.rows.len(), runs: pick(&runs, &bounds.rows), dues }
    }
}

impl Turns<'_> {
    /// For each of the `probes`, the sum of `value` of the tuples, by their turns to enter. No sum may pass 64 bits.
    pub fn sums(&self, probes: usize, value: impl Fn(usize) -> i64) -> Vec<i128> {
        let mut tree = PrefixTree::new(self.leaf_count);
        let (mut entered, mut turn) = (0, 0);
        let sums = mapped(
            &self.runs,
            #[inline(always)]
            move |run| {
                for tuple in entered..self.dues[turn] as usize {
                    self.leaves.get(tuple + AHEAD).inspect(|&&later| tree.prefetch(later as usize));
                    tree.add(self.leaves[tuple] as usize, value(tuple));
                }
                self.runs.get(turn + AHEAD).inspect(|later| tree.prefetch(later.end as usize));
                entered = self.dues[turn] as usize;
                turn += 1;
                tree.before(run.end as usize) - tree.before(run.start as usize)
            },
        );
        let mut totals = vec![0; probes];
        for (run, sum) in self.runs.iter().zip(sums) {
            totals[run.probe as usize] = sum.into();
        }
        totals
    }

    /// The same for any way to `combine` the `values`.
    pub fn totals<T: Copy>(
        &self,
        probes: usize,
        values: &[T],
        nothing: T,
        combine: impl Fn(T, T) -> T + Copy,
    ) -> Vec<T> {
        let mut tree = SegmentTree::empty(self.leaf_count, nothing);
        let mut totals = vec![nothing; probes];
        let mut entered = 0;
        for (&run, &due) in self.runs.iter().zip(&self.dues) {
            for (&leaf, &value) in self.leaves[entered..due as usize].iter().zip(&values[entered..]) {
                tree.insert(leaf as usize, value, combine);
            }
            entered = due as usize;
            totals[run.probe as usize] = tree.total(run, combine);
        }
        totals
    }
}
