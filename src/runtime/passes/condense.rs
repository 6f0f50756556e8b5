//! *Condenses* buckets: merges the tuples that differ only in idle keys into weighted tuples. A key of a bucket is
//! *idle* in a box if the bounds show that every predicate on that key holds for all the bucket's pairs in the box.
//!
//! For example, take a count of the pairs with `a.x < b.x AND a.y > b.y`, where the buckets are ranges of `x`. In most
//! buckets of `a`, every `x` is below all the `b.x` of a given box, so only their `y` matters there. They become one
//! weighted tuple per value of `y`. If the box is then halved, both halves inherit those few tuples. The work of the
//! passes therefore grows with the input rather than with its square.
//!
//! This is aggregate pushdown within one box; see Yan and Larson (1995), "Eager Aggregation and Lazy Aggregation".

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::bucket::{SpilledBox, SpilledBucket};
use super::spill_partition::measure_inputs;
use crate::column::{Batch, Column, Compact, widest};
use crate::error::Result;
use crate::exec::aggregate::{GroupLayout, PartialAggregate};
use crate::partition::{BoundsByKey, PredicateEdge, bounds_of};
use crate::query::{ColumnId, Expr};
use crate::runtime::worker::Worker;
use crate::totals::Totals;

/// Condensing is worthwhile only if each weighted tuple replaces at least this many plain tuples on average, because
/// weighted tuples are larger and slower to join.
const MIN_REPEATS: u64 = 3;

/// A condenser aggregates the tuples of an input from which the join needs only totals.
pub struct Condenser {
    /// The columns that the input's tuples carry in the join.
    columns: BTreeSet<ColumnId>,
    /// The join's totals, restricted to the measures of this input.
    pub totals: Totals,
    /// Whether the tuples already carry their measures.
    is_measured: bool,
}

impl Condenser {
    pub fn new(columns: &BTreeSet<ColumnId>, totals: &Totals, is_measured: bool) -> Self {
        let mut totals = totals.clone();
        totals.measures.retain(|measure| columns.contains(&measure.id));
        Self { columns: columns.clone(), totals, is_measured }
    }

    /// Returns `columns` of `tuples`. The measures among them are computed here, unless the tuples already have them.
    fn measured(&self, tuples: &Compact, columns: &BTreeSet<ColumnId>) -> Result<Batch> {
        if self.is_measured {
            return tuples.open(columns);
        }
        let read = Expr::columns_of(self.totals.measures.iter().map(|measure| &measure.expr));
        Ok(self.totals.start_early(tuples.open(&(columns | &read))?, &|_| true)?.only(columns))
    }

    /// Converts plain tuples to the form of condensed tuples, with their measures and a weight.
    pub fn weighted(&self, tuples: &Compact) -> Result<Batch> {
        Ok(self.totals.as_groups(self.measured(tuples, &self.columns)?))
    }

    /// Returns only the measures of [`Self::weighted`], and the weights if the tuples have some of their own.
    pub fn totals_of(&self, tuples: &Compact) -> Result<Batch> {
        let columns = &self.columns & &self.totals.columns();
        Ok(self.totals.with_wide_sums(self.measured(tuples, &columns)?))
    }

    /// Condenses the buckets of `input` in a box. Buckets that have the same idle keys are condensed together into one
    /// bucket. If that would merge too few tuples, those buckets are left as they were, and the function returns false.
    pub fn condense_axis(
        &self,
        worker: &Worker,
        cube_box: &mut SpilledBox,
        input: usize,
        edges: &[PredicateEdge],
    ) -> Result<bool> {
        let mut groups: BTreeMap<BTreeSet<ColumnId>, Vec<Rc<SpilledBucket>>> = BTreeMap::new();
        for bucket in &cube_box[input] {
            groups.entry(cube_box.idle_keys(edges, input, bucket)).or_default().push(bucket.clone());
        }
        // The box drops its references to the buckets, so that each bucket can be freed as soon as it has been
        // condensed.
        cube_box.set_axis(input, Vec::new());
        let (mut axis, mut has_paid) = (Vec::new(), true);
        for (keys, mut buckets) in groups {
            if !keys.is_empty() && buckets.iter().any(|bucket| !bucket.is_weighted) {
                match self.condensed(worker, &buckets, &keys)? {
                    Some(condensed) => buckets = vec![condensed],
                    None => has_paid = false,
                }
            }
            axis.extend(buckets);
        }
        cube_box.set_axis(input, axis);
        Ok(has_paid)
    }

    /// Condenses several buckets, whose idle keys are `keys`, into one. Every new tuple gets the minimum value of each
    /// idle key, which satisfies the predicates like any of the original values. Returns `None` if too few tuples
    /// merge.
    fn condensed(
        &self,
        worker: &Worker,
        buckets: &[Rc<SpilledBucket>],
        keys: &BTreeSet<ColumnId>,
    ) -> Result<Option<Rc<SpilledBucket>>> {
        let mut bounds = BoundsByKey::new();
        for &key in buckets[0].bounds.keys().chain(keys) {
            let (least, greatest) = widest(buckets.iter().map(|bucket| bounds_of(&bucket.bounds, key)));
            bounds.insert(key, (least, if keys.contains(&key) { least } else { greatest }));
        }
        let layout = GroupLayout::Weighted { totals: self.totals.clone(), key_count: self.columns.len() };
        let mut groups = PartialAggregate::new(layout, &worker.context);
        for bucket in buckets {
            for pack in bucket.packs() {
                worker.context.check()?;
                let tuples = pack.load()?;
                let mut tuples = if bucket.is_weighted { tuples.open_all()? } else { self.weighted(&tuples)? };
                tuples.columns.retain(|(id, _)| !keys.contains(id));
                groups.add(&tuples)?;
            }
        }
        let mut packs = groups.finish()?.remove(0);
        worker.context.memory.change(&mut packs, |groups| {
            let mut groups = groups.open_all()?;
            for &key in keys {
                groups.set(key, Column::from(vec![bounds[&key].0; groups.rows]));
            }
            Ok(Some(Compact::new(groups)))
        })?;
        let condensed = measure_inputs(worker, vec![packs])?.partitions.remove(0);
        let worth = |bucket: &Rc<SpilledBucket>| bucket.size.rows() / if bucket.is_weighted { 1 } else { MIN_REPEATS };
        let pays = condensed.size.rows() <= buckets.iter().map(worth).sum();
        Ok(pays.then(|| SpilledBucket::new(condensed, bounds, true)))
    }
}
