//! Passes the keys of a small input to the scan of a large one that it must equal.

use super::runner::Runner;
use crate::column::{Batch, Bounds, Compact, widest};
use crate::error::Result;
use crate::query::ColumnId;
use crate::stats::KeyFilter;

/// A sieve that lets most rows through is tried on only one batch in this many.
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
        if 4 * passing.len() <= 3 * batch.rows {
            return batch.keep(&passing);
        }
        self.batches_to_skip = RETRY_EVERY;
        batch
    }
}

impl Runner {
    /// A sieve on `key` from every worker's values of `source` in `batches`, unless there are more than `most_keys`.
    pub fn sieve(
        &mut self,
        key: ColumnId,
        batches: &[Compact],
        source: ColumnId,
        most_keys: u64,
    ) -> Result<Option<Sieve>> {
        let own: (u64, Bounds) = (batches.iter().map(|batch| batch.rows() as u64).sum(), bounds_of(batches, source)?);
        let (count, bounds) = self.agree("KeyRange", own, |all| {
            Ok((all.iter().map(|part| part.0).sum(), widest(all.iter().map(|part| part.1))))
        })?;
        if count > most_keys {
            return Ok(None);
        }
        let mut filter = KeyFilter::new(count, bounds);
        for batch in batches {
            filter.add(batch.open(&[source].into())?.keys(source));
        }
        let filter = self.agree("KeyFilter", filter, |all| Ok(all.into_iter().reduce(KeyFilter::merge)))?;
        Ok(filter.map(|filter| Sieve { key, bounds, filter, batches_to_skip: 0 }))
    }
}
