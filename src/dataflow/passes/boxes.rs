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
use super::condense::Condenser;
use super::cuboid::{Boxed, Cuboid, links_between};
use super::footprint::Footprint;
use super::meter::Meter;
use super::pile::Measured;
use super::splitters::bucket_count;
use super::splitting::{Partner, Splitting, cut_into_blocks};
use crate::dataflow::runtime::{Context, Worker};
use crate::error::Result;
use crate::query::AliasSet;
use crate::spill::Reservation;

/// A box reads about one bucket too many at each edge, so a bucket should be a small part of it.
const BUCKETS_A_BOX: u64 = 12;
/// Where an input is condensed, small boxes repeat no work. They stay nearer the cache, and use the same memory again.
const CONDENSED_BYTES_A_THREAD: u64 = 256 << 20;
/// The others are split until they have this many times less than their fair share, before one that is being condensed is.
const CONDENSED_LEAD: u64 = 4;

pub struct Boxes {
    /// Both ways round.
    links: Vec<Link>,
    /// These two are by input.
    footprints: Vec<Footprint>,
    condensers: Vec<Option<Condenser>>,
    room: u64,
    condensed_room: u64,
    /// Whether the inputs fit as they are.
    is_whole: bool,
    /// The next is last.
    pending: Vec<Cuboid>,
    /// For all the passes, so that no other step plans on it between two of them.
    memory: Reservation,
    meter: Meter,
}

/// How a box lies in its room.
struct Fit {
    /// By input.
    bytes: Vec<u64>,
    room: u64,
}

impl Fit {
    fn total(&self) -> u64 {
        self.bytes.iter().sum()
    }

    /// What one input may take: all that the small inputs leave, shared with the other large ones.
    fn fair_bytes(&self) -> u64 {
        let even = self.room / self.bytes.len() as u64;
        let (small, large): (Vec<u64>, Vec<u64>) = self.bytes.iter().partition(|&&bytes| bytes <= even);
        ((self.room - small.iter().sum::<u64>()) / large.len().max(1) as u64).max(1)
    }

    /// `None` if the box fits, or has come down to single rows.
    ///
    /// Of the inputs that are too large, a single bucket comes first, so that it is dealt with all its partners in view. One
    /// that is being condensed comes last, since it shrinks as the others do.
    fn input_to_split(&self, cuboid: &Cuboid) -> Option<usize> {
        let fair_bytes = self.fair_bytes();
        let urgency = |&input: &usize| {
            let (bytes, is_single) = (self.bytes[input], cuboid.sides[input].len() == 1);
            let leads = !cuboid.condensing.is_empty() && !cuboid.condensing.has(input) && !is_single;
            let is_too_large = bytes > if leads { fair_bytes / CONDENSED_LEAD } else { fair_bytes };
            (is_too_large, is_too_large && is_single, is_too_large && leads, bytes)
        };
        let inputs = (0..self.bytes.len()).filter(|&input| cuboid.can_split(input));
        inputs.max_by_key(urgency).filter(|_| self.total() > self.room)
    }
}

impl Boxes {
    pub fn new(context: &Rc<Context>, inputs: Measured, footprints: Vec<Footprint>, links: &[Link]) -> Self {
        let bytes = Footprint::together(&footprints, inputs.piles.iter().map(|pile| pile.extent));
        let sides = inputs.piles.into_iter().map(|pile| vec![Bucket::new(pile, KeyBounds::new(), false)]).collect();
        Self {
            links: links.iter().flat_map(|&link| [link, link.mirrored()]).collect(),
            condensers: footprints.iter().map(|_| None).collect(),
            footprints,
            room: inputs.room,
            condensed_room: inputs.room.min(CONDENSED_BYTES_A_THREAD * context.task.threads_a_process() as u64),
            is_whole: bytes <= inputs.room,
            pending: vec![Cuboid { sides, share: 1.0, condensing: AliasSet::default() }],
            memory: context.memory.reservation(),
            meter: Meter::new(context),
        }
    }

    /// Before the first box. The links must be all that reads the input's keys.
    pub fn condense_with(&mut self, input: usize, condenser: Condenser) {
        if self.links.iter().any(|link| link.own.input == input && link.operator.is_range()) {
            self.condensers[input] = Some(condenser);
            self.pending[0].condensing = self.pending[0].condensing | AliasSet::only(input);
        }
    }

    pub fn is_whole(&self) -> bool {
        self.is_whole
    }

    /// This worker's tuples of the next box, by input. Their memory is reserved until this is dropped.
    pub fn next(&mut self, worker: &mut Worker) -> Result<Option<Vec<Boxed>>> {
        if self.is_whole {
            return self.pending.pop().map(|whole| self.open_whole(whole)).transpose();
        }
        while let Some(mut cuboid) = self.pending.pop() {
            worker.context.check()?;
            cuboid.prune(&self.links);
            if cuboid.is_empty() {
                self.meter.skip(cuboid.share);
                continue;
            }
            for input in cuboid.condensing.iter() {
                let Some(condenser) = &self.condensers[input] else { continue };
                cuboid.condense(worker, input, condenser, &self.links)?;
            }
            let fit = self.fit(&cuboid);
            self.memory.raise_to_part(fit.room)?;
            match fit.input_to_split(&cuboid) {
                None => return self.open(&cuboid).map(Some),
                Some(input) if cuboid.sides[input].len() == 1 => {
                    self.split(worker, &cuboid, input, &fit)?;
                    self.pending.push(cuboid);
                }
                Some(input) => {
                    // Not quite in the middle where that would leave the boxes half empty in the end.
                    let boxes = fit.bytes[input].div_ceil(fit.fair_bytes()).max(2);
                    self.pending.extend(cuboid.halves(input, (boxes / 2) as f64 / boxes as f64).into_iter().rev());
                }
            }
        }
        Ok(None)
    }

    fn fit(&self, cuboid: &Cuboid) -> Fit {
        let bytes = self.footprints.iter().zip(cuboid.extents()).map(|(footprint, extent)| footprint.bytes(extent));
        Fit { bytes: bytes.collect(), room: if cuboid.condensing.is_empty() { self.room } else { self.condensed_room } }
    }

    fn split(&self, worker: &mut Worker, cuboid: &Cuboid, input: usize, fit: &Fit) -> Result<()> {
        let bucket = &cuboid.sides[input][0];
        let parts = bucket_count(fit.bytes[input], fit.room / BUCKETS_A_BOX);
        let mut partners = Vec::new();
        for (other, buckets) in cuboid.sides.iter().enumerate() {
            let links = links_between(&self.links, input, other);
            partners.extend((!links.is_empty()).then(|| Partner { links, buckets, bytes: fit.bytes[other] }));
        }
        // Meeting a few small inputs again in each box costs less than writing this one again.
        let are_others_small = fit.total() - fit.bytes[input] <= fit.room / 3;
        if partners.is_empty() || are_others_small {
            return cut_into_blocks(worker, bucket, parts as u64);
        }
        Splitting { bucket, partners, parts, room: fit.room }.run(worker)
    }

    fn open_whole(&mut self, whole: Cuboid) -> Result<Vec<Boxed>> {
        let bytes = self.fit(&whole).total();
        let packs = whole.sides.into_iter().map(|side| side[0].packs()).collect();
        Ok(self.memory.open(packs, bytes)?.into_iter().map(|tuples| Boxed { tuples, is_weighed: false }).collect())
    }

    fn open(&mut self, cuboid: &Cuboid) -> Result<Vec<Boxed>> {
        self.meter.begin_pass(cuboid.share);
        let inputs = self.condensers.iter().enumerate();
        inputs.map(|(input, condenser)| cuboid.open(input, &self.links, condenser.as_ref())).collect()
    }
}
