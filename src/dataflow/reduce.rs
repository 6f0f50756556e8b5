//! The reduce side of a job: receives tuples, then joins them box by box.
//!
//! The operator gives up its turn after a few batches, and the worker writes those before it steps again. So no more than
//! that is ever waiting, however large the result and however slow its reader.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use timely::dataflow::operators::Operator;

use super::job::JobState;
use super::parcel::{Parcel, Parcels, Stream, to_peer};
use super::process::Stage;
use crate::column::{BATCH_ROWS, Batch, Compact};
use crate::error::Result;
use crate::join::LocalJoin;
use crate::partition::{Layout, Partitioning};
use crate::report::Timed;
use crate::table::Batches;
use crate::totals::{Collapser, Totals};

const LONGEST_TURN: Duration = Duration::from_millis(2);

pub fn local_join<'scope>(tuples: Stream<'scope, Parcel>, state: &Rc<JobState>) -> Stream<'scope, Parcel> {
    let (scope, state) = (tuples.scope(), state.clone());
    tuples.unary_frontier::<Parcels, _, _, _>(to_peer(), "LocalJoin", |capability, info| {
        let (activator, mut capability) = (scope.activator_for(info.address), Some(capability));
        let mut reducer = Reducer {
            received: vec![Vec::new(); state.job.inputs.len()],
            buckets: Vec::new(),
            next_box: 0,
            join: None,
            progress: (0, 0),
            unrecorded: Duration::ZERO,
            state: state.clone(),
        };
        move |(input, frontier), output| {
            input.for_each(|_, parcel| {
                if let Some(parcel) = state.context.attempt(|| parcel.open()) {
                    state.record(|load| load.tuples += parcel.tuples.rows() as u64);
                    reducer.received[parcel.tag].push(parcel);
                }
            });
            if let Some(time) = capability.as_ref().filter(|_| frontier.is_empty()) {
                let mut send = |batch: Batch| output.session(time).give_container(&mut Parcel::new(0, 0, batch));
                match state.context.attempt(|| reducer.turn(&mut send)) {
                    Some(true) => activator.activate(),
                    _ => (capability, reducer.join, reducer.received) = (None, None, Vec::new()),
                }
            }
        }
    })
}

/// The tuples of those `buckets` that a box holds, as one batch.
fn in_box(parcels: &[Parcel], buckets: &[usize], holds: impl Fn(usize) -> bool) -> Result<Batch> {
    let held: Vec<usize> = (0..buckets.len()).filter(|&at| holds(buckets[at])).collect();
    let spans: Vec<(usize, usize)> =
        held.chunk_by(|a, b| a + 1 == *b).map(|span| (span[0], span[span.len() - 1])).collect();
    let rows = |ends: &[u32], (first, last): (usize, usize)| {
        first.checked_sub(1).map_or(0, |before| ends[before] as usize)..ends[last] as usize
    };
    let parts =
        parcels.iter().flat_map(|parcel| spans.iter().map(|&span| (&parcel.tuples, rows(&parcel.bucket_ends, span))));
    let parts: Vec<_> = parts.filter(|(_, rows)| !rows.is_empty()).collect();
    Compact::concat(&parts)
}

fn collapsed(tuples: &Batch, totals: &Totals) -> Batch {
    let mut collapser = Collapser::default();
    tuples.chunks(BATCH_ROWS).for_each(|batch| collapser.add(&batch, totals));
    Batch::concat(collapser.finish())
}

struct Reducer {
    state: Rc<JobState>,
    /// By input.
    received: Vec<Vec<Parcel>>,
    /// By input, the buckets that this worker receives.
    buckets: Vec<Vec<usize>>,
    next_box: usize,
    join: Option<LocalJoin>,
    /// The root tuples of the current box, and how many of them the progress bar has been told are done.
    progress: (u64, u64),
    /// The time spent since the last batch of results.
    unrecorded: Duration,
}

impl Reducer {
    /// Whether there is more to do.
    fn turn(&mut self, send: &mut dyn FnMut(Batch)) -> Result<bool> {
        let (state, started) = (self.state.clone(), Instant::now());
        let Some((place, layout)) =
            state.job.workers.iter().position(|&worker| worker == state.context.number).zip(state.layout.get())
        else {
            return Ok(false);
        };

        let (mut rows, mut has_more) = (0, !state.outbox.has_enough.get());
        let (mut now, mut last_batch) = (started, started);
        while has_more && rows < 2 * BATCH_ROWS && now - started < LONGEST_TURN {
            let batch = self.join.as_mut().map(LocalJoin::next).transpose()?.flatten();
            match batch {
                None if self.next_box < layout.boxes(place) => self.open_box(place, layout)?,
                _ => has_more = batch.is_some(),
            }
            now = Instant::now();
            if let Some(batch) = batch.filter(|batch| batch.rows > 0) {
                state.context.record(
                    Timed::LocalJoin,
                    std::mem::take(&mut self.unrecorded) + (now - std::mem::replace(&mut last_batch, now)),
                );
                rows += batch.rows;
                send(batch);
            }
        }
        self.unrecorded += now - last_batch;
        self.report_progress(self.join.as_ref().map_or(0, LocalJoin::started_rows));
        state.record(|load| {
            (load.results, load.busy_seconds) =
                (load.results + rows as u64, load.busy_seconds + started.elapsed().as_secs_f64())
        });
        Ok(has_more)
    }

    fn report_progress(&mut self, done: u64) {
        let done = done.clamp(self.progress.1, self.progress.0);
        self.state.context.process.joined.fetch_add(done - std::mem::replace(&mut self.progress.1, done), Relaxed);
    }

    fn open_box(&mut self, place: usize, layout: &Layout) -> Result<()> {
        let (state, cube_box) = (self.state.clone(), self.next_box);
        (self.join, self.next_box) = (None, cube_box + 1);
        self.report_progress(u64::MAX);
        state.context.process.enter(Stage::Joining);
        if cube_box == 0 {
            self.buckets = (0..self.received.len()).map(|axis| layout.buckets(place, axis)).collect();
        }
        let (root, mut inputs, mut root_tuples) = (state.job.local.core.root, Vec::new(), Vec::new());
        for (axis, (input, received)) in state.job.inputs.iter().zip(&mut self.received).enumerate() {
            state.context.process.check()?;
            let mut tuples = if layout.boxes(place) > 1 {
                in_box(received, &self.buckets[axis], |bucket| layout.holds(place, cube_box, axis, bucket))?
            } else {
                let all: Vec<Compact> = received.drain(..).map(|parcel| parcel.tuples).collect();
                // The root is opened a batch at a time.
                if axis == root && !input.is_collapsed {
                    root_tuples = all;
                    inputs.push(Batch::default());
                    continue;
                }
                Compact::concat_all(&all)?
            };
            tuples = tuples.only(&input.columns);
            if input.is_collapsed {
                // Each sender collapsed only its own tuples.
                tuples = collapsed(&tuples, &state.job.local.totals);
            }
            if axis == root && tuples.rows > 0 {
                root_tuples.push(std::mem::take(&mut tuples).into());
            }
            inputs.push(tuples);
        }
        let (roots, count) = self.roots(root_tuples);
        self.progress = (count, 0);
        state.context.process.to_join.fetch_add(count, Relaxed);
        self.join = if count == 0 { None } else { LocalJoin::new(&state.job.local, inputs, roots)? };
        Ok(())
    }

    /// The root's tuples, and about how many they are. One that stays in place counts as routed to this worker.
    fn roots(&self, received: Vec<Compact>) -> (Batches, u64) {
        let (state, root) = (self.state.clone(), self.state.job.local.core.root);
        let count = |batches: &[Compact]| batches.iter().map(|batch| batch.rows() as u64).sum::<u64>();
        let stays = |rows: u64, state: &JobState| {
            state.record(|load| (load.tuples_in, load.tuples) = (load.tuples_in + rows, load.tuples + rows))
        };
        if let Some(stream) = state.streamed.take() {
            let rows = stream.table_rows();
            let tuples = stream.tuples(&state.context).map(move |batch| {
                state.shaped(&state.job.inputs[root], batch?).inspect(|batch| stays(batch.rows as u64, &state))
            });
            return (Box::new(tuples), rows);
        }
        let own: Vec<Compact> =
            std::mem::take(&mut state.held.borrow_mut()[root]).into_iter().map(|(batch, _)| batch).collect();
        stays(count(&own), &state);
        let tuples = if matches!(state.job.partitioning, Partitioning::InPlace(_)) { own } else { received };
        let rows = count(&tuples);
        let batch_rows = state.context.task.batch_rows;
        (
            Box::new(
                tuples.into_iter().flat_map(move |tuples| tuples.batches(&state.job.inputs[root].columns, batch_rows)),
            ),
            rows,
        )
    }
}
