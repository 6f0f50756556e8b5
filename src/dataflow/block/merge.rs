//! The final dataflow of a plan of several jobs: merges their rows of ids with differential joins, then takes each row to
//! the workers that hold its tuples, which add their columns.
//!
//! Two jobs merge on the ids of all the aliases that they share, so a merged row names one tuple of each alias and
//! satisfies the conditions of both. Timely has no back-pressure, so the first job's rows go in as slices, one timestamp
//! each, and a slice waits until the one before it has been written.

use std::collections::BTreeSet;
use std::rc::Rc;

use differential_dataflow::VecCollection;
use differential_dataflow::input::InputSession;
use smallvec::SmallVec;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;
use timely::dataflow::{InputHandle, ProbeHandle};

use super::planning::Planned;
use super::row_ids::{RowIds, locate};
use crate::column::{BATCH_ROWS, Batch, Column, Compact};
use crate::dataflow::runtime::{
    Context, Inbox, Parcel, Parcels, Stage, Stream, Worker, deliver, rows_by_destination, to_peer,
};
use crate::error::Result;
use crate::eval;
use crate::plan::Finish;
use crate::query::{AliasSet, ColumnId, Expr, JoinGraph};

/// A slice of the first job's rows is sized to give about this many merged rows. Each slice costs a round of progress
/// messages, and all its rows wait in memory.
const ROWS_A_SLICE: usize = 16 * BATCH_ROWS;
/// Nothing is known yet of how many merged rows each will give, so slices start small and at most grow by this factor.
const FIRST_SLICE: usize = 64;
const SLICE_GROWTH: usize = 4;

/// One id for each alias so far, in the order of the aliases.
type Ids = SmallVec<[i64; 4]>;

/// The columns of one alias that this worker gives out by row id.
pub struct Owner {
    column: ColumnId,
    columns: Batch,
}

impl Owner {
    /// Gives `tuples` this worker's row ids in `column`.
    pub fn number(
        tuples: &mut [Compact],
        column: ColumnId,
        worker: usize,
        fetched: &BTreeSet<ColumnId>,
    ) -> Result<Self> {
        let mut ids = RowIds::new(column, worker);
        for batch in tuples.iter_mut() {
            batch.add(Compact::new(ids.take(batch.rows())));
        }
        let wanted: Vec<Compact> = tuples.iter().map(|batch| batch.only(fetched)).collect();
        Ok(Self { column, columns: Compact::concat_all(&wanted)?.only(fetched) })
    }
}

fn rows_of(batch: &Batch, columns: &[ColumnId]) -> impl Iterator<Item = Ids> {
    let columns: Vec<&[i64]> = columns.iter().map(|&id| batch.keys(id)).collect();
    (0..batch.rows).map(move |row| columns.iter().map(|ids| ids[row]).collect())
}

fn merged<'scope>(
    left: (VecCollection<'scope, u64, Ids>, AliasSet),
    right: (VecCollection<'scope, u64, Ids>, AliasSet),
) -> VecCollection<'scope, u64, Ids> {
    let (shared, left_aliases) = (left.1 & right.1, left.1);
    let place = |aliases: AliasSet, alias: usize| (aliases & AliasSet::first(alias)).len();
    let keyed = |(rows, aliases): (VecCollection<'scope, u64, Ids>, AliasSet)| {
        let places: Vec<usize> = shared.iter().map(|alias| place(aliases, alias)).collect();
        rows.map(move |ids| (places.iter().map(|&place| ids[place]).collect::<Ids>(), ids))
    };
    let source = |alias: usize| {
        if left_aliases.has(alias) { (0, place(left_aliases, alias)) } else { (1, place(right.1, alias)) }
    };
    let sources: Vec<(usize, usize)> = (left.1 | right.1).iter().map(source).collect();
    keyed(left).join_map(keyed(right), move |_, left, right| {
        sources.iter().map(|&(side, place)| [left, right][side][place]).collect()
    })
}

fn as_batches<'scope>(rows: VecCollection<'scope, u64, Ids>, columns: Vec<ColumnId>) -> Stream<'scope, Parcel> {
    rows.inner.unary::<Parcels, _, _, _>(Pipeline, "Batch", |_, _| {
        move |input, output| {
            input.for_each_stamp(|time, updates| {
                let updates: Vec<_> = updates.flat_map(|updates| updates.drain(..)).collect();
                // No two rows have the same ids, so every update is one insertion.
                for rows in updates.chunks(BATCH_ROWS) {
                    let column = |(place, &id): (usize, &ColumnId)| {
                        (id, Column::from(rows.iter().map(|(ids, _, _)| ids[place]).collect::<Vec<_>>()).into())
                    };
                    let batch = Batch { rows: rows.len(), columns: columns.iter().enumerate().map(column).collect() };
                    output.session(&time).give_container(&mut Parcel::new(0, 0, batch));
                }
            });
        }
    })
}

fn fetch<'scope>(rows: Stream<'scope, Parcel>, owner: Owner, context: &Rc<Context>) -> Stream<'scope, Parcel> {
    let (task, context, column) = (context.task.clone(), context.clone(), owner.column);
    let addressing = context.clone();
    let addressed = rows.unary::<Parcels, _, _, _>(Pipeline, "Address", |_, _| {
        move |input, output| {
            input.for_each(|time, parcel| {
                let Some(batch) = addressing.attempt(|| parcel.open_batch()) else { return };
                let by_owner = rows_by_destination(batch.keys(column).iter().map(|&id| locate(id).0), task.workers);
                for (worker, rows) in by_owner.iter().enumerate() {
                    output.session(&time).give_container(&mut Parcel::new(task.peer_of(worker), 0, batch.keep(rows)));
                }
            });
        }
    });
    addressed.unary::<Parcels, _, _, _>(to_peer(), "Fetch", |_, _| {
        move |input, output| {
            input.for_each(|time, parcel| {
                if let Some(mut batch) = context.attempt(|| parcel.open_batch()) {
                    let positions: Vec<u32> = batch.keys(column).iter().map(|&id| locate(id).1 as u32).collect();
                    batch.columns.retain(|(id, _)| *id != column);
                    batch.columns.extend(owner.columns.take(&positions).columns);
                    output.session(&time).give_container(&mut Parcel::new(0, 0, batch));
                }
            });
        }
    })
}

pub struct Merger {
    /// Stepped for each batch, since the rows pass through other workers.
    worker: Worker,
    /// `None` once all the first job's rows have gone in.
    input: Option<InputHandle<u64, Parcels>>,
    inbox: Inbox,
    checks: Vec<Expr>,
    /// The first job's rows, and how many of them have gone in.
    rows: Batch,
    sent: usize,
    /// The rows in the last slice, and the merged rows that have come out here since.
    slice: usize,
    seen: usize,
    /// The merges that have not ended, by their numbers in the report.
    running: Vec<(usize, ProbeHandle<u64>)>,
    started: f64,
}

impl Merger {
    /// `outputs` has this worker's rows of each job, and `owners` an entry for each alias.
    pub fn start(
        worker: &mut Worker,
        graph: &JoinGraph,
        planned: &Planned,
        finish: &Finish,
        mut outputs: Vec<Vec<Compact>>,
        owners: Vec<Owner>,
    ) -> Result<Self> {
        let context = worker.context.clone();
        context.process.enter(Stage::Merging);
        let started = context.now();
        context.log.borrow_mut().merged_rows.resize(planned.first_merge + finish.merges.len(), 0);
        let aliases_of = |job: usize| planned.plan.jobs[job].aliases();
        let id_columns = |aliases: AliasSet| aliases.iter().map(|alias| graph.row_id(alias)).collect::<Vec<_>>();
        let mut input = InputHandle::<u64, Parcels>::new_with_builder();
        let mut others: Vec<InputSession<u64, Ids, isize>> =
            finish.merges.iter().map(|_| InputSession::new()).collect();
        let mut running = Vec::new();
        let inbox = worker.dataflow("Merge", |scope| {
            let mut rows = input.to_stream(scope);
            if !finish.merges.is_empty() {
                let mut aliases = aliases_of(finish.first_job);
                let mut so_far = as_collection(rows, id_columns(aliases), context.clone());
                for (number, (merge, other)) in (planned.first_merge..).zip(finish.merges.iter().zip(&mut others)) {
                    let context = context.clone();
                    let (probe, counted) =
                        merged((so_far, aliases), (other.to_collection(scope), aliases_of(merge.job)))
                            .inspect_batch(move |_, rows| {
                                context.log.borrow_mut().merged_rows[number] += rows.len() as u64
                            })
                            .probe();
                    running.push((number, probe));
                    so_far = counted;
                    aliases = aliases | aliases_of(merge.job);
                }
                rows = as_batches(so_far, id_columns(aliases));
            }
            for (owner, _) in owners.into_iter().zip(&finish.fetched).filter(|(_, fetched)| !fetched.is_empty()) {
                rows = fetch(rows, owner, &context);
            }
            deliver(rows, Pipeline, &context)
        });
        for (merge, mut other) in finish.merges.iter().zip(others) {
            for batch in std::mem::take(&mut outputs[merge.job]) {
                rows_of(&batch.open_all()?, &id_columns(aliases_of(merge.job))).for_each(|ids| other.insert(ids));
                other.flush();
                worker.step()?;
            }
        }
        Ok(Self {
            worker: worker.clone(),
            input: Some(input),
            inbox,
            checks: finish.checks.clone(),
            rows: Compact::concat_all(&outputs[finish.first_job])?,
            sent: 0,
            slice: 0,
            seen: 0,
            running,
            started,
        })
    }

    /// Does a bounded amount of work, so the batch may have no rows. `None` once every worker has all its rows.
    pub fn next(&mut self) -> Result<Option<Batch>> {
        if let Some(mut parcel) = self.inbox.pop() {
            let batch = parcel.open_batch()?;
            self.seen += batch.rows;
            return eval::filter(&self.checks, batch).map(Some);
        }
        self.note_ended_merges();
        if self.inbox.probe.done() {
            return Ok(None);
        }
        self.send_slice();
        self.worker.step_or_wait()?;
        Ok(Some(Batch::default()))
    }

    /// Unless the last one has yet to come out.
    fn send_slice(&mut self) {
        let Some(input) = self.input.as_mut().filter(|input| !self.inbox.probe.less_than(input.time())) else { return };
        if self.sent == self.rows.rows {
            self.input = None;
            return;
        }
        let fitting = self.slice * ROWS_A_SLICE / std::mem::take(&mut self.seen).max(1);
        self.slice = match self.slice {
            0 => FIRST_SLICE,
            last => fitting.clamp(1, (SLICE_GROWTH * last).min(ROWS_A_SLICE)),
        };
        let end = self.rows.rows.min(self.sent + self.slice);
        input.send_batch(&mut Parcel::new(0, 0, self.rows.slice(self.sent..end)));
        input.advance_to(input.time() + 1);
        self.sent = end;
    }

    fn note_ended_merges(&mut self) {
        let context = &self.worker.context;
        for (number, _) in self.running.extract_if(.., |(_, probe)| probe.done()) {
            if let Some(merge) = context.log.borrow_mut().report.merges.get_mut(number) {
                merge.seconds = context.now() - self.started;
            }
        }
    }
}

fn as_collection<'scope>(
    batches: Stream<'scope, Parcel>,
    columns: Vec<ColumnId>,
    context: Rc<Context>,
) -> VecCollection<'scope, u64, Ids> {
    type Updates = timely::container::CapacityContainerBuilder<Vec<(Ids, u64, isize)>>;
    VecCollection::new(batches.unary::<Updates, _, _, _>(Pipeline, "Rows", |_, _| {
        move |input, output| {
            input.for_each(|time, parcel| {
                let Some(batch) = context.attempt(|| parcel.open_batch()) else { return };
                output
                    .session(&time)
                    .give_iterator(rows_of(&batch, &columns).map(|ids| (ids, time.least().copied().unwrap_or(0), 1)))
            })
        }
    }))
}
