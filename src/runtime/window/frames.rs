//! Finds each row's window frame, as a range of positions.
//!
//! The rows are sorted across the workers. A row's *position* is its number in that order, and a worker's *slice* is
//! the range of positions that it has. An *edge* is the start or the end of a frame. In a RANGE frame, an edge's
//! *limit* is the value of the ORDER BY key at which the edge lies, such as `x - 5` for `5 PRECEDING`.

use std::ops::Range;

use super::positions::{GlobalPositions, Position};
use super::slice::SortedSlice;
use crate::column::{Batch, Column, Values, float_key, mapped};
use crate::error::{Error, Result};
use crate::query::{ColumnId, Direction, Expr, Frame, FrameEdge, SortKey};

/// Each worker sends the other workers a sample of up to this many of its ORDER BY keys. From that sample, they
/// determine how far their RANGE frames extend into its slice.
const SHOWN_KEYS: usize = 64;
const KEY: ColumnId = ColumnId(0);
const FIRST_POSITION: ColumnId = ColumnId(1);

/// The frame of each of this worker's rows, as `starts[row]..ends[row]`. No frame ends before it starts.
pub struct Frames {
    pub starts: Vec<Position>,
    pub ends: Vec<Position>,
}

#[derive(Clone, Copy, PartialEq)]
enum FrameSide {
    Start,
    /// The end is the position just after the frame's last row.
    End,
}

impl Frames {
    pub fn new(slice: &mut SortedSlice, frame: &Frame) -> Result<Self> {
        let starts = edges(slice, &frame.start, FrameSide::Start)?;
        let mut ends = edges(slice, &frame.end, FrameSide::End)?;
        ends.iter_mut().zip(&starts).for_each(|(end, start)| *end = *start.max(end));
        Ok(Self { starts, ends })
    }

    /// Returns the frames clamped to `rows`.
    pub fn within(&self, rows: &Range<Position>) -> Self {
        let clamped = |edges: &[Position]| mapped(edges, |edge| edge.clamp(rows.start, rows.end));
        Self { starts: clamped(&self.starts), ends: clamped(&self.ends) }
    }

    pub fn edges(&self) -> impl Iterator<Item = Position> + Clone {
        self.starts.iter().chain(&self.ends).copied()
    }
}

fn edges(slice: &mut SortedSlice, edge: &FrameEdge, side: FrameSide) -> Result<Vec<Position>> {
    let past = Position::from(side == FrameSide::End);
    let unclamped = match (edge, side) {
        (FrameEdge::Unbounded, FrameSide::Start) => return Ok(slice.partitions.starts()),
        (FrameEdge::Unbounded, FrameSide::End) => return Ok(slice.partitions.ends()),
        (FrameEdge::Peers, FrameSide::Start) => return Ok(slice.peers()?.starts()),
        (FrameEdge::Peers, FrameSide::End) => return Ok(slice.peers()?.ends()),
        (FrameEdge::CurrentRow, _) => return Ok(slice.positions.own.clone().map(|at| at + past).collect()),
        (FrameEdge::Range { key, limit, direction }, _) => return range_edges(slice, [key, limit], *direction, side),
        (FrameEdge::Rows(count, direction), _) => {
            moved(slice, slice.positions.own.clone().map(|at| at + past), count, *direction)?
        }
        (FrameEdge::Groups(count, direction), _) => {
            let groups = slice.peers()?.numbered(slice.worker)?;
            let mut wanted = moved(slice, groups.of_rows.iter().map(|group| group + past), count, *direction)?;
            slice.check_reach(|row, excerpt| {
                wanted[row] < 0 && excerpt.has_rows_before()
                    || wanted[row] >= groups.positions.all.end && excerpt.has_rows_after()
            });
            wanted.iter_mut().for_each(|group| *group = (*group).max(0));
            groups.positions.look_up(slice.worker, groups.starts, &wanted, slice.positions.all.end)?
        }
    };
    Ok(slice.partitions.map(|row, _, partition| unclamped[row].clamp(partition.start, partition.end)))
}

fn bad_offset() -> Error {
    Error::Input("the offset of a window's frame cannot be NULL or negative".into())
}

/// Returns `from[row] - count[row]` for each row if `direction` is PRECEDING, or `from[row] + count[row]` if it is
/// FOLLOWING. Returns an error if a count is NULL or negative.
fn moved(
    slice: &SortedSlice,
    from: impl Iterator<Item = Position>,
    count: &Expr,
    direction: Direction,
) -> Result<Vec<Position>> {
    let counts = slice.values(count)?;
    if counts.has_nulls() || counts.ints().iter().any(|&count| count < 0) {
        return Err(bad_offset());
    }
    let sign = if direction == Direction::Preceding { -1 } else { 1 };
    Ok(from.zip(counts.ints()).map(|(at, count)| at.saturating_add(sign * count)).collect())
}

/// Encodes a column of ORDER BY keys, or of limits, as integers that ascend in the window's order. All NULLs get the
/// same extreme value. A row whose key is NULL also has a NULL limit, so its frame starts at the first NULL or ends
/// after the last.
fn rising(column: &Column, order: &SortKey) -> Vec<i128> {
    let null = if order.nulls_first { i128::MIN } else { i128::MAX };
    let number = |row: usize| match &column.values {
        Values::Float(values) => float_key(values[row]).into(),
        _ => column.exact(row),
    };
    let flip = -i128::from(order.descending);
    (0..column.len()).map(|row| if column.is_valid(row) { number(row) ^ flip } else { null }).collect()
}

/// Returns the start or the end of each row's RANGE frame. `exprs` holds the order key and the frame's limit on that
/// key, such as `x` and `x - 5` for `5 PRECEDING`.
fn range_edges(
    slice: &mut SortedSlice,
    exprs: [&Expr; 2],
    direction: Direction,
    side: FrameSide,
) -> Result<Vec<Position>> {
    let (keys, limits) = (slice.values(exprs[0])?, slice.values(exprs[1])?);
    let has_null_offset = (0..keys.len()).any(|row| keys.is_valid(row) && !limits.is_valid(row));
    let [keys, limits] = [keys, limits].map(|column| rising(&column, &slice.order[0]));
    let is_astray = |(key, limit)| if direction == Direction::Preceding { limit > key } else { limit < key };
    if has_null_offset || keys.iter().zip(&limits).any(is_astray) {
        return Err(bad_offset());
    }
    let reach = reach(slice, &keys, &limits)?;
    let own = slice.positions.own.clone();
    let mut before = ForeignKeys::borrow(slice, &keys, reach.start..own.start)?;
    let mut after = ForeignKeys::borrow(slice, &keys, own.end..reach.end)?;
    let mut last = own.start;
    let edges = slice.partitions.map(|row, _, partition| {
        let first = partition.start.max(own.start);
        let keys = &keys[slice.positions.own_part(partition)];
        let is_before = |key: &i128| *key < limits[row] || *key == limits[row] && side == FrameSide::End;
        last = first + search_from(keys, (last - first).max(0) as usize, is_before) as Position;
        match last {
            _ if last == own.start && partition.start < own.start => before.search(is_before),
            _ if last == own.end && partition.end > own.end => after.search(is_before),
            _ => last,
        }
    });
    slice.check_reach(|row, excerpt| {
        let is_at_start = edges[row] == excerpt.rows.start && excerpt.has_rows_before();
        is_at_start || edges[row] == excerpt.rows.end && excerpt.has_rows_after()
    });
    Ok(edges)
}

/// The distinct ORDER BY keys of some rows of other workers. Rows that tie are one entry, however many they are.
struct ForeignKeys {
    keys: Vec<i128>,
    /// The position of the first row of each key, and then the end of the rows.
    positions: Vec<Position>,
    last_found: usize,
}

impl ForeignKeys {
    /// Fetches the keys of `wanted`, which must lie in one partition. `own` has the keys of this worker's rows.
    fn borrow(slice: &SortedSlice, own: &[i128], wanted: Range<Position>) -> Result<Self> {
        let distinct = |rows: Range<usize>| {
            let (mut keys, mut positions) = (Vec::new(), Vec::new());
            let mut row = rows.start;
            while row < rows.end {
                keys.push(own[row]);
                positions.push(slice.positions.own.start + row as Position);
                row += search_from(&own[row..rows.end], 0, |key| *key <= own[row]);
            }
            let mut batch = Batch::of_column(KEY, Column::from(Values::Wide(keys)));
            batch.set(FIRST_POSITION, Column::from(positions));
            batch
        };
        let lend = |wanted: &Range<Position>| vec![distinct(slice.positions.own_part(wanted))];
        let lent = GlobalPositions::ask(slice.worker, wanted.clone(), &distinct(0..0), lend)?;
        let keys = lent.column(KEY);
        let keys = (0..lent.rows).map(|row| keys.exact(row)).collect();
        Ok(Self { keys, positions: [lent.keys(FIRST_POSITION), &[wanted.end]].concat(), last_found: 0 })
    }

    /// Returns the first position whose key is not `is_before`, or the end of the rows.
    fn search(&mut self, is_before: impl Fn(&i128) -> bool) -> Position {
        self.last_found = search_from(&self.keys, self.last_found, is_before);
        self.positions[self.last_found]
    }
}

/// Returns the range of positions whose keys this worker needs in order to find its frame edges, given their `limits`.
/// The range may be wider than necessary. Only frames in the worker's first and last partitions can extend beyond its
/// own slice.
fn reach(slice: &mut SortedSlice, keys: &[i128], limits: &[i128]) -> Result<Range<Position>> {
    let own = slice.positions.own.clone();
    let samples: Vec<(Position, i128)> =
        own.clone().zip(keys.iter().copied()).step_by(keys.len() / SHOWN_KEYS + 1).collect();
    let shown = slice.worker.peers.all_gather(samples)?;
    let shown_in = |range: Range<Position>| shown.iter().flatten().filter(move |(at, _)| range.contains(at));
    let mut reach = own.clone();
    if let Some((partition, part)) = slice.partitions.iter().next() {
        let least = limits[slice.positions.own_part(&part)].iter().min();
        let below = shown_in(partition.start..own.start).rfind(|(_, key)| Some(key) < least);
        reach.start = below.map_or(partition.start.max(slice.positions.all.start), |(at, _)| *at);
    }
    if let Some((partition, part)) = slice.partitions.iter().next_back() {
        let greatest = limits[slice.positions.own_part(&part)].iter().max();
        let above = shown_in(own.end..partition.end).find(|(_, key)| Some(key) > greatest);
        reach.end = above.map_or(partition.end.min(slice.positions.all.end), |(at, _)| *at);
    }
    Ok(reach)
}

/// Returns the index of the first key for which `is_before` is false. The galloping search takes few steps if the
/// answer is at `guess` or a little after it.
fn search_from(keys: &[i128], guess: usize, is_before: impl Fn(&i128) -> bool) -> usize {
    if guess > 0 && !is_before(&keys[guess - 1]) {
        return keys[..guess].partition_point(is_before);
    }
    let (mut low, mut step) = (guess, 1);
    while keys.get(low + step - 1).is_some_and(&is_before) {
        low += step;
        step *= 2;
    }
    low + keys[low..keys.len().min(low + step - 1)].partition_point(is_before)
}
