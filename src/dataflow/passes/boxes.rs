//! Cuts the cross product of a join's inputs into boxes that fit in memory.
//!
//! A box has some buckets of each input. One that is too large is halved along its largest input, and each half drops the
//! buckets of the others that exact bounds rule out. Halves are disjoint and only hopeless buckets are dropped, so each
//! result lies in exactly one box.
//!
//! With an equality or a band, a box keeps few of the other side's buckets, and each tuple is read about once. With no
//! condition that bounds can use, this is a block nested loop.

use std::rc::Rc;

use super::bucket::{Bucket, KeyBounds, Link};
use super::footprint::Footprint;
use super::meter::Meter;
use super::pile::Measured;
use super::splitters::bucket_count;
use super::splitting::{Partner, Splitting, cut_into_blocks};
use crate::column::Compact;
use crate::dataflow::runtime::{Context, Worker};
use crate::error::Result;
use crate::query::Operator;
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

pub struct Boxes {
    /// Both ways round.
    links: Vec<Link>,
    footprints: Vec<Footprint>,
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
        let sides = inputs.piles.into_iter().map(|pile| vec![Bucket::new(pile, KeyBounds::new())]).collect();
        let useful = links.iter().filter(|link| link.operator != Operator::NotEqual);
        Self {
            links: useful.flat_map(|&link| [link, link.mirrored()]).collect(),
            footprints,
            room: inputs.room,
            is_whole: bytes <= inputs.room,
            pending: vec![Cuboid { sides, share: 1.0 }],
            memory: context.memory.reservation(),
            meter: Meter::new(context),
        }
    }

    pub fn is_whole(&self) -> bool {
        self.is_whole
    }

    /// This worker's tuples of the next box, by input. Their memory is reserved until this is dropped.
    pub fn next(&mut self, worker: &mut Worker) -> Result<Option<Vec<Vec<Compact>>>> {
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
            let bytes = self.bytes(&cuboid.sides);
            let Some(input) = self.input_to_split(&cuboid.sides, &bytes) else {
                self.meter.begin_pass(cuboid.share);
                return self.open(&cuboid.sides).map(Some);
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

    /// The largest that can be. `None` if the box fits, or has come down to single rows.
    fn input_to_split(&self, sides: &Sides, bytes: &[u64]) -> Option<usize> {
        let can_split = |&input: &usize| sides[input].len() > 1 || sides[input][0].extent.busiest_rows > 1;
        let largest = (0..sides.len()).filter(can_split).max_by_key(|&input| bytes[input]);
        largest.filter(|_| bytes.iter().sum::<u64>() > self.room)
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

    fn open_whole(&mut self, sides: Sides) -> Result<Vec<Vec<Compact>>> {
        let bytes = self.bytes(&sides).iter().sum();
        let packs = sides.into_iter().map(|side| side[0].packs()).collect();
        self.memory.open(packs, bytes)
    }

    fn open(&self, sides: &Sides) -> Result<Vec<Vec<Compact>>> {
        let mut inputs = Vec::new();
        for (input, side) in sides.iter().enumerate() {
            let mut tuples = Vec::new();
            for bucket in side {
                let links = self.links.iter().filter(|link| link.own.input == input);
                let cuts: Vec<KeyBound> = links.flat_map(|link| link.cuts(bucket, &sides[link.other.input])).collect();
                for pack in bucket.packs() {
                    tuples.push(cut_down(&pack, &cuts)?);
                }
            }
            tuples.retain(|tuples| tuples.rows() > 0);
            inputs.push(tuples);
        }
        Ok(inputs)
    }
}

fn cut_down(pack: &Pack, cuts: &[KeyBound]) -> Result<Compact> {
    let mut tuples = pack.load()?;
    for cut in cuts {
        tuples = tuples.keep(&cut.passing(&tuples.open(&[cut.key].into())?));
    }
    Ok(tuples)
}
