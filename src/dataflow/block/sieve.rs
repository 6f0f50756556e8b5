//! Passes the keys of a small input to the scan of a large one that it must equal.

use crate::column::{Batch, Bounds, Compact, widest};
use crate::dataflow::runtime::{Worker, agree};
use crate::error::Result;
use crate::query::ColumnId;
use crate::stats::KeyFilter;

/// Copying the rows that pass costs about as much as the later steps save on a quarter of them.
const MOST_PASSING: f64 = 0.75;
/// A sieve that lets more through is tried on only one batch in this many: seldom enough to cost little, and often enough
/// to notice where a sorted file changes.
const RETRY_EVERY: usize = 16;

pub struct Sieve {
    /// The key that it tests.
    pub key: ColumnId,
    /// The range of the keys that pass.
    pub bounds: Bounds,
    filter: KeyFilter,
    batches_to_skip: usize,
}

pub fn bounds_of(batches: &[Compact], key: ColumnId) -> Result<Bounds> {
    Ok(widest(batches.iter().map(|batch| batch.bounds(key)).collect::<Result<Vec<_>>>()?.into_iter()))
}

impl Sieve {
    /// Dropping a tuple with no partner is never needed, so the sieve may let everything through when it is not paying.
    pub fn apply(&mut self, batch: Batch) -> Batch {
        if let Some(fewer) = self.batches_to_skip.checked_sub(1) {
            self.batches_to_skip = fewer;
            return batch;
        }
        let passing = self.filter.passing(batch.keys(self.key));
        if passing.len() as f64 <= MOST_PASSING * batch.rows as f64 {
            return batch.keep(&passing);
        }
        self.batches_to_skip = RETRY_EVERY;
        batch
    }

    /// A sieve on `key` from every worker's values of `source` in `batches`, unless there are more than `most_keys`.
    pub fn gather(
        worker: &mut Worker,
        key: ColumnId,
        batches: &[Compact],
        source: ColumnId,
        most_keys: u64,
    ) -> Result<Option<Self>> {
        let own = (Compact::total_rows(batches), bounds_of(batches, source)?);
        let (count, bounds) = agree(worker, "KeyRange", own, |all| {
            Ok((all.iter().map(|part| part.0).sum(), widest(all.iter().map(|part| part.1))))
        })?;
        if count > most_keys {
            return Ok(None);
        }
        let mut filter = KeyFilter::new(count, bounds);
        for batch in batches {
            filter.add(batch.open(&[source].into())?.keys(source));
        }
        let filter = agree(worker, "KeyFilter", filter, |all| Ok(all.into_iter().reduce(KeyFilter::merge)))?;
        Ok(filter.map(|filter| Self { key, bounds, filter, batches_to_skip: 0 }))
    }
}
