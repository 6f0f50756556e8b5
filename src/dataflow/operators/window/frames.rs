//! Finds each row's frame, as a range of positions.

use std::ops::Range;
use std::sync::Arc;

use super::line::Position;
use super::stretch::Stretch;
use crate::column::{Column, Values, float_key, mapped};
use crate::dataflow::runtime::of_all_workers;
use crate::error::{Error, Result};
use crate::query::{Direction, Expr, Frame, FrameEdge, SortKey};

/// Each worker shows the others this many of its order keys, from which they tell how much of it their RANGEs may reach.
const SHOWN_KEYS: usize = 64;

/// By row. No frame ends before it starts.
pub struct Frames {
    pub starts: Vec<Position>,
    pub ends: Vec<Position>,
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Start,
    /// Just after the frame's last row.
    End,
}

impl Frames {
    pub fn new(stretch: &mut Stretch, frame: &Frame) -> Result<Self> {
        let starts = edges(stretch, &frame.start, Side::Start)?;
        let mut ends = edges(stretch, &frame.end, Side::End)?;
        ends.iter_mut().zip(&starts).for_each(|(end, start)| *end = *start.max(end));
        Ok(Self { starts, ends })
    }

    /// Cut down to `rows`.
    pub fn within(&self, rows: &Range<Position>) -> Self {
        let clamped = |edges: &[Position]| mapped(edges, |edge| edge.clamp(rows.start, rows.end));
        Self { starts: clamped(&self.starts), ends: clamped(&self.ends) }
    }

    pub fn edges(&self) -> impl Iterator<Item = Position> {
        self.starts.iter().chain(&self.ends).copied()
    }
}

fn edges(stretch: &mut Stretch, edge: &FrameEdge, side: Side) -> Result<Vec<Position>> {
    let past = Position::from(side == Side::End);
    let unclamped = match (edge, side) {
        (FrameEdge::Unbounded, Side::Start) => return Ok(stretch.partitions.starts()),
        (FrameEdge::Unbounded, Side::End) => return Ok(stretch.partitions.ends()),
        (FrameEdge::Peers, Side::Start) => return Ok(stretch.peers()?.starts()),
        (FrameEdge::Peers, Side::End) => return Ok(stretch.peers()?.ends()),
        (FrameEdge::CurrentRow, _) => return Ok(stretch.line.own.clone().map(|at| at + past).collect()),
        (FrameEdge::Range { key, limit, direction }, _) => return range_edges(stretch, [key, limit], *direction, side),
        (FrameEdge::Rows(count, direction), _) => {
            moved(stretch, stretch.line.own.clone().map(|at| at + past), count, *direction)?
        }
        (FrameEdge::Groups(count, direction), _) => {
            let groups = stretch.peers()?.numbered(stretch.worker)?;
            let mut wanted = moved(stretch, groups.of_rows.iter().map(|group| group + past), count, *direction)?;
            stretch.note_if(|row, excerpt| {
                wanted[row] < 0 && excerpt.has_rows_before()
                    || wanted[row] >= groups.line.all.end && excerpt.has_rows_after()
            });
            wanted.iter_mut().for_each(|group| *group = (*group).max(0));
            groups.line.look_up(stretch.worker, groups.starts, &wanted, stretch.line.all.end)?
        }
    };
    Ok(stretch.partitions.map(|row, _, partition| unclamped[row].clamp(partition.start, partition.end)))
}

fn bad_offset() -> Error {
    Error::Input("the offset of a window's frame cannot be NULL or negative".into())
}

fn moved(
    stretch: &Stretch,
    from: impl Iterator<Item = Position>,
    count: &Expr,
    direction: Direction,
) -> Result<Vec<Position>> {
    let counts = stretch.values(count)?;
    if counts.has_nulls() || counts.ints().iter().any(|&count| count < 0) {
        return Err(bad_offset());
    }
    let sign = if direction == Direction::Preceding { -1 } else { 1 };
    Ok(from.zip(counts.ints()).map(|(at, count)| at.saturating_add(sign * count)).collect())
}

/// Numbers that rise along a partition. A NULL's limit is NULL, so its frame's edges are those of the NULLs.
fn rising(column: &Column, order: &SortKey) -> Vec<i128> {
    let null = if order.nulls_first { i128::MIN } else { i128::MAX };
    let number = |row: usize| match &column.values {
        Values::Float(values) => float_key(values[row]).into(),
        _ => column.exact(row),
    };
    let flip = -i128::from(order.descending);
    (0..column.len()).map(|row| if column.is_valid(row) { number(row) ^ flip } else { null }).collect()
}

fn range_edges(stretch: &mut Stretch, exprs: [&Expr; 2], direction: Direction, side: Side) -> Result<Vec<Position>> {
    let (keys, limits) = (stretch.values(exprs[0])?, stretch.values(exprs[1])?);
    let has_null_offset = (0..keys.len()).any(|row| keys.is_valid(row) && !limits.is_valid(row));
    let [keys, limits] = [keys, limits].map(|column| rising(&column, &stretch.order[0]));
    let is_astray = |(key, limit)| if direction == Direction::Preceding { limit > key } else { limit < key };
    if has_null_offset || keys.iter().zip(&limits).any(is_astray) {
        return Err(bad_offset());
    }
    let reach = reach(stretch, &keys, &limits)?;
    let own = Arc::new(Values::Wide(keys).into());
    let reached = stretch.line.borrow_column(stretch.worker, own, std::slice::from_ref(&reach))?;
    let Values::Wide(keys) = &reached.values else { unreachable!("wide keys were lent") };
    let mut last = reach.start;
    let edges = stretch.partitions.map(|row, _, partition| {
        let (first, end) = (partition.start.max(reach.start), partition.end.min(reach.end));
        let keys = &keys[(first - reach.start) as usize..(end - reach.start) as usize];
        let is_before = |key: &i128| *key < limits[row] || *key == limits[row] && side == Side::End;
        last = first + search_from(keys, (last - first).max(0) as usize, is_before) as Position;
        last
    });
    stretch.note_if(|row, excerpt| {
        let is_at_start = edges[row] == excerpt.rows.start && excerpt.has_rows_before();
        is_at_start || edges[row] == excerpt.rows.end && excerpt.has_rows_after()
    });
    Ok(edges)
}

/// Positions among which lie all the `limits` of this worker's rows. Only its first and last partitions go beyond those.
fn reach(stretch: &mut Stretch, keys: &[i128], limits: &[i128]) -> Result<Range<Position>> {
    let own = stretch.line.own.clone();
    let samples: Vec<(Position, i128)> =
        own.clone().zip(keys.iter().copied()).step_by(keys.len() / SHOWN_KEYS + 1).collect();
    let shown = of_all_workers(stretch.worker, samples)?.concat();
    let shown_in = |range: Range<Position>| shown.iter().filter(move |(at, _)| range.contains(at));
    let mut reach = own.clone();
    if let Some((partition, part)) = stretch.partitions.iter().next() {
        let least = limits[stretch.line.own_part(&part)].iter().min();
        let below = shown_in(partition.start..own.start).rfind(|(_, key)| Some(key) < least);
        reach.start = below.map_or(partition.start.max(stretch.line.all.start), |(at, _)| *at);
    }
    if let Some((partition, part)) = stretch.partitions.iter().next_back() {
        let greatest = limits[stretch.line.own_part(&part)].iter().max();
        let above = shown_in(own.end..partition.end).find(|(_, key)| Some(key) > greatest);
        reach.end = above.map_or(partition.end.min(stretch.line.all.end), |(at, _)| *at);
    }
    Ok(reach)
}

/// Like `partition_point`, in a few steps if the answer is at `guess` or a little after it.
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
