//! Tuples sorted by group and key, with a directory that finds a key in about one step.
//!
//! Each group's range of keys is cut into cells of equal width, about one for every two tuples. Sorting by cell leaves the
//! cells' offsets as the directory. Where keys bunch up, a cell is large, and sorting and searching in it fall back to
//! comparisons.

use super::cell_sort::CellOrder;
use crate::column::{LANES, Lanes, key_value, mapped, vectorised};

const CELLS_A_TUPLE: f64 = 0.5;
/// A few splitters that rank many keys get so fine a directory that a cell seldom has two.
const CELLS_A_SPLITTER: f64 = 16.0;
/// Groups this small on average are one cell each.
const SMALL_GROUP: usize = 5;

#[derive(Clone, Copy, Debug, Default)]
struct Scale {
    first_cell: u32,
    next_cell: u32,
    last_offset: f64,
    low: f64,
    cells_a_unit: f64,
}

impl Scale {
    /// Never falls as the value rises, because each step of the arithmetic is monotone.
    #[inline(always)]
    fn offset(&self, value: f64) -> u32 {
        let offset = (value - self.low) * self.cells_a_unit;
        let least = if offset > 0.0 { offset } else { 0.0 };
        // Adding 2^52 leaves the rounded number in the low bits, which is quicker than a saturating cast.
        (if least < self.last_offset { least } else { self.last_offset } + (1_u64 << 52) as f64).to_bits() as u32
    }
}

#[derive(Clone, Debug)]
pub struct Sorted {
    /// The input row at each position.
    pub rows: Vec<u32>,
    /// The key at each position; empty if there is no key.
    pub keys: Vec<i64>,
    cell_starts: Vec<u32>,
    /// By group; empty where each group is one cell.
    scales: Vec<Scale>,
    is_float: bool,
}

impl Sorted {
    /// `groups` gives each row's group, below `group_count`. `keys` is empty to sort by group alone.
    pub fn new(groups: Vec<u32>, group_count: usize, keys: &[i64], is_float: bool) -> Self {
        Self::with_density(groups, group_count, keys, is_float, CELLS_A_TUPLE)
    }

    /// One group, for [`Self::ranks`].
    pub fn splitters(keys: &[i64], is_float: bool) -> Self {
        Self::with_density(vec![0; keys.len()], 1, keys, is_float, CELLS_A_SPLITTER)
    }

    fn with_density(mut groups: Vec<u32>, group_count: usize, keys: &[i64], is_float: bool, cells_a_key: f64) -> Self {
        let mut sorted =
            Self { rows: Vec::new(), keys: Vec::new(), cell_starts: Vec::new(), scales: Vec::new(), is_float };
        let mut cell_count = group_count;
        if !keys.is_empty() && keys.len() > SMALL_GROUP * group_count {
            cell_count = sorted.fit_scales(&groups, group_count, keys, cells_a_key);
            let (finder, groups) = (sorted.finder(), &mut groups[..]);
            vectorised(
                #[inline(always)]
                move || {
                    for (group, &key) in groups.iter_mut().zip(keys) {
                        *group = finder.cell(*group, key) as u32;
                    }
                },
            );
        }
        CellOrder { rows: sorted.rows, keys: sorted.keys, starts: sorted.cell_starts } =
            CellOrder::new(&groups, cell_count, keys);
        sorted
    }

    fn fit_scales(&mut self, groups: &[u32], group_count: usize, keys: &[i64], cells_a_key: f64) -> usize {
        let mut extents = vec![(0_u32, i64::MAX, i64::MIN); group_count];
        for (&group, &key) in groups.iter().zip(keys) {
            // The extremes stand for open ends, and would leave all the real keys in one cell.
            let (count, low, high) = &mut extents[group as usize];
            *count += 1;
            if key != i64::MIN && key != i64::MAX {
                (*low, *high) = (key.min(*low), key.max(*high));
            }
        }
        let mut next_cell = 0;
        for (count, low, high) in extents {
            let (cells, low, high) = (
                (f64::from(count) * cells_a_key) as u32 + 1,
                key_value(low, self.is_float),
                key_value(high, self.is_float),
            );
            let cells_a_unit = if high > low { f64::from(cells) / (high - low) } else { 0.0 };
            self.scales.push(Scale {
                first_cell: next_cell,
                next_cell: next_cell + cells,
                last_offset: (cells - 1).into(),
                low,
                cells_a_unit: cells_a_unit.min(f64::MAX),
            });
            next_cell += cells;
        }
        next_cell as usize
    }

    /// `change` of how many splitters are at most each key.
    pub fn ranks<T: Copy>(&self, keys: &[i64], change: impl Fn(u32) -> T) -> Vec<T> {
        let (finder, scale) = (self.finder(), self.scales.first().copied().unwrap_or_default());
        let cells = match self.is_float {
            true => mapped(keys, move |key| scale.offset(key_value(key, true))),
            false => mapped(keys, move |key| scale.offset(key_value(key, false))),
        };
        let mut keys = keys.iter();
        mapped(
            &cells,
            #[inline(always)]
            move |cell| {
                let ((start, end), key) = (finder.positions(cell), keys.next().copied().unwrap_or(0));
                change(match finder.keys.get(start as usize) {
                    // In an empty cell this is a later cell's splitter, which is above the key.
                    Some(&next) if end - start <= 1 => start + u32::from(next <= key),
                    _ => finder.search((start, end), key),
                })
            },
        )
    }

    pub fn cell_count(&self) -> usize {
        self.cell_starts.len() - 1
    }

    pub fn finder(&self) -> Finder<'_> {
        Finder { keys: &self.keys, cell_starts: &self.cell_starts, scales: &self.scales, is_float: self.is_float }
    }
}

/// Searches a [`Sorted`]. A loop holds it by value, so that its slices stay in registers.
#[derive(Clone, Copy)]
pub struct Finder<'a> {
    keys: &'a [i64],
    cell_starts: &'a [u32],
    scales: &'a [Scale],
    is_float: bool,
}

impl Finder<'_> {
    /// A group's first cell, and the one that has `key`.
    #[inline(always)]
    pub fn first_and_cell(self, group: u32, key: i64) -> (u32, u32) {
        let Some(scale) = self.scales.get(group as usize) else { return (group, group) };
        (scale.first_cell, scale.first_cell + scale.offset(key_value(key, self.is_float)))
    }

    #[inline(always)]
    pub fn cell(self, group: u32, key: i64) -> usize {
        self.first_and_cell(group, key).1 as usize
    }

    #[inline(always)]
    pub fn start(self, cell: u32) -> u32 {
        self.cell_starts[cell as usize]
    }

    #[inline(always)]
    pub fn positions(self, cell: u32) -> (u32, u32) {
        let end = self.cell_starts[cell as usize + 1];
        (self.start(cell), end)
    }

    /// The positions of a group.
    #[inline(always)]
    pub fn group(self, group: u32) -> (u32, u32) {
        match self.scales.get(group as usize) {
            Some(scale) => (self.start(scale.first_cell), self.start(scale.next_cell)),
            None => self.positions(group),
        }
    }

    /// The positions of the cell in which a group has `key`.
    #[inline(always)]
    pub fn span(self, group: u32, key: i64) -> (u32, u32) {
        self.positions(self.first_and_cell(group, key).1)
    }

    /// The position after the last key that is at most `bound`, given its [`Self::span`].
    #[inline(always)]
    pub fn end(self, lanes: Lanes, (start, end): (u32, u32), bound: i64) -> u32 {
        match self.keys.get(start as usize..start as usize + LANES).and_then(<[i64]>::first_chunk) {
            Some(next) if end - start <= LANES as u32 => {
                start + (lanes.above(next, bound) | 1 << (end - start)).trailing_zeros()
            }
            _ => self.search((start, end), bound),
        }
    }

    /// Like [`Self::end`], by comparisons.
    #[inline(always)]
    pub fn search(self, (start, end): (u32, u32), bound: i64) -> u32 {
        start + count_up_to(&self.keys[start as usize..end as usize], bound)
    }
}

#[inline(never)]
fn count_up_to(keys: &[i64], bound: i64) -> u32 {
    keys.partition_point(|&key| key <= bound) as u32
}
