//! Computes aggregates over window frames.
//!
//! The rows are sorted across the workers, and a row's *position* is its number in that order. A frame is a range of
//! positions, and may cover rows of other workers.
//!
//! A worker need not copy the rows between two consecutive *edges* (starts or ends) of its frames, because a frame
//! covers either all of those rows or none. Each worker that has some of them aggregates them, and *lends* only one
//! partial result. That serves the earlier rows of a running sum, and large groups of rows that tie. Where the edges
//! are many, the worker instead *borrows*, or copies, the rows among which they lie.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::frames::Frames;
use super::positions::{GlobalPositions, Position};
use super::slice::SortedSlice;
use crate::column::{Batch, Column};
use crate::error::Result;
use crate::query::{Aggregate, ColumnId, Frame};
use crate::totals::{Partials, Spans};

/// A worker borrows the rows on one side of its own if its frames have more edges than this among them. The limit keeps
/// the questions short, since every worker reads all of them.
const MAX_CUTS: usize = 64;

/// The positions that the frames of one worker's rows cover.
#[derive(Clone, Serialize, Deserialize)]
struct Reach {
    /// The edges before `inner` in ascending order, and then its start. The rows between two consecutive entries are
    /// not copied. Each worker that has some of them lends one partial result for them.
    before: Vec<Position>,
    /// The rows that are borrowed individually. They include the worker's own rows.
    inner: Range<Position>,
    /// The end of `inner`, and then the edges after it.
    after: Vec<Position>,
}

/// Returns where the rows on one side of a worker's own are cut, as ascending distances from its own rows. `outside`
/// yields the distances of the edges on that side. The rows up to the first cut are borrowed.
fn cuts(outside: impl Iterator<Item = Position> + Clone, can_merge: bool) -> Vec<Position> {
    let mut distinct = BTreeSet::from([0]);
    let mut previous = 0;
    for distance in outside.clone() {
        if distance != std::mem::replace(&mut previous, distance) {
            distinct.insert(distance);
        }
        if distinct.len() > MAX_CUTS || !can_merge {
            let furthest = outside.clone().max().unwrap_or(0);
            let next_furthest = outside.filter(|&distance| distance < furthest).max().unwrap_or(0);
            return if can_merge { vec![next_furthest, furthest] } else { vec![furthest] };
        }
    }
    distinct.into_iter().collect()
}

impl Reach {
    fn of(frames: &Frames, own: &Range<Position>, can_merge: bool) -> Self {
        let before = cuts(frames.edges().map(|edge| own.start - edge).filter(|&distance| distance > 0), can_merge);
        let after = cuts(frames.edges().map(|edge| edge - own.end).filter(|&distance| distance > 0), can_merge);
        Self {
            inner: own.start - before[0]..own.end + after[0],
            before: before.iter().rev().map(|distance| own.start - distance).collect(),
            after: after.iter().map(|distance| own.end + distance).collect(),
        }
    }
}

fn spans(cuts: &[Position]) -> impl Iterator<Item = Range<Position>> {
    cuts.windows(2).map(|pair| pair[0]..pair[1])
}

/// Returns, for each of `cuts`, the number of partial results that are lent for the rows from the first cut up to it.
fn lent_before(cuts: &[Position], positions: &GlobalPositions) -> Vec<usize> {
    let mut counts = vec![0];
    for span in spans(cuts) {
        counts.push(counts[counts.len() - 1] + positions.holders(&span));
    }
    counts
}

/// Returns the aggregate over each row's frame. `id` is the output column of the window function call.
pub fn over_frames(slice: &mut SortedSlice, id: ColumnId, aggregate: &Aggregate, frame: &Frame) -> Result<Arc<Column>> {
    let frames = Frames::new(slice, frame)?;
    let partials = Partials::new(aggregate);
    let Some(excerpt) = slice.excerpt else {
        let (reached, ranges) = reached(slice, aggregate, &partials, frames)?;
        return partials.over_frames(&reached, &ranges);
    };
    let (loaded, mut ranges) = reached(slice, aggregate, &partials, frames.within(&excerpt.rows))?;
    // The partition exceeds memory, so only some of its chunks (ranges of consecutive rows) are loaded. Each other
    // chunk is represented by one partial result, which is treated as one more row. Outside the loaded rows, a frame
    // can therefore start or end only between two chunks.
    let [before, after] = [excerpt.before, excerpt.after].map(|summaries| -> Vec<(&Range<Position>, &Batch)> {
        summaries.iter().filter_map(|summary| Some((&summary.rows, summary.partials.get(&id)?))).collect()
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
    slice.check_reach(|row, _| !is_known[row]);
    let summaries = |side: &[(_, &Batch)]| side.iter().map(|(_, partial)| (*partial).clone()).collect::<Vec<_>>();
    partials.over_frames(&Batch::concat([summaries(&before), vec![loaded], summaries(&after)].concat()), &ranges)
}

/// Returns a batch of partial results that covers all this worker's frames, and each frame as a range of that batch's
/// rows. A partial result stands for one row, or for a whole range that another worker has aggregated.
fn reached(
    slice: &mut SortedSlice,
    aggregate: &Aggregate,
    partials: &Partials,
    frames: Frames,
) -> Result<(Batch, Vec<Range<u32>>)> {
    let own = partials.of_rows(slice.columns(aggregate.exprs()))?;
    let positions = &slice.positions;
    let reach = Reach::of(&frames, &positions.own, Partials::can_merge(aggregate));
    let mut lender = Lender { partials, own: &own, merged: BTreeMap::new() };
    let reached = GlobalPositions::ask(slice.worker, reach.clone(), &own, |reach| {
        let mut lent: Vec<Batch> = spans(&reach.before).map(|span| lender.merged(positions.own_part(&span))).collect();
        lent.push(own.slice(positions.own_part(&reach.inner)));
        lent.extend(spans(&reach.after).map(|span| lender.merged(positions.own_part(&span))));
        lent
    })?;
    let [before, after] = [&reach.before, &reach.after].map(|cuts| lent_before(cuts, positions));
    let first_inner = before[before.len() - 1];
    let first_after = first_inner + (reach.inner.end - reach.inner.start) as usize;
    let row = |edge: Position| match edge {
        _ if edge < reach.inner.start => before[reach.before.partition_point(|&cut| cut < edge)] as u32,
        _ if edge > reach.inner.end => (first_after + after[reach.after.partition_point(|&cut| cut < edge)]) as u32,
        _ => (first_inner as Position + edge - reach.inner.start) as u32,
    };
    let ranges = frames.starts.into_iter().zip(frames.ends).map(|(start, end)| row(start)..row(end)).collect();
    Ok((reached, ranges))
}

/// Returns one partial result that covers the rows of all the workers. At least one worker must have a row.
pub fn summary(slice: &mut SortedSlice, aggregate: &Aggregate) -> Result<Batch> {
    let partials = Partials::new(aggregate);
    let as_one = |rows: &Batch| Lender { partials: &partials, own: rows, merged: BTreeMap::new() }.merged(0..rows.rows);
    let own = as_one(&partials.of_rows(slice.columns(aggregate.exprs()))?);
    let all = slice.worker.peers.all_gather(own)?;
    Ok(as_one(&Batch::concat(all.iter().filter(|partial| partial.rows > 0).cloned().collect())))
}

struct Lender<'a> {
    partials: &'a Partials,
    own: &'a Batch,
    /// A cache of the partial result for each range, since many workers ask for the same range.
    merged: BTreeMap<(usize, usize), Batch>,
}

impl Lender<'_> {
    /// Returns one partial result for a range of this worker's rows, or an empty batch if the range is empty.
    fn merged(&mut self, rows: Range<usize>) -> Batch {
        if rows.is_empty() {
            return Batch::default();
        }
        if let Some(known) = self.merged.get(&(rows.start, rows.end)) {
            return known.clone();
        }
        let range = rows.start as u32..rows.end as u32;
        let merged = self.partials.merge(self.own, &Spans::Ranges(std::slice::from_ref(&range)));
        self.merged.insert((rows.start, rows.end), merged.clone());
        merged
    }
}
