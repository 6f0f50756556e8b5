//! The reduce side of a job: receives tuples, then joins them box by box.
//!
//! The operator gives up its turn after a few batches, and the worker writes those before it steps again. So no more than
//! that is ever waiting, however large the result and however slow its reader.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use timely::dataflow::operators::Operator;

use super::job::JobState;
use super::parcel::{Parcel, Parcels, Stream, to_peer};
use super::process::Stage;
use super::share::Share;
use crate::column::{BATCH_ROWS, Batch, Compact};
use crate::error::Result;
use crate::join::LocalJoin;
use crate::partition::{Layout, Partitioning};
use crate::plan::Output;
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
            has_begun: false,
            share: None,
            owner: state.context.number,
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
                    _ => (capability, reducer.join, reducer.share, reducer.received) = (None, None, None, Vec::new()),
                }
            }
        }
    })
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
    has_begun: bool,
    /// What it has received, once it has begun, if that is for several boxes.
    share: Option<Arc<Share>>,
    /// The worker that the current box belongs to.
    owner: usize,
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
            if batch.is_none() {
                has_more = self.open_next_box(place, layout)?;
            }
            now = Instant::now();
            if let Some(batch) = batch.filter(|batch| batch.rows > 0) {
                state.context.record(
                    Timed::LocalJoin,
                    std::mem::take(&mut self.unrecorded) + (now - std::mem::replace(&mut last_batch, now)),
                );
                rows += batch.rows;
                state.record(|load| *load.results.entry(self.owner).or_default() += batch.rows as u64);
                send(batch);
            }
        }
        self.unrecorded += now - last_batch;
        self.report_progress(self.join.as_ref().map_or(0, LocalJoin::started_rows));
        state.record(|load| load.busy_seconds += started.elapsed().as_secs_f64());
        Ok(has_more)
    }

    fn report_progress(&mut self, done: u64) {
        let done = done.clamp(self.progress.1, self.progress.0);
        self.state.context.process.joined.fetch_add(done - std::mem::replace(&mut self.progress.1, done), Relaxed);
    }

    /// Whether there was one.
    fn open_next_box(&mut self, place: usize, layout: &Layout) -> Result<bool> {
        let (state, root) = (self.state.clone(), self.state.job.local.core.root);
        // A later job's routing depends on which worker keeps a row, and should be the same from run to run.
        let (offers, takes_help) = (&state.context.process.offers, state.job.shape.output != Output::Kept);
        self.join = None;
        self.report_progress(u64::MAX);
        state.context.process.enter(Stage::Joining);
        if !std::mem::replace(&mut self.has_begun, true) {
            let received = std::mem::take(&mut self.received);
            if layout.boxes(place) == 1 {
                let mut inputs: Vec<Vec<Compact>> = received
                    .into_iter()
                    .map(|parcels| parcels.into_iter().map(|parcel| parcel.tuples).collect())
                    .collect();
                // The root is opened a batch at a time.
                let roots =
                    if state.job.inputs[root].is_collapsed { Vec::new() } else { std::mem::take(&mut inputs[root]) };
                return self.start(inputs.into_iter().map(|tuples| Compact::concat_all(&tuples)), roots).map(|()| true);
            }
            let share = self.share.insert(Arc::new(Share::new(place, received, layout)));
            if takes_help {
                offers.add(state.number, share);
            }
        }
        let own = self.share.clone().and_then(|share| share.claim(layout).map(|cube_box| (share, cube_box)));
        let Some((share, cube_box)) = own.or_else(|| offers.claim(state.number, layout)) else { return Ok(false) };
        self.owner = state.job.workers[share.place];
        self.start((0..state.job.inputs.len()).map(|axis| share.tuples(layout, cube_box, axis)), Vec::new())
            .map(|()| true)
    }

    /// Begins the join of one box. The root's tuples may be in `opened`, or in `root_tuples`.
    fn start(&mut self, opened: impl Iterator<Item = Result<Batch>>, mut root_tuples: Vec<Compact>) -> Result<()> {
        let (state, mut inputs) = (self.state.clone(), Vec::new());
        for (input, tuples) in state.job.inputs.iter().zip(opened) {
            let tuples = state.context.process.check().and(tuples)?.only(&input.columns);
            // Each sender collapsed only its own tuples.
            inputs.push(if input.is_collapsed { collapsed(&tuples, &state.job.local.totals) } else { tuples });
        }
        let root = std::mem::take(&mut inputs[state.job.local.core.root]);
        root_tuples.extend((root.rows > 0).then(|| root.into()));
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
            let tuples = stream.tuples(state.number, &state.context).map(move |batch| {
                batch
                    .map(|batch| batch.only(&state.job.inputs[root].columns))
                    .inspect(|batch| stays(batch.rows as u64, &state))
            });
            return (Box::new(tuples), rows);
        }
        let own: Vec<Compact> =
            std::mem::take(&mut state.held.borrow_mut()[root]).into_iter().map(|(batch, _)| batch).collect();
        stays(count(&own), &state);
        let tuples = if matches!(state.job.partitioning, Partitioning::InPlace(_)) { own } else { received };
        let rows = count(&tuples);
        // A tile is joined in one piece, which spares copying it.
        let batch_rows = state.context.task.batch_rows.saturating_mul(4);
        (
            Box::new(
                tuples.into_iter().flat_map(move |tuples| tuples.batches(&state.job.inputs[root].columns, batch_rows)),
            ),
            rows,
        )
    }
}
