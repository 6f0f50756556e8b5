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
use crate::dataflow::runtime::of_all_workers;
use crate::error::Result;
use crate::query::{Aggregate, ColumnId, Frame, FrameEdge, WindowCall};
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

/// `id` is the call's column.
pub fn over_frames(stretch: &mut Stretch, id: ColumnId, aggregate: &Aggregate, frame: &Frame) -> Result<Arc<Column>> {
    let frames = Frames::new(stretch, frame)?;
    let partials = Partials::new(aggregate);
    let Some(excerpt) = stretch.excerpt else {
        let (reached, ranges) = reached(stretch, aggregate, &partials, frames)?;
        return partials.over_frames(&reached, &ranges);
    };
    let (loaded, mut ranges) = reached(stretch, aggregate, &partials, frames.within(&excerpt.rows))?;
    // The digest of each chunk that is not loaded is one more row, so a frame may start or end between two of them.
    let [before, after] = [excerpt.before, excerpt.after].map(|digests| -> Vec<(&Range<Position>, &Batch)> {
        digests.iter().filter_map(|digest| Some((&digest.rows, digest.partials.get(&id)?))).collect()
    });
    let row = |edge: Position, loaded_row: u32| match edge {
        _ if edge < excerpt.rows.start => before.binary_search_by_key(&edge, |(rows, _)| rows.start).ok(),
        _ if edge > excerpt.rows.end => {
            let last = after.binary_search_by_key(&edge, |(rows, _)| rows.end).ok()?;
            Some(before.len() + loaded.rows + last + 1)
        }
        _ => Some(before.len() + loaded_row as usize),
    };
    let mut is_known = Vec::with_capacity(ranges.len());
    for ((range, &start), &end) in ranges.iter_mut().zip(&frames.starts).zip(&frames.ends) {
        let known = row(start, range.start).zip(row(end, range.end));
        is_known.push(known.is_some() || start == end);
        *range = known.map_or(0..0, |(start, end)| start as u32..end as u32);
    }
    stretch.note_if(|row, _| !is_known[row]);
    let digests = |side: &[(_, &Batch)]| side.iter().map(|(_, partial)| (*partial).clone()).collect::<Vec<_>>();
    partials.over_frames(&Batch::concat([digests(&before), vec![loaded], digests(&after)].concat()), &ranges)
}

/// The partial results that the frames reach, and each frame as a range of those.
fn reached(
    stretch: &mut Stretch,
    aggregate: &Aggregate,
    partials: &Partials,
    frames: Frames,
) -> Result<(Batch, Vec<Range<u32>>)> {
    let own = partials.of_rows(stretch.columns(aggregate.exprs()))?;
    let line = &stretch.line;
    let reach = Reach::of(&frames, &line.own, Partials::can_merge(aggregate));
    let mut lender = Lender { partials, own: &own, merged: Vec::new() };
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
    let ranges = frames.starts.into_iter().zip(frames.ends).map(|(start, end)| row(start)..row(end)).collect();
    Ok((reached, ranges))
}

/// One partial result for all the rows of the line, which has some.
pub fn digest(stretch: &mut Stretch, aggregate: &Aggregate) -> Result<Batch> {
    let partials = Partials::new(aggregate);
    let as_one = |rows: &Batch| Lender { partials: &partials, own: rows, merged: Vec::new() }.merged(0..rows.rows);
    let own = as_one(&partials.of_rows(stretch.columns(aggregate.exprs()))?);
    let all = of_all_workers(stretch.worker, own)?;
    Ok(as_one(&Batch::concat(all.iter().filter(|partial| partial.rows > 0).cloned().collect())))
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
