//! Totals of any run of positions, for those that cannot be had by subtracting prefixes.

use super::probe::Run;

/// Leaves at `len..2 * len`; each node above combines its two children.
pub struct SegmentTree<T> {
    nodes: Vec<T>,
    pub nothing: T,
}

impl<T: Copy> SegmentTree<T> {
    pub fn empty(leaves: usize, nothing: T) -> Self {
        Self { nodes: vec![nothing; 2 * leaves], nothing }
    }

    pub fn new(leaves: &[T], nothing: T, combine: impl Fn(T, T) -> T) -> Self {
        let mut tree = Self::empty(leaves.len(), nothing);
        tree.nodes[leaves.len()..].copy_from_slice(leaves);
        for node in (1..leaves.len()).rev() {
            tree.nodes[node] = combine(tree.nodes[2 * node], tree.nodes[2 * node + 1]);
        }
        tree
    }

    pub fn insert(&mut self, position: usize, value: T, combine: impl Fn(T, T) -> T) {
        let mut node = self.nodes.len() / 2 + position;
        while node > 0 {
            self.nodes[node] = combine(self.nodes[node], value);
            node /= 2;
        }
    }

    pub fn total(&self, run: Run, combine: impl Fn(T, T) -> T) -> T {
        let (mut low, mut high) = (self.nodes.len() / 2 + run.start as usize, self.nodes.len() / 2 + run.end as usize);
        let mut total = self.nothing;
        while low < high {
            total = combine(total, if low % 2 == 1 { self.nodes[low] } else { self.nothing });
            total = combine(total, if high % 2 == 1 { self.nodes[high - 1] } else { self.nothing });
            (low, high) = (low.div_ceil(2), high / 2);
        }
        total
    }
}
