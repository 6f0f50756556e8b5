//! The totals of the tuples that match each probe, without visiting them.
//!
//! Where the matches are whole runs of the index, exact sums are differences of prefix sums. Float sums cannot be
//! subtracted, so they come from a segment tree, and minima and maxima from [`Maxima`]. Where a second inequality picks tuples out of the runs
//! (dominance, overlap), probes and tuples are swept together in its order: a tuple enters a tree just before the first
//! probe that it satisfies. Each way costs at most a logarithm a tuple.

use std::sync::Arc;

use super::extremes::{Maxima, NOTHING, Ranker};
use super::index::Index;
use super::prefix_tree::PrefixTree;
use super::probe::Run;
use super::segment_tree::SegmentTree;
use super::sorted::Sorted;
use crate::column::{Batch, Column, Values, mapped, pick};
use crate::query::{ColumnId, Storage};
use crate::totals::{MeasureKind, Totals, add_exact};

/// The order of a sweep: each run, after the number of tuples of `entering` that must be in the tree by then.
struct Sweep<'a> {
    entering: &'a [u32],
    runs: Vec<(Run, usize)>,
}

impl Sweep<'_> {
    fn sums(&self, values: &[i64], probes: usize) -> Vec<i128> {
        let (mut tree, values) = (PrefixTree::new(values.len()), pick(values, self.entering));
        let mut entered = 0;
        let sums = mapped(
            &self.runs,
            #[inline(always)]
            move |(run, due)| {
                for (&position, &value) in self.entering[entered..due].iter().zip(&values[entered..due]) {
                    tree.add(position as usize, value);
                }
                entered = due;
                tree.before(run.end as usize) - tree.before(run.start as usize)
            },
        );
        let mut totals = vec![0; probes];
        self.runs.iter().zip(sums).for_each(|((run, _), sum)| totals[run.probe as usize] += i128::from(sum));
        totals
    }
}

enum Question<'a> {
    Runs(&'a [Run]),
    Sweep(Sweep<'a>),
}

/// One column's values in sorted position, with what answers whole runs.
struct Series<T> {
    leaves: Vec<T>,
    tree: SegmentTree<T>,
}

impl<T: Copy> Series<T> {
    fn new(leaves: Vec<T>, is_swept: bool, nothing: T, combine: impl Fn(T, T) -> T) -> Self {
        Self { tree: SegmentTree::new(if is_swept { &[] } else { &leaves }, true, nothing, combine), leaves }
    }

    fn totals(&self, question: &Question, probes: usize, combine: impl Fn(T, T) -> T + Copy) -> Vec<T> {
        let mut totals = vec![self.tree.nothing; probes];
        let mut answer = |tree: &SegmentTree<T>, run: Run| {
            totals[run.probe as usize] = combine(totals[run.probe as usize], tree.total(run, combine))
        };
        match question {
            Question::Runs(runs) => runs.iter().for_each(|&run| answer(&self.tree, run)),
            Question::Sweep(sweep) => {
                let (mut tree, mut entered) = (SegmentTree::new(&self.leaves, false, self.tree.nothing, combine), 0);
                for &(run, due) in &sweep.runs {
                    sweep.entering[entered..due]
                        .iter()
                        .for_each(|&at| tree.insert(at as usize, self.leaves[at as usize], combine));
                    entered = due;
                    answer(&tree, run);
                }
            }
        }
        totals
    }
}

enum ExactSums {
    Prefixes(Vec<i128>),
    /// For a sweep: the values in sorted position, so small that no sum of them passes 64 bits.
    Short(Vec<i64>),
    Tree(Series<i128>),
}

impl ExactSums {
    fn new(values: Vec<i128>, is_swept: bool) -> Self {
        let magnitude = values.iter().fold(0_u128, |total, value| total.saturating_add(value.unsigned_abs()));
        if is_swept && magnitude <= i64::MAX as u128 {
            return Self::Short(values.iter().map(|&value| value as i64).collect());
        }
        if is_swept || magnitude >= i128::MAX as u128 {
            return Self::Tree(Series::new(values, is_swept, 0, add_exact));
        }
        let running = values.iter().scan(0, |total, value| {
            *total += value;
            Some(*total)
        });
        Self::Prefixes([0].into_iter().chain(running).collect())
    }

    fn totals(&self, question: &Question, probes: usize) -> Vec<i128> {
        match (self, question) {
            (Self::Prefixes(prefixes), Question::Runs(runs)) => {
                let mut totals = vec![0; probes];
                runs.iter().for_each(|run| {
                    totals[run.probe as usize] += prefixes[run.end as usize] - prefixes[run.start as usize]
                });
                totals
            }
            (Self::Tree(series), _) => series.totals(question, probes, add_exact),
            (Self::Short(values), Question::Sweep(sweep)) => sweep.sums(values, probes),
            _ => unreachable!("sums are made for sweeps or for whole runs"),
        }
    }
}

enum Summary {
    /// With the count of values that are not NULL, where some are.
    Exact(ExactSums, Option<ExactSums>),
    Float(Series<f64>, Option<ExactSums>),
    Extreme(Maxima, Ranker),
    SweptExtreme(Series<i64>, Ranker),
}

pub struct RangeTotals {
    summaries: Vec<(ColumnId, Summary)>,
    /// For a sweep: positions by falling value of the second inequality.
    entering: Option<Sorted>,
}

/// `values` from the greatest down. The keys are their complements.
fn falling(values: &[i64]) -> Sorted {
    Sorted::new(vec![0; values.len()], 1, &mapped(values, |value| !value), false)
}

impl RangeTotals {
    /// The index has a tree of boxes, or else no filter but its envelope's.
    pub fn new(index: &Index, input: &Batch, totals: &Totals) -> Self {
        let entering = index.loose_envelope().map(|_| falling(&index.filters[0].keys[..input.rows]));
        let (is_swept, rows) = (entering.is_some(), || index.sorted.rows.iter().map(|&row| row as usize));
        let ones = Arc::new(Column::from(vec![1; input.rows]));
        let weights = (Totals::WEIGHT, MeasureKind::Sum, input.find(Totals::WEIGHT).unwrap_or(&ones));
        let measures =
            totals.measures.iter().filter_map(|measure| Some((measure.id, measure.kind, input.find(measure.id)?)));
        let summarise = |(id, kind, column): (ColumnId, MeasureKind, &Arc<Column>)| {
            let present = || {
                column
                    .valid
                    .as_ref()
                    .map(|valid| ExactSums::new(rows().map(|row| valid[row].into()).collect(), is_swept))
            };
            let summary = match (kind, column.storage()) {
                (MeasureKind::Sum, Storage::Float) => {
                    let values = rows().map(|row| if column.is_valid(row) { column.floats()[row] } else { 0.0 });
                    Summary::Float(Series::new(values.collect(), is_swept, 0.0, |a, b| a + b), present())
                }
                (MeasureKind::Sum, _) => Summary::Exact(
                    ExactSums::new(
                        rows().map(|row| if column.is_valid(row) { column.exact(row) } else { 0 }).collect(),
                        is_swept,
                    ),
                    present(),
                ),
                _ => {
                    let (ranker, keys) = Ranker::new(column, kind == MeasureKind::Max);
                    let keys = pick(&keys, &index.sorted.rows);
                    match is_swept {
                        true => Summary::SweptExtreme(Series::new(keys, true, NOTHING, i64::max), ranker),
                        false => Summary::Extreme(Maxima::new(keys), ranker),
                    }
                }
            };
            (id, summary)
        };
        Self { summaries: [weights].into_iter().chain(measures).map(summarise).collect(), entering }
    }

    /// A sweep passes over all the tuples, so it should get at least as many probes at once.
    pub fn least_probes(&self) -> usize {
        self.entering.as_ref().map_or(0, |entering| entering.rows.len())
    }

    /// One weighted row for each probe; its weight is zero where nothing matches.
    pub fn of(&self, index: &Index, probes: &Batch) -> Batch {
        let runs = index.runs(probes);
        let question = self.entering.as_ref().map_or(Question::Runs(&runs), |entering| {
            let filter = &index.filters[0];
            let (probe_keys, is_strict) = (probes.keys(filter.probe_key), filter.operator.is_strict());
            let (bounds, mut due) = (falling(&mapped(&runs, |run| probe_keys[run.probe as usize] ^ filter.flip)), 0);
            let in_turn = pick(&runs, &bounds.rows).into_iter().zip(bounds.keys).map(|(run, bound)| {
                due +=
                    entering.keys[due..].iter().take_while(|&&key| key < bound || key == bound && !is_strict).count();
                (run, due)
            });
            Question::Sweep(Sweep { entering: &entering.rows, runs: in_turn.collect() })
        });
        self.answer(&question, probes.rows)
    }

    /// One weighted row for each run.
    pub fn of_each(&self, mut runs: Vec<Run>) -> Batch {
        runs.iter_mut().zip(0..).for_each(|(run, number)| run.probe = number);
        self.answer(&Question::Runs(&runs), runs.len())
    }

    fn answer(&self, question: &Question, probes: usize) -> Batch {
        let valid = |present: &Option<ExactSums>| {
            present.as_ref().map(|present| present.totals(question, probes).iter().map(|&count| count > 0).collect())
        };
        let column = |summary: &Summary| match summary {
            Summary::Exact(sums, present) => {
                Column { values: Values::Wide(sums.totals(question, probes)), valid: valid(present) }
            }
            Summary::Float(sums, present) => {
                Column { values: Values::Float(sums.totals(question, probes, |a, b| a + b)), valid: valid(present) }
            }
            Summary::SweptExtreme(keys, ranker) => ranker.values(&keys.totals(question, probes, i64::max)),
            Summary::Extreme(maxima, ranker) => {
                let Question::Runs(runs) = question else { unreachable!("a sweep has summaries of its own") };
                let mut best = vec![NOTHING; probes];
                runs.iter().for_each(|&run| best[run.probe as usize] = best[run.probe as usize].max(maxima.of(run)));
                ranker.values(&best)
            }
        };
        Batch {
            rows: probes,
            columns: self.summaries.iter().map(|(id, summary)| (*id, Arc::new(column(summary)))).collect(),
        }
    }
}
