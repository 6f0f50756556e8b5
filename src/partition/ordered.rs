//! `hilbert`: value-ordered buckets, and a curve that skips the boxes where no result can lie.
//!
//! [`Cutter`] has the method. With many workers the first cuts only the top of the curve's tree, and leaves each
//! [`Section`] below to one of the workers that will share it.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::compatibility::{Partners, partners};
use super::curve::Curve;
use super::cutter::{Cutter, Section, Style};
use super::layout::CubeBox;
use super::quantiles::{Order, Quantiles};
use super::{Axis, BucketBounds, FormulaEdge, Layout, OrderedEdge};
use crate::column::Batch;
use crate::query::{AliasSet, ColumnId, Expr};
use crate::stats::Summary;

const BUCKETS_A_WORKER: usize = 64;
/// A small part of a tile.
const TUPLES_A_BUCKET: usize = 2000;
const MOST_BUCKETS: usize = 2048;
const SAMPLES_A_BUCKET: usize = 8;
/// Each edge costs a table of pairs of buckets, and a further one in a dense graph seldom rules out more.
const MOST_PRUNING_EDGES: usize = 120;
/// For up to this many workers, cutting the whole curve takes less time than handing on parts of it.
const MOST_CUT_ALONE: usize = 8;

/// What the curve is cut by. Each has an entry for each input.
#[derive(Serialize, Deserialize)]
pub struct Survey {
    pub bounds: Vec<BucketBounds>,
    pub samples: Vec<Summary>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OrderedCube {
    /// By input; `None` for one with no key to sort by.
    pub orders: Vec<Option<Order>>,
    /// Most selective first.
    pub edges: Vec<OrderedEdge>,
    pub formulas: Vec<FormulaEdge>,
    pub style: Style,
}

impl OrderedCube {
    /// The keys of an input whose bounds matter.
    pub fn keys(&self, input: usize) -> BTreeSet<ColumnId> {
        let sides = self.edges.iter().flat_map(|edge| {
            edge.comparisons().flat_map(|comparison| [(edge.left, comparison.left), (edge.right, comparison.right)])
        });
        sides.filter(|(owner, _)| *owner == input).map(|(_, side)| side.key).collect()
    }

    /// The coordinates of an input whose ranges matter.
    pub fn coordinates(&self, input: usize) -> Vec<Expr> {
        self.formulas.iter().flat_map(|formula| formula.coordinates(input)).collect()
    }

    /// What an input's tuples are put in buckets by.
    pub fn columns(&self, input: usize) -> BTreeSet<ColumnId> {
        &self.keys(input) | &Expr::columns_of(&self.coordinates(input))
    }

    /// Adds the key that formulas sort an input by.
    pub fn place(&self, input: usize, tuples: &mut Batch) {
        self.formulas.iter().for_each(|formula| formula.place(input, tuples));
    }

    fn bucket_count(&self, rows: usize, workers: usize) -> usize {
        (BUCKETS_A_WORKER * workers).max(if self.style.is_tiled { rows / TUPLES_A_BUCKET } else { 0 }).min(MOST_BUCKETS)
    }

    pub fn sample_rows(&self, rows: usize, workers: usize) -> usize {
        SAMPLES_A_BUCKET * self.bucket_count(rows, workers)
    }

    pub fn axes(&self, summaries: &[Summary], workers: usize) -> Vec<Axis> {
        let axis = |(order, summary): (&Option<Order>, &Summary)| {
            let buckets = self.bucket_count(summary.rows as usize, workers).min(summary.rows as usize / 2 + 1);
            order.as_ref().map_or(Axis::Digits(vec![(None, buckets)]), |order| {
                Axis::Ranked(Quantiles::new(order, summary, buckets, workers).into())
            })
        };
        self.orders.iter().zip(summaries).map(axis).collect()
    }

    /// The most selective, and then any that reaches a new input.
    fn pruning_edges(&self) -> impl Iterator<Item = &OrderedEdge> {
        let mut reached = AliasSet::default();
        let mut kept = Vec::new();
        for edge in &self.edges {
            let ends = AliasSet::only(edge.left) | AliasSet::only(edge.right);
            if kept.len() < MOST_PRUNING_EDGES || !reached.covers(ends) {
                kept.push(edge);
                reached = reached | ends;
            }
        }
        kept.into_iter()
    }

    fn links(&self, bounds: &[BucketBounds], samples: &[Summary]) -> Vec<Partners> {
        let bounded = self.formulas.iter().flat_map(|formula| formula.partners(bounds));
        bounded.chain(self.pruning_edges().flat_map(|edge| partners(edge, bounds, samples))).collect()
    }

    /// The boxes so far, and the sections that are still to be cut. All of those are disjoint.
    pub fn first_cut(&self, Survey { bounds, samples }: &Survey, workers: usize) -> (Layout, Vec<Section>) {
        let mut cutter = Cutter::new(bounds, self.links(bounds, samples), self.style, workers);
        if workers > MOST_CUT_ALONE {
            cutter.leave_sections_of((workers as f64).sqrt());
        }
        let mut rest: CubeBox = bounds
            .iter()
            .map(|axis| (0..axis.counts.len()).filter(|&bucket| axis.counts[bucket] > 0).collect())
            .collect();
        // The very long spans of each axis are a small cube of their own, which is cut over all the workers too.
        let mut cubes = Vec::new();
        for axis in (0..bounds.len()).filter(|&axis| self.orders[axis].is_some()) {
            let (mut long, last) = (rest.clone(), bounds[axis].counts.len() - 1);
            long[axis] = rest[axis].filtered(|bucket| bucket == last);
            rest[axis] = rest[axis].filtered(|bucket| bucket != last);
            cubes.push(long);
        }
        for cube_box in [rest].into_iter().chain(cubes) {
            cutter.assign(Section { cube_box, curve: Curve::new(bounds.len()), from: 0.0, to: workers as f64 });
        }
        cutter.finish()
    }

    /// The boxes of a section that [`Self::first_cut`] has left.
    pub fn cut_on(&self, section: &Section, survey: &Survey, workers: usize) -> Layout {
        let within = survey.bounds.iter().zip(&section.cube_box).map(|(bounds, buckets)| bounds.within(buckets));
        let bounds: Vec<BucketBounds> = within.collect();
        let mut cutter = Cutter::new(&bounds, self.links(&bounds, &survey.samples), self.style, workers);
        cutter.assign(section.clone());
        cutter.finish().0
    }
}
