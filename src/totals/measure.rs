//! The partial totals that a list of aggregates needs, and the arithmetic on batches that carry them.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::accumulator::{MeasureKind, OVERFLOWED, multiply_exact};
use crate::column::{Batch, Column, Values, all_valid};
use crate::error::{Error, Result};
use crate::eval::{cast, evaluate};
use crate::query::{
    Aggregate, AggregateFunction, ColumnId, Expr, ExprMap, HasExprs, MAX_DIGITS, ReservedColumns, Storage, Type, Value,
};

/// A column of partial totals of `expr`. NULL means that there was no value.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Measure {
    pub id: ColumnId,
    pub kind: MeasureKind,
    pub expr: Expr,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Totals {
    pub measures: Vec<Measure>,
}

/// A measure without its id.
type Part = (MeasureKind, Expr);

impl HasExprs for Part {
    fn parts(&self) -> impl Iterator<Item = &Expr> {
        std::iter::once(&self.1)
    }
}

/// What an aggregate adds up: its values, and for `avg` then their count. `count(*)` is the weight itself.
fn parts(aggregate: &Aggregate) -> Vec<Part> {
    let Some(argument) = aggregate.argument.clone() else { return Vec::new() };
    let count = (MeasureKind::Sum, argument.clone().not_null());
    match aggregate.function {
        AggregateFunction::Count => vec![count],
        AggregateFunction::Sum => vec![(MeasureKind::Sum, argument)],
        AggregateFunction::Avg => vec![(MeasureKind::Sum, argument), count],
        AggregateFunction::Min => vec![(MeasureKind::Min, argument)],
        AggregateFunction::Max => vec![(MeasureKind::Max, argument)],
        _ => Vec::new(),
    }
}

impl Totals {
    /// The column of weights. A batch without it has a weight of one in every row.
    pub const WEIGHT: ColumnId = ReservedColumns::Weight.id(0);

    pub fn of<'a>(aggregates: impl IntoIterator<Item = &'a Aggregate>) -> Self {
        let (mut measures, mut ids) = (Vec::new(), ExprMap::default());
        for part in aggregates.into_iter().flat_map(parts) {
            if ids.get(&part).is_none() {
                let id = ReservedColumns::Measure.id(measures.len() as u32);
                ids.insert(part.clone(), id);
                measures.push(Measure { id, kind: part.0, expr: part.1 });
            }
        }
        Self { measures }
    }

    /// The weight and the measures.
    pub fn columns(&self) -> BTreeSet<ColumnId> {
        self.measures.iter().map(|measure| measure.id).chain([Self::WEIGHT]).collect()
    }

    /// Adds the measures for which `is_due` holds, unless the batch has them already.
    pub fn start(&self, mut batch: Batch, is_due: impl Fn(&Measure) -> bool) -> Result<Batch> {
        for measure in self.measures.iter().filter(|measure| is_due(measure)) {
            if batch.find(measure.id).is_none() {
                let values = evaluate(&measure.expr, &batch)?;
                let weights = batch.find(Self::WEIGHT).filter(|_| measure.kind == MeasureKind::Sum);
                batch.set(measure.id, scaled(values, weights));
            }
        }
        Ok(batch)
    }

    /// Like [`Self::start`] for tuples before their join, which have no weights yet. A tuple whose measure overflows may have
    /// no match, so it is no error yet: it gets the overflow mark as its weight, which any group that it reaches inherits.
    pub fn start_early(&self, mut batch: Batch, is_due: &dyn Fn(&Measure) -> bool) -> Result<Batch> {
        let due = || self.measures.iter().filter(|measure| is_due(measure));
        if !due().any(|measure| measure.expr.may_overflow()) {
            return self.start(batch, is_due);
        }
        let mut weight = 1;
        match self.start(batch.clone(), is_due) {
            Ok(started) => batch = started,
            Err(_) if batch.rows > 1 => {
                let halves = batch.chunks(batch.rows.div_ceil(2)).map(|half| self.start_early(half, is_due));
                return Ok(Batch::concat(halves.collect::<Result<_>>()?));
            }
            Err(_) => {
                due().for_each(|measure| {
                    batch.set(measure.id, Column::filled(&Value::Null, measure.expr.ty.storage(), batch.rows))
                });
                weight = OVERFLOWED;
            }
        }
        batch.set(Self::WEIGHT, Column::from(Values::Wide(vec![weight; batch.rows])));
        Ok(batch)
    }

    /// Joins row `i` of `left` with row `i` of `right`: each side's sums count once for every row that the other stands for.
    pub fn multiply(&self, left: Batch, right: Batch) -> Batch {
        let (left_weights, right_weights) = (left.find(Self::WEIGHT).cloned(), right.find(Self::WEIGHT).cloned());
        // The measures are in the order of their ids.
        let kind_of = |id: ColumnId| {
            let position = self.measures.binary_search_by_key(&id, |measure| measure.id).ok()?;
            Some(self.measures[position].kind)
        };
        let is_sum = |id: ColumnId| id == Self::WEIGHT || kind_of(id) == Some(MeasureKind::Sum);
        let mut product = Batch::new(left.rows);
        for (side, weights) in [(left, right_weights), (right, left_weights)] {
            for (id, column) in side.columns {
                if product.find(id).is_none() {
                    product.columns.push((id, scaled(column, weights.as_ref().filter(|_| is_sum(id)))));
                }
            }
        }
        product
    }

    /// Rows whose measures have been started, in the form of finished groups.
    pub fn as_groups(&self, mut batch: Batch) -> Batch {
        if batch.find(Self::WEIGHT).is_none() {
            batch.set(Self::WEIGHT, Column::from(Values::Wide(vec![1; batch.rows])));
        }
        self.with_wide_sums(batch)
    }

    /// Returns rows whose measures have been started, with their exact sums as wide as those of finished groups.
    pub fn with_wide_sums(&self, mut batch: Batch) -> Batch {
        for measure in self.measures.iter().filter(|measure| measure.kind == MeasureKind::Sum) {
            let sums = batch.column(measure.id);
            if sums.storage() != Storage::Float {
                let present = (0..batch.rows).map(|row| if sums.is_valid(row) { sums.exact(row) } else { 0 });
                batch.set(measure.id, Column { values: Values::Wide(present.collect()), valid: sums.valid.clone() });
            }
        }
        batch
    }

    /// The values of aggregates that these totals were made of, from finished groups.
    pub fn values<'a>(
        &self,
        aggregates: impl IntoIterator<Item = &'a Aggregate>,
        groups: &Batch,
    ) -> Result<Vec<Arc<Column>>> {
        let mut ids = ExprMap::default();
        for measure in &self.measures {
            ids.insert((measure.kind, measure.expr.clone()), measure.id);
        }
        let value = |aggregate: &Aggregate| {
            let own_ids = parts(aggregate).into_iter().filter_map(|part| ids.get(&part));
            let columns: Vec<&Arc<Column>> = own_ids.map(|id| groups.column(id)).collect();
            Self::value(aggregate, &columns, groups)
        };
        aggregates.into_iter().map(value).collect()
    }

    /// `columns` are the totals of the aggregate's parts.
    fn value(aggregate: &Aggregate, columns: &[&Arc<Column>], groups: &Batch) -> Result<Arc<Column>> {
        let total = columns.first().copied().unwrap_or_else(|| groups.column(Self::WEIGHT));
        let (least, greatest) = Type::Total.stored_range();
        let is_too_large = |column: &Column| matches!(&column.values, Values::Wide(sums) if sums.iter().any(|sum| !(least..=greatest).contains(sum)));
        if aggregate.argument.as_ref().is_some_and(Expr::may_overflow)
            && groups.find(Self::WEIGHT).is_some_and(|weights| is_too_large(weights))
        {
            return Err(Error::Input(format!(
                "overflow: the arithmetic inside an aggregate does not fit its type, or it has over 10^{MAX_DIGITS} rows; cast a column to a wider type"
            )));
        }
        if is_too_large(total) || columns.iter().any(|column| is_too_large(column)) {
            return Err(Error::Input(format!("overflow: a count or a sum needs more than {MAX_DIGITS} digits")));
        }
        Ok(match (aggregate.function, &aggregate.argument) {
            (AggregateFunction::Count, _) if total.valid.is_some() => Arc::new(total.values.clone().into()),
            (AggregateFunction::Avg, Some(argument)) => {
                let from = if total.storage() == Storage::Float {
                    Type::Float64
                } else {
                    Type::Decimal { precision: MAX_DIGITS, scale: argument.ty.scale() }
                };
                let sums = cast(total.clone(), from, Type::Float64, false)?;
                let means = sums.floats().iter().enumerate().map(|(row, sum)| sum / columns[1].exact(row) as f64);
                Arc::new(Column { values: Values::Float(means.collect()), valid: all_valid([&**total]) })
            }
            _ => total.clone(),
        })
    }
}

fn scaled(column: Arc<Column>, weights: Option<&Arc<Column>>) -> Arc<Column> {
    let Some(Values::Wide(weights)) = weights.map(|weights| &weights.values) else { return column };
    let values = match &column.values {
        Values::Int(values) => Values::Wide(
            values.iter().zip(weights).map(|(&value, &weight)| multiply_exact(value.into(), weight)).collect(),
        ),
        Values::Wide(values) => {
            Values::Wide(values.iter().zip(weights).map(|(&value, &weight)| multiply_exact(value, weight)).collect())
        }
        _ => Values::Float(column.floats().iter().zip(weights).map(|(value, &weight)| value * weight as f64).collect()),
    };
    Arc::new(Column { values, valid: column.valid.clone() })
}
