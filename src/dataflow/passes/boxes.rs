//! Cuts the cross product of a join's inputs into boxes that fit in memory.
//!
//! A box has some buckets of each input. One that is too large is halved along its largest input, and each half drops the
//! buckets of the others that exact bounds rule out. Halves are disjoint and only hopeless buckets are dropped, so each
//! result lies in exactly one box.
//!
//! With an equality or a band, a box keeps few of the other side's buckets, and each tuple is read about once. With no
//! condition that bounds can use, this is a block nested loop.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::bucket::{Bucket, KeyBounds, Link, bounds_of};
use super::condense::Condenser;
use super::footprint::Footprint;
use super::meter::Meter;
use super::pile::Measured;
use super::splitters::bucket_count;
use super::splitting::{Partner, Splitting, cut_into_blocks};
use crate::column::Compact;
use crate::dataflow::runtime::{Context, Worker};
use crate::error::Result;
use crate::query::ColumnId;
use crate::spill::{Pack, Reservation};
use crate::stats::KeyBound;

/// A box reads about one bucket too many at each edge, so a bucket should be a small part of it.
const BUCKETS_A_ROOM: u64 = 12;

/// By input.
type Sides = Vec<Vec<Rc<Bucket>>>;

struct Cuboid {
    sides: Sides,
    /// Of the whole work.
    share: f64,
}

/// One worker's tuples of an input in a box.
pub struct Boxed {
    pub tuples: Vec<Compact>,
    /// Whether they have gained their measures and a weight, since some were condensed.
    pub is_weighed: bool,
}

pub struct Boxes {
    /// Both ways round.
    links: Vec<Link>,
    footprints: Vec<Footprint>,
    /// For each input that may be condensed, and whether that has paid so far.
    condensers: Vec<Option<Condenser>>,
    is_condensing: Vec<bool>,
    room: u64,
    /// Whether the inputs fit as they are.
    is_whole: bool,
    /// The next is last.
    pending: Vec<Cuboid>,
    /// For all the passes, so that no other step plans on it between two of them.
    memory: Reservation,
    meter: Meter,
}

impl Boxes {
    pub fn new(context: &Rc<Context>, inputs: Measured, footprints: Vec<Footprint>, links: &[Link]) -> Self {
        let bytes = Footprint::together(&footprints, inputs.piles.iter().map(|pile| pile.extent));
        let sides = inputs.piles.into_iter().map(|pile| vec![Bucket::new(pile, KeyBounds::new(), false)]).collect();
        Self {
            links: links.iter().flat_map(|&link| [link, link.mirrored()]).collect(),
            condensers: footprints.iter().map(|_| None).collect(),
            is_condensing: vec![false; footprints.len()],
            footprints,
            room: inputs.room,
            is_whole: bytes <= inputs.room,
            pending: vec![Cuboid { sides, share: 1.0 }],
            memory: context.memory.reservation(),
            meter: Meter::new(context),
        }
    }

    /// The links must be all that reads the input's keys.
    pub fn condense_with(&mut self, input: usize, condenser: Condenser) {
        self.condensers[input] = Some(condenser);
        self.is_condensing[input] = true;
    }

    pub fn is_whole(&self) -> bool {
        self.is_whole
    }

    /// This worker's tuples of the next box, by input. Their memory is reserved until this is dropped.
    pub fn next(&mut self, worker: &mut Worker) -> Result<Option<Vec<Boxed>>> {
        if self.is_whole {
            return self.pending.pop().map(|whole| self.open_whole(whole.sides)).transpose();
        }
        self.memory.raise_to_part(self.room)?;
        while let Some(mut cuboid) = self.pending.pop() {
            worker.context.check()?;
            self.prune(&mut cuboid.sides);
            if cuboid.sides.iter().any(Vec::is_empty) {
                self.meter.skip(cuboid.share);
                continue;
            }
            self.condense(worker, &mut cuboid.sides)?;
            let bytes = self.bytes(&cuboid.sides);
            let Some(input) = self.input_to_split(&cuboid.sides, &bytes) else {
                self.meter.begin_pass(cuboid.share);
                let inputs = (0..bytes.len()).map(|input| self.open(&cuboid.sides, input));
                return inputs.collect::<Result<_>>().map(Some);
            };
            if cuboid.sides[input].len() == 1 {
                self.split(worker, &cuboid.sides, input, &bytes)?;
                self.pending.push(cuboid);
            } else {
                self.halve(cuboid, input, &bytes);
            }
        }
        Ok(None)
    }

    /// By input.
    fn bytes(&self, sides: &Sides) -> Vec<u64> {
        let extents = sides.iter().map(|side| side.iter().map(|bucket| bucket.extent).sum());
        self.footprints.iter().zip(extents).map(|(footprint, extent)| footprint.bytes(extent)).collect()
    }

    fn links_between(&self, own: usize, other: usize) -> Vec<Link> {
        self.links.iter().copied().filter(|link| link.own.input == own && link.other.input == other).collect()
    }

    /// Leaves only buckets that have not been split, and that may have a partner in each input.
    fn prune(&self, sides: &mut Sides) {
        for side in sides.iter_mut() {
            std::mem::take(side).iter().for_each(|bucket| bucket.add_leaves(side));
            side.retain(|bucket| bucket.extent.rows() > 0);
        }
        let count = |sides: &Sides| sides.iter().map(Vec::len).sum::<usize>();
        let mut before = usize::MAX;
        while count(sides) < before {
            before = count(sides);
            for &Link { own, other, .. } in &self.links {
                let links = self.links_between(own.input, other.input);
                let may_match =
                    |a: &Bucket, b: &Bucket| links.iter().all(|link| link.may_hold_within(&a.bounds, &b.bounds));
                let mut side = std::mem::take(&mut sides[own.input]);
                side.retain(|bucket| sides[other.input].iter().any(|partner| may_match(bucket, partner)));
                sides[own.input] = side;
            }
        }
    }

    /// The keys of a bucket of `input` that decide nothing in a box, and have several values.
    fn idle_keys(&self, bucket: &Bucket, input: usize, sides: &Sides) -> BTreeSet<ColumnId> {
        let links = || self.links.iter().filter(|link| link.own.input == input);
        let is_idle = |key: &ColumnId| {
            let (least, greatest) = bounds_of(&bucket.bounds, *key);
            let mut own = links().filter(|link| link.own.key == *key);
            least < greatest && own.all(|link| link.always_holds(bucket, &sides[link.other.input]))
        };
        links().map(|link| link.own.key).filter(is_idle).collect()
    }

    /// Puts condensed buckets in the place of those that have idle keys.
    fn condense(&mut self, worker: &mut Worker, sides: &mut Sides) -> Result<()> {
        for input in 0..sides.len() {
            let Some(condenser) = &self.condensers[input] else { continue };
            let mut side = Vec::new();
            for bucket in &sides[input] {
                let keys = self.idle_keys(bucket, input, sides);
                let mut known = bucket.condensed.borrow_mut();
                if !keys.is_empty() && self.is_condensing[input] && !known.contains_key(&keys) {
                    let condensed = condenser.condensed(worker, bucket, &keys)?;
                    // A small bucket has few repeats in any case, and says little of the others.
                    let is_telling = self.footprints[input].bytes(bucket.extent) >= self.room / BUCKETS_A_ROOM / 2;
                    self.is_condensing[input] = condensed.is_some() || !is_telling;
                    known.insert(keys.clone(), condensed);
                }
                known.get(&keys).and_then(Option::as_ref).unwrap_or(bucket).add_leaves(&mut side);
            }
            sides[input] = side;
        }
        Ok(())
    }

    /// `None` if the box fits, or has come down to single rows.
    ///
    /// Of the inputs that are too large, a single bucket comes first, so that it is dealt with all its partners in view. One
    /// that is being condensed comes last, since it shrinks as the others do.
    fn input_to_split(&self, sides: &Sides, bytes: &[u64]) -> Option<usize> {
        if bytes.iter().sum::<u64>() <= self.room {
            return None;
        }
        let can_split = |&input: &usize| sides[input].len() > 1 || sides[input][0].extent.busiest_rows > 1;
        let fair_bytes = self.fair_bytes(bytes);
        (0..sides.len()).filter(can_split).max_by_key(|&input| {
            (bytes[input] > fair_bytes, sides[input].len() == 1, !self.is_condensing[input], bytes[input])
        })
    }

    /// What one input may take of a box: all that the small inputs leave, shared with the other large ones.
    fn fair_bytes(&self, bytes: &[u64]) -> u64 {
        let even = self.room / bytes.len() as u64;
        let (small, large): (Vec<u64>, Vec<u64>) = bytes.iter().partition(|&&bytes| bytes <= even);
        ((self.room - small.iter().sum::<u64>()) / large.len().max(1) as u64).max(1)
    }

    fn split(&self, worker: &mut Worker, sides: &Sides, input: usize, bytes: &[u64]) -> Result<()> {
        let bucket = &sides[input][0];
        let parts = bucket_count(bytes[input], self.room / BUCKETS_A_ROOM);
        let partner = |other: usize| Partner {
            links: self.links_between(input, other),
            buckets: &sides[other],
            bytes: bytes[other],
        };
        let partners: Vec<Partner> =
            (0..sides.len()).map(partner).filter(|partner| !partner.links.is_empty()).collect();
        // Meeting a few small inputs again in each box costs less than writing this one again.
        let are_others_small = bytes.iter().sum::<u64>() - bytes[input] <= self.room / 3;
        if partners.is_empty() || are_others_small {
            return cut_into_blocks(worker, bucket, parts as u64);
        }
        Splitting { bucket, partners, parts, room: self.room }.run(worker)
    }

    /// Not quite in the middle where that would leave the boxes half empty in the end.
    fn halve(&mut self, cuboid: Cuboid, input: usize, bytes: &[u64]) {
        let Cuboid { sides: mut first, share } = cuboid;
        let boxes = bytes[input].div_ceil(self.fair_bytes(bytes)).max(2);
        let rows = |buckets: &[Rc<Bucket>]| buckets.iter().map(|bucket| bucket.extent.rows() as f64).sum::<f64>();
        let all_rows = rows(&first[input]);
        let wanted_rows = all_rows * (boxes / 2) as f64 / boxes as f64;
        let distance = |end: &usize| (rows(&first[input][..*end]) - wanted_rows).abs() as u64;
        let end = (1..first[input].len()).min_by_key(distance).unwrap_or(1);
        let mut second = first.clone();
        second[input] = first[input].split_off(end);
        for sides in [second, first] {
            self.pending.push(Cuboid { share: share * rows(&sides[input]) / all_rows, sides });
        }
    }

    fn open_whole(&mut self, sides: Sides) -> Result<Vec<Boxed>> {
        let bytes = self.bytes(&sides).iter().sum();
        let packs = sides.into_iter().map(|side| side[0].packs()).collect();
        Ok(self.memory.open(packs, bytes)?.into_iter().map(|tuples| Boxed { tuples, is_weighed: false }).collect())
    }

    fn open(&self, sides: &Sides, input: usize) -> Result<Boxed> {
        let is_weighed = sides[input].iter().any(|bucket| bucket.is_weighed);
        let mut all = Vec::new();
        for bucket in &sides[input] {
            let links = self.links.iter().filter(|link| link.own.input == input);
            let cuts: Vec<KeyBound> = links.flat_map(|link| link.cuts(bucket, &sides[link.other.input])).collect();
            let weigher = self.condensers[input].as_ref().filter(|_| is_weighed && !bucket.is_weighed);
            for pack in bucket.packs() {
                let tuples = cut_down(&pack, &cuts)?;
                match weigher {
                    _ if tuples.rows() == 0 => {}
                    Some(weigher) => all.push(Compact::new(weigher.weighed(&tuples)?)),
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
