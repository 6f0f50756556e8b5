//! The map side of a job: sends each tuple to the workers whose boxes have its bucket, in batches of columns.

use std::rc::Rc;

use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;

use super::collective::{Notes, read_note};
use super::job::{Bucketed, JobState};
use super::parcel::{Parcel, Parcels, Stream};
use crate::column::{Compact, rows_with};
use crate::error::Result;
use crate::join::offsets;
use crate::partition::{Layout, Partitioning};
use crate::report::Timed;

/// Up to this many workers with one box each, a pass over the buckets for each is quicker than sorting by bucket.
const FEW_WORKERS: usize = 3;
/// Between turns the worker decodes what has arrived, which frees the network's buffers for reuse.
const BATCHES_A_TURN: usize = 2;

pub fn route<'scope>(layouts: Stream<'scope, Notes>, state: &Rc<JobState>) -> Stream<'scope, Parcel> {
    let (scope, state) = (layouts.scope(), state.clone());
    layouts.unary::<Parcels, _, _, _>(Pipeline, "Route", |_, info| {
        let (activator, mut routing) = (scope.activator_for(info.address), None);
        move |input, output| {
            input.for_each(|time, notes| {
                routing = time.retain_least(0).zip(state.context.attempt(|| Router::new(&state, &notes[0].1)))
            });
            if let Some((time, router)) = &mut routing {
                let mut send = |mut parcel: Parcel| output.session(time).give_container(&mut parcel);
                for next in router.waiting.by_ref().take(BATCHES_A_TURN).collect::<Vec<_>>() {
                    state.context.attempt(|| router.send(&state, next, &mut send));
                }
                activator.activate();
            }
            routing.take_if(|(_, router)| router.waiting.len() == 0);
        }
    })
}

/// An input, a batch's number in it, and the batch.
type Waiting = (usize, usize, Bucketed);

struct Router {
    waiting: std::vec::IntoIter<Waiting>,
    /// For each input and each of the job's workers, the buckets that it needs.
    wanted: Vec<Vec<Vec<usize>>>,
    sorts_by_bucket: bool,
}

impl Router {
    /// `note` has the layout, unless that is set already.
    fn new(state: &JobState, note: &[u8]) -> Result<Self> {
        let layout: &Layout = match state.layout.get() {
            Some(layout) => layout,
            None => read_note(note).map(|layout| state.layout.get_or_init(|| layout))?,
        };
        let (places, mut waiting) = (0..state.job.workers.len(), Vec::new());
        for (input, held) in state.held.borrow_mut().iter_mut().enumerate() {
            if !matches!(state.job.partitioning, Partitioning::InPlace(staying) if staying == input) {
                waiting.extend(held.drain(..).enumerate().map(|(number, batch)| (input, number, batch)));
            }
        }
        Ok(Self {
            waiting: waiting.into_iter(),
            wanted: (0..state.job.inputs.len())
                .map(|input| places.clone().map(|place| layout.buckets(place, input)).collect())
                .collect(),
            sorts_by_bucket: places.len() > FEW_WORKERS || places.clone().any(|place| layout.boxes(place) > 1),
        })
    }

    fn send(
        &self,
        state: &JobState,
        (input, number, (batch, buckets)): Waiting,
        send: &mut dyn FnMut(Parcel),
    ) -> Result<()> {
        let axis = &state.axes.get().unwrap_or_else(|| unreachable!("the axes come before the layout"))[input];
        state.record(|load| load.tuples_in += batch.rows() as u64);
        state.context.timed(Timed::Exchange, || {
            let buckets = match buckets {
                Some(buckets) => buckets,
                None => axis.buckets(&batch.open(&axis.keys())?, state.seed(input, number)),
            };
            let sorted = (self.sorts_by_bucket && axis.count() > 1).then(|| ByBucket::new(&buckets, axis.count()));
            for (&worker, wanted) in state.job.workers.iter().zip(&self.wanted[input]) {
                let (tuples, bucket_ends) = match &sorted {
                    Some(sorted) => sorted.part(&batch, wanted),
                    None => unsorted_part(&batch, &buckets, wanted, axis.count()),
                };
                send(Parcel { bucket_ends, ..Parcel::new(state.context.task.peer_of(worker), input, tuples) });
            }
            Ok(())
        })
    }
}

/// For a worker that takes all its buckets together, so only the last end matters.
fn unsorted_part(batch: &Compact, buckets: &[u16], wanted: &[usize], count: usize) -> (Compact, Vec<u32>) {
    let mut is_wanted = vec![false; count];
    wanted.iter().for_each(|&bucket| is_wanted[bucket] = true);
    let tuples = if wanted.len() == count {
        batch.clone()
    } else {
        batch.keep(&rows_with(buckets, move |bucket| is_wanted[usize::from(bucket)]))
    };
    let ends = vec![tuples.rows() as u32; wanted.len()];
    (tuples, ends)
}

/// A batch's rows in the order of their buckets.
struct ByBucket {
    rows: Vec<u32>,
    ends: Vec<u32>,
}

impl ByBucket {
    fn new(buckets: &[u16], count: usize) -> Self {
        let (mut rows, mut ends) =
            (vec![0; buckets.len()], offsets(buckets.iter().map(|&bucket| bucket.into()), count));
        for (row, &bucket) in (0..).zip(buckets) {
            let end = &mut ends[usize::from(bucket)];
            rows[*end as usize] = row;
            *end += 1;
        }
        Self { rows, ends }
    }

    /// The tuples of the wanted buckets, and where each of those buckets ends among them.
    fn part(&self, batch: &Compact, wanted: &[usize]) -> (Compact, Vec<u32>) {
        let (mut rows, mut ends) = (Vec::new(), Vec::with_capacity(wanted.len()));
        for neighbours in wanted.chunk_by(|a, b| a + 1 == *b) {
            let start = neighbours[0].checked_sub(1).map_or(0, |before| self.ends[before]);
            ends.extend(neighbours.iter().map(|&bucket| self.ends[bucket] - start + rows.len() as u32));
            rows.extend_from_slice(&self.rows[start as usize..self.ends[neighbours[neighbours.len() - 1]] as usize]);
        }
        (batch.take(&rows), ends)
    }
}
