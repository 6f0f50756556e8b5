//! A k-d tree over each group of partners. Every node has the bounds of its rows' keys, and of their coordinates.

use std::ops::Range as Positions;

use super::limits::SHUT;
use super::runs::sort_by_group;
use crate::column::{Bounds, prefetch};
use crate::eval::{Lane, Range, Span};

/// Testing a leaf's rows against a box costs about as much as bounding two nodes.
pub const LEAF_ROWS: usize = 12;
/// Rows that show which side of a node is longest.
const SAMPLED_ROWS: usize = 24;

/// A quantity that nodes may be split by.
pub struct Direction {
    /// By row.
    pub places: Vec<f64>,
    /// How much a unit counts.
    pub scale: f64,
}

#[derive(Clone, Copy, Default)]
pub struct Node {
    start: u32,
    end: u32,
    /// The first of its two children, which are neighbours; 0 in a leaf.
    pub children: u32,
    /// The direction that it is split by, and the place where its second child begins.
    pub direction: u32,
    pub middle: f64,
}

impl Node {
    pub fn positions(self) -> Positions<usize> {
        self.start as usize..self.end as usize
    }
}

/// The root of a group has the group's number.
pub struct Forest {
    pub nodes: Vec<Node>,
    /// Of a position's keys.
    pub width: usize,
    /// By position, and then by key.
    keys: Vec<i64>,
    /// By node, and then by key.
    boxes: Vec<Bounds>,
    /// By coordinate, and then by node.
    pub ranges: Vec<Lane>,
}

impl Forest {
    /// `keys` and `coordinates` are by row. Also gives the row at each position.
    pub fn new(
        groups: &[u32],
        starts: &[u32],
        directions: &[Direction],
        keys: &[&[i64]],
        coordinates: &[Lane],
    ) -> (Self, Vec<u32>) {
        let mut rows = vec![0; starts[starts.len() - 1] as usize];
        sort_by_group(groups, starts, |row, position| rows[position] = row as u32);
        let roots = starts.windows(2).map(|ends| Node { start: ends[0], end: ends[1], ..Node::default() });
        let mut splitter = Splitter { nodes: roots.collect(), rows, directions, placed: Vec::new() };
        for root in 0..splitter.nodes.len() {
            splitter.split(root);
        }
        let Splitter { nodes, rows, .. } = splitter;
        let by_position = rows.iter().flat_map(|&row| keys.iter().map(move |keys| keys[row as usize]));
        let mut forest = Self {
            width: keys.len(),
            keys: by_position.collect(),
            boxes: vec![SHUT; nodes.len() * keys.len()],
            ranges: coordinates.iter().map(|lane| ranges_of(&nodes, &rows, lane)).collect(),
            nodes,
        };
        forest.fill_boxes();
        (forest, rows)
    }

    #[inline]
    pub fn keys(&self, position: usize) -> &[i64] {
        &self.keys[position * self.width..][..self.width]
    }

    #[inline]
    pub fn bounds(&self, node: u32) -> &[Bounds] {
        &self.boxes[node as usize * self.width..][..self.width]
    }

    /// Asks for what a visit to one of these children, or a test of both, will read.
    #[inline]
    pub fn prefetch(&self, children: u32) {
        prefetch(&self.nodes, children as usize + 1);
        prefetch(&self.boxes, children as usize * self.width);
        prefetch(&self.boxes, (children as usize + 2) * self.width - usize::from(self.width > 0));
    }

    #[inline]
    pub fn prefetch_keys(&self, node: Node) {
        const KEYS_A_LINE: usize = 8;
        let keys = node.start as usize * self.width..node.end as usize * self.width;
        keys.step_by(KEYS_A_LINE).for_each(|at| prefetch(&self.keys, at));
    }

    /// Children come after their parents.
    fn fill_boxes(&mut self) {
        for (number, node) in self.nodes.iter().enumerate().rev() {
            for key in 0..self.width {
                let hull = |a: Bounds, b: Bounds| (a.0.min(b.0), a.1.max(b.1));
                let of_row = |position: usize| self.keys(position)[key];
                self.boxes[number * self.width + key] = match node.children {
                    0 => node.positions().map(of_row).fold(SHUT, |so_far, key| hull(so_far, (key, key))),
                    first => hull(self.bounds(first)[key], self.bounds(first + 1)[key]),
                };
            }
        }
    }
}

fn ranges_of(nodes: &[Node], rows: &[u32], lane: &Lane) -> Lane {
    let mut ranges = vec![Range::NONE; nodes.len()];
    for (number, node) in nodes.iter().enumerate().rev() {
        ranges[number] = match node.children as usize {
            0 => rows[node.positions()].iter().fold(Range::NONE, |so_far, &row| so_far.hull(lane[row as usize])),
            first => ranges[first].hull(ranges[first + 1]),
        };
    }
    ranges
}

struct Splitter<'a> {
    nodes: Vec<Node>,
    rows: Vec<u32>,
    directions: &'a [Direction],
    placed: Vec<(f64, u32)>,
}

impl Splitter<'_> {
    fn split(&mut self, number: usize) {
        let mut node = self.nodes[number];
        let rows = &mut self.rows[node.positions()];
        if rows.len() <= LEAF_ROWS {
            return;
        }
        let half = rows.len() / 2;
        let step = rows.len().div_ceil(SAMPLED_ROWS);
        let longest = longest_side(self.directions, rows, step).or_else(|| longest_side(self.directions, rows, 1));
        node.direction = longest.map_or(u32::MAX, |direction| direction as u32);
        if let Some(direction) = longest {
            let places = &self.directions[direction].places;
            self.placed.clear();
            self.placed.extend(rows.iter().map(|&row| (places[row as usize], row)));
            node.middle = self.placed.select_nth_unstable_by(half, |a, b| a.0.total_cmp(&b.0)).1.0;
            for (row, (_, moved)) in rows.iter_mut().zip(&self.placed) {
                *row = *moved;
            }
        }
        let middle = node.start + half as u32;
        self.nodes[number] = Node { children: self.nodes.len() as u32, ..node };
        self.nodes.extend([Node { end: middle, ..node }, Node { start: middle, ..node }]);
        let first = self.nodes[number].children as usize;
        self.split(first);
        self.split(first + 1);
    }
}

/// As every `step`-th row shows it. `None` if those are all at one place.
fn longest_side(directions: &[Direction], rows: &[u32], step: usize) -> Option<usize> {
    let length = |direction: &Direction| {
        let places = rows.iter().step_by(step).map(|&row| Span::point(direction.places[row as usize]));
        places.fold(Span::NONE, Span::hull).width() * direction.scale
    };
    let sides = directions.iter().map(length).enumerate().filter(|(_, length)| *length > 0.0);
    sides.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(direction, _)| direction)
}
