//! An alias that is never held: its table is sampled for the plan, and read again while it is joined.

use std::rc::Rc;
use std::sync::PoisonError;

use super::keyer::Keyer;
use super::runner::Context;
use super::scan::Reading;
use crate::column::Batch;
use crate::error::Result;
use crate::table::Batches;

/// The splits of which each worker samples the first batch.
const SAMPLED_SPLITS: usize = 3;

pub struct Streamed {
    pub alias: usize,
    /// This worker's rows of the table, for each row that was sampled.
    pub rows_per_sampled: f64,
    reading: Reading,
    keyer: Keyer,
}

impl Streamed {
    /// Also returns the sampled tuples.
    pub fn new(alias: usize, reading: Reading, mut keyer: Keyer, context: &Rc<Context>) -> Result<(Self, Vec<Batch>)> {
        let (mut sample, mut sampled_rows) = (Vec::new(), 0);
        for split in reading.splits.iter().step_by(reading.splits.len().div_ceil(SAMPLED_SPLITS).max(1)) {
            if let Some(read) =
                reading.clone().batches_of(std::iter::once(split.clone()), context).next().transpose()?
            {
                sampled_rows += read.rows;
                sample.extend(Some(keyer.tuples(&read)?).filter(|tuples| tuples.rows > 0));
            }
        }
        Ok((
            Self { alias, rows_per_sampled: reading.rows() as f64 / sampled_rows.max(1) as f64, reading, keyer },
            sample,
        ))
    }

    /// The workers of a process pool their splits and take them as they come free. Any of them can join any split, since each
    /// has all the other inputs.
    pub fn tuples(mut self, job: usize, context: &Rc<Context>) -> Batches {
        let (process, mut own) = (context.process.clone(), std::mem::take(&mut self.reading.splits));
        let splits = std::iter::from_fn(move || {
            let mut pools = process.unread.lock().unwrap_or_else(PoisonError::into_inner);
            let pool = pools.entry(job).or_default();
            pool.extend(own.drain(..));
            pool.pop_front()
        });
        Box::new(self.reading.batches_of(splits, context).map(move |read| self.keyer.tuples(&read?)))
    }

    pub fn table_rows(&self) -> u64 {
        self.reading.rows()
    }
}
