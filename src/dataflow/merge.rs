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

use super::collective::deliver;
use super::parcel::{Parcel, Parcels, Stream, rows_by_destination, to_peer};
use super::process::Stage;
use super::runner::{Context, Outbox, Runner, Sink};
use crate::column::{BATCH_ROWS, Batch, Column, Compact};
use crate::error::Result;
use crate::plan::{Finish, Job};
use crate::query::{AliasSet, ColumnId, JoinGraph};

/// A row id is its worker's number above this many bits, and its position there below.
const POSITION_BITS: u32 = 40;
/// A slice of the first job's rows is sized to give about this many merged rows.
const ROWS_A_SLICE: usize = 16 * BATCH_ROWS;

/// One id for each alias so far, in the order of the aliases.
type Ids = SmallVec<[i64; 4]>;

pub fn first_row_id(worker: usize) -> i64 {
    (worker as i64) << POSITION_BITS
}

/// The worker and the position that a row id names.
pub fn locate(id: i64) -> (usize, usize) {
    ((id >> POSITION_BITS) as usize, (id & ((1 << POSITION_BITS) - 1)) as usize)
}

/// The columns of one alias that this worker gives out by row id.
pub struct RowIds {
    column: ColumnId,
    columns: Batch,
}

impl RowIds {
    /// Numbers `batches` in `column`, from `first`.
    pub fn assign(batches: &mut [Compact], column: ColumnId, first: i64, fetched: &BTreeSet<ColumnId>) -> Result<Self> {
        let mut next = first;
        for batch in batches.iter_mut() {
            batch.add(row_ids(column, &mut next, batch.rows()));
        }
        let wanted: Vec<Compact> = batches.iter().map(|batch| batch.only(fetched)).collect();
        Ok(Self { column, columns: Compact::concat_all(&wanted)?.only(fetched) })
    }
}

/// A column of the next `rows` ids.
pub fn row_ids(column: ColumnId, next: &mut i64, rows: usize) -> Compact {
    let first = std::mem::replace(next, *next + rows as i64);
    Compact::new(Batch { rows, columns: vec![(column, Column::from((first..*next).collect::<Vec<_>>()).into())] })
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

fn fetch<'scope>(rows: Stream<'scope, Parcel>, owner: RowIds, context: &Rc<Context>) -> Stream<'scope, Parcel> {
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

impl Runner {
    pub fn finish(
        &mut self,
        graph: &JoinGraph,
        jobs: &[Job],
        finish: &Finish,
        mut outputs: Vec<Vec<Compact>>,
        owners: Vec<RowIds>,
        sink: Sink,
    ) -> Result<()> {
        let (context, outbox) = (self.context.clone(), Rc::new(Outbox::default()));
        context.process.enter(Stage::Merging);
        let (started, first_merge) = (context.now(), context.log.borrow().merged_rows.len());
        context.log.borrow_mut().merged_rows.resize(first_merge + finish.merges.len(), 0);
        let id_columns = |aliases: AliasSet| aliases.iter().map(|alias| graph.row_id(alias)).collect::<Vec<_>>();
        let mut first = InputHandle::<u64, Parcels>::new_with_builder();
        let mut others: Vec<InputSession<u64, Ids, isize>> =
            finish.merges.iter().map(|_| InputSession::new()).collect();
        let mut merge_probes: Vec<Option<ProbeHandle<u64>>> = Vec::new();
        let probe = self.worker.dataflow_named("Merge", |scope| {
            let (mut rows, mut aliases) = (first.to_stream(scope), jobs[finish.first_job].aliases());
            if !finish.merges.is_empty() {
                let mut so_far = as_collection(rows, id_columns(aliases), context.clone());
                for (number, (merge, other)) in (first_merge..).zip(finish.merges.iter().zip(&mut others)) {
                    let (context, added) = (context.clone(), jobs[merge.job].aliases());
                    let joined = merged((so_far, aliases), (other.to_collection(scope), added));
                    let (probe, counted) = joined
                        .inspect_batch(move |_, rows| context.log.borrow_mut().merged_rows[number] += rows.len() as u64)
                        .probe();
                    merge_probes.push(Some(probe));
                    (so_far, aliases) = (counted, aliases | added);
                }
                rows = as_batches(so_far, id_columns(aliases));
            }
            let wanted = owners.into_iter().zip(&finish.fetched).filter(|(_, fetched)| !fetched.is_empty());
            deliver(wanted.fold(rows, |rows, (owner, _)| fetch(rows, owner, &context)), Pipeline, &context, &outbox)
        });
        for (merge, mut other) in finish.merges.iter().zip(others) {
            for batch in std::mem::take(&mut outputs[merge.job]) {
                rows_of(&batch.open_all()?, &id_columns(jobs[merge.job].aliases())).for_each(|ids| other.insert(ids));
                other.flush();
                context.process.check()?;
                self.worker.step();
            }
        }
        let mut drain = |seen: &mut usize| {
            for (number, probe) in (first_merge..).zip(&mut merge_probes) {
                if let (Some(_), Some(merge)) =
                    (probe.take_if(|probe| probe.done()), context.log.borrow_mut().report.merges.get_mut(number))
                {
                    merge.seconds = context.now() - started;
                }
            }
            *seen += outbox.batches.borrow().iter().map(|batch| batch.rows).sum::<usize>();
            outbox.drain(&mut |batch| sink(if batch.rows == 0 { batch } else { batch.filter(&finish.checks)? }))
        };
        let (rows, mut done, mut slice) =
            (Compact::concat_all(&std::mem::take(&mut outputs[finish.first_job]))?, 0, 64);
        while done < rows.rows && !outbox.has_enough.get() {
            first.send_batch(&mut Parcel::new(0, 0, rows.slice(done..rows.rows.min(done + slice))));
            first.advance_to(first.time() + 1);
            let mut seen = 0;
            self.step_until(|| drain(&mut seen).map(|()| !probe.less_than(first.time())))?;
            done += slice;
            slice = (slice * ROWS_A_SLICE / seen.max(1)).clamp(1, (4 * slice).min(ROWS_A_SLICE));
        }
        first.close();
        self.step_until(|| drain(&mut 0).map(|()| probe.done()))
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
