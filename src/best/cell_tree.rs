//! Divides the rows of a best match into *cells* of about equal size, by a k-d tree that is built from a sample.
//!
//! A row's *place* is the hash of its equality keys, and one value for each *direction*, such as a time or a
//! coordinate; see [`super::geometry`]. A node of the tree compares the hash first, and then one direction. So most
//! keys lie in one cell, and a heavy hitter is cut by time or by space. Rows that tie with the node in both are divided
//! at random, so even equal rows fill the cells evenly.
//!
//! ```text
//!                  (key b, t = 50)
//!          (key b, any t)     (key c, any t)
//!          a   |  b, t < 50 | b, t > 50 |  c, d
//! ```
//!
//! Where a key is cut decides only how evenly the work is spread. The answer rests on the cells' exact
//! [bounds](super::cell_map).

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::column::{Batch, Bounds, extremes, mapped, mix};

/// A key is not cut if it has at most `1 / WHOLE_KEY_DIVISOR` of a cell's rows. Its probes then need only one cell.
const WHOLE_KEY_DIVISOR: usize = 16;

/// No key has this hash.
const NO_KEY: i64 = -1;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct CellSplit {
    direction: usize,
    /// Rows before this point go to the first child, and rows after it to the second.
    pivot: i128,
    /// This fraction of the rows that equal the pivot go to the first child, in units of `2^-32`.
    tied_share: u64,
    /// A leaf is its own child.
    children: [u32; 2],
}

#[derive(Clone, Serialize, Deserialize)]
pub struct CellTree {
    /// The nodes are numbered by [`node_of`].
    nodes: Vec<CellSplit>,
    /// Each cell has up to two *shared keys*, at its ends, which other cells may have too. Any other key with a row in
    /// the cell has all its rows there. An entry is a key's hash, or [`NO_KEY`].
    pub shared_keys: Vec<[i64; 2]>,
}

/// The columns of a batch of places.
struct Places<'a> {
    hashes: &'a [i64],
    directions: Vec<&'a [i64]>,
}

/// Returns the number of the node that has `cells` beneath it, in a tree of `count` cells. A leaf has the number of its
/// cell.
pub(super) fn node_of(cells: &Range<usize>, count: usize) -> usize {
    if cells.len() == 1 { cells.start } else { count + halves(cells)[1].start }
}

/// Returns the cells beneath each child of the node that has `cells`.
pub(super) fn halves(cells: &Range<usize>) -> [Range<usize>; 2] {
    let middle = cells.start.midpoint(cells.end);
    [cells.start..middle, middle..cells.end]
}

/// Returns a number that is ordered by the hash and then by the value. The hash has at most 32 bits.
#[inline]
fn point(hash: i64, value: i64) -> i128 {
    (i128::from(hash) << 64) + i128::from(value)
}

impl<'a> Places<'a> {
    fn of(places: &'a Batch) -> Self {
        let mut columns = places.columns.iter().map(|(_, column)| column.ints());
        Self { hashes: columns.next().unwrap_or_default(), directions: columns.collect() }
    }

    #[inline]
    fn point(&self, row: usize, direction: usize) -> i128 {
        point(self.hashes[row], self.directions[direction][row])
    }
}

impl CellSplit {
    /// `lot` is a number that differs from row to row.
    #[inline]
    fn side(&self, point: i128, lot: u64) -> usize {
        if point == self.pivot {
            return usize::from(mix(mix(lot) ^ u64::from(self.children[0])) >> 32 >= self.tied_share);
        }
        usize::from(point > self.pivot)
    }
}

impl CellTree {
    /// Builds a tree of `count` cells from the places of some sampled rows. The first `leading` directions take turns.
    /// Another direction is used only where too many rows tie in those.
    pub fn new(sample: &Batch, count: usize, leading: usize) -> Self {
        let leaf = |node: usize| CellSplit { direction: 0, pivot: 0, tied_share: 0, children: [node as u32; 2] };
        let mut nodes: Vec<CellSplit> = (0..2 * count).map(leaf).collect();
        let places = Places::of(sample);
        let mut shared_keys = vec![[NO_KEY; 2]; count];
        let mut pending = vec![(0..count, Vec::from_iter(0..sample.rows), 0, [NO_KEY; 2])];
        while let Some((cells, rows, depth, [low, high])) = pending.pop() {
            if cells.len() == 1 {
                shared_keys[cells.start] = [low, high];
                continue;
            }
            let (split, cut_key) = best_split(&places, &rows, &cells, depth % leading.max(1), leading);
            let split = CellSplit { children: halves(&cells).map(|half| node_of(&half, count) as u32), ..split };
            let is_first = |&row: &usize| split.side(places.point(row, split.direction), row as u64) == 0;
            let (first, second): (Vec<usize>, Vec<usize>) = rows.into_iter().partition(is_first);
            let [first_cells, second_cells] = halves(&cells);
            pending.push((first_cells, first, depth + 1, [low, cut_key.unwrap_or(high)]));
            pending.push((second_cells, second, depth + 1, [cut_key.unwrap_or(low), high]));
            nodes[node_of(&cells, count)] = split;
        }
        Self { nodes, shared_keys }
    }

    /// Returns the cell of each row. `seed` should differ from batch to batch.
    pub fn cells(&self, places: &Batch, seed: u64) -> Vec<u16> {
        let count = self.nodes.len() / 2;
        let (places, first_lot) = (Places::of(places), mix(seed));
        let cells = self.cells_around(&places);
        let mut nodes = vec![node_of(&cells, count) as u32; places.hashes.len()];
        // All the rows descend one level at a time, so that the processor can work on several at once.
        for _ in 0..cells.len().next_power_of_two().ilog2() {
            for (row, node) in nodes.iter_mut().enumerate() {
                let split = &self.nodes[*node as usize];
                let side = split.side(places.point(row, split.direction), first_lot.wrapping_add(row as u64));
                *node = split.children[side];
            }
        }
        mapped(&nodes, |leaf| leaf as u16)
    }

    /// Returns the cells of the lowest node that surely has all the rows. In a sorted file that is usually a leaf.
    fn cells_around(&self, places: &Places) -> Range<usize> {
        let count = self.nodes.len() / 2;
        let hashes = extremes(places.hashes);
        let values: Vec<Bounds> = places.directions.iter().map(|values| extremes(values)).collect();
        let mut cells = 0..count;
        while cells.len() > 1 {
            let CellSplit { direction, pivot, .. } = self.nodes[node_of(&cells, count)];
            let [first, second] = halves(&cells);
            cells = match values[direction] {
                (_, greatest) if point(hashes.1, greatest) < pivot => first,
                (least, _) if point(hashes.0, least) > pivot => second,
                _ => break,
            };
        }
        cells
    }
}

/// Chooses how to divide `rows` between the halves of `cells`. It tries the leading directions from `turn` on, and then
/// the others, until few rows tie with the pivot. It also returns the hash of the key that the split cuts, if any.
fn best_split(
    places: &Places,
    rows: &[usize],
    cells: &Range<usize>,
    turn: usize,
    leading: usize,
) -> (CellSplit, Option<i64>) {
    let before_key =
        |hash: i64| CellSplit { direction: 0, pivot: point(hash, i64::MIN), tied_share: 0, children: [0; 2] };
    let mut best = (before_key(0), None);
    if rows.is_empty() {
        return best;
    }
    let rank = rows.len() * halves(cells)[0].len() / cells.len();
    let few = rows.len() / cells.len() / WHOLE_KEY_DIVISOR;
    let mut fewest_ties = usize::MAX;
    for direction in (turn..leading).chain(0..turn).chain(leading..places.directions.len()) {
        let mut points: Vec<(i128, usize)> = rows.iter().map(|&row| (places.point(row, direction), row)).collect();
        let (pivot, pivot_row) = *points.select_nth_unstable(rank).1;
        let hash = places.hashes[pivot_row];
        if rows.iter().filter(|&&row| places.hashes[row] == hash).count() <= few {
            return (before_key(hash), None);
        }
        let before = points.iter().filter(|(point, _)| *point < pivot).count();
        let ties = points.iter().filter(|(point, _)| *point == pivot).count();
        if ties < fewest_ties {
            fewest_ties = ties;
            let tied_share = (((rank - before) as u64) << 32) / ties as u64;
            best = (CellSplit { direction, pivot, tied_share, children: [0; 2] }, Some(hash));
        }
        if ties <= few.max(1) {
            break;
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::column::Column;
    use crate::query::ColumnId;

    #[test]
    fn cells_are_about_equal_whatever_ties_and_only_heavy_keys_are_cut() {
        for seed in 0..60 {
            let mut random = fastrand::Rng::with_seed(seed);
            let count = random.usize(1..14);
            let (hot_share, values) = ([0, 50, 100][seed as usize % 3], [1, 3, i64::MAX][random.usize(..3)]);
            let mut places = |rows: usize| {
                let hash = |_| if random.u8(..100) < hot_share { 7 } else { (mix(random.u64(..5000)) >> 32) as i64 };
                let hashes: Vec<i64> = (0..rows).map(hash).collect();
                let [x, y] = [(); 2].map(|()| (0..rows).map(|_| random.i64(0..values)).collect::<Vec<_>>());
                let columns = [hashes, x, y].map(|column| Column::from(column).into());
                Batch { rows, columns: (0..).map(ColumnId).zip(columns).collect() }
            };
            let tree = CellTree::new(&places(500 * count), count, 1);
            let rows = places(2000 * count);
            let cells = tree.cells(&rows, seed);
            for cell in 0..count as u16 {
                let size = cells.iter().filter(|&&own| own == cell).count();
                assert!((1500..2500).contains(&size), "seed {seed}: cell {cell} has {size} rows");
            }
            let mut homes = std::collections::BTreeMap::new();
            for (&hash, cell) in rows.keys(ColumnId(0)).iter().zip(cells).filter(|(hash, _)| **hash != 7) {
                assert_eq!(*homes.entry(hash).or_insert(cell), cell, "seed {seed}");
            }
            let hot = rows.keys(ColumnId(0)).iter().zip(tree.cells(&rows, seed)).filter(|(hash, _)| **hash == 7);
            let hot: std::collections::BTreeSet<usize> = hot.map(|(_, cell)| cell.into()).collect();
            assert!(hot.len() < 2 || hot.iter().all(|&cell| tree.shared_keys[cell].contains(&7)), "seed {seed}");
        }
    }
}
