//! Cuts the curve through value-ordered buckets into boxes.
//!
//! Descending the curve's tree, each box is first shrunk: a bucket with no possible partner in the box, by exact bounds,
//! is in no result there. For a chain of narrow bands only boxes along the diagonal are left, so hardly any tuple is
//! copied. A box is halved while it has more than one worker's load, at the rank that shares that load fairly, and an axis
//! with few tuples sits out its turn. The halves are disjoint and shrinking drops only empty cells, so each result is in
//! exactly one box.

use serde::{Deserialize, Serialize};

use super::buckets::BucketSet;
use super::compatibility::Partners;
use super::curve::Curve;
use super::layout::CubeBox;
use super::{BucketBounds, Layout};

/// A cut this near to a whole number of workers is moved there, to spare a worker one more small box.
const SNAP: f64 = 0.06;
/// Tiles are cut until they have at most this many tuples.
pub const TILE_TUPLES: u64 = 64_000;
/// Estimates are held to this, so that the product of two is finite.
const MOST_RESULTS: f64 = 1e150;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Style {
    /// The input that the curve halves first.
    pub first_axis: usize,
    /// Whether results count towards a worker's load, as they do where they are listed.
    pub weighs_results: bool,
    /// Whether one order suits all the inputs. A worker's share is then cut further, into boxes that fit its cache.
    pub is_tiled: bool,
}

/// A box, and the workers `from..to` that are to share it. Those at the ends may have only a part of their load from it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Section {
    pub(super) cube_box: CubeBox,
    pub(super) curve: Curve,
    pub(super) from: f64,
    pub(super) to: f64,
}

impl Section {
    /// The worker in its middle.
    pub fn place(&self, workers: usize) -> usize {
        (self.from.midpoint(self.to) as usize).min(workers - 1)
    }
}

fn in_curve_order(buckets: &BucketSet, curve: Curve) -> Vec<usize> {
    let mut buckets: Vec<usize> = buckets.iter().collect();
    if curve.is_upper_first() {
        buckets.reverse();
    }
    buckets
}

fn with_axis(cube_box: &CubeBox, axis: usize, buckets: &[usize]) -> CubeBox {
    let mut narrowed = cube_box.clone();
    narrowed[axis] = buckets.iter().copied().collect();
    narrowed
}

pub struct Cutter<'a> {
    style: Style,
    bounds: &'a [BucketBounds],
    links: Vec<Partners>,
    layout: Layout,
    /// A section of up to so many workers is left uncut, in `left`.
    longest_left: Option<f64>,
    left: Vec<Section>,
}

/// For each bucket of an axis: the tuples of the inputs behind it that it accounts for, and its results among them.
struct Load {
    tuples: Vec<f64>,
    results: Vec<f64>,
}

impl<'a> Cutter<'a> {
    pub fn new(bounds: &'a [BucketBounds], links: Vec<Partners>, style: Style, workers: usize) -> Self {
        Self { style, bounds, links, layout: Layout(vec![Vec::new(); workers]), longest_left: None, left: Vec::new() }
    }

    pub fn leave_sections_of(&mut self, workers: f64) {
        self.longest_left = Some(workers);
    }

    pub fn finish(self) -> (Layout, Vec<Section>) {
        (self.layout, self.left)
    }

    pub fn assign(&mut self, section: Section) {
        let worker = section.place(self.layout.0.len());
        let Section { cube_box, curve, from, to } = section;
        let Some(cube_box) = self.shrunk(cube_box) else { return };
        if self.longest_left.is_some_and(|longest| to - from <= longest) {
            return self.left.push(Section { cube_box, curve, from, to });
        }
        let Some((curve, axis)) = self.next_split(&cube_box, curve).filter(|_| to.ceil() - from.floor() > 1.0) else {
            return self.tile(cube_box, curve, worker);
        };
        let weights = self.weights(&cube_box, axis);
        let buckets = in_curve_order(&cube_box[axis], curve);
        let (goal, total) =
            (from.midpoint(to).round().clamp(from.floor() + 1.0, to.ceil() - 1.0), weights.iter().sum::<f64>());
        let places = buckets[..buckets.len() - 1].iter().scan(from, |place, &bucket| {
            *place += (to - from) * weights[bucket] / total;
            Some(*place)
        });
        let (last, place) =
            places.enumerate().min_by(|a, b| (a.1 - goal).abs().total_cmp(&(b.1 - goal).abs())).unwrap_or((0, goal));
        let place = if (place - goal).abs() <= SNAP || !place.is_finite() { goal } else { place.min(to) };
        for (is_second, half, from, to) in
            [(false, &buckets[..=last], from, place), (true, &buckets[last + 1..], place, to)]
        {
            self.assign(Section {
                cube_box: with_axis(&cube_box, axis, half),
                curve: curve.child(is_second),
                from,
                to,
            });
        }
    }

    /// Goes on along the curve within one worker's segment, for as long as that shrinks boxes without copying much.
    fn tile(&mut self, cube_box: CubeBox, curve: Curve, worker: usize) {
        let tuples = |cube_box: &CubeBox| self.sizes(cube_box).iter().sum::<u64>();
        let whole = tuples(&cube_box);
        if let Some((curve, axis)) =
            self.next_split(&cube_box, curve).filter(|_| self.style.is_tiled && whole > TILE_TUPLES)
        {
            let buckets = in_curve_order(&cube_box[axis], curve);
            let halves = <[_; 2]>::from(buckets.split_at(buckets.len() / 2))
                .map(|half| self.shrunk(with_axis(&cube_box, axis, half)));
            if halves.iter().flatten().map(tuples).sum::<u64>() <= whole + whole / 8 {
                let children = halves.into_iter().zip([curve.child(false), curve.child(true)]);
                return children
                    .for_each(|(half, curve)| half.into_iter().for_each(|half| self.tile(half, curve, worker)));
            }
        }
        self.layout.0[worker].push(cube_box);
    }

    /// The tuples on each axis.
    fn sizes(&self, cube_box: &CubeBox) -> Vec<u64> {
        cube_box
            .iter()
            .zip(self.bounds)
            .map(|(buckets, bounds)| buckets.iter().map(|bucket| bounds.counts[bucket]).sum())
            .collect()
    }

    /// `None` if no result can lie in the box.
    fn shrunk(&self, mut cube_box: CubeBox) -> Option<CubeBox> {
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) && cube_box.iter().all(|buckets| buckets.len() > 0) {
            for link in &self.links {
                let has_partner =
                    |bucket: usize| link.lists[bucket].iter().any(|(partner, _)| cube_box[link.to].has(*partner));
                let kept = cube_box[link.from].filtered(has_partner);
                has_changed |= kept.len() < cube_box[link.from].len();
                cube_box[link.from] = kept;
            }
        }
        cube_box.iter().all(|buckets| buckets.len() > 0).then_some(cube_box)
    }

    /// Follows the curve to the next axis that is worth halving: halving a small input copies all the large ones.
    fn next_split(&self, cube_box: &CubeBox, curve: Curve) -> Option<(Curve, usize)> {
        let sizes: Vec<u64> = self
            .sizes(cube_box)
            .into_iter()
            .zip(cube_box)
            .map(|(size, buckets)| if buckets.len() < 2 { 0 } else { size })
            .collect();
        let largest = sizes.iter().copied().max().filter(|&largest| largest > 0)?;
        let turns = std::iter::successors(Some(curve), |curve| Some(curve.child(false)));
        turns
            .map(|curve| (curve, (curve.axis() + self.style.first_axis) % sizes.len()))
            .find(|&(_, axis)| 3 * sizes[axis] > 2 * largest)
    }

    /// The estimated input plus output of the box, shared out over the buckets of one axis.
    fn weights(&self, cube_box: &CubeBox, axis: usize) -> Vec<f64> {
        let mut is_reached = vec![false; cube_box.len()];
        let mut load = self.load(cube_box, axis, &mut is_reached);
        while let Some(unlinked) = is_reached.iter().position(|reached| !reached) {
            let combinations: f64 = self.load(cube_box, unlinked, &mut is_reached).results.iter().sum();
            load.results.iter_mut().for_each(|results| *results = MOST_RESULTS.min(*results * combinations));
        }
        load.tuples
            .iter()
            .zip(load.results)
            .map(|(tuples, results)| if self.style.weighs_results { tuples + results } else { *tuples })
            .collect()
    }

    /// Passes counts up a spanning tree of the join graph to `axis`.
    fn load(&self, cube_box: &CubeBox, axis: usize, is_reached: &mut [bool]) -> Load {
        is_reached[axis] = true;
        let counts: Vec<f64> = self.bounds[axis]
            .counts
            .iter()
            .enumerate()
            .map(|(bucket, &count)| if cube_box[axis].has(bucket) { count as f64 } else { 0.0 })
            .collect();
        let mut load = Load { tuples: counts.clone(), results: counts.clone() };
        for link in self.links.iter().filter(|link| link.to == axis) {
            if is_reached[link.from] {
                continue;
            }
            let (behind, mut matches) = (self.load(cube_box, link.from, is_reached), vec![0.0; counts.len()]);
            for bucket in cube_box[link.from].iter() {
                let tuples_each =
                    behind.tuples[bucket] / link.lists[bucket].iter().map(|(partner, _)| counts[*partner]).sum::<f64>();
                for &(partner, likelihood) in &link.lists[bucket] {
                    load.tuples[partner] += tuples_each * counts[partner];
                    matches[partner] += likelihood * behind.results[bucket];
                }
            }
            load.results
                .iter_mut()
                .zip(matches)
                .for_each(|(results, matches)| *results = MOST_RESULTS.min(*results * matches));
        }
        load
    }
}
