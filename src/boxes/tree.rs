//! A k-d tree over points, with the box of every node.
//!
//! A node is a stretch of positions, and its children are its halves. So a node of several rows is known by its middle, and
//! the tree needs no pointers. Building costs about a sort.

use smallvec::SmallVec;

use super::points::Points;
use crate::eval::{Range, Span};

/// The positions `start..end`. Never empty.
#[derive(Clone, Copy, Debug)]
pub struct Node {
    pub start: u32,
    pub end: u32,
}

impl Node {
    pub fn rows(self) -> usize {
        (self.end - self.start) as usize
    }

    pub fn positions(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }

    pub fn halves(self) -> [Self; 2] {
        let middle = self.start.midpoint(self.end);
        [Self { end: middle, ..self }, Self { start: middle, ..self }]
    }

    /// Single rows have the odd slots, and the other nodes the even ones between them.
    fn slot(self) -> usize {
        2 * self.start.midpoint(self.end) as usize + usize::from(self.rows() == 1)
    }
}

pub struct Tree {
    /// The row at each position.
    pub rows: Vec<u32>,
    /// Each axis's position among the coordinates of the program.
    pub axes: Vec<usize>,
    /// By slot, and then by axis.
    boxes: Vec<Range>,
    /// By slot: the longest side, scaled.
    sizes: Vec<f32>,
}

impl Tree {
    /// Each of `roots` is a tree of its own, within which `rows` are put in another order.
    pub fn new(points: &Points, rows: Vec<u32>, roots: impl Iterator<Item = Node>) -> Self {
        let slots = 2 * rows.len();
        let boxes = vec![Range::NONE; slots * points.axes.len()];
        let mut tree = Self { rows, axes: points.axes.clone(), boxes, sizes: vec![0.0; slots] };
        let mut keyed = Vec::new();
        for root in roots {
            tree.build(points, root, &mut keyed);
        }
        tree
    }

    #[inline]
    pub fn bounds(&self, node: Node) -> &[Range] {
        &self.boxes[node.slot() * self.axes.len()..][..self.axes.len()]
    }

    /// Zero if splitting would tell nothing more.
    #[inline]
    pub fn size(&self, node: Node) -> f32 {
        self.sizes[node.slot()]
    }

    fn build(&mut self, points: &Points, node: Node, keyed: &mut Vec<(f64, u32)>) {
        let axes = self.axes.len();
        if node.rows() == 1 {
            self.boxes[node.slot() * axes..][..axes].copy_from_slice(points.of(self.rows[node.start as usize]));
            return;
        }
        let [lower, upper] = node.halves();
        let rows = &mut self.rows[node.positions()];
        if let Some((axis, size)) = longest_side(points, rows) {
            self.sizes[node.slot()] = (size as f32).max(f32::MIN_POSITIVE);
            keyed.clear();
            keyed.extend(rows.iter().map(|&row| (points.of(row)[axis].place(), row)));
            keyed.select_nth_unstable_by(lower.rows(), |a, b| a.0.total_cmp(&b.0));
            rows.iter_mut().zip(keyed.iter()).for_each(|(row, (_, moved))| *row = *moved);
        }
        self.build(points, lower, keyed);
        self.build(points, upper, keyed);
        for axis in 0..axes {
            self.boxes[node.slot() * axes + axis] = self.bounds(lower)[axis].hull(self.bounds(upper)[axis]);
        }
    }
}

/// The axis and its scaled length, unless the rows are all at one place.
fn longest_side(points: &Points, rows: &[u32]) -> Option<(usize, f64)> {
    let mut spans: SmallVec<[Span; 8]> = SmallVec::from_elem(Span::NONE, points.axes.len());
    for &row in rows {
        for (span, range) in spans.iter_mut().zip(points.of(row)) {
            *span = span.hull(Span::point(range.place()));
        }
    }
    let sides = spans.iter().zip(&points.scales).enumerate().filter(|(_, (span, _))| span.width() > 0.0);
    sides.map(|(axis, (span, scale))| (axis, span.width() * scale)).max_by(|a, b| a.1.total_cmp(&b.1))
}
