//! The tuples that a worker has received for several boxes.

use std::sync::Arc;

use crate::column::{Batch, Compact};
use crate::dataflow::runtime::Parcel;
use crate::error::Result;
use crate::partition::Layout;

pub struct Share {
    /// Its owner's position among the job's workers.
    pub place: usize,
    layout: Arc<Layout>,
    /// By input: the parcels, and the buckets that they are cut into.
    inputs: Vec<(Vec<Parcel>, Vec<usize>)>,
}

impl Share {
    pub fn new(place: usize, received: Vec<Vec<Parcel>>, layout: Arc<Layout>) -> Self {
        let inputs = received.into_iter().enumerate().map(|(axis, parcels)| (parcels, layout.buckets(place, axis)));
        Self { place, inputs: inputs.collect(), layout }
    }

    /// One input's tuples in a box.
    pub fn tuples(&self, cube_box: usize, axis: usize) -> Result<Batch> {
        let (parcels, buckets) = &self.inputs[axis];
        let held: Vec<usize> =
            (0..buckets.len()).filter(|&at| self.layout.holds(self.place, cube_box, axis, buckets[at])).collect();
        let spans: Vec<(usize, usize)> =
            held.chunk_by(|a, b| a + 1 == *b).map(|span| (span[0], span[span.len() - 1])).collect();
        let rows = |ends: &[u32], (first, last): (usize, usize)| {
            first.checked_sub(1).map_or(0, |before| ends[before] as usize)..ends[last] as usize
        };
        let parts = parcels
            .iter()
            .flat_map(|parcel| spans.iter().map(|&span| (&parcel.tuples, rows(&parcel.bucket_ends, span))));
        Compact::concat(&parts.filter(|(_, rows)| !rows.is_empty()).collect::<Vec<_>>())
    }
}
