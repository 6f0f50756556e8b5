//! Sends each tuple to the workers whose boxes have its bucket, in batches of columns.

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

use timely::dataflow::operators::generic::source;

use super::map::{Bucketed, Mapped};
use super::record::JobRecord;
use crate::column::{Compact, rows_with};
use crate::dataflow::runtime::{Parcel, Parcels, Scope, Stream};
use crate::error::Result;
use crate::join::CellOrder;
use crate::partition::Axis;
use crate::report::Timed;

/// Up to this many workers with one box each, a pass over the buckets for each is quicker than sorting by bucket.
const FEW_WORKERS: usize = 3;
/// Between turns the worker decodes what has arrived, which frees the network's buffers for reuse.
const BATCHES_A_TURN: usize = 2;

pub fn route<'scope>(scope: Scope<'scope>, record: &Rc<JobRecord>, mapped: Mapped) -> Stream<'scope, Parcel> {
    source::<_, Parcels, _, _>(scope, "Route", |capability, info| {
        let activator = scope.activator_for(info.address);
        let context = record.context.clone();
        let mut routing = Router::new(record, mapped).map(|router| (capability, router));
        move |output| {
            let Some((time, router)) = &mut routing else { return };
            for _ in 0..BATCHES_A_TURN {
                let parcels = context.attempt(|| context.timed(Timed::Exchange, || router.next_parcels()));
                let Some(Some(mut parcels)) = parcels else {
                    routing = None;
                    return;
                };
                output.session(time).give_containers(parcels.iter_mut());
            }
            activator.activate();
        }
    })
}

struct Waiting {
    input: usize,
    /// Among that input's batches.
    number: usize,
    batch: Bucketed,
}

struct Router {
    record: Rc<JobRecord>,
    axes: Arc<Vec<Axis>>,
    waiting: VecDeque<Waiting>,
    /// For each input and each of the job's workers, the buckets that it needs.
    wanted: Vec<Vec<Vec<usize>>>,
    sorts_by_bucket: bool,
}

impl Router {
    /// `None` if this worker has nothing to route.
    fn new(record: &Rc<JobRecord>, Mapped { held, axes, layout }: Mapped) -> Option<Self> {
        let job = &record.job;
        let mut waiting = VecDeque::new();
        for (input, held) in held.into_iter().enumerate() {
            waiting.extend(held.into_iter().enumerate().map(|(number, batch)| Waiting { input, number, batch }));
        }
        if waiting.is_empty() {
            return None;
        }
        let places = || 0..job.workers.len();
        let wanted = (0..job.inputs.len()).map(|input| places().map(|place| layout.buckets(place, input)).collect());
        let wanted = wanted.collect();
        let sorts_by_bucket = job.workers.len() > FEW_WORKERS || places().any(|place| layout.boxes(place) > 1);
        Some(Self { record: record.clone(), axes, waiting, wanted, sorts_by_bucket })
    }

    /// The next batch as a parcel for each of the job's workers.
    fn next_parcels(&mut self) -> Result<Option<Vec<Parcel>>> {
        let Some(Waiting { input, number, batch }) = self.waiting.pop_front() else { return Ok(None) };
        let (record, axis) = (&self.record, &self.axes[input]);
        record.note(|load| load.tuples_in += batch.tuples.rows() as u64);
        let buckets = match batch.buckets {
            Some(buckets) => buckets,
            None => axis.buckets(&batch.tuples.open(&axis.keys())?, record.seed(input, number)),
        };
        let order = (self.sorts_by_bucket && axis.count() > 1).then(|| CellOrder::by_cell(&buckets, axis.count()));
        let mut parcels = Vec::new();
        for (&worker, wanted) in record.job.workers.iter().zip(&self.wanted[input]) {
            let (tuples, bucket_ends) = match &order {
                Some(order) => sorted_part(&batch.tuples, order, wanted),
                None => unsorted_part(&batch.tuples, &buckets, wanted, axis.count()),
            };
            parcels.push(Parcel { bucket_ends, ..Parcel::new(record.context.task.peer_of(worker), input, tuples) });
        }
        Ok(Some(parcels))
    }
}

/// For a worker that takes all its buckets together, so only the last end matters.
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

/// The tuples of the wanted buckets, and where each of those buckets ends among them.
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
