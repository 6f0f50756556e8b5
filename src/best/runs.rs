//! Partners sorted best first within their groups, where that is also the order of the one key that probes limit.
//!
//! A group's marks are divided into cells of equal width. A search within one cell finds the first partner within a
//! probe's limits, and the others follow it.

use std::ops::Range;

use super::limits::OPEN;
use super::pairs::Pairs;
use super::plan::{Plan, Score};
use super::score::{Scored, exact_marks};
use crate::column::{ABSENT, Bounds, Column, RowOrder, prefetch, rows_with};
use crate::query::Pick;

/// Probes that are searched for side by side, so that their cache misses overlap.
const SEARCHED: usize = 64;
/// On average. So many marks lie in one or two cache lines.
const MARKS_A_CELL: usize = 8;

struct Group {
    end: u32,
    /// Its first and its last place in the directory.
    first_cell: u32,
    last_cell: u32,
    /// A mark's cell is its distance from the least, shifted by so many bits.
    shift: u32,
    least: i64,
}

impl Group {
    #[inline]
    fn cell(&self, mark: i64) -> usize {
        let offset = mark.max(self.least).abs_diff(self.least) >> self.shift;
        self.first_cell as usize + offset.min((self.last_cell - self.first_cell).into()) as usize
    }
}

pub struct Runs {
    groups: Vec<Group>,
    /// Where each cell starts, and then the end of the last.
    directory: Vec<u32>,
    /// By position. They rise within a group.
    marks: Vec<i64>,
    rows: Vec<u32>,
    /// Whether a mark is the complement of the axis's key.
    is_reversed: bool,
    /// By position, if ties are given: whether its scores equal those before it.
    is_tied: Vec<bool>,
}

/// Where each of `count` groups starts once the rows that are in one are sorted by it, and then the end of the last.
pub fn starts_of(groups: &[u32], count: usize) -> Vec<u32> {
    let mut starts = vec![0; count + 1];
    for &group in groups.iter().filter(|&&group| group != ABSENT) {
        starts[group as usize + 1] += 1;
    }
    for group in 0..count {
        starts[group + 1] += starts[group];
    }
    starts
}

/// Calls `place` with each row that is in a group, and its position.
pub fn sort_by_group(groups: &[u32], starts: &[u32], mut place: impl FnMut(usize, usize)) {
    let mut next = starts.to_vec();
    for (row, &group) in groups.iter().enumerate().filter(|(_, group)| **group != ABSENT) {
        place(row, next[group as usize] as usize);
        next[group as usize] += 1;
    }
}

impl Runs {
    pub fn new(
        plan: &Plan,
        groups: &[u32],
        starts: &[u32],
        axis: Option<&Column>,
        scores: &[Score],
        scored: &Scored,
    ) -> Self {
        let unlimited;
        let (keys, is_reversed) = match (axis, scores.first()) {
            (Some(axis), first) => (axis.ints(), first.is_some_and(|first| first.key.descending)),
            (None, first) => {
                unlimited = first.map_or_else(
                    || vec![0; groups.len()],
                    |first| exact_marks(&scored.values.columns[0].1, &first.key),
                );
                (&unlimited[..], false)
            }
        };
        let count = starts[starts.len() - 1] as usize;
        let (mut marks, mut rows) = (vec![0; count], vec![0; count]);
        sort_by_group(groups, starts, |row, position| {
            marks[position] = keys[row] ^ -i64::from(is_reversed);
            rows[position] = row as u32;
        });
        let mut runs =
            Self { groups: Vec::new(), directory: Vec::new(), marks, rows, is_reversed, is_tied: Vec::new() };
        let order = scored.order();
        let tie_order = (scores.len() > 1).then_some(&order);
        let mut entries = Vec::new();
        for ends in starts.windows(2) {
            let positions = ends[0] as usize..ends[1] as usize;
            runs.sort(positions.clone(), tie_order, &mut entries);
            runs.add_group(positions);
        }
        runs.directory.push(count as u32);
        if plan.pick == Pick::EachRowWithTies {
            let are_equal = |pair: &[u32]| order.compare(pair[0] as usize, &order, pair[1] as usize).is_eq();
            runs.is_tied = std::iter::once(false).chain(runs.rows.windows(2).map(are_equal)).collect();
        }
        runs
    }

    fn add_group(&mut self, positions: Range<usize>) {
        let marks = &self.marks[positions.clone()];
        let (least, greatest) = marks.first().zip(marks.last()).map_or((0, 0), |(least, greatest)| (*least, *greatest));
        let (width, most_cells) = (greatest.abs_diff(least), (2 * marks.len() / MARKS_A_CELL).max(1) as u64);
        let shift = (width / most_cells).checked_ilog2().map_or(0, |bits| bits + 1).min(u64::BITS - 1);
        let first_cell = self.directory.len() as u32;
        let last_cell = first_cell + (width >> shift).min(most_cells - 1) as u32;
        let group = Group { end: positions.end as u32, first_cell, last_cell, shift, least };
        self.directory.resize(last_cell as usize + 1, group.end);
        for (position, &mark) in positions.zip(marks).rev() {
            self.directory[group.cell(mark)] = position as u32;
        }
        for cell in (first_cell as usize..last_cell as usize).rev() {
            self.directory[cell] = self.directory[cell].min(self.directory[cell + 1]);
        }
        self.groups.push(group);
    }

    /// Logs come in the order of time, so a group is often sorted already, one way or the other.
    fn sort(&mut self, group: Range<usize>, tie_order: Option<&RowOrder>, entries: &mut Vec<(i64, u32)>) {
        let (marks, rows) = (&mut self.marks[group.clone()], &mut self.rows[group]);
        if marks.is_sorted_by(|a, b| a >= b) {
            marks.reverse();
            rows.reverse();
        } else if !marks.is_sorted() {
            entries.clear();
            entries.extend(marks.iter().copied().zip(rows.iter().copied()));
            entries.sort_unstable_by_key(|entry| entry.0);
            for ((mark, row), entry) in marks.iter_mut().zip(rows.iter_mut()).zip(entries.iter()) {
                (*mark, *row) = *entry;
            }
        }
        let Some(order) = tie_order else { return };
        let mut start = 0;
        for equal in marks.chunk_by(|a, b| a == b) {
            rows[start..start + equal.len()].sort_unstable_by(|&a, &b| order.compare(a as usize, order, b as usize));
            start += equal.len();
        }
    }

    /// `allowed` has the keys that each probe allows, if there is an axis.
    pub fn best(&self, plan: &Plan, groups: &[u32], allowed: Option<&[Bounds]>) -> Pairs {
        let mut pairs = Pairs::default();
        let probes = rows_with(groups, |group| group != ABSENT);
        let mut searches = Vec::with_capacity(SEARCHED);
        for probes in probes.chunks(SEARCHED) {
            searches.clear();
            for &probe in probes {
                let (low, high) = allowed.map_or(OPEN, |allowed| allowed[probe as usize]);
                let wanted = if self.is_reversed { (!high, !low) } else { (low, high) };
                let group = &self.groups[groups[probe as usize] as usize];
                let cell = group.cell(wanted.0);
                prefetch(&self.directory, cell);
                searches.push((wanted, cell..cell + 1, group.end as usize));
            }
            for (_, positions, _) in &mut searches {
                *positions = self.directory[positions.start] as usize..self.directory[positions.end] as usize;
                prefetch(&self.marks, positions.start);
                prefetch(&self.marks, positions.end);
                prefetch(&self.rows, positions.start.midpoint(positions.end));
            }
            for (&probe, ((low, high), cell, end)) in probes.iter().zip(searches.drain(..)) {
                let first = cell.start + count_below(&self.marks[cell], low);
                self.take(plan, probe, first..end, high, &mut pairs);
            }
        }
        pairs
    }

    #[inline]
    fn take(&self, plan: &Plan, probe: u32, positions: Range<usize>, high: i64, pairs: &mut Pairs) {
        for (taken, position) in positions.enumerate() {
            let is_wanted = taken < plan.count || self.is_tied.get(position) == Some(&true);
            if !is_wanted || self.marks[position] > high {
                break;
            }
            pairs.push(probe, self.rows[position]);
        }
    }
}

#[inline]
fn count_below(sorted: &[i64], limit: i64) -> usize {
    if sorted.len() > 4 * MARKS_A_CELL {
        return sorted.partition_point(|&mark| mark < limit);
    }
    sorted.iter().map(|&mark| usize::from(mark < limit)).sum()
}
