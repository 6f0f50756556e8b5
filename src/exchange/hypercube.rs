//! Routes a job's tuples: each tuple goes to every worker that owns a box of the hypercube containing the tuple's
//! bucket.
//!
//! This routing is the map side of the paper's Algorithm 1. [`crate::partition`] explains why each result then appears
//! exactly once.

use std::borrow::Borrow;
use std::sync::Arc;

use super::message::Message;
use crate::column::{Compact, rows_with};
use crate::error::Result;
use crate::index::CellOrder;
use crate::partition::{BoxLayout, CubeAxis};
use crate::topology::WorkerId;

/// Tuples are not sorted by bucket if the job has at most this many workers and each worker has only one box. Scanning
/// the tuples once per worker is then quicker than the sort.
const FEW_WORKERS: usize = 3;

pub struct BucketedTuples {
    pub tuples: Compact,
    /// Each entry is the bucket of one tuple. The field is `None` unless the partitioner has already computed the
    /// buckets.
    pub buckets: Option<Vec<u16>>,
    /// The random seed, which is used only if this input's tuples are assigned to buckets at random.
    pub seed: u64,
}

impl Borrow<Compact> for BucketedTuples {
    fn borrow(&self) -> &Compact {
        &self.tuples
    }
}

impl BucketedTuples {
    /// Concatenates batches of one input. There must be at least one, and all must be [alike](Compact::is_like).
    /// The batches of an input either all have their buckets or all lack them, and any one seed serves them all.
    pub fn merged(mut batches: Vec<Self>) -> Self {
        if batches.len() == 1 {
            return batches.remove(0);
        }
        let seed = batches[0].seed;
        let buckets: Option<Vec<&[u16]>> = batches.iter().map(|batch| batch.buckets.as_deref()).collect();
        let buckets = buckets.map(|buckets| buckets.concat());
        let tuples = Compact::merged_all(batches.into_iter().map(|batch| batch.tuples).collect());
        Self { tuples, buckets, seed }
    }
}

pub struct HypercubeRouter {
    workers: Vec<WorkerId>,
    axes: Arc<Vec<CubeAxis>>,
    /// `wanted[input][reducer]` lists the buckets of `input` that the worker `workers[reducer]` needs.
    wanted: Vec<Vec<Vec<usize>>>,
    sorts_by_bucket: bool,
}

impl HypercubeRouter {
    /// Creates a router for a job. `workers[i]` is the worker that joins the boxes of the `i`-th segment of the Hilbert
    /// curve in `layout`.
    pub fn new(workers: Vec<WorkerId>, axes: Arc<Vec<CubeAxis>>, layout: &BoxLayout) -> Self {
        let reducers = || 0..workers.len();
        let wanted_of = |input: usize| reducers().map(|reducer| layout.buckets(reducer, input)).collect();
        let wanted = (0..axes.len()).map(wanted_of).collect();
        let sorts_by_bucket = workers.len() > FEW_WORKERS || reducers().any(|reducer| layout.boxes(reducer) > 1);
        Self { workers, axes, wanted, sorts_by_bucket }
    }

    /// Partitions a batch of one input, and returns one message for each of the job's workers.
    pub fn route(&self, input: usize, mut batch: BucketedTuples) -> Result<Vec<Message>> {
        let axis = &self.axes[input];
        let buckets = match batch.buckets {
            Some(buckets) => buckets,
            None => axis.buckets(&batch.tuples.open(&axis.keys())?, batch.seed),
        };
        if let CubeAxis::Numbered(column, _) = axis {
            // The receiver knows each tuple's bucket from the tuple's position in the message.
            batch.tuples.remove(*column);
        }
        let order = (self.sorts_by_bucket && axis.count() > 1).then(|| CellOrder::by_cell(&buckets, axis.count()));
        let mut messages = Vec::new();
        for (&worker, wanted) in self.workers.iter().zip(&self.wanted[input]) {
            let (tuples, bucket_ends) = match &order {
                Some(order) => sorted_part(&batch.tuples, order, wanted),
                None => unsorted_part(&batch.tuples, &buckets, wanted, axis.count()),
            };
            messages.push(Message { port: input, bucket_ends, ..Message::to(worker, tuples) });
        }
        Ok(messages)
    }
}

/// Returns the tuples that are in the `wanted` buckets, unsorted, and one end offset per wanted bucket. Call it only if
/// the receiver has a single box. Such a receiver reads only the last offset, so every offset is simply the number of
/// tuples.
fn unsorted_part(batch: &Compact, buckets: &[u16], wanted: &[usize], count: usize) -> (Compact, Vec<u32>) {
    let mut is_wanted = vec![false; count];
    for &bucket in wanted {
        is_wanted[bucket] = true;
    }
    let is_wanted = &is_wanted[..];
    let tuples = if wanted.len() == count {
        batch.clone()
    } else {
        batch.keep(&rows_with(buckets, move |bucket| is_wanted[usize::from(bucket)]))
    };
    let ends = vec![tuples.rows() as u32; wanted.len()];
    (tuples, ends)
}

/// Returns the tuples of the wanted buckets, sorted by bucket, and the offset at which each of those buckets ends.
fn sorted_part(batch: &Compact, order: &CellOrder, wanted: &[usize]) -> (Compact, Vec<u32>) {
    let mut rows = Vec::new();
    let mut ends = Vec::with_capacity(wanted.len());
    for neighbours in wanted.chunk_by(|a, b| a + 1 == *b) {
        let start = order.starts[neighbours[0]];
        let end = order.starts[neighbours[neighbours.len() - 1] + 1];
        ends.extend(neighbours.iter().map(|&bucket| order.starts[bucket + 1] - start + rows.len() as u32));
        rows.extend_from_slice(&order.rows[start as usize..end as usize]);
    }
    (batch.take(&rows), ends)
}
