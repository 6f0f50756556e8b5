//! Replaces a branch of the join by weights on the input that it hangs from.
//!
//! Nothing outside the branch looks at its columns, so all that matters for a parent tuple is how many matches it has
//! there and what they add up to. Those totals multiply the parent's own, and a parent with no match is dropped.

use std::sync::Arc;

use super::listing::Lister;
use super::range_totals::RangeTotals;
use super::{Fold, FoldMethod};
use crate::column::{Batch, Values, mapped, rows_with};
use crate::error::Result;
use crate::query::Storage;
use crate::totals::{Accumulator, GroupTable, MeasureKind, Totals};

pub const MOST_REMEMBERED: usize = 1 << 16;

pub struct Folder {
    lister: Lister,
    ranges: Option<RangeTotals>,
    /// The keys seen so far, and their totals.
    memo: Option<(Option<GroupTable>, Batch)>,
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
        let lister = Lister::new(&fold.branch, inputs, &totals.columns(), fold.method == FoldMethod::Ranges)?;
        let ranges = lister
            .first_index()
            .filter(|_| fold.method == FoldMethod::Ranges)
            .map(|(index, input)| RangeTotals::new(index, input, totals));
        Ok(Self { lister, ranges, memo: fold.is_memoised.then(Default::default), totals: totals.clone(), carried })
    }

    pub fn least_rows(&self) -> usize {
        self.ranges.as_ref().map_or(0, RangeTotals::least_probes).max(self.lister.least_probes())
    }

    pub fn apply(&mut self, parent: Batch) -> Result<Batch> {
        let probes = parent.only(&self.lister.reads());
        let branch = if self.memo.is_some() { self.remembered(&probes)? } else { self.totals_of(probes)? };
        let Values::Wide(weights) = &branch.column(Totals::WEIGHT).values else { unreachable!("weights are wide") };
        let matched = rows_with(weights, |weight| weight != 0);
        Ok(self.totals.multiply(parent.keep(&matched), branch.keep(&matched)))
    }

    fn remembered(&mut self, probes: &Batch) -> Result<Batch> {
        let (seen, mut known) = self.memo.take().unwrap_or_default();
        let mut seen = seen.unwrap_or_else(|| GroupTable::like(probes, &Totals::default()));
        let groups = seen.assign(probes);
        if seen.groups() > known.rows || known.rows == 0 {
            let new = self.totals_of(seen.keys_from(known.rows))?;
            known = if known.rows == 0 { new } else { Batch::concat(vec![known, new]) };
        }
        let totals = known.take(&groups);
        // The planner expected few keys. If there are many, remembering them costs more than it saves.
        self.memo = (known.rows <= MOST_REMEMBERED).then_some((Some(seen), known));
        Ok(totals)
    }

    fn totals_of(&mut self, probes: Batch) -> Result<Batch> {
        if let (Some(ranges), Some((index, _))) = (&self.ranges, self.lister.first_index())
            && index.boxes.is_none()
        {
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
        let mut add = |probes: &[u32], weighted: Batch| {
            match weighted.find(Totals::WEIGHT) {
                Some(column) => weights.add(probes, column),
                None => weights.count(probes),
            }
            measures.iter_mut().for_each(|(id, measure)| measure.add(probes, weighted.column(*id)));
        };
        self.lister.start(probes)?;
        while let Some(matches) = self.lister.next()? {
            let parts = self.lister.parts(&matches, &columns).skip(1);
            add(
                &matches[0],
                parts.fold(Batch::new(matches[0].len()), |product, part| self.totals.multiply(product, part)),
            );
            if let Some(ranges) = &self.ranges {
                let runs = self.lister.take_sure();
                add(&mapped(&runs, |run| run.probe), ranges.of_each(runs));
            }
        }
        let columns = measures
            .into_iter()
            .map(|(id, measure)| (id, measure.finish()))
            .chain([(Totals::WEIGHT, weights.into_weights())]);
        Ok(Batch { rows, columns: columns.map(|(id, column)| (id, Arc::new(column))).collect() })
    }
}
