//! The map side of a job: sends each tuple to the workers whose boxes have its bucket, in batches of columns.

use std::rc::Rc;

use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;

use super::collective::{Notes, read_note};
use super::job::JobState;
use super::parcel::{Parcel, Parcels, Stream};
use crate::column::{Batch, Column, rows_where};
use crate::error::Result;
use crate::partition::{Layout, Partitioning};
use crate::query::ColumnId;
use crate::report::Timed;

/// Travels with the tuples for a worker that has several boxes.
pub const BUCKET: ColumnId = ColumnId(u32::MAX);
/// Up to this many workers, one pass over the buckets for each is quicker than appending to lists.
const FEW_WORKERS: usize = 4;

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
    for (input, axis) in state.axes.get().into_iter().flatten().enumerate() {
        if matches!(state.job.partitioning, Partitioning::InPlace(staying) if staying == input) {
            continue;
        }
        let (destinations, held) =
            (layout.destinations(input, axis.count()), std::mem::take(&mut state.held.borrow_mut()[input]));
        for (number, (batch, buckets)) in held.into_iter().enumerate() {
            context.process.check()?;
            state.record(|load| load.tuples_in += batch.rows as u64);
            context.timed(Timed::Exchange, || {
                let buckets = buckets.unwrap_or_else(|| axis.buckets(&batch, state.seed(input, number)));
                for (place, rows) in rows_by_worker(&buckets, &destinations, workers.len())
                    .iter()
                    .enumerate()
                    .filter(|(_, rows)| !rows.is_empty())
                {
                    let mut tuples: Batch = batch.keep(rows);
                    if layout.boxes(place) > 1 {
                        tuples.set(
                            BUCKET,
                            Column::from(rows.iter().map(|&row| i64::from(buckets[row as usize])).collect::<Vec<_>>()),
                        );
                    }
                    send(Parcel::new(context.task.peer_of(workers[place]), input, tuples));
                }
            });
        }
    }
    Ok(())
}

fn rows_by_worker(buckets: &[u16], destinations: &[Vec<u16>], workers: usize) -> Vec<Vec<u32>> {
    if workers <= FEW_WORKERS {
        let rows_for =
            |worker: u16| match &destinations.iter().map(|wanting| wanting.contains(&worker)).collect::<Vec<_>>()[..] {
                [true] => (0..buckets.len() as u32).collect(),
                is_wanted => rows_where(buckets.len(), |row| is_wanted[usize::from(buckets[row])]),
            };
        return (0..workers as u16).map(rows_for).collect();
    }
    let mut rows = vec![Vec::new(); workers];
    for (row, &bucket) in (0..).zip(buckets) {
        destinations[usize::from(bucket)].iter().for_each(|&worker| rows[usize::from(worker)].push(row));
    }
    rows
}
