//! Replaces a branch of the join by weights on the input that it hangs from.
//!
//! Nothing outside the branch looks at its columns, so all that matters for a parent tuple is how many matches it has
//! there and what they add up to. Those totals multiply the parent's own, and a parent with no match is dropped.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::listing::Lister;
use super::range_totals::{Asked, Question, RangeTotals};
use super::sweep::Sweep;
use super::{Fold, FoldMethod};
use crate::column::{Batch, Values, mapped, rows_with};
use crate::error::Result;
use crate::query::{ColumnId, Storage};
use crate::totals::{Accumulator, GroupTable, MeasureKind, Totals};

pub const MOST_REMEMBERED: usize = 1 << 16;

/// How the matches' totals are found.
enum Way {
    Runs(Lister, RangeTotals),
    Swept(Box<Sweep>, RangeTotals),
    /// In a tree of boxes, the runs that are sure to match are not listed.
    Listed(Lister, Option<RangeTotals>),
}

impl Way {
    fn new(fold: &Fold, inputs: &mut [Batch], totals: &Totals) -> Result<Self> {
        if fold.method == FoldMethod::Listed {
            return Ok(Self::Listed(Lister::new(&fold.branch, inputs, &totals.columns(), false)?, None));
        }
        let step = &fold.branch.steps[0];
        let input = inputs[step.input].clone();
        let carried = input.only(&totals.columns());
        if !Sweep::is_clearly_needed(&step.access, &input) {
            let lister = Lister::new(&fold.branch, inputs, &totals.columns(), true)?;
            if let Some((index, _)) = lister.first_index().filter(|(index, _)| index.loose_envelope().is_none()) {
                let ranges = RangeTotals::new(&carried.take(&index.sorted.rows), totals, Asked::Runs);
                let has_boxes = index.boxes.is_some();
                return Ok(if has_boxes { Self::Listed(lister, Some(ranges)) } else { Self::Runs(lister, ranges) });
            }
        }
        inputs[step.input] = Batch::default();
        let (sweep, carried) = Sweep::new(&step.access, &input, carried);
        Ok(Self::Swept(sweep.into(), RangeTotals::new(&carried, totals, Asked::Sweeps)))
    }
}

pub struct Folder {
    way: Way,
    /// The columns of any input that the branch's conditions read.
    reads: BTreeSet<ColumnId>,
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
        let way = Way::new(fold, inputs, totals)?;
        let memo = fold.is_memoised.then(Default::default);
        Ok(Self { way, reads: fold.branch.reads(), memo, totals: totals.clone(), carried })
    }

    /// A sweep passes over all the tuples, so it should get about as many probes at once.
    pub fn least_rows(&self) -> usize {
        match &self.way {
            Way::Swept(sweep, _) => sweep.tuples(),
            Way::Runs(lister, _) | Way::Listed(lister, _) => lister.least_probes(),
        }
    }

    pub fn apply(&mut self, parent: Batch) -> Result<Batch> {
        let probes = parent.only(&self.reads);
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
        let (lister, ranges) = match &mut self.way {
            Way::Runs(lister, ranges) => {
                let runs = lister.first_index().map(|(index, _)| index.runs(&probes)).unwrap_or_default();
                return Ok(ranges.answer(&Question::Runs(&runs), probes.rows));
            }
            Way::Swept(sweep, ranges) => return Ok(ranges.answer(&Question::Sweep(sweep.turns(&probes)), probes.rows)),
            Way::Listed(lister, ranges) => (lister, &*ranges),
        };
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
        lister.start(probes)?;
        while let Some(matches) = lister.next()? {
            let parts = lister.parts(&matches, &columns).skip(1);
            add(
                &matches[0],
                parts.fold(Batch::new(matches[0].len()), |product, part| self.totals.multiply(product, part)),
            );
            if let Some(ranges) = ranges {
                let runs = lister.take_sure();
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
