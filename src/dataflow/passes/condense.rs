//! Adds up the tuples of some buckets once a key has stopped mattering.
//!
//! Take a count of the pairs with `a.x < b.x AND a.y > b.y`, cut by `x`. Most buckets of `a` lie wholly below a given range
//! of `b`, so only their `y` matters there. As one weighted tuple for each `y`, they are few, and both halves of the
//! box inherit them. So the passes grow with the input rather than with its square.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::bucket::{Bucket, KeyBounds, bounds_of};
use super::gauge::Tally;
use super::pile::measure;
use crate::column::{Batch, Column, Compact, widest};
use crate::dataflow::runtime::Worker;
use crate::error::Result;
use crate::query::{ColumnId, Expr};
use crate::totals::{GroupTable, Totals};

/// Weighted tuples are larger, and slower to join.
const LEAST_REPEATS: u64 = 3;

/// For an input of which a join wants only totals.
pub struct Condenser {
    /// What its tuples carry in the join.
    columns: BTreeSet<ColumnId>,
    /// Its own measures.
    totals: Totals,
    /// Whether its tuples have those already.
    is_measured: bool,
}

impl Condenser {
    pub fn new(columns: &BTreeSet<ColumnId>, totals: &Totals, is_measured: bool) -> Self {
        let mut totals = totals.clone();
        totals.measures.retain(|measure| columns.contains(&measure.id));
        Self { columns: columns.clone(), totals, is_measured }
    }

    /// In the form of condensed tuples: with their measures and a weight.
    pub fn weighed(&self, tuples: &Compact) -> Result<Batch> {
        let measured = match self.is_measured {
            true => tuples.open(&self.columns)?,
            false => {
                let read = Expr::columns_of(self.totals.measures.iter().map(|measure| &measure.expr));
                self.totals.start_early(tuples.open(&(&self.columns | &read))?, &|_| true)?
            }
        };
        Ok(self.totals.as_groups(measured.only(&self.columns)))
    }

    /// One bucket for several, with one of their values in place of each of `keys`. `None` if too few of the tuples are
    /// then alike.
    pub fn condensed(
        &self,
        worker: &mut Worker,
        buckets: &[Rc<Bucket>],
        keys: &BTreeSet<ColumnId>,
    ) -> Result<Option<Rc<Bucket>>> {
        let mut bounds = KeyBounds::new();
        for &key in buckets[0].bounds.keys().chain(keys) {
            let (least, greatest) = widest(buckets.iter().map(|bucket| bounds_of(&bucket.bounds, key)));
            bounds.insert(key, (least, if keys.contains(&key) { least } else { greatest }));
        }
        let mut tally = Tally::new(&worker.context, GroupTable::finish);
        for bucket in buckets {
            for pack in bucket.packs() {
                worker.context.check()?;
                let tuples = pack.load()?;
                let mut tuples = if bucket.is_weighed { tuples.open_all()? } else { self.weighed(&tuples)? };
                tuples.columns.retain(|(id, _)| !keys.contains(id));
                tally.add(tuples.rows, || GroupTable::like(&tuples, &self.totals), |table| table.add(&tuples))?;
            }
        }
        let mut packs = tally.finish()?;
        worker.context.memory.change(&mut packs, |groups| {
            let mut groups = groups.open_all()?;
            for &key in keys {
                groups.set(key, Column::from(vec![bounds[&key].0; groups.rows]));
            }
            Ok(Some(Compact::new(groups)))
        })?;
        let pile = measure(worker, vec![packs])?.piles.remove(0);
        let worth = |bucket: &Rc<Bucket>| bucket.extent.rows() / if bucket.is_weighed { 1 } else { LEAST_REPEATS };
        let pays = pile.extent.rows() <= buckets.iter().map(worth).sum();
        Ok(pays.then(|| Bucket::new(pile, bounds, true)))
    }
}
