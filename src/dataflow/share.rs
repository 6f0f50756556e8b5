//! The tuples that a worker has received for several boxes, which the other workers of its process may help to join.
//!
//! Estimates and cores are never quite even, so a worker that has finished takes boxes that another has not begun. A counter
//! gives each box to exactly one of them.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::parcel::Parcel;
use crate::column::{Batch, Compact};
use crate::error::Result;
use crate::partition::Layout;

pub struct Share {
    /// Its owner's position among the job's workers.
    pub place: usize,
    /// By input: the parcels, and the buckets that they are cut into.
    inputs: Vec<(Vec<Parcel>, Vec<usize>)>,
    next_box: AtomicUsize,
}

impl Share {
    pub fn new(place: usize, received: Vec<Vec<Parcel>>, layout: &Layout) -> Self {
        let inputs = received.into_iter().enumerate().map(|(axis, parcels)| (parcels, layout.buckets(place, axis)));
        Self { place, inputs: inputs.collect(), next_box: 0.into() }
    }

    /// A box that nobody else has been given.
    pub fn claim(&self, layout: &Layout) -> Option<usize> {
        Some(self.next_box.fetch_add(1, Relaxed)).filter(|&cube_box| cube_box < layout.boxes(self.place))
    }

    /// One input's tuples in a box.
    pub fn tuples(&self, layout: &Layout, cube_box: usize, axis: usize) -> Result<Batch> {
        let (parcels, buckets) = &self.inputs[axis];
        let held: Vec<usize> =
            (0..buckets.len()).filter(|&at| layout.holds(self.place, cube_box, axis, buckets[at])).collect();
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

/// The shares in one process that take help, each with its job's number.
#[derive(Default)]
pub struct Offers(Mutex<Vec<(usize, Weak<Share>)>>);

impl Offers {
    pub fn add(&self, job: usize, share: &Arc<Share>) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push((job, Arc::downgrade(share)));
    }

    pub fn claim(&self, job: usize, layout: &Layout) -> Option<(Arc<Share>, usize)> {
        let offers = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut shares = offers.iter().filter(|offer| offer.0 == job).filter_map(|offer| offer.1.upgrade());
        shares.find_map(|share| share.claim(layout).map(|cube_box| (share, cube_box)))
    }
}
