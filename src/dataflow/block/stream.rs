//! A join with an input that is never held. Its rows pass all the variants a stretch at a time, and each of its rounds is
//! a round of the join.
//!
//! An earlier job of a variant may give more than fits. That variant then keeps its part of the stream, and runs last, in
//! passes.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use super::feed::Feed;
use super::intake::rows_of;
use super::keyer::Keyer;
use super::last_step::LastStep;
use super::row_ids::RowIds;
use super::schedule::Schedule;
use super::variants::{Variant, Variants};
use crate::column::{Batch, Size};
use crate::dataflow::job::{JobPasses, ReadyJob, StreamReducer};
use crate::dataflow::passes::measure;
use crate::dataflow::runtime::{Context, Operator, Outlook, Worker};
use crate::error::Result;
use crate::plan::Workspace;
use crate::spill::{Holding, Reservation, Spool};

pub struct Stream {
    pub alias: usize,
    pub feed: Feed,
    pub keyer: Keyer,
    /// About how many rows this worker will get.
    pub own_rows: u64,
}

/// One variant's last job.
struct Lane {
    refiner: Option<Keyer>,
    reducer: StreamReducer,
    /// Its tuples of the stretch that is being gathered.
    tuples: Vec<Batch>,
    /// It has the memory of the held inputs.
    _passes: JobPasses,
}

/// The last job of a variant whose held inputs do not fit.
struct Deferred {
    refiner: Option<Keyer>,
    job: ReadyJob,
    tuples: Spool,
}

impl Deferred {
    fn into_passes(mut self, worker: &mut Worker) -> Result<JobPasses> {
        let Some(streamed) = self.job.job.partitioning.staying() else {
            unreachable!("a streamed input stays in place")
        };
        let mut inputs: Vec<_> = self.job.inputs.piles.into_iter().map(|pile| pile.packs).collect();
        inputs[streamed] = self.tuples.finish()?;
        Ok(ReadyJob { inputs: measure(worker, inputs)?, ..self.job }.into_passes(&worker.context))
    }
}

fn refined(refiner: &mut Option<Keyer>, tuples: &Batch) -> Result<Batch> {
    refiner.as_mut().map_or_else(|| Ok(tuples.clone()), |refiner| refiner.tuples(tuples.clone()))
}

/// The stretch that is being gathered or joined.
#[derive(Default)]
struct Stretch {
    /// The tuples so far; or the rows, if those are preserved.
    size: usize,
    wanted: usize,
    /// What joining it will take.
    bytes: u64,
    ids: Option<RowIds>,
    preserved: Vec<Batch>,
    /// The lane at work, once the stretch is whole.
    lane: Option<usize>,
}

pub struct StreamedJoin {
    variants: Variants,
    stream: Stream,
    lanes: Vec<Lane>,
    deferred: Vec<Deferred>,
    /// Once the stream has ended.
    late: Option<LastStep>,
    stretch: Stretch,
    /// For the largest stretch so far.
    stretch_memory: Option<Reservation>,
    settled: Vec<Batch>,
    expected_rows: u64,
    /// Set by the first round.
    context: Option<Rc<Context>>,
}

impl StreamedJoin {
    pub fn new(variants: Variants, stream: Stream) -> Self {
        let (lanes, deferred, stretch, settled) = Default::default();
        Self {
            variants,
            stream,
            lanes,
            deferred,
            late: None,
            stretch,
            stretch_memory: None,
            settled,
            expected_rows: 0,
            context: None,
        }
    }

    pub fn take_settled(&mut self) -> Vec<Batch> {
        std::mem::take(&mut self.settled)
    }

    fn open_lanes(&mut self, worker: &mut Worker) -> Result<()> {
        while let Some(Variant { graph, planned, tuples }) = self.variants.next(worker)? {
            self.expected_rows = self.expected_rows.max(planned.expected_rows);
            if worker.context.task.only_plans() {
                continue;
            }
            let job = Schedule::new(&planned, tuples).run_up_to_last(worker)?;
            self.open_lane(worker, job, self.variants.refiner(&graph, self.stream.alias))?;
        }
        worker.context.process.counters.to_join.fetch_add(self.stream.own_rows, Relaxed);
        Ok(())
    }

    fn open_lane(&mut self, worker: &mut Worker, mut job: ReadyJob, refiner: Option<Keyer>) -> Result<()> {
        let context = worker.context.clone();
        let bytes = job.bytes(&context.task);
        // A preserved row is settled with its stretch, so it must meet all the variants then. It streams only if they fit.
        if bytes > job.inputs.room && !self.variants.request.preserves(self.stream.alias) {
            self.deferred.push(Deferred { refiner, job, tuples: context.spool(Holding::JoinInputs) });
            return Ok(());
        }
        job.inputs.room = job.inputs.room.max(bytes);
        let mut passes = job.into_passes(&context);
        let Some(shuffle) = passes.next(worker)? else { unreachable!("a job that fits has one pass") };
        let reducer = StreamReducer::new(worker, shuffle)?;
        self.lanes.push(Lane { refiner, reducer, tuples: Vec::new(), _passes: passes });
        Ok(())
    }

    /// Goes on to the next pass of the deferred variants.
    fn begin_late_round(&mut self, worker: &mut Worker) -> Result<bool> {
        let late = self.late.get_or_insert_default();
        while !late.begin_pass(worker)? {
            let Some(deferred) = self.deferred.pop() else { return Ok(false) };
            *late = LastStep::of_job(deferred.into_passes(worker)?);
        }
        Ok(true)
    }

    /// Adds a batch from the feed to the stretch.
    fn gather(&mut self, given: &Batch, context: &Context) -> Result<()> {
        let (request, alias, stretch) = (&self.variants.request, self.stream.alias, &mut self.stretch);
        context.process.counters.joined.fetch_add(given.rows as u64, Relaxed);
        let mut rows = rows_of(request.scans[alias].as_ref(), given)?;
        if request.preserves(alias) {
            stretch.size += rows.rows;
            let preserved = rows.only(&request.output);
            stretch.bytes += preserved.size() as u64;
            stretch.preserved.push(preserved);
            stretch
                .ids
                .get_or_insert_with(|| RowIds::new(request.graph.row_id(alias), context.number))
                .number(&mut rows);
        }
        let tuples = self.stream.keyer.tuples(rows)?;
        if !request.preserves(alias) {
            stretch.size += tuples.rows;
        }
        for deferred in &mut self.deferred {
            deferred.tuples.push(refined(&mut deferred.refiner, &tuples)?)?;
        }
        for lane in &mut self.lanes {
            let own = refined(&mut lane.refiner, &tuples)?;
            if own.rows == 0 {
                continue;
            }
            if lane.tuples.is_empty() {
                stretch.wanted = stretch.wanted.max(lane.reducer.wanted_tuples(&own));
            }
            lane.tuples.push(own);
        }
        let bytes = Workspace::INDEXED.bytes(tuples.rows as f64, Size::of_batch(&tuples).opened(false) as f64);
        stretch.bytes += bytes as u64 * self.lanes.len() as u64;
        Ok(())
    }

    /// Goes on to the lane at `position`, or ends the stretch if there is none.
    fn turn_to(&mut self, position: usize) -> Result<()> {
        let Some(lane) = self.lanes.get_mut(position) else {
            self.settled = std::mem::take(&mut self.stretch).preserved;
            return Ok(());
        };
        self.stretch.lane = Some(position);
        lane.reducer.start(std::mem::take(&mut lane.tuples))
    }
}

impl Operator for StreamedJoin {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        if self.context.replace(worker.context.clone()).is_none() {
            self.open_lanes(worker)?;
            return Ok(true);
        }
        if self.late.is_none() && self.stream.feed.next_round(worker)? {
            return Ok(true);
        }
        for mut lane in self.lanes.drain(..) {
            lane.reducer.shuffle.wait_for_end(worker)?;
        }
        self.stretch_memory = None;
        self.begin_late_round(worker)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        let Some(context) = self.context.clone().filter(|context| !context.task.only_plans()) else { return Ok(None) };
        if let Some(late) = &mut self.late {
            return late.next();
        }
        if let Some(position) = self.stretch.lane {
            match self.lanes[position].reducer.next()? {
                Some(batch) => return Ok(Some(batch)),
                None => self.turn_to(position + 1)?,
            }
            return Ok(Some(Batch::default()));
        }
        match self.stream.feed.next()? {
            None if self.stretch.size == 0 => return Ok(None),
            None => self.turn_to(0)?,
            Some(given) if given.rows > 0 => {
                self.gather(&given, &context)?;
                let memory = self.stretch_memory.get_or_insert_with(|| context.memory.reservation());
                memory.raise_to(self.stretch.bytes)?;
                if self.stretch.size >= self.stretch.wanted || self.stretch.bytes >= memory.allowance() {
                    self.turn_to(0)?;
                }
            }
            Some(_) => {}
        }
        Ok(Some(Batch::default()))
    }

    fn outlook(&self) -> Outlook {
        Outlook { rows: self.expected_rows, may_stream: true, is_doubtful: true }
    }
}
