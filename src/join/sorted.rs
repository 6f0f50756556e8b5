//! Tuples sorted by group and key, with a directory that finds a key in about one step.
//!
//! Each group's range of keys is cut into cells of equal width, about one for every two tuples. Sorting is a radix sort
//! by cell and then a small sort within each; the cells' offsets are left over as the directory. Where keys bunch up, a
//! cell is large, and sorting and searching in it fall back to comparisons.

use crate::column::{CACHED_ENTRIES, key_value, prefetch};

const CELLS_A_TUPLE: f64 = 0.5;
/// A few splitters that rank many keys get so fine a directory that a cell seldom has two.
const CELLS_A_SPLITTER: f64 = 16.0;
/// Groups this small on average are one cell each.
const SMALL_GROUP: usize = 8;
/// A first pass splits many tuples into at most this many ranges, each of which fits the cache.
const MOST_RANGES: usize = 512;

#[derive(Clone, Copy, Debug)]
struct Scale {
    first_cell: u32,
    last_offset: u32,
    low: f64,
    cells_a_unit: f64,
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

#[derive(Clone, Copy, Default)]
struct Entry {
    key: i64,
    row: u32,
    cell: u32,
}

impl Sorted {
    /// `groups` gives each row's group, below `group_count`. `keys` is empty to sort by group alone.
    pub fn new(groups: Vec<u32>, group_count: usize, keys: &[i64], is_float: bool) -> Self {
        Self::with_density(groups, group_count, keys, is_float, CELLS_A_TUPLE)
    }

    /// One group, for [`Self::rank`].
    pub fn splitters(keys: &[i64], is_float: bool) -> Self {
        Self::with_density(vec![0; keys.len()], 1, keys, is_float, CELLS_A_SPLITTER)
    }

    fn with_density(mut groups: Vec<u32>, group_count: usize, keys: &[i64], is_float: bool, cells_a_key: f64) -> Self {
        let mut sorted =
            Self { rows: Vec::new(), keys: Vec::new(), cell_starts: Vec::new(), scales: Vec::new(), is_float };
        let mut cell_count = group_count;
        if !keys.is_empty() && keys.len() > SMALL_GROUP * group_count {
            cell_count = sorted.fit_scales(&groups, group_count, keys, cells_a_key);
            groups.iter_mut().zip(keys).for_each(|(group, &key)| *group = sorted.cell(*group, key) as u32);
        }
        sorted.sort(&groups, cell_count, keys);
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
                last_offset: cells - 1,
                low,
                cells_a_unit: cells_a_unit.min(f64::MAX),
            });
            next_cell += cells;
        }
        next_cell as usize
    }

    /// Never falls as the key rises, because each step of the arithmetic is monotone.
    #[inline]
    pub fn cell(&self, group: u32, key: i64) -> usize {
        let Some(scale) = self.scales.get(group as usize) else { return group as usize };
        let offset = (key_value(key, self.is_float) - scale.low) * scale.cells_a_unit;
        // Adding 2^52 leaves the rounded number in the low bits, which is quicker than a saturating cast.
        let (least, last) = (if offset > 0.0 { offset } else { 0.0 }, f64::from(scale.last_offset));
        (scale.first_cell + (if least < last { least } else { last } + (1_u64 << 52) as f64).to_bits() as u32) as usize
    }

    pub fn cell_count(&self) -> usize {
        self.cell_starts.len() - 1
    }

    fn sort(&mut self, cells: &[u32], cell_count: usize, keys: &[i64]) {
        let ranges = (cells.len() / CACHED_ENTRIES * 4).clamp(1, MOST_RANGES);
        let shift = cell_count.div_ceil(ranges).next_power_of_two().trailing_zeros();
        let mut range_ends =
            offsets(cells.iter().map(|&cell| (u64::from(cell) >> shift) as usize), (cell_count >> shift) + 1);
        let mut entries = vec![Entry::default(); cells.len()];
        for (row, &cell) in cells.iter().enumerate() {
            let end = &mut range_ends[(u64::from(cell) >> shift) as usize];
            entries[*end as usize] = Entry { key: keys.get(row).copied().unwrap_or(0), row: row as u32, cell };
            *end += 1;
        }
        (self.rows, self.keys, self.cell_starts) =
            (Vec::with_capacity(cells.len()), Vec::with_capacity(keys.len()), Vec::with_capacity(cell_count + 1));
        let mut ordered = Vec::new();
        for (range, &end) in range_ends.iter().enumerate() {
            let (start, first_cell) = (self.rows.len(), range << shift);
            let (part, width) = (&entries[start..end as usize], (1 << shift).min(cell_count - first_cell));
            let mut cell_ends = offsets(part.iter().map(|entry| entry.cell as usize - first_cell), width);
            self.cell_starts.extend(cell_ends.iter().map(|offset| start as u32 + offset));
            ordered.resize(part.len(), Entry::default());
            for entry in part {
                let end = &mut cell_ends[entry.cell as usize - first_cell];
                ordered[*end as usize] = *entry;
                *end += 1;
            }
            if !keys.is_empty() {
                sort_within_cells(&mut ordered, &cell_ends);
                self.keys.extend(ordered.iter().map(|entry| entry.key));
            }
            self.rows.extend(ordered.iter().map(|entry| entry.row));
        }
        self.cell_starts.push(cells.len() as u32);
    }

    /// The positions of a group.
    #[inline]
    pub fn group(&self, group: u32) -> (u32, u32) {
        let (first, last) = self
            .scales
            .get(group as usize)
            .map_or((group, group), |scale| (scale.first_cell, scale.first_cell + scale.last_offset));
        (self.cell_starts[first as usize], self.cell_starts[last as usize + 1])
    }

    /// How many splitters are at most `key`.
    #[inline]
    pub fn rank(&self, key: i64) -> u32 {
        let cell = self.cell(0, key);
        let (start, end) = (self.cell_starts[cell], self.cell_starts[cell + 1]);
        match self.keys.get(start as usize) {
            // In an empty cell this is a later cell's splitter, which is above the key.
            Some(&next) if end - start <= 1 => start + u32::from(next <= key),
            _ => start + self.keys[start as usize..end as usize].partition_point(|&splitter| splitter <= key) as u32,
        }
    }

    /// For each group and bound, the position after the group's last key that is at most the bound. Each step is a short loop
    /// of its own, which keeps many cache misses in flight at once.
    pub fn ends(&self, probes: impl Iterator<Item = (u32, i64)> + Clone) -> Vec<u32> {
        let cells: Vec<u32> = probes.clone().map(|(group, bound)| self.cell(group, bound) as u32).collect();
        let span = |&cell: &u32| (self.cell_starts[cell as usize], self.cell_starts[cell as usize + 1]);
        let spans: Vec<(u32, u32)> = cells.iter().map(span).collect();
        if self.keys.len() > CACHED_ENTRIES {
            spans.iter().flat_map(|&(start, _)| [start, start + 5]).for_each(|at| prefetch(&self.keys, at as usize));
        }
        let end = |(&(start, end), (_, bound)): (&(u32, u32), (u32, i64))| match self.keys[start as usize..]
            .first_chunk::<6>()
        {
            // Keys past the cell may be of another group, but if one of those counts then all the cell's did.
            Some(next) if end - start <= 6 => {
                let below = next.iter().rev().fold(0_u32, |bits, &key| bits << 1 | u32::from(key <= bound));
                end.min(start + below.trailing_ones())
            }
            _ => start + self.keys[start as usize..end as usize].partition_point(|&key| key <= bound) as u32,
        };
        spans.iter().zip(probes).map(end).collect()
    }
}

/// Where each of `count` bins starts when `bins` are laid out in order.
pub fn offsets(bins: impl Iterator<Item = usize>, count: usize) -> Vec<u32> {
    let mut starts = vec![0_u32; count];
    bins.for_each(|bin| starts[bin] += 1);
    starts.iter_mut().fold(0, |total, start| total + std::mem::replace(start, total));
    starts
}

/// Large cells are sorted on their own; one pass of insertion sort then does all the small ones.
fn sort_within_cells(entries: &mut [Entry], cell_ends: &[u32]) {
    let mut start = 0;
    for &end in cell_ends {
        if end - start > 16 {
            entries[start as usize..end as usize].sort_unstable_by_key(|entry| entry.key);
        }
        start = end;
    }
    for at in 1..entries.len() {
        let (entry, mut place) = (entries[at], at);
        while place > 0 && (entries[place - 1].cell == entry.cell) & (entries[place - 1].key > entry.key) {
            entries[place] = entries[place - 1];
            place -= 1;
        }
        entries[place] = entry;
    }
}
