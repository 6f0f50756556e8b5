//! Decides which workers, and which passes, get a row. Nothing in this module communicates with other workers.
//!
//! [`Splitters`] range-partition rows by any sort keys. The rest of the module partitions joins.
//!
//! The results of a job lie in a hypercube with one axis for each input. A [`CubeAxis`] gives each tuple a bucket, and
//! a [`BoxLayout`] gives each worker some boxes. A box is a set of buckets on every axis, and a *cell* is one bucket on
//! every axis. A tuple goes to every worker that has a box with its bucket, and a worker joins box by box.
//!
//! | Partitioner | Buckets | Boxes |
//! |---|---|---|
//! | `hilbert-random` | Random | Equal segments of a Hilbert curve |
//! | `grid` | Hashes of equality keys, or random | One cell of a grid whose sides are shares of the workers |
//! | `hilbert` | Ranges between sampled splitters | Segments of equal estimated load, pruned by exact bounds |
//! | [`slabs`], for totals under inequalities | Ranges of each inequality's keys | One range of both inputs |
//!
//! The [`Cutter`] makes the boxes of `hilbert`. Given a target in bytes instead of load, it also cuts a join that
//! exceeds memory into passes.
//!
//! **Each result appears exactly once**, because its tuples' buckets name one cell of the cube, the boxes are disjoint,
//! and they cover every cell that can hold a result. The hypercube is that of Zhang, Chen and Wang (2012), "Efficient
//! Multi-way Theta-Join Processing Using MapReduce". Their Algorithm 1 instead joins all the tuples that a worker
//! receives, which repeats results wherever the worker's segment of the curve is not a box.

mod borders;
mod bounds;
mod buckets;
mod compatibility;
mod cube_box;
mod curve;
mod cutter;
mod edge;
mod formula;
mod grant_fit;
mod grid;
mod key_trial;
mod layout;
mod load;
mod load_target;
mod ordered;
mod predicate;
mod random;
mod ranked;
mod slabs;
mod splitters;
#[cfg(test)]
mod tests;

pub use borders::Borders;
pub use bounds::BucketBounds;
pub use cube_box::{CubeBox, PruningEdge};
pub use cutter::{CutDecision, CutTarget, Cutter, Region};
pub use edge::OrderedEdge;
pub use formula::{FormulaEdge, coordinate_key};
pub use grant_fit::GrantFit;
pub use grid::GridDimension;
pub use key_trial::{KeyTrial, PartnerInput};
pub use layout::{BoxLayout, CubeAxis};
pub use load_target::{CutStyle, Section, TILE_TUPLES};
pub use ordered::{CubeStatistics, OrderedCube};
pub use predicate::{BoundedBucket, BoundsByKey, InputKey, KeyPredicate, PredicateEdge, bounds_of, predicates_of};
pub use random::random_copies;
pub use ranked::AxisOrder;
use serde::{Deserialize, Serialize};
pub use slabs::{SLAB_BOX, SLAB_BOX_TUPLES, SlabFinder, SlabPlan, Slabs};
pub use splitters::{Splitters, ascending};

/// A partitioner decides how a job's tuples are spread over its workers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Partitioner {
    /// The planner chooses the cheapest of the other partitioners for each job.
    #[default]
    Auto,
    /// Each input is range-partitioned by a join key, and workers get segments of a Hilbert curve through the
    /// combinations of ranges. Combinations that can hold no result are skipped.
    Hilbert,
    /// Tuples get random coordinates, and workers get equal segments of a Hilbert curve, as in Zhang, Chen and Wang
    /// (2012).
    HilbertRandom,
    /// The workers form a grid. Each dimension of the grid splits one table at random, or splits several tables by the
    /// hash of an equality key.
    Grid,
}

/// A partitioning is a partitioner together with the parameters that the planner chose for one job.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Partitioning {
    Random,
    Grid(Vec<GridDimension>),
    /// The tuples of the input with this number stay on the worker that read them, and the other inputs are broadcast.
    InPlace(usize),
    Ordered(OrderedCube),
    Slabs(SlabPlan),
}

impl Partitioning {
    pub fn partitioner(&self) -> Partitioner {
        match self {
            Self::Random => Partitioner::HilbertRandom,
            Self::Grid(_) | Self::InPlace(_) | Self::Slabs(_) => Partitioner::Grid,
            Self::Ordered(_) => Partitioner::Hilbert,
        }
    }

    /// Returns the input that is not shuffled, if there is one.
    pub fn unshuffled(&self) -> Option<usize> {
        if let Self::InPlace(input) = self { Some(*input) } else { None }
    }

    /// Returns how tuples map to buckets on each axis, and each worker's boxes. Returns `None` if these depend on the
    /// data, so that the inputs must be sampled first.
    pub fn fixed(&self, inputs: usize, workers: usize) -> Option<(Vec<CubeAxis>, BoxLayout)> {
        match self {
            Self::Ordered(cube) if workers > 1 || cube.style.is_tiled => None,
            Self::Ordered(_) | Self::InPlace(_) => Some(layout::broadcast(inputs, workers)),
            Self::Slabs(plan) => Some(plan.partition(workers)),
            Self::Random => Some(random::partition(inputs, workers)),
            Self::Grid(dimensions) => Some(grid::partition(dimensions, inputs)),
        }
    }
}
