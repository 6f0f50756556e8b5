//! Moves many probes through the trees side by side, a node each in turn, so that their cache misses overlap.
//!
//! It tests only boxes. A probe stops where it has pairs to be scored, or a fork whose bounds are worth computing.

use super::kept::{MARKS, Marks};
use super::pairs::Pairs;
use super::tree::Forest;
use crate::column::{ABSENT, Bounds};
use crate::eval::Lane;

pub const UNBOUNDED: Marks = [i64::MIN; MARKS];
/// A box that has shrunk to the reach of a good score meets only a few leaves, which are cheaper to visit than to bound.
const FREE_FORKS: u8 = 8;

#[derive(Default)]
pub struct Probe {
    /// The nodes still to visit, with their bounds. The next is last.
    pub pending: Vec<(Marks, u32)>,
    /// The mark whose reach its box was last shrunk to.
    pub reached: Option<i64>,
    /// A node whose rows it tried before any other, or [`ABSENT`].
    home: u32,
    free_forks: u8,
}

/// What the probes have stopped for.
#[derive(Default)]
pub struct Round {
    /// Pairs of a probe and a node, two for each fork.
    pub forks: Pairs,
    pub candidates: Pairs,
}

#[derive(Clone, Copy)]
struct Cursor {
    probe: u32,
    node: u32,
    /// How many more forks or leaves it may leave work at.
    steps: u32,
}

#[derive(Default)]
pub struct Walker {
    pub probes: Vec<Probe>,
    /// By probe, and then by key.
    pub boxes: Vec<Bounds>,
    /// Of a box.
    pub width: usize,
}

#[inline]
fn meets(own: &[Bounds], other: &[Bounds]) -> bool {
    own.iter().zip(other).fold(true, |so_far, (own, other)| so_far & (own.0.max(other.0) <= own.1.min(other.1)))
}

impl Walker {
    /// Puts each probe at the root of its group.
    pub fn begin(&mut self, groups: &[u32]) {
        self.probes.resize_with(self.probes.len().max(groups.len()), Probe::default);
        for (probe, &group) in self.probes.iter_mut().zip(groups) {
            probe.pending.clear();
            probe.pending.extend((group != ABSENT).then_some((UNBOUNDED, group)));
            probe.reached = None;
            probe.home = ABSENT;
            probe.free_forks = FREE_FORKS;
        }
    }

    #[inline]
    fn box_of(&self, probe: u32) -> &[Bounds] {
        &self.boxes[probe as usize * self.width..][..self.width]
    }

    /// Gives whether the node has any rows within the probe's box.
    #[inline]
    fn add_rows(&self, forest: &Forest, probe: u32, node: u32, candidates: &mut Pairs) -> bool {
        let (own, before) = (self.box_of(probe), candidates.len());
        for position in forest.nodes[node as usize].positions() {
            let sides = own.iter().zip(forest.keys(position));
            if sides.fold(true, |so_far, (own, &key)| so_far & (own.0 <= key) & (key <= own.1)) {
                candidates.push(probe, position as u32);
            }
        }
        candidates.len() > before
    }

    /// The rows of the smallest node around each probe's `targets` that has `count` rows. They give it a good score at once.
    pub fn rows_at_home(&mut self, forest: &Forest, groups: &[u32], targets: &[Option<Lane>], count: usize) -> Pairs {
        let mut moving: Vec<u32> = (0..groups.len() as u32).filter(|&probe| groups[probe as usize] != ABSENT).collect();
        let mut homes = groups.to_vec();
        while !moving.is_empty() {
            moving.retain(|&probe| {
                let node = forest.nodes[homes[probe as usize] as usize];
                if node.children == 0 || node.positions().len() / 2 < count {
                    forest.prefetch_keys(node);
                    return false;
                }
                let takes_second = match targets.get(node.direction as usize) {
                    Some(Some(places)) => places[probe as usize].numbers.low >= node.middle,
                    _ => !meets(self.box_of(probe), forest.bounds(node.children)),
                };
                homes[probe as usize] = node.children + u32::from(takes_second);
                true
            });
        }
        let mut candidates = Pairs::default();
        for (probe, home) in (0..).zip(homes).filter(|(_, home)| *home != ABSENT) {
            self.probes[probe as usize].home = home;
            self.add_rows(forest, probe, home, &mut candidates);
        }
        candidates
    }

    /// Moves each of the `active` probes until it has left work at `steps` nodes. `wants` tells a probe's useful bounds.
    pub fn advance(
        &mut self,
        forest: &Forest,
        active: &[u32],
        steps: u32,
        wants: impl Fn(u32, &Marks) -> bool,
    ) -> Round {
        let mut round = Round::default();
        let start = |&probe: &u32| Some(Cursor { probe, node: self.next_pending(forest, probe, &wants)?, steps });
        let mut cursors: Vec<Cursor> = active.iter().filter_map(start).collect();
        while !cursors.is_empty() {
            cursors.retain_mut(|cursor| {
                let next = self.visit(forest, cursor, &mut round);
                let next =
                    next.or_else(|| (cursor.steps > 0).then(|| self.next_pending(forest, cursor.probe, &wants))?);
                let Some(next) = next else { return false };
                cursor.node = next;
                match forest.nodes[next as usize] {
                    leaf if leaf.children == 0 => forest.prefetch_keys(leaf),
                    node => forest.prefetch(node.children),
                }
                true
            });
        }
        round
    }

    #[inline]
    fn next_pending(&mut self, forest: &Forest, probe: u32, wants: &impl Fn(u32, &Marks) -> bool) -> Option<u32> {
        loop {
            let (bound, node) = self.probes[probe as usize].pending.pop()?;
            if wants(probe, &bound) && meets(self.box_of(probe), forest.bounds(node)) {
                return Some(node);
            }
        }
    }

    /// Gives the child to go on to, if there is one.
    #[inline]
    fn visit(&mut self, forest: &Forest, cursor: &mut Cursor, round: &mut Round) -> Option<u32> {
        let Cursor { probe: row, node, .. } = *cursor;
        let children = forest.nodes[node as usize].children;
        if node == self.probes[row as usize].home {
            return None;
        }
        if children == 0 {
            cursor.steps -= u32::from(self.add_rows(forest, row, node, &mut round.candidates));
            return None;
        }
        let meets_first = meets(self.box_of(row), forest.bounds(children));
        let meets_second = meets(self.box_of(row), forest.bounds(children + 1));
        if meets_first != meets_second {
            return Some(children + u32::from(meets_second));
        }
        let probe = &mut self.probes[row as usize];
        if meets_first && probe.reached.is_some() && probe.home != ABSENT && probe.free_forks > 0 {
            probe.free_forks -= 1;
            probe.pending.push((UNBOUNDED, children + 1));
            cursor.steps += 1;
            return Some(children);
        }
        if meets_first {
            round.forks.push(row, children);
            round.forks.push(row, children + 1);
            cursor.steps -= 1;
        }
        None
    }
}
