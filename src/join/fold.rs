//! Folds a subtree of the join, which means replacing it by weights on its *parent*, the input that it hangs from. This
//! is aggregate pushdown (Yan and Larson, 1995, "Eager aggregation and lazy aggregation"), and serves aggregates,
//! DISTINCT and repeated rows.
//!
//! Nothing outside the subtree reads its columns, so a parent tuple needs only the number of its matches in the subtree
//! and the totals of their measures. Those totals are multiplied into the tuple's own totals, and a tuple with no match
//! is dropped. The totals come from [`RangeTotals`] where possible, so that the matches are never visited. The matches
//! of any other subtree, such as a cyclic one, are enumerated. If the parent has few distinct keys, the totals are
//! computed only once per key.
//!
//! A *probe* is a parent tuple whose matches are wanted. A *run* is a range of consecutive positions in an index. A
//! *sweep* ([`Sweep`]) computes totals under two inequalities whose matches do not form runs.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::listing::Lister;
use super::range_totals::{QueryKind, RangeQuery, RangeTotals};
use super::sweep::Sweep;
use super::{Fold, FoldMethod};
use crate::column::{Batch, mapped};
use crate::error::Result;
use crate::query::ColumnId;
use crate::totals::{GroupTable, GroupTotals, Totals, rows_with_weight};

pub const MAX_REMEMBERED: usize = 1 << 16;

/// The structures from which the totals of a parent's matches are computed.
enum FoldState {
    Runs(Lister, Arc<RangeTotals>),
    Swept(Arc<Sweep>, Arc<RangeTotals>),
    /// The matches are enumerated and added up. With a k-d tree, the runs in which every tuple is known to match are
    /// totalled by the [`RangeTotals`] instead.
    Listed(Lister, Option<Arc<RangeTotals>>),
}

impl FoldState {
    fn new(fold: &Fold, inputs: &mut [Batch], totals: &Totals) -> Result<Self> {
        if fold.method == FoldMethod::Listed {
            return Ok(Self::Listed(Lister::new(&fold.subtree, inputs, &totals.columns(), false)?, None));
        }
        let step = &fold.subtree.steps[0];
        let input = inputs[step.input].clone();
        let carried = input.only(&totals.columns());
        if !Sweep::is_clearly_needed(&step.access, &input) {
            let lister = Lister::new(&fold.subtree, inputs, &totals.columns(), true)?;
            if let Some((index, _)) = lister.first_index().filter(|(index, _)| index.loose_envelope().is_none()) {
                let ranges = Arc::new(RangeTotals::new(&carried.take(&index.sorted.rows), totals, QueryKind::Runs));
                let has_boxes = index.boxes.is_some();
                return Ok(if has_boxes { Self::Listed(lister, Some(ranges)) } else { Self::Runs(lister, ranges) });
            }
        }
        inputs[step.input] = Batch::default();
        let (sweep, carried) = Sweep::new(&step.access, &input, carried);
        Ok(Self::Swept(sweep.into(), RangeTotals::new(&carried, totals, QueryKind::Sweeps).into()))
    }

    fn share(&self) -> Self {
        match self {
            Self::Runs(lister, ranges) => Self::Runs(lister.share(), ranges.clone()),
            Self::Swept(sweep, ranges) => Self::Swept(sweep.clone(), ranges.clone()),
            Self::Listed(lister, ranges) => Self::Listed(lister.share(), ranges.clone()),
        }
    }
}

pub struct SubtreeFolder {
    state: FoldState,
    /// `reads` holds the columns, of any input, that the subtree's predicates read.
    reads: BTreeSet<ColumnId>,
    /// `memo` holds the distinct keys of the parent seen so far, and one row of totals per key. It is `None` if the
    /// totals are not memoised.
    memo: Option<(Option<GroupTable>, Batch)>,
    totals: Totals,
    /// `carried` holds the measures that come from the subtree's inputs.
    carried: Totals,
}

impl SubtreeFolder {
    /// Prepares the fold, taking the subtree's inputs out of `inputs`. None of those inputs may be empty.
    pub fn new(fold: &Fold, inputs: &mut [Batch], totals: &Totals) -> Result<Self> {
        let mut carried = totals.clone();
        carried
            .measures
            .retain(|measure| fold.subtree.steps.iter().any(|step| inputs[step.input].find(measure.id).is_some()));
        let state = FoldState::new(fold, inputs, totals)?;
        let memo = fold.is_memoised.then(Default::default);
        Ok(Self { state, reads: fold.subtree.reads(), memo, totals: totals.clone(), carried })
    }

    /// Returns a folder that shares this one's indexes and totals, and has its own empty memo.
    pub fn share(&self) -> Self {
        Self {
            state: self.state.share(),
            reads: self.reads.clone(),
            memo: self.memo.is_some().then(Default::default),
            totals: self.totals.clone(),
            carried: self.carried.clone(),
        }
    }

    /// Returns how many parent rows each call of [`Self::apply`] should get, or zero if any number will do. A sweep
    /// visits all its tuples on each call, so a call should have about as many probes as there are tuples, to spread
    /// that cost.
    pub fn least_rows(&self) -> usize {
        match &self.state {
            FoldState::Swept(sweep, _) => sweep.tuples(),
            FoldState::Runs(lister, _) | FoldState::Listed(lister, _) => lister.least_probes(),
        }
    }

    pub fn apply(&mut self, parent: Batch) -> Result<Batch> {
        let probes = parent.only(&self.reads);
        let subtree = if self.memo.is_some() { self.remembered(&probes)? } else { self.totals_of(probes)? };
        let matched = rows_with_weight(&subtree);
        Ok(self.totals.multiply(parent.keep(&matched), subtree.keep(&matched)))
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
        // The planner expected few keys. If there are many, the memo costs more than it saves, and is dropped.
        self.memo = (known.rows <= MAX_REMEMBERED).then_some((Some(seen), known));
        Ok(totals)
    }

    fn totals_of(&mut self, probes: Batch) -> Result<Batch> {
        let (lister, ranges) = match &mut self.state {
            FoldState::Runs(lister, ranges) => {
                let runs = lister.first_index().map(|(index, _)| index.runs(&probes)).unwrap_or_default();
                return Ok(ranges.answer(&RangeQuery::Runs(&runs), probes.rows));
            }
            FoldState::Swept(sweep, ranges) => {
                return Ok(ranges.answer(&RangeQuery::Sweep(sweep.turns(&probes)), probes.rows));
            }
            FoldState::Listed(lister, ranges) => (lister, &*ranges),
        };
        let (rows, columns) = (probes.rows, self.carried.columns());
        let mut totals = GroupTotals::new(rows, &self.carried.measures);
        lister.start(probes)?;
        while let Some(matches) = lister.next()? {
            let parts = lister.parts(&matches, &columns).skip(1);
            let products =
                parts.fold(Batch::new(matches[0].len()), |product, part| self.totals.multiply(product, part));
            totals.add(&matches[0], &products);
            if let Some(ranges) = ranges {
                let runs = lister.take_sure();
                totals.add(&mapped(&runs, |run| run.probe), &ranges.of_each(runs));
            }
        }
        Ok(totals.finish())
    }
}
