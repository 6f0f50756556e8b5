//! Ties two axes of the cube together by bounds on a condition, where no comparison of keys does.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::BucketBounds;
use super::compatibility::Partners;
use crate::boxes::{self, Sorting, lane_of};
use crate::column::{Batch, Column, float_key};
use crate::eval::{self, Lane, Program};
use crate::query::{ColumnId, Expr, Side};

/// Above the keys of any join, and below its measures.
const PLACE: ColumnId = ColumnId(1 << 29);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FormulaEdge {
    pub left: usize,
    pub right: usize,
    pub condition: Expr,
    pub left_columns: BTreeSet<ColumnId>,
    /// The left input is its own side.
    pub sorting: Sorting,
    pub selectivity: f64,
}

/// The key that sorts an input by a coordinate. It is computed only to put tuples in buckets.
pub fn place_key(alias: usize) -> Side {
    Side { alias, key: PLACE, is_float: true }
}

impl FormulaEdge {
    fn program(&self) -> Program {
        Program::new(&self.condition, &self.left_columns)
    }

    pub fn coordinates(&self, input: usize) -> Vec<Expr> {
        let is_of_input = |(side, _): &(eval::Side, Expr)| self.input_of(*side) == input;
        self.program().coordinates.into_iter().filter(is_of_input).map(|(_, expr)| expr).collect()
    }

    fn input_of(&self, side: eval::Side) -> usize {
        if side == eval::Side::Own { self.left } else { self.right }
    }

    /// Gives tuples of `input` their [`place_key`], unless they have it or this edge is not on that input.
    pub fn place(&self, input: usize, tuples: &mut Batch) {
        if tuples.rows == 0 || tuples.find(PLACE).is_some() || ![self.left, self.right].contains(&input) {
            return;
        }
        let lane = lane_of(if input == self.left { &self.sorting.own } else { &self.sorting.other }, tuples);
        tuples.set(PLACE, Column::from(lane.iter().map(|range| float_key(range.place())).collect::<Vec<_>>()));
    }

    /// Both directions.
    pub fn partners(&self, bounds: &[BucketBounds]) -> [Partners; 2] {
        let program = self.program();
        let lane = |(side, expr): &(eval::Side, Expr)| bounds[self.input_of(*side)].ranges_of(expr).to_vec();
        let slabs: Vec<Lane> = program.coordinates.iter().map(lane).collect();
        let (left, right) = (bounds[self.left].counts.len(), bounds[self.right].counts.len());
        let partners = boxes::partners(&program, &slabs, left, right);
        let pairs: usize = partners.iter().map(Vec::len).sum();
        let likelihood = (self.selectivity * (left * right) as f64 / pairs as f64).min(1.0);
        let (mut forward, mut backward) = (vec![Vec::new(); left], vec![Vec::new(); right]);
        for (a, partners) in partners.into_iter().enumerate().filter(|(a, _)| bounds[self.left].counts[*a] > 0) {
            for b in partners.into_iter().filter(|&b| bounds[self.right].counts[b] > 0) {
                forward[a].push((b, likelihood));
                backward[b].push((a, likelihood));
            }
        }
        [
            Partners { from: self.left, to: self.right, lists: forward },
            Partners { from: self.right, to: self.left, lists: backward },
        ]
    }
}
