//! A join with an input that is never held. Its rows pass all the variants a stretch at a time, and each of its rounds is
//! a round of the join.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use super::feed::Feed;
use super::intake::rows_of;
use super::keyer::Keyer;
use super::row_ids::RowIds;
use super::schedule::Schedule;
use super::variants::{Variant, Variants};
use crate::column::Batch;
use crate::dataflow::job::StreamReducer;
use crate::dataflow::runtime::{Context, Operator, Outlook, Worker};
use crate::error::Result;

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
}

/// The stretch that is being gathered or joined.
#[derive(Default)]
struct Stretch {
    /// The tuples so far; or the rows, if those are preserved.
    size: usize,
    wanted: usize,
    ids: Option<RowIds>,
    preserved: Vec<Batch>,
    /// The lane at work, once the stretch is whole.
    lane: Option<usize>,
}

pub struct StreamedJoin {
    variants: Variants,
    stream: Stream,
    lanes: Vec<Lane>,
    stretch: Stretch,
    settled: Vec<Batch>,
    expected_rows: u64,
    /// Set by the first round.
    context: Option<Rc<Context>>,
}

impl StreamedJoin {
    pub fn new(variants: Variants, stream: Stream) -> Self {
        let (lanes, stretch, settled) = Default::default();
        Self { variants, stream, lanes, stretch, settled, expected_rows: 0, context: None }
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
            let shuffle = Schedule::new(&planned.plan.jobs, planned.first_job, tuples).run_up_to_last(worker)?;
            let reducer = StreamReducer::new(worker, shuffle)?;
            self.lanes.push(Lane {
                refiner: self.variants.refiner(&graph, self.stream.alias),
                reducer,
                tuples: Vec::new(),
            });
        }
        worker.context.process.counters.to_join.fetch_add(self.stream.own_rows, Relaxed);
        Ok(())
    }

    /// Adds a batch from the feed to the stretch.
    fn gather(&mut self, given: &Batch, context: &Context) -> Result<()> {
        let (request, alias, stretch) = (&self.variants.request, self.stream.alias, &mut self.stretch);
        context.process.counters.joined.fetch_add(given.rows as u64, Relaxed);
        let mut rows = rows_of(request.scans[alias].as_ref(), given)?;
        if request.preserves(alias) {
            stretch.size += rows.rows;
            stretch.preserved.push(rows.only(&request.output));
            stretch
                .ids
                .get_or_insert_with(|| RowIds::new(request.graph.row_id(alias), context.number))
                .number(&mut rows);
        }
        let tuples = self.stream.keyer.tuples(rows)?;
        if !request.preserves(alias) {
            stretch.size += tuples.rows;
        }
        for lane in &mut self.lanes {
            let own = match &mut lane.refiner {
                Some(refiner) => refiner.tuples(tuples.clone())?,
                None => tuples.clone(),
            };
            if own.rows == 0 {
                continue;
            }
            if lane.tuples.is_empty() {
                stretch.wanted = stretch.wanted.max(lane.reducer.wanted_tuples(&own));
            }
            lane.tuples.push(own);
        }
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
        if self.stream.feed.next_round(worker)? {
            return Ok(true);
        }
        for mut lane in self.lanes.drain(..) {
            lane.reducer.shuffle.wait_for_end(worker)?;
        }
        Ok(false)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        let Some(context) = self.context.clone().filter(|context| !context.task.only_plans()) else { return Ok(None) };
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
                if self.stretch.size >= self.stretch.wanted {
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
