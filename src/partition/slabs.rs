//! Partitions a total under one or two inequalities so that no tuple goes to more than two boxes, however many boxes
//! there are. A hypercube would copy each tuple about `sqrt(boxes)` times.
//!
//! The *folded* input is the one that is totalled, and the *root* is the one whose tuples get the totals. Take
//! `folded.x < root.x AND folded.y < root.y`. Each inequality's keys are cut into ranges, called *slabs*. For the root
//! tuple `o`, every match lies in exactly one of three places:
//!
//! ```text
//!   y ▲     ┆     ┆     ┆
//!     │ B B ┆ B B ┆ A o ┆      A: the same x-slab
//!     ├╌╌╌╌╌┼╌╌╌╌╌┼╌╌╌╌╌┼      B: an earlier x-slab, and the same y-slab
//!     │ C C ┆ C C ┆ A   ┆      C: earlier slabs of both
//!     └─────┴─────┴─────┴► x
//! ```
//!
//! Each x-slab is a box, which finds A. Each y-slab is a box too, which finds B once every folded tuple's `x` has been
//! moved to the start of the next x-slab. C needs no tuples: the x-slab's box gets one weighted tuple per y-slab,
//! with the totals of the earlier x-slabs. This is distribution sweeping; see Goodrich, Tsay, Vengroff and Vitter,
//! "External-Memory Computational Geometry" (1993).
//!
//! A frequent key gets a slab of its own. All the pairs in such a slab pass its inequality, so it counts as earlier than
//! itself, and its folded tuples need no box. If most values of `y` are frequent, most tuples go to only one box.

use serde::{Deserialize, Serialize};

use super::buckets::BucketSet;
use super::layout::{BoxLayout, CubeAxis};
use crate::column::mapped;
use crate::index::SortedDirectory;
use crate::query::{ColumnId, Comparison, Dimension, Operator, ReservedColumns};

/// This column of a tuple holds the number of its box.
pub const SLAB_BOX: ColumnId = ReservedColumns::Coordinate.id(1);
/// A box should have about this many tuples. Smaller boxes would fit the cache better, but need more totals.
pub const SLAB_BOX_TUPLES: u64 = 4 * super::TILE_TUPLES;
/// A slab may start only at these keys, so that adding or subtracting 2 cannot overflow.
const STARTS: std::ops::Range<i64> = i64::MIN + 2..i64::MAX - 2;
/// If the slabs start within so many keys, an array holds the slab of each of those keys. It fits the cache.
const MOST_LISTED_KEYS: u64 = 1 << 17;

/// The parameters of a job that is partitioned into slabs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SlabPlan {
    /// The position of the folded input among the job's two inputs.
    pub folded: usize,
    /// Each comparison has the folded input on its left.
    pub inequalities: Dimension,
    /// Each entry is the reducer of one box. The list is empty until the slabs have been cut.
    pub reducers: Vec<usize>,
}

/// The slabs of one inequality. They are numbered so that a folded tuple matches every root tuple of a later slab, and
/// none of an earlier slab.
#[derive(Clone, Serialize, Deserialize)]
pub struct Slabs {
    pub comparison: Comparison,
    /// The least root key of each range of keys but the first, in ascending order.
    starts: Vec<i64>,
    /// The number of sampled tuples in each slab.
    pub loads: Vec<usize>,
}

/// Finds the slabs of one input's keys.
pub enum SlabFinder {
    /// `slabs` holds the slab of each key from `least` on. Any other key is in the same slab as the nearest of those.
    Listed {
        least: i64,
        slabs: Vec<u16>,
    },
    Searched {
        starts: SortedDirectory,
        last: u16,
        is_reversed: bool,
    },
}

impl SlabPlan {
    pub(super) fn partition(&self, workers: usize) -> (Vec<CubeAxis>, BoxLayout) {
        let mut boxes = vec![Vec::new(); workers];
        for (number, &reducer) in self.reducers.iter().enumerate() {
            boxes[reducer].push([(); 2].map(|()| BucketSet::from_iter([number])).into_iter().collect());
        }
        (vec![CubeAxis::Numbered(SLAB_BOX, self.reducers.len()); 2], BoxLayout(boxes))
    }

    /// Gives each box, in turn, to the reducer with the least load so far. Any run of consecutive boxes, such as one
    /// pass takes, is then spread evenly too.
    pub fn assign(&mut self, loads: impl Iterator<Item = usize>, workers: usize) {
        let mut assigned = vec![0; workers];
        for load in loads {
            let reducer = (0..workers).min_by_key(|&reducer| assigned[reducer]).unwrap_or(0);
            assigned[reducer] += load;
            self.reducers.push(reducer);
        }
    }
}

/// Returns what must be added to a folded key to make the comparison one that is not strict.
fn shift(comparison: Comparison) -> i64 {
    match comparison.operator {
        Operator::Less => 1,
        Operator::Greater => -1,
        _ => 0,
    }
}

impl Slabs {
    /// Cuts about `count` slabs of equal load, from sampled keys of both inputs. Frequent keys may double that number.
    pub fn new(comparison: Comparison, folded: &[i64], root: &[i64], count: usize) -> Self {
        let shifted = folded.iter().map(|key| key.saturating_add(shift(comparison)));
        let mut sample: Vec<i64> = shifted.chain(root.iter().copied()).collect();
        sample.sort_unstable();
        let even_load = sample.len().div_ceil(count);
        let mut slabs = Self { comparison, starts: Vec::new(), loads: vec![0] };
        for ties in sample.chunk_by(|a, b| a == b) {
            let is_frequent = ties.len() > even_load;
            if is_frequent || slabs.loads.last() >= Some(&even_load) {
                slabs.start_at(ties[0]);
            }
            slabs.loads[slabs.starts.len()] += ties.len();
            if is_frequent {
                slabs.start_at(ties[0].saturating_add(1));
            }
        }
        if !comparison.operator.is_below() {
            slabs.loads.reverse();
        }
        slabs
    }

    fn start_at(&mut self, key: i64) {
        if STARTS.contains(&key) && self.starts.last() != Some(&key) {
            self.starts.push(key);
            self.loads.push(0);
        }
    }

    pub fn count(&self) -> usize {
        self.loads.len()
    }

    pub fn root_finder(&self) -> SlabFinder {
        self.finder(0)
    }

    pub fn folded_finder(&self) -> SlabFinder {
        self.finder(shift(self.comparison))
    }

    fn finder(&self, shift: i64) -> SlabFinder {
        let starts: Vec<i64> = self.starts.iter().map(|start| start - shift).collect();
        let (Some(&first), Some(&last)) = (starts.first(), starts.last()) else {
            return SlabFinder::Listed { least: 0, slabs: vec![0] };
        };
        let searched = SlabFinder::Searched {
            starts: SortedDirectory::splitters(&starts, self.comparison.left.is_float),
            last: starts.len() as u16,
            is_reversed: !self.comparison.operator.is_below(),
        };
        if last.abs_diff(first) > MOST_LISTED_KEYS {
            return searched;
        }
        let keys: Vec<i64> = (first - 1..=last).collect();
        SlabFinder::Listed { least: keys[0], slabs: searched.slabs(&keys) }
    }

    /// Returns a folded key that matches exactly the root tuples of `slab` and of the later slabs. `slab` must not be
    /// the first.
    pub fn threshold(&self, slab: usize) -> i64 {
        let root_key = match self.comparison.operator.is_below() {
            true => self.starts[slab - 1],
            false => self.starts[self.starts.len() - slab] - 1,
        };
        root_key - shift(self.comparison)
    }

    /// Returns whether `slab` has only one key, so that all its pairs pass.
    pub fn is_tied(&self, slab: usize) -> bool {
        (1..self.count() - 1).contains(&slab) && self.threshold(slab).abs_diff(self.threshold(slab + 1)) == 1
    }

    /// Returns the first slab whose root tuples all match every folded tuple of `slab`, if there is one.
    pub fn first_dominated(&self, slab: usize) -> Option<usize> {
        Some(slab + usize::from(!self.is_tied(slab))).filter(|&first| first < self.count())
    }
}

impl SlabFinder {
    pub fn slabs(&self, keys: &[i64]) -> Vec<u16> {
        match self {
            Self::Listed { least, slabs } => {
                let (least, greatest, slabs) = (*least, least + (slabs.len() as i64 - 1), &slabs[..]);
                mapped(keys, move |key| slabs[(key.max(least).min(greatest) - least) as usize])
            }
            Self::Searched { starts, last, is_reversed: true } => starts.ranks(keys, |rank| last - rank as u16),
            Self::Searched { starts, is_reversed: false, .. } => starts.ranks(keys, |rank| rank as u16),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::query::{Alias, ComparedKey};

    #[test]
    fn slabs_decide_every_pair_that_is_not_within_one_slab_of_several_keys() {
        let key = ComparedKey { alias: Alias::FIRST, key: ColumnId(0), is_float: false };
        let operators = [Operator::Less, Operator::LessOrEqual, Operator::Greater, Operator::GreaterOrEqual];
        let mut tied_slabs = 0;
        for seed in 0..400 {
            let mut random = fastrand::Rng::with_seed(seed);
            let operator = operators[seed as usize % 4];
            let passes = |a: i64, b: i64| if a == b { !operator.is_strict() } else { (a < b) == operator.is_below() };
            let spread = [2, 6, 100][random.usize(..3)];
            let mut keys = |centres: &[i64]| -> Vec<i64> {
                let key = |_| centres[random.usize(..centres.len())].saturating_add(random.i64(-spread..spread));
                (0..40).map(key).collect()
            };
            // Slabs that are cut near one centre are listed, and the others are searched.
            let centres = [i64::MIN, 0, 0, i64::MAX];
            let sampled = [&centres[..], &centres[..], &[i64::MIN], &[0], &[i64::MAX]][seed as usize % 5];
            let comparison = Comparison { left: key, operator, right: key, condition: 0 };
            let slabs = Slabs::new(comparison, &keys(sampled), &keys(sampled), 1 + seed as usize % 30);
            let (folded, root) = (keys(&centres), keys(&centres));
            for (&b, root_slab) in root.iter().zip(slabs.root_finder().slabs(&root).into_iter().map(usize::from)) {
                for slab in 1..slabs.count() {
                    assert_eq!(passes(slabs.threshold(slab), b), slab <= root_slab, "seed {seed}");
                }
                for (&a, slab) in folded.iter().zip(slabs.folded_finder().slabs(&folded).into_iter().map(usize::from)) {
                    let is_dominated = slabs.first_dominated(slab).is_some_and(|first| first <= root_slab);
                    tied_slabs += usize::from(slabs.is_tied(slab));
                    if slab != root_slab || slabs.is_tied(slab) {
                        assert_eq!(passes(a, b), is_dominated, "seed {seed}");
                    }
                }
            }
        }
        assert!(tied_slabs > 0);
    }
}
