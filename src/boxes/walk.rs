//! Descends two trees together, depth first and many pairs of boxes at a time.
//!
//! A pair is either settled or replaced by two that share out its rows, so no pair of rows is reached twice. It is dropped
//! only if its bounds show that the condition is never true in it.

use super::tree::{Node, Tree};
use crate::eval::{Lane, Program, at};

/// Pairs of boxes that are bounded in one go: their ranges fit the second-level cache.
const PAIRS: usize = 512;
/// Trying this many pairs of rows costs about as much as bounding two pairs of boxes.
const FEWEST_SPLIT: usize = 16;

/// Every row of `other` with every row of `own`.
#[derive(Clone, Copy, Debug)]
pub struct Block {
    pub own: Node,
    pub other: Node,
    /// Whether they all match. Otherwise any may.
    pub is_sure: bool,
}

impl Block {
    pub fn pairs(self) -> usize {
        self.own.rows() * self.other.rows()
    }
}

pub struct Walk {
    /// Of the probes.
    pub other: Tree,
    /// A node of the own tree, and one of the other. The next are last.
    pending: Vec<(Node, Node)>,
    /// The pairs of rows under the roots, and under the pending pairs.
    all_pairs: f64,
    pending_pairs: f64,
    /// The pairs of boxes so far.
    pub bounded: usize,
}

impl Walk {
    pub fn new(other: Tree, roots: Vec<(Node, Node)>) -> Self {
        let all_pairs = pairs_under(&roots);
        Self { other, all_pairs, pending_pairs: all_pairs, pending: roots, bounded: 0 }
    }

    pub fn is_done(&self) -> bool {
        self.pending.is_empty()
    }

    /// Of the pairs of rows.
    pub fn share_left(&self) -> f64 {
        self.pending_pairs / self.all_pairs.max(1.0)
    }

    /// Does a bounded amount of work, so there may be no blocks. Boxes of probes that are not wanted are dropped.
    pub fn next(&mut self, program: &Program, own: &Tree, is_wanted: &dyn Fn(u32) -> bool) -> Vec<Block> {
        let mut pairs = self.pending.split_off(self.pending.len().saturating_sub(PAIRS));
        let untouched = self.pending.len();
        self.pending_pairs -= pairs_under(&pairs);
        pairs.retain(|(_, other)| self.other.rows[other.positions()].iter().any(|&probe| is_wanted(probe)));
        if pairs.is_empty() {
            return Vec::new();
        }
        self.bounded += pairs.len();
        let mut lanes = vec![Lane::new(); program.coordinates.len()];
        gather(&mut lanes, own, pairs.iter().map(|pair| pair.0));
        gather(&mut lanes, &self.other, pairs.iter().map(|pair| pair.1));
        let verdicts = program.run(&lanes);
        let mut blocks = Vec::new();
        for (position, (own_node, other_node)) in pairs.into_iter().enumerate() {
            let verdict = at(&verdicts, position);
            if !verdict.may_be_true() {
                continue;
            }
            let block = Block { own: own_node, other: other_node, is_sure: verdict.is_surely_true() };
            let (own_size, other_size) = (own.size(own_node), self.other.size(other_node));
            if block.is_sure || block.pairs() <= FEWEST_SPLIT || own_size.max(other_size) == 0.0 {
                blocks.push(block);
            } else if (own_size, own_node.rows()) > (other_size, other_node.rows()) {
                self.pending.extend(own_node.halves().map(|half| (half, other_node)));
            } else {
                self.pending.extend(other_node.halves().map(|half| (own_node, half)));
            }
        }
        self.pending_pairs += pairs_under(&self.pending[untouched..]);
        blocks
    }
}

fn gather(lanes: &mut [Lane], tree: &Tree, nodes: impl Iterator<Item = Node> + Clone) {
    for (axis, &coordinate) in tree.axes.iter().enumerate() {
        lanes[coordinate] = nodes.clone().map(|node| tree.bounds(node)[axis]).collect();
    }
}

fn pairs_under(pairs: &[(Node, Node)]) -> f64 {
    pairs.iter().map(|(own, other)| own.rows() as f64 * other.rows() as f64).sum()
}
