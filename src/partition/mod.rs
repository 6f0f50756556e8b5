//! Which workers get a tuple.
//!
//! The results of a job lie in a hypercube with one axis for each input. An [`Axis`] gives each tuple a bucket, and a
//! [`Layout`] gives each worker some boxes: a set of buckets on every axis. A tuple goes to every worker that has a box
//! with its bucket, and a worker joins box by box.
//!
//! **Each result appears exactly once**, because its tuples' buckets name one cell of the cube, the boxes are disjoint,
//! and they cover every cell that can hold a result. The paper's Algorithm 1 instead joins all that a worker holds, which
//! repeats results wherever a segment is not a box.

mod bounds;
mod buckets;
mod compatibility;
mod curve;
mod cutter;
mod edge;
mod formula;
mod grid;
mod layout;
mod ordered;
mod quantiles;
mod random;
#[cfg(test)]
mod tests;

pub use bounds::BucketBounds;
pub use cutter::{Section, Style, TILE_TUPLES};
pub use edge::OrderedEdge;
pub use formula::{FormulaEdge, place_key};
pub use grid::GridDimension;
pub use layout::{Axis, Layout};
pub use ordered::{OrderedCube, Survey};
pub use quantiles::Order;
pub use random::random_copies;
use serde::{Deserialize, Serialize};

/// How a job's tuples are spread over its workers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Partitioner {
    /// The cheapest of the others for each job.
    #[default]
    Auto,
    /// A Hilbert curve over value-ordered buckets, without the boxes where no result can lie.
    Hilbert,
    /// The paper's: random coordinates and equal segments of a Hilbert curve.
    HilbertRandom,
    /// A share of the workers for each table, and for each hashed equality key.
    Grid,
}

/// A partitioner with all that the planner decided for one job.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Partitioning {
    Random,
    Grid(Vec<GridDimension>),
    /// The grid in which one input has every share, and its tuples stay on the worker that read them.
    InPlace(usize),
    Ordered(OrderedCube),
}

impl Partitioning {
    pub fn partitioner(&self) -> Partitioner {
        match self {
            Self::Random => Partitioner::HilbertRandom,
            Self::Grid(_) | Self::InPlace(_) => Partitioner::Grid,
            Self::Ordered(_) => Partitioner::Hilbert,
        }
    }

    /// The input that is not routed.
    pub fn staying(&self) -> Option<usize> {
        if let Self::InPlace(input) = self { Some(*input) } else { None }
    }

    /// The axes and the layout, where they do not depend on the data.
    pub fn fixed(&self, inputs: usize, workers: usize) -> Option<(Vec<Axis>, Layout)> {
        match self {
            Self::Ordered(cube) if workers > 1 || cube.style.is_tiled => None,
            Self::Ordered(_) | Self::InPlace(_) => Some(layout::everywhere(inputs, workers)),
            Self::Random => Some(random::partition(inputs, workers)),
            Self::Grid(dimensions) => Some(grid::partition(dimensions, inputs)),
        }
    }
}
