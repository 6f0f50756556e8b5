//! The reduce side of a job whose inputs are all held: joins the tuples that a worker has received, box by box.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::joiner::Joiner;
use super::share::Share;
use super::shuffle::{Received, Shuffle};
use crate::column::{Batch, Compact};
use crate::dataflow::runtime::Pool;
use crate::error::Result;
use crate::plan::Output;

/// One box of a share.
struct Task {
    share: Arc<Share>,
    cube_box: usize,
}

#[derive(PartialEq)]
enum State {
    Receiving,
    Joining,
    Done,
}

pub struct Reducer {
    pub shuffle: Shuffle,
    state: State,
    boxes: Pool<Task>,
    joiner: Joiner,
    /// The root's tuples in the current box that the progress bar has not been told are done.
    unreported: u64,
}

impl Reducer {
    /// All workers must make one at the same point of the query.
    pub fn new(shuffle: Shuffle) -> Self {
        let record = shuffle.record.clone();
        // A later job's routing depends on which worker keeps a row, and should be the same from run to run.
        let takes_help = record.job.shape.output != Output::Kept;
        let boxes = if takes_help { Pool::shared(&record.context) } else { Pool::private() };
        Self { shuffle, state: State::Receiving, boxes, joiner: Joiner::new(record), unreported: 0 }
    }

    /// Does a bounded amount of work, so the batch may have no rows. `None` if there is nothing to do: before the tuples
    /// have arrived, and after the last box.
    pub fn next(&mut self) -> Result<Option<Batch>> {
        match self.state {
            State::Receiving if self.shuffle.has_arrived() => self.begin()?,
            State::Receiving | State::Done => return Ok(None),
            State::Joining => {
                let batch = self.joiner.next()?;
                self.report_progress();
                if batch.is_some() {
                    return Ok(batch);
                }
                match self.boxes.take() {
                    Some(task) => self.open(&task)?,
                    None => self.finish(),
                }
            }
        }
        Ok(Some(Batch::default()))
    }

    fn begin(&mut self) -> Result<()> {
        self.state = State::Joining;
        match self.shuffle.take_received() {
            None => self.finish(),
            Some(received) if received.layout.boxes(received.place) == 1 => self.open_only_box(received)?,
            Some(Received { place, layout, parcels, .. }) => {
                let boxes = layout.boxes(place);
                let share = Arc::new(Share::new(place, parcels, layout));
                self.boxes.add((0..boxes).map(|cube_box| Task { share: share.clone(), cube_box }));
            }
        }
        Ok(())
    }

    fn finish(&mut self) {
        self.state = State::Done;
        self.joiner.close();
        self.shuffle.release();
    }

    /// The box may be far larger than the cache, so its root is opened a pack at a time.
    fn open_only_box(&mut self, received: Received) -> Result<()> {
        let record = self.shuffle.record.clone();
        let root = record.job.local.core.root;
        let mut inputs = received.into_tuples();
        let roots = std::mem::take(&mut inputs[root]);
        let open = || inputs.into_iter().map(|tuples| Compact::concat_all(&tuples)).collect();
        self.joiner.open_box(record.context.number, open)?;
        self.joiner.feed(roots);
        self.expect_progress();
        Ok(())
    }

    fn open(&mut self, task: &Task) -> Result<()> {
        let job = &self.shuffle.record.job;
        let open = || (0..job.inputs.len()).map(|input| task.share.tuples(task.cube_box, input)).collect();
        self.joiner.open_box(job.workers[task.share.place], open)?;
        self.expect_progress();
        Ok(())
    }

    fn expect_progress(&mut self) {
        self.unreported = self.joiner.waiting_roots();
        self.shuffle.record.context.process.counters.to_join.fetch_add(self.unreported, Relaxed);
    }

    fn report_progress(&mut self) {
        let waiting = self.joiner.waiting_roots();
        if waiting < self.unreported {
            self.shuffle.record.context.process.counters.joined.fetch_add(self.unreported - waiting, Relaxed);
            self.unreported = waiting;
        }
    }
}
