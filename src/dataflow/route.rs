//! The map side of a job: sends each tuple to the workers whose boxes have its bucket, in batches of columns.

use std::rc::Rc;

use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;

use super::collective::{Notes, read_note};
use super::job::JobState;
use super::parcel::{Parcel, Parcels, Stream};
use crate::column::{Batch, rows_where};
use crate::error::Result;
use crate::join::offsets;
use crate::partition::{Layout, Partitioning};
use crate::report::Timed;

/// Up to this many workers with one box each, a pass over the buckets for each is quicker than sorting by bucket.
const FEW_WORKERS: usize = 3;

pub fn route<'scope>(layouts: Stream<'scope, Notes>, state: &Rc<JobState>) -> Stream<'scope, Parcel> {
    let state = state.clone();
    layouts.unary::<Parcels, _, _, _>(Pipeline, "Route", |_, _| {
        move |input, output| {
            input.for_each(|time, notes| {
                state.context.attempt(|| {
                    let layout = match state.layout.get() {
                        Some(layout) => layout,
                        None => read_note(&notes[0].1).map(|layout| state.layout.get_or_init(|| layout))?,
                    };
                    send_all(&state, layout, &mut |mut parcel| output.session(&time).give_container(&mut parcel))
                });
            });
        }
    })
}

fn send_all(state: &JobState, layout: &Layout, send: &mut dyn FnMut(Parcel)) -> Result<()> {
    let (context, workers) = (&state.context, &state.job.workers);
    let is_simple = workers.len() <= FEW_WORKERS && (0..workers.len()).all(|place| layout.boxes(place) <= 1);
    for (input, axis) in state.axes.get().into_iter().flatten().enumerate() {
        if matches!(state.job.partitioning, Partitioning::InPlace(staying) if staying == input) {
            continue;
        }
        let wanted: Vec<Vec<usize>> = (0..workers.len()).map(|place| layout.buckets(place, input)).collect();
        let held = std::mem::take(&mut state.held.borrow_mut()[input]);
        for (number, (batch, buckets)) in held.into_iter().enumerate() {
            context.process.check()?;
            state.record(|load| load.tuples_in += batch.rows as u64);
            context.timed(Timed::Exchange, || {
                let buckets = buckets.unwrap_or_else(|| axis.buckets(&batch, state.seed(input, number)));
                let sorted = (!is_simple && axis.count() > 1).then(|| ByBucket::new(&buckets, axis.count()));
                for (&worker, wanted) in workers.iter().zip(&wanted) {
                    let (tuples, bucket_ends) = match &sorted {
                        Some(sorted) => sorted.part(&batch, wanted),
                        None => unsorted_part(&batch, &buckets, wanted, axis.count()),
                    };
                    send(Parcel { bucket_ends, ..Parcel::new(context.task.peer_of(worker), input, tuples) });
                }
            });
        }
    }
    Ok(())
}

/// For a worker that takes all its buckets together, so only the last end matters.
fn unsorted_part(batch: &Batch, buckets: &[u16], wanted: &[usize], count: usize) -> (Batch, Vec<u32>) {
    let mut is_wanted = vec![false; count];
    wanted.iter().for_each(|&bucket| is_wanted[bucket] = true);
    let tuples = if wanted.len() == count {
        batch.clone()
    } else {
        batch.keep(&rows_where(buckets.len(), |row| is_wanted[usize::from(buckets[row])]))
    };
    let ends = vec![tuples.rows as u32; wanted.len()];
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
    fn part(&self, batch: &Batch, wanted: &[usize]) -> (Batch, Vec<u32>) {
        let (mut rows, mut ends) = (Vec::new(), Vec::with_capacity(wanted.len()));
        for neighbours in wanted.chunk_by(|a, b| a + 1 == *b) {
            let start = neighbours[0].checked_sub(1).map_or(0, |before| self.ends[before]);
            ends.extend(neighbours.iter().map(|&bucket| self.ends[bucket] - start + rows.len() as u32));
            rows.extend_from_slice(&self.rows[start as usize..self.ends[neighbours[neighbours.len() - 1]] as usize]);
        }
        (batch.take(&rows), ends)
    }
}
