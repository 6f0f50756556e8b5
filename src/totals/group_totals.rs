//! The running weight and measures of groups that the caller has numbered.

use std::sync::Arc;

use super::{Accumulator, Measure, MeasureKind, Totals};
use crate::column::{Batch, Values, rows_with};
use crate::query::{ColumnId, Storage};

pub struct GroupTotals {
    groups: usize,
    weights: Accumulator,
    measures: Vec<(ColumnId, Accumulator)>,
}

impl GroupTotals {
    /// Makes the totals of `groups` empty groups.
    pub fn new<'a>(groups: usize, measures: impl IntoIterator<Item = &'a Measure>) -> Self {
        let accumulator = |measure: &Measure| (measure.id, Accumulator::new(measure.kind, measure.expr.ty.storage()));
        let weights = Accumulator::new(MeasureKind::Sum, Storage::Wide);
        let mut totals = Self { groups: 0, weights, measures: measures.into_iter().map(accumulator).collect() };
        totals.resize(groups);
        totals
    }

    /// Returns about the bytes that the totals take.
    pub fn size(&self) -> usize {
        self.weights.size() + self.measures.iter().map(|(_, measure)| measure.size()).sum::<usize>()
    }

    /// Adds empty groups until there are `groups`.
    pub fn resize(&mut self, groups: usize) {
        self.groups = groups;
        self.weights.resize(groups);
        self.measures.iter_mut().for_each(|(_, measure)| measure.resize(groups));
    }

    /// Adds each row's weight, and those of the measures that `batch` has, to the group at the row's position. A row
    /// without a weight counts once.
    pub fn add(&mut self, groups: &[u32], batch: &Batch) {
        match batch.find(Totals::WEIGHT) {
            Some(weights) => self.weights.add(groups, weights),
            None => self.weights.count(groups),
        }
        for (id, measure) in &mut self.measures {
            if let Some(column) = batch.find(*id) {
                measure.add(groups, column);
            }
        }
    }

    /// Returns one weighted row for each group. The weight of an empty group is zero.
    pub fn finish(self) -> Batch {
        let measures = self.measures.into_iter().map(|(id, measure)| (id, measure.finish()));
        let columns = measures.chain([(Totals::WEIGHT, self.weights.into_weights())]);
        Batch { rows: self.groups, columns: columns.map(|(id, column)| (id, Arc::new(column))).collect() }
    }
}

/// Returns the rows of `totals` whose weight is not zero.
pub fn rows_with_weight(totals: &Batch) -> Vec<u32> {
    let Values::Wide(weights) = &totals.column(Totals::WEIGHT).values else { unreachable!("weights are wide") };
    rows_with(weights, |weight| weight != 0)
}
