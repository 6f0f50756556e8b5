//! One aggregate as rows of partial results, which can be merged, and sent to another worker, before they are finished.
//!
//! A quantile, a mode, a `string_agg` and a DISTINCT aggregate have no smaller form than their rows.

use std::ops::Range;
use std::sync::Arc;

use super::measure::Totals;
use super::mergers::{PickingMerger, products, sums};
use super::ordered::{self, VALUE, first_alike, part};
use super::spans::Spans;
use super::{moments, sliding};
use crate::column::{BATCH_ROWS, Batch, Column, RowOrder, Values, mapped, pick, rows_where};
use crate::error::Result;
use crate::eval::evaluate;
use crate::query::{Aggregate, AggregateFunction, ColumnId, Expr, OrderKey, SortKey, Value};

/// Whether a row can be picked.
const PRESENT: ColumnId = part(1);
/// The parts of moments follow [`VALUE`], and the order keys follow those.
const FIRST_KEY: u32 = 6;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Sums,
    PickingMerger,
    Product,
    Moments,
    Ordered,
}

impl Kind {
    fn of(function: AggregateFunction) -> Self {
        use AggregateFunction as F;
        match function {
            F::Count | F::Sum | F::Avg => Self::Sums,
            F::Min | F::Max | F::First => Self::PickingMerger,
            F::Product => Self::Product,
            F::CovarSamp | F::CovarPop | F::Corr => Self::Moments,
            F::QuantileCont | F::QuantileDisc | F::Mode | F::StringAgg => Self::Ordered,
        }
    }
}

pub struct Partials {
    aggregate: Aggregate,
    kind: Kind,
    totals: Totals,
    keys: Vec<SortKey>,
}

impl Partials {
    pub fn new(aggregate: &Aggregate) -> Self {
        let mut aggregate = aggregate.clone();
        if matches!(aggregate.function, AggregateFunction::Min | AggregateFunction::Max) {
            let descending = aggregate.function == AggregateFunction::Max;
            let key = |expr: &Expr| OrderKey { descending, ..OrderKey::ascending(expr.clone()) };
            aggregate.order = aggregate.argument.iter().map(key).collect();
        }
        let sort_key = |(number, key): (u32, &OrderKey)| SortKey {
            column: if Some(&key.expr) == aggregate.argument.as_ref() { VALUE } else { part(number) },
            descending: key.descending,
            nulls_first: key.nulls_first,
        };
        let keys = (FIRST_KEY..).zip(&aggregate.order).map(sort_key).collect();
        Self { kind: Kind::of(aggregate.function), totals: Totals::of([&aggregate]), keys, aggregate }
    }

    pub fn can_merge(aggregate: &Aggregate) -> bool {
        !aggregate.distinct && Kind::of(aggregate.function) != Kind::Ordered
    }

    /// Returns the aggregate's order, as sort keys of its partial results.
    pub fn order(&self) -> &[SortKey] {
        &self.keys
    }

    /// Returns the partial results that an ordered aggregate reads, which are those with a value. Returns `None` if the
    /// aggregate is of another kind, or if no value is NULL.
    pub fn rows_with_values(&self, partials: &Batch) -> Option<Vec<u32>> {
        let values = partials.find(VALUE).filter(|values| self.kind == Kind::Ordered && values.has_nulls())?;
        Some(rows_where(partials.rows, |row| values.is_valid(row)))
    }

    /// A partial result for each row, which may have a weight.
    pub fn of_rows(&self, mut rows: Batch) -> Result<Batch> {
        if self.aggregate.distinct {
            rows.columns.retain(|(id, _)| *id != Totals::WEIGHT);
        }
        let weights = rows.find(Totals::WEIGHT);
        let weight = |row: usize| weights.map_or(1, |weights| weights.exact(row));
        let all_weights = || Column::from(Values::Wide((0..rows.rows).map(weight).collect()));
        let mut partials = Batch::new(rows.rows);
        let Some(argument) = &self.aggregate.argument else {
            partials.set(Totals::WEIGHT, all_weights());
            return Ok(partials);
        };
        if self.kind != Kind::Sums || self.aggregate.distinct {
            partials.set(VALUE, evaluate(argument, &rows)?);
        }
        for (key, sort_key) in self.aggregate.order.iter().zip(&self.keys).filter(|(_, key)| key.column != VALUE) {
            partials.set(sort_key.column, evaluate(&key.expr, &rows)?);
        }
        match self.kind {
            Kind::Sums => {
                let started = self.totals.start(rows.clone(), |_| true)?;
                for measure in &self.totals.measures {
                    partials.set(measure.id, widened(started.column(measure.id)));
                }
            }
            Kind::PickingMerger => partials.set(PRESENT, self.present(&rows, partials.column(VALUE))?),
            Kind::Product if weights.is_some() => {
                let factors = partials.column(VALUE);
                let powers = factors.floats().iter().enumerate().map(|(row, factor)| factor.powf(weight(row) as f64));
                partials.set(VALUE, Column { values: Values::Float(powers.collect()), valid: factors.valid.clone() });
            }
            Kind::Product => {}
            Kind::Moments => {
                let others = evaluate(self.aggregate.second.as_ref().unwrap_or(argument), &rows)?;
                partials = moments::of_pairs(partials.column(VALUE), &others, |row| weight(row) as f64);
            }
            Kind::Ordered => partials.set(Totals::WEIGHT, all_weights()),
        }
        Ok(partials)
    }

    fn present(&self, rows: &Batch, values: &Column) -> Result<Column> {
        let skips_nulls = self.aggregate.function != AggregateFunction::First;
        let mut present: Vec<i64> = (0..rows.rows).map(|row| i64::from(!skips_nulls || values.is_valid(row))).collect();
        if let Some(filter) = &self.aggregate.filter {
            let passes = evaluate(filter, rows)?;
            present
                .iter_mut()
                .enumerate()
                .for_each(|(row, is_present)| *is_present &= passes.ints()[row] & i64::from(passes.is_valid(row)));
        }
        Ok(present.into())
    }

    /// One partial result for each span.
    pub fn merge(&self, partials: &Batch, spans: &Spans) -> Batch {
        let combined = |merge: fn(&Column, &Spans) -> Column| {
            let parts = partials.columns.iter().filter(|(id, _)| self.kind == Kind::Product || *id != VALUE);
            let columns: Vec<_> = parts.map(|(id, column)| (*id, Arc::new(merge(column, spans)))).collect();
            Batch { rows: columns[0].1.len(), columns: columns.into() }
        };
        match self.kind {
            Kind::Sums => combined(sums),
            Kind::Product => combined(products),
            Kind::PickingMerger => self.picked(partials, spans),
            Kind::Moments => moments::merge(partials, spans),
            Kind::Ordered => unreachable!("its rows cannot be merged"),
        }
    }

    fn picked(&self, partials: &Batch, spans: &Spans) -> Batch {
        let order = RowOrder::new(partials, &self.keys);
        let pick = PickingMerger { order, present: partials.keys(PRESENT), ties_to_last: self.aggregate.ties_to_last };
        let mut picks = Vec::new();
        spans.merge(partials.rows, &pick, |row| picks.push(row));
        let columns = partials.columns.iter().map(|(id, column)| (*id, Arc::new(ordered::taken(column, &picks))));
        let mut picked = Batch { rows: picks.len(), columns: columns.collect() };
        picked.set(PRESENT, Column::from(mapped(&picks, |row| i64::from(row.is_some()))));
        picked
    }

    fn finish(&self, merged: &Batch) -> Result<Arc<Column>> {
        match self.kind {
            Kind::Sums => Ok(self.totals.values([&self.aggregate], merged)?.remove(0)),
            Kind::Moments => Ok(Arc::new(moments::finish(self.aggregate.function, merged))),
            _ => Ok(merged.column(VALUE).clone()),
        }
    }

    /// The rows that count for DISTINCT: the first of those that agree on their group and their arguments.
    pub fn distinct_rows(&self, partials: &Batch, groups: &[u32]) -> Vec<u32> {
        let mut grouped = partials.clone();
        grouped.set(ordered::GROUP, Column::from(mapped(groups, i64::from)));
        let firsts = first_alike(&grouped, &[vec![ordered::GROUP], self.argument_columns()].concat());
        rows_where(partials.rows, |row| firsts[row] as usize == row)
    }

    fn argument_columns(&self) -> Vec<ColumnId> {
        if self.kind == Kind::Moments { (0..3).map(part).collect() } else { vec![VALUE] }
    }

    /// The aggregate, which is no total, of each of `count` groups, given the group of each partial result.
    pub fn of_groups(&self, mut partials: Batch, mut groups: Vec<u32>, count: usize) -> Result<Arc<Column>> {
        if partials.rows == 0 {
            return Ok(Arc::new(Column::filled(&Value::Null, self.aggregate.ty.storage(), count)));
        }
        if self.aggregate.distinct {
            let rows = self.distinct_rows(&partials, &groups);
            partials = partials.keep(&rows);
            groups = pick(&groups, &rows);
        }
        if self.kind == Kind::Ordered {
            return ordered::of_groups(&self.aggregate, &self.keys, partials, &groups, count).map(Arc::new);
        }
        self.finish(&self.merge(&partials, &Spans::Groups(&groups, count)))
    }

    /// The aggregate of each range of partial results, which have no weights if they cannot be merged.
    pub fn over_frames(&self, partials: &Batch, frames: &[Range<u32>]) -> Result<Arc<Column>> {
        if Self::can_merge(&self.aggregate) {
            return self.finish(&self.merge(partials, &Spans::Ranges(frames)));
        }
        if self.kind != Kind::Ordered {
            let firsts = first_alike(partials, &self.argument_columns());
            return self.finish(&self.merge(partials, &Spans::Distinct { ranges: frames, firsts: &firsts }));
        }
        let (present, frames) = sliding::Present::of(partials, frames);
        let values = match self.aggregate.function {
            _ if self.aggregate.distinct => self.listed(&present)?,
            AggregateFunction::QuantileCont | AggregateFunction::QuantileDisc => {
                present.quantiles(&self.aggregate, &self.keys)
            }
            AggregateFunction::Mode if self.keys.is_empty() => present.modes(&first_alike(&present.rows, &[VALUE])),
            _ => self.listed(&present)?,
        };
        Ok(Arc::new(values.take(&frames)))
    }

    /// Makes each frame a group of copies of its rows, some frames at a time.
    fn listed(&self, present: &sliding::Present) -> Result<Column> {
        let mut values = Column::empty(self.aggregate.ty.storage());
        let (mut rows, mut groups) = (Vec::new(), Vec::new());
        let mut count = 0;
        for (number, frame) in present.frames.iter().enumerate() {
            rows.extend(frame.clone());
            groups.resize(rows.len(), count);
            count += 1;
            if rows.len() >= BATCH_ROWS || number + 1 == present.frames.len() {
                values.append(&*self.of_groups(
                    present.rows.take(&rows),
                    std::mem::take(&mut groups),
                    count as usize,
                )?);
                rows.clear();
                count = 0;
            }
        }
        Ok(values)
    }
}

fn widened(column: &Arc<Column>) -> Arc<Column> {
    let Values::Int(values) = &column.values else { return column.clone() };
    Arc::new(Column { values: Values::Wide(mapped(values, i128::from)), valid: column.valid.clone() })
}
