//! Aggregates over frames.
//!
//! A worker borrows the rows among which its frames start and end. Those further out are in a frame either all or not at
//! all, as the earlier rows are in a running sum, so each of their owners adds them up and lends one row.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::frames::Frames;
use super::line::{Line, Position};
use super::stretch::Stretch;
use crate::column::{Batch, Column};
use crate::error::Result;
use crate::query::{Aggregate, Frame, FrameEdge, WindowCall};
use crate::totals::{Partials, Spans};

/// Whether a worker would have to borrow most of a partition, which is then better left in one piece.
pub fn needs_whole_partitions(call: &WindowCall) -> bool {
    let is_unbounded = [&call.frame.start, &call.frame.end].contains(&&FrameEdge::Unbounded);
    is_unbounded && call.aggregate().is_some_and(|aggregate| !Partials::can_merge(aggregate))
}

#[derive(Clone, Serialize, Deserialize)]
struct Reach {
    before: Range<Position>,
    /// Borrowed row by row. It holds the worker's own.
    inner: Range<Position>,
    after: Range<Position>,
}

impl Reach {
    fn of(frames: &Frames, own: &Range<Position>, can_merge: bool) -> Self {
        let around = |edges: &mut dyn Iterator<Item = Position>| {
            edges.fold(own.clone(), |range, edge| range.start.min(edge)..range.end.max(edge))
        };
        let outer = around(&mut frames.edges());
        let mut inner = outer.clone();
        if can_merge {
            inner = around(&mut frames.edges().filter(|&edge| outer.start < edge && edge < outer.end));
        }
        Self { before: outer.start..inner.start, after: inner.end..outer.end, inner }
    }
}

pub fn over_frames(stretch: &mut Stretch, aggregate: &Aggregate, frame: &Frame) -> Result<Arc<Column>> {
    let frames = Frames::new(stretch, frame)?;
    let partials = Partials::new(aggregate);
    let own = partials.of_rows(stretch.columns(aggregate.exprs()))?;
    let line = &stretch.line;
    let reach = Reach::of(&frames, &line.own, Partials::can_merge(aggregate));
    let mut lender = Lender { partials: &partials, own: &own, merged: Vec::new() };
    let reached = Line::ask(stretch.worker, reach.clone(), &own, |reach| {
        let [before, after] = [&reach.before, &reach.after].map(|range| lender.merged(line.own_part(range)));
        vec![before, own.slice(line.own_part(&reach.inner)), after]
    })?;
    let first_inner = line.holders(&reach.before) as Position;
    let row = |edge: Position| match edge {
        _ if edge < reach.inner.start => 0,
        _ if edge > reach.inner.end => reached.rows as u32,
        _ => (first_inner + edge - reach.inner.start) as u32,
    };
    let ranges: Vec<Range<u32>> =
        frames.starts.into_iter().zip(frames.ends).map(|(start, end)| row(start)..row(end)).collect();
    partials.over_frames(&reached, &ranges)
}

struct Lender<'a> {
    partials: &'a Partials,
    own: &'a Batch,
    /// Many workers ask for the same rows.
    merged: Vec<(Range<usize>, Batch)>,
}

impl Lender<'_> {
    /// One row, or none.
    fn merged(&mut self, rows: Range<usize>) -> Batch {
        if rows.is_empty() {
            return Batch::default();
        }
        if let Some((_, known)) = self.merged.iter().find(|(known, _)| *known == rows) {
            return known.clone();
        }
        let range = rows.start as u32..rows.end as u32;
        let merged = self.partials.merge(self.own, &Spans::Ranges(std::slice::from_ref(&range)));
        self.merged.push((rows, merged.clone()));
        merged
    }
}
