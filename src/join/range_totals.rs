//! Computes the totals of the tuples that match each probe, without visiting those tuples. A *probe* is a row that is
//! looked up in an index, and a *run* is a range of consecutive positions in that index.
//!
//! If the matches are whole runs of the index, sums of integers and decimals are differences of prefix sums.
//! Subtraction would lose the precision of float sums, so those come from a segment tree. Minima and maxima come from
//! [`RangeMaxima`]. If a second inequality selects only some tuples of each run, a plane sweep
//! ([`Sweep`](super::sweep::Sweep)) is used. Each method costs at most logarithmic time per tuple and per probe.

use std::sync::Arc;

use super::extremes::{ExtremeKeys, NOTHING, RangeMaxima};
use super::probe::ProbeRun;
use super::sweep::SweepProbes;
use crate::column::{Batch, Column, Values, mapped};
use crate::index::SegmentTree;
use crate::query::{ColumnId, Storage};
use crate::totals::{MeasureKind, Totals, add_exact};

/// `QueryKind` is the variant of [`RangeQuery`] that the totals must answer, which determines the structures that are
/// built.
#[derive(Clone, Copy, PartialEq)]
pub enum QueryKind {
    Runs,
    Sweeps,
}

pub enum RangeQuery<'a> {
    Runs(&'a [ProbeRun]),
    Sweep(SweepProbes<'a>),
}

/// One column's values, in the form that the kind of query needs.
enum MeasureSeries<T> {
    Tree(SegmentTree<T>),
    Swept { values: Vec<T>, nothing: T },
}

impl<T: Copy> MeasureSeries<T> {
    fn new(values: Vec<T>, query_kind: QueryKind, nothing: T, combine: impl Fn(T, T) -> T) -> Self {
        match query_kind {
            QueryKind::Runs => Self::Tree(SegmentTree::new(values.into_iter(), nothing, combine)),
            QueryKind::Sweeps => Self::Swept { values, nothing },
        }
    }

    fn totals(&self, query: &RangeQuery, probes: usize, combine: impl Fn(T, T) -> T + Copy) -> Vec<T> {
        match (self, query) {
            (Self::Tree(tree), RangeQuery::Runs(runs)) => by_probe(runs, probes, tree.identity, |total, run| {
                combine(total, tree.commutative_total(run.positions(), combine))
            }),
            (Self::Swept { values, nothing }, RangeQuery::Sweep(turns)) => turns.totals(values, *nothing, combine),
            _ => unreachable!("a series is made for one kind of query"),
        }
    }
}

/// Returns one total per probe, by accumulating the probe's runs with `add`. A probe without runs gets `nothing`.
fn by_probe<T: Copy>(runs: &[ProbeRun], probes: usize, nothing: T, add: impl Fn(T, ProbeRun) -> T) -> Vec<T> {
    let mut totals = vec![nothing; probes];
    for &run in runs {
        totals[run.probe as usize] = add(totals[run.probe as usize], run);
    }
    totals
}

enum ExactSums {
    Ones,
    Prefixes(Vec<i128>),
    /// The values are for a sweep, and are so small that no sum of them exceeds 64 bits.
    Short(Vec<i64>),
    Long(MeasureSeries<i128>),
}

impl ExactSums {
    fn new(values: impl Iterator<Item = i128> + Clone, query_kind: QueryKind) -> Self {
        let magnitude = values.clone().fold(0_u128, |total, value| total.saturating_add(value.unsigned_abs()));
        match query_kind {
            QueryKind::Sweeps if magnitude <= i64::MAX as u128 => {
                Self::Short(values.map(|value| value as i64).collect())
            }
            QueryKind::Runs if magnitude < i128::MAX as u128 => {
                let mut total = 0;
                let running = values.map(|value| {
                    total += value;
                    total
                });
                Self::Prefixes([0].into_iter().chain(running).collect())
            }
            _ => Self::Long(MeasureSeries::new(values.collect(), query_kind, 0, add_exact)),
        }
    }

    fn totals(&self, query: &RangeQuery, probes: usize) -> Vec<i128> {
        match (self, query) {
            (Self::Ones, RangeQuery::Runs(runs)) => {
                by_probe(runs, probes, 0, |total, run| total + i128::from(run.end - run.start))
            }
            (Self::Ones, RangeQuery::Sweep(turns)) => turns.sums(|_| 1),
            (Self::Prefixes(prefixes), RangeQuery::Runs(runs)) => {
                // Reading the prefixes first leaves a loop of plain loads, many of which are then in flight at once.
                let sums = mapped(runs, |run| prefixes[run.end as usize] - prefixes[run.start as usize]);
                let mut totals = vec![0; probes];
                runs.iter().zip(sums).for_each(|(run, sum)| totals[run.probe as usize] += sum);
                totals
            }
            (Self::Short(values), RangeQuery::Sweep(turns)) => turns.sums(|tuple| values[tuple]),
            (Self::Long(series), _) => series.totals(query, probes, add_exact),
            _ => unreachable!("sums are made for one kind of query"),
        }
    }
}

enum MeasureSummary {
    /// The sum is exact. If the column has NULLs, the second field counts its non-NULL values, because a sum of only
    /// NULLs is NULL.
    Exact(ExactSums, Option<ExactSums>),
    Float(MeasureSeries<f64>, Option<ExactSums>),
    Extreme(RangeMaxima, ExtremeKeys),
    SweptExtreme(MeasureSeries<i64>, ExtremeKeys),
}

impl MeasureSummary {
    fn new(column: &Arc<Column>, kind: MeasureKind, query_kind: QueryKind) -> Self {
        let rows = 0..column.len();
        let present =
            || column.valid.as_ref().map(|valid| ExactSums::new(valid.iter().map(|&is| is.into()), query_kind));
        match (kind, column.storage()) {
            (MeasureKind::Sum, Storage::Float) => {
                let values = rows.map(|row| if column.is_valid(row) { column.floats()[row] } else { 0.0 });
                Self::Float(MeasureSeries::new(values.collect(), query_kind, 0.0, |a, b| a + b), present())
            }
            (MeasureKind::Sum, _) if let (Values::Wide(values), None) = (&column.values, &column.valid) => {
                Self::Exact(ExactSums::new(values.iter().copied(), query_kind), None)
            }
            (MeasureKind::Sum, _) => {
                let values = rows.map(|row| if column.is_valid(row) { column.exact(row) } else { 0 });
                Self::Exact(ExactSums::new(values, query_kind), present())
            }
            _ => {
                let (coder, keys) = ExtremeKeys::new(column, kind == MeasureKind::Max);
                match query_kind {
                    QueryKind::Sweeps => {
                        Self::SweptExtreme(MeasureSeries::new(keys, query_kind, NOTHING, i64::max), coder)
                    }
                    QueryKind::Runs => Self::Extreme(RangeMaxima::new(keys), coder),
                }
            }
        }
    }

    fn answer(&self, query: &RangeQuery, probes: usize) -> Column {
        let valid = |present: &Option<ExactSums>| {
            present.as_ref().map(|present| present.totals(query, probes).iter().map(|&count| count > 0).collect())
        };
        match self {
            Self::Exact(sums, present) => {
                Column { values: Values::Wide(sums.totals(query, probes)), valid: valid(present) }
            }
            Self::Float(sums, present) => {
                Column { values: Values::Float(sums.totals(query, probes, |a, b| a + b)), valid: valid(present) }
            }
            Self::SweptExtreme(keys, coder) => coder.values(&keys.totals(query, probes, i64::max)),
            Self::Extreme(maxima, coder) => {
                let RangeQuery::Runs(runs) = query else { unreachable!("a sweep has summaries of its own") };
                coder.values(&by_probe(runs, probes, NOTHING, |best, run| best.max(maxima.of(run))))
            }
        }
    }
}

pub struct RangeTotals {
    summaries: Vec<(ColumnId, MeasureSummary)>,
}

impl RangeTotals {
    /// Builds the structures for queries of `query_kind`. `ordered` has the tuples' weights and measures, in the
    /// index's order for runs, or for a sweep in the order in which the sweep inserts them.
    pub fn new(ordered: &Batch, totals: &Totals, query_kind: QueryKind) -> Self {
        let weights = match ordered.find(Totals::WEIGHT) {
            Some(weights) => MeasureSummary::new(weights, MeasureKind::Sum, query_kind),
            None => MeasureSummary::Exact(ExactSums::Ones, None),
        };
        let mut summaries = vec![(Totals::WEIGHT, weights)];
        for measure in &totals.measures {
            if let Some(column) = ordered.find(measure.id) {
                summaries.push((measure.id, MeasureSummary::new(column, measure.kind, query_kind)));
            }
        }
        Self { summaries }
    }

    /// Returns one weighted row per run, with the totals of the run's tuples.
    pub fn of_each(&self, mut runs: Vec<ProbeRun>) -> Batch {
        runs.iter_mut().zip(0..).for_each(|(run, number)| run.probe = number);
        self.answer(&RangeQuery::Runs(&runs), runs.len())
    }

    /// Returns one weighted row per probe, with the totals of its matches. The weight is zero if the probe has no
    /// match.
    pub fn answer(&self, query: &RangeQuery, probes: usize) -> Batch {
        let columns = self.summaries.iter().map(|(id, summary)| (*id, Arc::new(summary.answer(query, probes))));
        Batch { rows: probes, columns: columns.collect() }
    }
}
