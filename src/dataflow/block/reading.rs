//! Reads one worker's splits of a table, once for all the aliases that use it.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use super::column_groups::read_split;
use crate::column::Batch;
use crate::dataflow::runtime::{Context, Pool};
use crate::error::Result;
use crate::eval;
use crate::query::{ColumnId, Scan};
use crate::report::Timed;
use crate::table::{Batches, Split, Wanted};

/// One alias's columns of a batch that was read for several.
pub fn named(scan: &Scan, read: &Batch) -> Batch {
    let columns = scan.columns.iter().map(|&(id, position)| (id, read.column(ColumnId(position as u32)).clone()));
    Batch { rows: read.rows, columns: columns.collect() }
}

/// Those of its rows that pass its filters.
pub fn view(scan: &Scan, read: &Batch) -> Result<Batch> {
    let named = named(scan, read);
    if scan.filters.is_empty() {
        return Ok(named);
    }
    Ok(named.only(&scan.output).keep(&eval::passing(&scan.filters, &named)?))
}

/// The columns that `scans` of one table read, with their positions in it as ids.
pub fn positions<'a>(scans: impl IntoIterator<Item = &'a Scan>) -> BTreeSet<ColumnId> {
    scans.into_iter().flat_map(|scan| &scan.columns).map(|&(_, position)| ColumnId(position as u32)).collect()
}

/// A worker's splits of a table, and the columns to read from them.
pub struct Reading {
    context: Rc<Context>,
    table: usize,
    /// In ascending order.
    columns: Vec<usize>,
    splits: Vec<Split>,
    /// Those that no worker reads.
    skipped: Vec<Split>,
    /// In the splits of all workers.
    pub all_rows: u64,
}

impl Reading {
    /// Deals out the splits that any of `wanted`, all on one table, may use.
    pub fn deal(context: &Rc<Context>, wanted: &[Wanted]) -> Self {
        let mut reading = Self::whole(context, wanted);
        let table = &context.task.tables[reading.table];
        reading.splits = context.deal(reading.splits, |split| table.home(split));
        reading
    }

    /// Like [`Self::deal`], but each worker's splits follow those of the worker before it. Where they have several homes,
    /// the order comes first, and a process converts whatever it must read.
    pub fn cut(context: &Rc<Context>, wanted: &[Wanted]) -> Self {
        let mut reading = Self::whole(context, wanted);
        let table = &context.task.tables[reading.table];
        let homes: BTreeSet<Option<usize>> = reading.splits.iter().map(|split| table.home(split)).collect();
        let home = homes.first().copied().flatten().filter(|_| homes.len() == 1);
        let mut readers = context.task.workers_of(home);
        let (count, reader_count) = (reading.splits.len(), readers.len());
        let start = |place: usize| (place * count).div_ceil(reader_count);
        let own =
            readers.position(|reader| reader == context.number).map_or(0..0, |place| start(place)..start(place + 1));
        reading.splits = reading.splits[own].to_vec();
        reading
    }

    fn whole(context: &Rc<Context>, wanted: &[Wanted]) -> Self {
        let table = &context.task.tables[wanted[0].scan.table];
        let is_useful = |split: &Split| wanted.iter().any(|wanted| wanted.may_use(table, split));
        let (useful, skipped): (Vec<Split>, _) = table.splits.iter().cloned().partition(is_useful);
        Self {
            context: context.clone(),
            table: wanted[0].scan.table,
            columns: positions(wanted.iter().map(|wanted| wanted.scan)).iter().map(|id| id.0 as usize).collect(),
            all_rows: useful.iter().map(|split| split.rows).sum(),
            splits: useful,
            skipped,
        }
    }

    /// Whether the workers together read all that `scan` needs.
    pub fn covers(&self, scan: &Scan) -> bool {
        if scan.table != self.table {
            return false;
        }
        let (table, wanted) = (&self.context.task.tables[self.table], Wanted::new(scan));
        let has_columns = scan.columns.iter().all(|(_, position)| self.columns.binary_search(position).is_ok());
        has_columns && !self.skipped.iter().any(|split| wanted.may_use(table, split))
    }

    pub fn own_rows(&self) -> u64 {
        self.splits.iter().map(|split| split.rows).sum()
    }

    /// The first batch of each of `count` splits that lie far apart.
    pub fn sample(&self, count: usize) -> Result<Vec<Batch>> {
        let mut sample = Vec::new();
        for split in self.splits.iter().step_by(self.splits.len().div_ceil(count).max(1)) {
            sample.extend(self.read(std::iter::once(split.clone()), 1).next().transpose()?);
        }
        Ok(sample)
    }

    /// Exactly the splits that were dealt, so that the same command samples and routes the same tuples every time.
    pub fn own_batches(&self) -> Batches {
        self.read(self.splits.clone().into_iter(), usize::MAX)
    }

    /// The workers of a process take each other's splits as they come free. All must ask at the same point of the query.
    pub fn pooled_batches(&self) -> Batches {
        let pool = Pool::shared(&self.context);
        pool.add(self.splits.iter().cloned());
        self.read(std::iter::from_fn(move || pool.take()), usize::MAX)
    }

    /// Decodes up to `most_batches` of each split. The columns have their positions in the table as ids.
    fn read(&self, mut splits: impl Iterator<Item = Split> + 'static, most_batches: usize) -> Batches {
        let (table, columns) = (self.table, self.columns.clone());
        let mut current: Batches = Box::new(std::iter::empty());
        let mut next = move |context: &Context| loop {
            context.process.check()?;
            if let Some(batch) = current.next().transpose()? {
                context.process.counters.read.fetch_add(batch.rows as u64, Relaxed);
                return Ok(Some(batch));
            }
            // The pages of this split are freed before those of the next are counted.
            current = Box::new(std::iter::empty());
            let Some(split) = splits.next() else { return Ok(None) };
            current = read_split(context, &context.task.tables[table], &split, &columns, most_batches)?;
        };
        let context = self.context.clone();
        let batch_rows = context.task.batch_rows;
        let decoded = std::iter::from_fn(move || context.timed(Timed::Scan, || next(&context)).transpose());
        Box::new(decoded.flat_map(move |batch| match batch {
            Ok(batch) => batch.chunks(batch_rows).map(Ok).collect(),
            Err(fault) => vec![Err(fault)],
        }))
    }
}
