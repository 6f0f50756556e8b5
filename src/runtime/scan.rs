//! Assigns a table's splits to the workers, and runs a scan that is the source of a stage.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use super::brokered_scan::BrokeredScan;
use super::even_parts::even_part;
use super::producer::{CardinalityEstimate, OneRound, Rounds, Started};
use super::shared_scan::{LinkedScan, SharedBuffers};
use super::work_queue::WorkQueue;
use super::worker::Worker;
use crate::column::Batch;
use crate::error::Result;
use crate::exec::scan::{TableReader, scanned_rows};
use crate::physical::ScanOrder;
use crate::spill::Pack;
use crate::table::{Batches, Split, Wanted};
use crate::topology::ProcessId;

/// The splits of a table that are assigned to one worker.
pub struct AssignedSplits {
    pub reader: Rc<TableReader>,
    own: Vec<Split>,
    /// This is set if the splits may move to another host, when their own is behind.
    brokered: Option<Rc<BrokeredScan>>,
    /// The number of rows in the splits of all the workers.
    pub all_rows: u64,
}

impl AssignedSplits {
    /// Assigns to the workers every split that at least one scan in `wanted` may need. All the scans must be of the
    /// same table.
    pub fn new(worker: &Worker, wanted: &[Wanted], order: ScanOrder) -> Self {
        let reader = TableReader::new(&worker.context, wanted);
        let all: Vec<Split> = reader.useful_splits().cloned().collect();
        let all_rows = all.iter().map(|split| split.rows).sum();
        let home = |split: &Split| reader.table().home(split);
        let may_move = matches!(order, ScanOrder::Any) && all.iter().all(|split| home(split).is_none());
        let brokered = if may_move { BrokeredScan::new(worker, &all) } else { None };
        // A host that reads a consecutive range of a sorted file can often join its rows without sending them.
        let is_spread = may_move && worker.topology.processes > 1 && all.len() >= worker.topology.workers;
        let own = match order {
            ScanOrder::Any if !is_spread => worker.assign(all, home),
            ScanOrder::Any | ScanOrder::File => consecutive_share(worker, &all, home).to_vec(),
        };
        Self { reader: reader.into(), own, brokered, all_rows }
    }

    /// Returns the rows of the splits that were assigned to this worker, which it may not all read itself.
    pub fn own_rows(&self) -> u64 {
        self.own.iter().map(|split| split.rows).sum()
    }

    /// Returns the first batch of each of up to `count` evenly spaced splits of this worker.
    pub fn sample(&self, count: usize) -> Result<Vec<Batch>> {
        let mut sample = Vec::new();
        for split in self.own.iter().step_by(self.own.len().div_ceil(count).max(1)) {
            sample.extend(self.reader.read(std::iter::once(split.clone()), 1).next().transpose()?);
        }
        Ok(sample)
    }

    /// Reads the splits that were assigned to this worker. In a scan in any order, a split moves only from a worker that
    /// is clearly behind, so that runs on equal hosts usually sample and route the same tuples. Every worker must
    /// make this call.
    pub fn read_own(&self) -> Batches {
        if let Some(brokered) = &self.brokered {
            return self.read_lots(brokered.clone().lots(false));
        }
        self.reader.read(self.own.clone().into_iter(), usize::MAX)
    }

    /// Reads with work stealing: a worker that has finished its own splits takes splits that another worker of its
    /// process has not begun, and those of a host that is behind.
    pub fn read_with_stealing(&self, worker: &Worker) -> Result<Batches> {
        if let Some(brokered) = &self.brokered {
            return Ok(self.read_lots(brokered.clone().lots(true)));
        }
        let queue = WorkQueue::shared(worker)?;
        queue.add(self.own.iter().cloned());
        Ok(self.reader.read(std::iter::from_fn(move || queue.take()), usize::MAX))
    }

    fn read_lots(&self, lots: impl Iterator<Item = Result<Vec<Split>>> + 'static) -> Batches {
        let reader = self.reader.clone();
        Box::new(lots.flat_map(move |lot| match lot {
            Ok(splits) => reader.read(splits.into_iter(), usize::MAX),
            Err(error) => Box::new(std::iter::once(Err(error))),
        }))
    }
}

/// Returns this worker's splits, when the splits are assigned as consecutive ranges in worker order.
///
/// A split's *home* is the process that has a decoded copy of it, if any. If all the splits have the same home, they
/// are divided among the workers of that process only. Otherwise homes are ignored in order to keep the file's order,
/// and each process decodes whatever it must read.
fn consecutive_share<'a>(
    worker: &Worker,
    splits: &'a [Split],
    home: impl Fn(&Split) -> Option<ProcessId>,
) -> &'a [Split] {
    let homes: BTreeSet<Option<ProcessId>> = splits.iter().map(home).collect();
    let only_home = homes.first().copied().flatten().filter(|_| homes.len() == 1);
    let mut readers = worker.topology.workers_of(only_home);
    let reader_count = readers.len();
    let own = readers.position(|reader| reader == worker.id);
    own.map_or(&[], |position| even_part(splits, position, reader_count))
}

pub fn start(worker: &Worker, table: LinkedScan) -> Result<Started> {
    if let Some(buffered) = table.take_buffered() {
        let batches = Pack::batches(buffered.own, worker.task.batch_rows);
        return Ok((OneRound::of(batches, None), CardinalityEstimate::of_held(buffered.all_rows)));
    }
    let later = table.plan.shared_with.iter().filter(|later| !later.is_optional).map(|later| &later.scan);
    let wanted: Vec<Wanted> = [&table.plan.scan].into_iter().chain(later).map(Wanted::new).collect();
    let splits = AssignedSplits::new(worker, &wanted, table.plan.order);
    let read = match table.plan.order {
        ScanOrder::Any => splits.read_with_stealing(worker)?,
        ScanOrder::File => splits.read_own(),
    };
    let buffers = Rc::new(RefCell::new(table.open_buffers(&splits.reader, &worker.context)));
    let (scan, filled) = (table.plan.scan.clone(), buffers.clone());
    let batches = read.map(move |read| {
        let read = read?;
        filled.borrow_mut().add(&read)?;
        scanned_rows(&scan, &read)
    });
    Ok((
        Box::new(ScanRound { batches: Some(Box::new(batches)), buffers }),
        CardinalityEstimate::of_stream(splits.all_rows),
    ))
}

struct ScanRound {
    batches: Option<Batches>,
    buffers: Rc<RefCell<SharedBuffers>>,
}

impl Rounds for ScanRound {
    fn next_round(&mut self, worker: &Worker) -> Result<Option<Batches>> {
        if self.batches.is_none() {
            self.buffers.take().finish(worker)?;
        }
        Ok(self.batches.take())
    }
}
