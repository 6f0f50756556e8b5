//! Adds up the tuples of a bucket once a key has stopped mattering.
//!
//! Take a count of the pairs with `a.x < b.x AND a.y > b.y`, cut by `x`. Most buckets of `a` lie wholly below a given range
//! of `b`, so only their `y` matters there. As one weighted tuple for each `y`, they may all fit in one box. A bucket is
//! condensed once for all the boxes that have it, so the passes grow with the input rather than with its square.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::bucket::{Bucket, bounds_of};
use super::gauge::Tally;
use super::pile::measure;
use crate::column::{Batch, Column, Compact};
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

    /// With one value in place of each of `keys`. `None` if too few of its tuples are then alike.
    pub fn condensed(
        &self,
        worker: &mut Worker,
        bucket: &Bucket,
        keys: &BTreeSet<ColumnId>,
    ) -> Result<Option<Rc<Bucket>>> {
        let mut bounds = bucket.bounds.clone();
        for &key in keys {
            let (least, _) = bounds_of(&bucket.bounds, key);
            bounds.insert(key, (least, least));
        }
        let mut tally = Tally::new(&worker.context, GroupTable::finish);
        for pack in bucket.packs() {
            worker.context.check()?;
            let tuples = pack.load()?;
            let mut tuples = if bucket.is_weighed { tuples.open_all()? } else { self.weighed(&tuples)? };
            tuples.columns.retain(|(id, _)| !keys.contains(id));
            tally.add(tuples.rows, || GroupTable::like(&tuples, &self.totals), |table| table.add(&tuples))?;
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
        let pays = pile.extent.rows() * LEAST_REPEATS <= bucket.extent.rows();
        Ok(pays.then(|| Bucket::new(pile, bounds, true)))
    }
}
