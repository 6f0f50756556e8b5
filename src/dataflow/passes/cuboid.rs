//! A box of the cross product of a join's inputs: some buckets of each.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::bucket::{Bucket, Link};
use super::condense::Condenser;
use super::pile::Extent;
use crate::column::Compact;
use crate::dataflow::runtime::Worker;
use crate::error::Result;
use crate::query::{AliasSet, ColumnId};
use crate::spill::Pack;
use crate::stats::KeyBound;

#[derive(Clone)]
pub struct Cuboid {
    /// By input.
    pub sides: Vec<Vec<Rc<Bucket>>>,
    /// Of the whole work.
    pub share: f64,
    /// The inputs that may be condensed, where that has paid so far.
    pub condensing: AliasSet,
}

/// One worker's tuples of an input in a box.
pub struct Boxed {
    pub tuples: Vec<Compact>,
    /// Whether they have gained their measures and a weight, since some were condensed.
    pub is_weighed: bool,
}

pub fn links_between(links: &[Link], own: usize, other: usize) -> Vec<Link> {
    links.iter().copied().filter(|link| link.own.input == own && link.other.input == other).collect()
}

impl Cuboid {
    pub fn extents(&self) -> impl Iterator<Item = Extent> {
        self.sides.iter().map(|side| side.iter().map(|bucket| bucket.extent).sum())
    }

    pub fn is_empty(&self) -> bool {
        self.sides.iter().any(Vec::is_empty)
    }

    pub fn can_split(&self, input: usize) -> bool {
        self.sides[input].len() > 1 || self.sides[input][0].extent.busiest_rows > 1
    }

    fn buckets(&self) -> usize {
        self.sides.iter().map(Vec::len).sum()
    }

    /// Leaves only buckets that have not been split, and that may have a partner in each input.
    pub fn prune(&mut self, links: &[Link]) {
        for side in &mut self.sides {
            std::mem::take(side).iter().for_each(|bucket| bucket.add_leaves(side));
            side.retain(|bucket| bucket.extent.rows() > 0);
        }
        let pairs: BTreeSet<(usize, usize)> = links.iter().map(|link| (link.own.input, link.other.input)).collect();
        let mut before = usize::MAX;
        while self.buckets() < before {
            before = self.buckets();
            for &(own, other) in &pairs {
                let links = links_between(links, own, other);
                let may_match =
                    |a: &Bucket, b: &Bucket| links.iter().all(|link| link.may_hold_within(&a.bounds, &b.bounds));
                let mut side = std::mem::take(&mut self.sides[own]);
                side.retain(|bucket| self.sides[other].iter().any(|partner| may_match(bucket, partner)));
                self.sides[own] = side;
            }
        }
    }

    /// The keys of a bucket that decide nothing here. `links` are those of its input.
    fn idle_keys(&self, bucket: &Bucket, links: &[Link]) -> BTreeSet<ColumnId> {
        let (idle, deciding): (Vec<Link>, Vec<Link>) =
            links.iter().partition(|link| link.always_holds(bucket, &self.sides[link.other.input]));
        let keys = |links: Vec<Link>| links.iter().map(|link| link.own.key).collect::<BTreeSet<_>>();
        &keys(idle) - &keys(deciding)
    }

    /// Puts one bucket in the place of all those of `input` that have the same idle keys.
    pub fn condense(&mut self, worker: &mut Worker, input: usize, condenser: &Condenser, links: &[Link]) -> Result<()> {
        let links: Vec<Link> = links.iter().copied().filter(|link| link.own.input == input).collect();
        let mut groups: BTreeMap<BTreeSet<ColumnId>, Vec<Rc<Bucket>>> = BTreeMap::new();
        for bucket in std::mem::take(&mut self.sides[input]) {
            groups.entry(self.idle_keys(&bucket, &links)).or_default().push(bucket);
        }
        for (keys, mut buckets) in groups {
            if !keys.is_empty() && buckets.iter().any(|bucket| !bucket.is_weighed) {
                match condenser.condensed(worker, &buckets, &keys)? {
                    Some(condensed) => buckets = vec![condensed],
                    None => self.condensing = self.condensing - AliasSet::only(input),
                }
            }
            self.sides[input].extend(buckets);
        }
        Ok(())
    }

    /// Two boxes, of which the first has about `share` of the rows of `input`. That has several buckets.
    pub fn halves(mut self, input: usize, share: f64) -> [Self; 2] {
        let rows = |buckets: &[Rc<Bucket>]| buckets.iter().map(|bucket| bucket.extent.rows() as f64).sum::<f64>();
        let side = &self.sides[input];
        let all_rows = rows(side);
        let distance = |end: &usize| (rows(&side[..*end]) - share * all_rows).abs() as u64;
        let end = (1..side.len()).min_by_key(distance).unwrap_or(1);
        let mut second = self.clone();
        second.sides[input] = self.sides[input].split_off(end);
        [self, second].map(|half| Self { share: half.share * rows(&half.sides[input]) / all_rows, ..half })
    }

    /// Without the tuples that lie beyond the bounds of all their partners.
    pub fn open(&self, input: usize, links: &[Link], condenser: Option<&Condenser>) -> Result<Boxed> {
        let is_weighed = self.sides[input].iter().any(|bucket| bucket.is_weighed);
        let mut all = Vec::new();
        for bucket in &self.sides[input] {
            let links = links.iter().filter(|link| link.own.input == input);
            let cuts: Vec<KeyBound> = links.flat_map(|link| link.cuts(bucket, &self.sides[link.other.input])).collect();
            for pack in bucket.packs() {
                let tuples = cut_down(&pack, &cuts)?;
                match condenser.filter(|_| is_weighed && !bucket.is_weighed) {
                    _ if tuples.rows() == 0 => {}
                    Some(condenser) => all.push(Compact::new(condenser.weighed(&tuples)?)),
                    None => all.push(tuples),
                }
            }
        }
        Ok(Boxed { tuples: all, is_weighed })
    }
}

fn cut_down(pack: &Pack, cuts: &[KeyBound]) -> Result<Compact> {
    let mut tuples = pack.load()?;
    for cut in cuts {
        tuples = tuples.keep(&cut.passing(&tuples.open(&[cut.key].into())?));
    }
    Ok(tuples)
}
