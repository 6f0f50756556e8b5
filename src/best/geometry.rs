//! Describes where the rows of a best match lie, so that they can be divided into [cells](super::cell_tree).
//!
//! A *direction* is a quantity of the partners along which a probe's best partners are likely to lie near a value that
//! the probe gives, its *target*. An axis is one: under `b.t <= a.t` the target is `a.t`. So is a coordinate of a
//! distance: for `abs(a.x - b.x)` the target is `a.x`. A row's *place* is the hash of its equality keys and its value,
//! or its target, in each direction.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::bounder::{Bounder, is_distance, target};
use super::groups::EqualityGroups;
use super::limits::{ALL_KEYS, narrow};
use super::plan::{BestPlan, Reads};
use super::score::sort_codes;
use crate::boxes::lane_of;
use crate::column::{Batch, Bounds, Column, float_key, mapped};
use crate::error::Result;
use crate::eval::{KeyMaker, evaluate};
use crate::query::{Alias, Best, ColumnId, Expr, Operator};

enum Direction {
    /// The plan's axis with this number.
    Axis(usize),
    /// The pair holds the probes' target and the partners' coordinate.
    Coordinate([Expr; 2]),
}

pub struct Geometry {
    pub(super) plan: Rc<BestPlan>,
    /// The subexpressions of the first score and of the checks that read only the partner.
    pub(super) coordinates: Vec<Expr>,
    /// This bounds the first score, if that reads both sides.
    pub(super) score: Option<Bounder>,
    pub(super) checks: Option<Bounder>,
    pub(super) maker: KeyMaker,
    directions: Vec<Direction>,
    /// The first score reads this many of the directions, which come first.
    pub leading: usize,
}

/// Returns 32 bits of the hash of each row's equality keys.
pub(super) fn key_hashes(plan: &BestPlan, keyed: &Batch) -> Vec<i64> {
    if plan.equalities.is_empty() {
        return vec![0; keyed.rows];
    }
    EqualityGroups::hashes(plan, keyed).map(|hash| (hash >> 32) as i64).collect()
}

/// Returns the sort code of the first score for each of `rows`, which must have the columns that the score reads.
pub(super) fn first_codes(plan: &BestPlan, rows: &Batch) -> Result<Vec<i64>> {
    let Some(first) = plan.scores.first().filter(|_| rows.rows > 0) else { return Ok(vec![0; rows.rows]) };
    Ok(sort_codes(&*evaluate(&first.key.expr, rows)?, &first.key).0)
}

pub(super) fn first_reads(plan: &BestPlan) -> Option<Reads> {
    plan.scores.first().map(|first| first.reads)
}

impl Geometry {
    pub fn new(plan: Rc<BestPlan>) -> Self {
        let first = plan.scores.first();
        let mut coordinates = Vec::new();
        let of_both = first.filter(|first| first.reads == Reads::Both);
        let score = of_both.map(|first| Bounder::new(&first.for_bounds, &plan, &mut coordinates));
        let with_target = |coordinate: &Expr| {
            let target = target(&first?.for_bounds, coordinate, &plan)?;
            Some(Direction::Coordinate([target.clone(), coordinate.clone()]))
        };
        let mut directions: Vec<Direction> = coordinates.iter().filter_map(with_target).collect();
        // The farthest partners do not lie near a probe's target.
        if first.is_some_and(|first| first.key.descending && is_distance(&first.for_bounds)) {
            directions.clear();
        }
        let (followed, others): (Vec<usize>, Vec<usize>) =
            (0..plan.axes.len()).partition(|&axis| first.is_some_and(|first| plan.axes[axis].follows(&first.key.expr)));
        directions.extend(followed.into_iter().map(Direction::Axis));
        let leading = if directions.is_empty() { others.len() } else { directions.len() };
        directions.extend(others.into_iter().map(Direction::Axis));
        let checks = (!plan.checks.is_empty()).then(|| Bounder::new(&plan.checks_for_bounds, &plan, &mut coordinates));
        Self { plan, coordinates, score, checks, maker: KeyMaker::default(), directions, leading }
    }

    /// Returns whether cells can keep a probe's best partners together. If not, most probes must search every cell.
    pub fn has_locality(&self) -> bool {
        !self.plan.equalities.is_empty() || !self.directions.is_empty()
    }

    /// Returns the columns, of either side, that places and bounds are computed from.
    pub fn columns(&self) -> BTreeSet<ColumnId> {
        let plan = &self.plan;
        let keys = plan.axes.iter().flat_map(|axis| axis.limits.iter().map(|(_, limit)| limit).chain([&axis.key]));
        let mut columns = &Expr::columns_of(keys.flat_map(|key| key.form.exprs())) | &plan.evaluated_columns();
        columns.insert(plan.spare_column);
        columns
    }

    /// Returns the places of some rows of one side: a column of hashes, and then at least one column of values. The
    /// rows are from [`EqualityGroups::keyed`].
    pub fn places(&mut self, side: Alias, keyed: &Batch) -> Result<Batch> {
        let mut columns = vec![key_hashes(&self.plan, keyed)];
        self.maker.forget_rows();
        for direction in 0..self.directions.len() {
            columns.push(match self.directions[direction] {
                Direction::Axis(axis) => self.along_axis(axis, side, keyed)?,
                Direction::Coordinate(ref exprs) => {
                    mapped(&lane_of(&exprs[side], keyed), |range| float_key(range.place()))
                }
            });
        }
        columns.resize_with(columns.len().max(2), || vec![0; keyed.rows]);
        let columns = columns.into_iter().map(|values| Column::from(values).into());
        Ok(Batch { rows: keyed.rows, columns: (0..).map(ColumnId).zip(columns).collect() })
    }

    fn along_axis(&mut self, axis: usize, side: Alias, keyed: &Batch) -> Result<Vec<i64>> {
        let plan = self.plan.clone();
        let score = plan.scores.first().filter(|first| plan.axes[axis].follows(&first.key.expr));
        let prefers_greatest = score.map(|score| score.key.descending);
        // The best keys come first. A probe that finds too few partners in its cell then needs later cells, and so in
        // a run of several passes it needs no pass to be repeated.
        let flip = -i64::from(prefers_greatest == Some(true));
        if side == Best::PARTNERS {
            return Ok(mapped(self.maker.column(&plan.axes[axis].key, keyed)?.column.ints(), |key| key ^ flip));
        }
        let target = |(low, high): Bounds| match prefers_greatest {
            _ if low == i64::MIN => high,
            _ if high == i64::MAX => low,
            Some(true) => high,
            Some(false) => low,
            None => low.midpoint(high),
        };
        Ok(mapped(&self.allowed(axis, keyed)?, |allowed| target(allowed) ^ flip))
    }

    /// Returns, for each probe, an interval that has the keys of all its partners on one axis. The keys may be lossy,
    /// so the interval includes the limit even of a strict inequality.
    pub(super) fn allowed(&mut self, axis: usize, probes: &Batch) -> Result<Vec<Bounds>> {
        let mut allowed = vec![ALL_KEYS; probes.rows];
        for (operator, limit) in &self.plan.axes[axis].limits {
            let relaxed = if operator.is_below() { Operator::LessOrEqual } else { Operator::GreaterOrEqual };
            narrow(allowed.iter_mut(), relaxed, &self.maker.column(limit, probes)?.column);
        }
        Ok(allowed)
    }
}
