//! Replaces a branch of the join by weights on the input that it hangs from.
//!
//! Nothing outside the branch looks at its columns, so all that matters for a parent tuple is how many matches it has
//! there and what they add up to. Those totals multiply the parent's own, and a parent with no match is dropped.

use std::sync::Arc;

use super::listing::Lister;
use super::range_totals::RangeTotals;
use super::{Fold, FoldMethod};
use crate::column::{Batch, rows_where};
use crate::error::Result;
use crate::query::Storage;
use crate::totals::{Accumulator, GroupTable, MeasureKind, Totals};

pub struct Folder {
    lister: Lister,
    ranges: Option<RangeTotals>,
    is_memoised: bool,
    totals: Totals,
    /// The measures that the branch carries.
    carried: Totals,
}

impl Folder {
    /// Takes the branch's inputs, none of them empty, out of `inputs`.
    pub fn new(fold: &Fold, inputs: &mut [Batch], totals: &Totals) -> Result<Self> {
        let mut carried = totals.clone();
        carried
            .measures
            .retain(|measure| fold.branch.steps.iter().any(|step| inputs[step.input].find(measure.id).is_some()));
        let lister = Lister::new(&fold.branch, inputs)?;
        let ranges = lister
            .first_index()
            .filter(|_| fold.method == FoldMethod::Ranges)
            .map(|(index, input)| RangeTotals::new(index, input, totals));
        Ok(Self { lister, ranges, is_memoised: fold.method == FoldMethod::Memoised, totals: totals.clone(), carried })
    }

    pub fn least_rows(&self) -> usize {
        self.ranges.as_ref().map_or(0, RangeTotals::least_probes)
    }

    pub fn apply(&mut self, parent: Batch) -> Result<Batch> {
        let probes = parent.only(&self.lister.reads());
        let branch = if self.is_memoised {
            let mut distinct = GroupTable::like(&probes, &Totals::default());
            let groups = distinct.assign(&probes);
            self.totals_of(distinct.finish())?.take(&groups)
        } else {
            self.totals_of(probes)?
        };
        let weights = branch.column(Totals::WEIGHT);
        let matched = rows_where(branch.rows, |row| weights.exact(row) > 0);
        Ok(self.totals.multiply(parent.keep(&matched), branch.keep(&matched)))
    }

    fn totals_of(&mut self, probes: Batch) -> Result<Batch> {
        if let (Some(ranges), Some((index, _))) = (&self.ranges, self.lister.first_index()) {
            return Ok(ranges.of(index, &probes));
        }
        let (rows, columns) = (probes.rows, self.carried.columns());
        let mut weights = Accumulator::new(MeasureKind::Sum, Storage::Wide);
        let mut measures: Vec<_> = self
            .carried
            .measures
            .iter()
            .map(|measure| (measure.id, Accumulator::new(measure.kind, measure.expr.ty.storage())))
            .collect();
        measures.iter_mut().map(|(_, measure)| measure).chain([&mut weights]).for_each(|total| total.resize(rows));
        self.lister.start(probes)?;
        while let Some(matches) = self.lister.next()? {
            let product = self
                .lister
                .parts(&matches, &columns)
                .skip(1)
                .fold(Batch::new(matches[0].len()), |product, part| self.totals.multiply(product, part));
            match product.find(Totals::WEIGHT) {
                Some(column) => weights.add(&matches[0], column),
                None => weights.count(&matches[0]),
            }
            measures.iter_mut().for_each(|(id, measure)| measure.add(&matches[0], product.column(*id)));
        }
        let columns = measures
            .into_iter()
            .map(|(id, measure)| (id, measure.finish()))
            .chain([(Totals::WEIGHT, weights.into_weights())]);
        Ok(Batch { rows, columns: columns.map(|(id, column)| (id, Arc::new(column))).collect() })
    }
}
