//! Lets a worker that is waiting for the others decode splits for one in its process that is still reading.
//!
//! The owner gets the same batches in the same order whoever decodes them, so samples and plans do not depend on timing.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use crate::column::Batch;
use crate::error::Result;
use crate::table::{Batches, Split, Table};

/// These bound what is held decoded for one reader.
const SPLITS_AHEAD: usize = 3;
const MOST_ROWS: u64 = 1 << 18;

/// A split that its owner has yet to come to.
pub struct Upcoming {
    table: usize,
    columns: Vec<usize>,
    split: Split,
    /// Locked for as long as a helper is decoding.
    decoded: Mutex<Option<Result<Vec<Batch>>>>,
}

impl Upcoming {
    pub fn new(table: usize, columns: Vec<usize>, split: Split) -> Self {
        Self { table, columns, split, decoded: Mutex::default() }
    }

    fn read(&self, tables: &[Table]) -> Result<Batches> {
        tables[self.table].read(&self.split, &self.columns)
    }

    /// For its owner. It leaves no batches, so that a helper that comes late finds nothing to do.
    fn take(&self, tables: &[Table]) -> Result<Batches> {
        let decoded = self.decoded.lock().unwrap_or_else(PoisonError::into_inner).replace(Ok(Vec::new()));
        decoded.map_or_else(|| self.read(tables), |batches| Ok(Box::new(batches?.into_iter().map(Ok))))
    }

    pub fn decode(&self, tables: &[Table]) {
        if let Ok(mut decoded) = self.decoded.try_lock() {
            decoded.get_or_insert_with(|| self.read(tables)?.collect());
        }
    }
}

/// The splits of one process that may be decoded ahead.
#[derive(Default)]
pub struct ReadAhead(Mutex<Vec<Weak<Upcoming>>>);

impl ReadAhead {
    /// Opens the next of a reader's `splits`, and offers those after it. `offered` has the ones offered so far.
    pub fn next(
        &self,
        offered: &mut VecDeque<Arc<Upcoming>>,
        splits: impl Iterator<Item = Upcoming>,
        tables: &[Table],
    ) -> Option<Result<Batches>> {
        let mut queue = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        queue.retain(|upcoming| upcoming.strong_count() > 0);
        for upcoming in splits.take(1 + SPLITS_AHEAD - offered.len()).map(Arc::new) {
            let is_offered = !offered.is_empty() && upcoming.split.rows <= MOST_ROWS;
            queue.extend(is_offered.then(|| Arc::downgrade(&upcoming)));
            offered.push_back(upcoming);
        }
        drop(queue);
        Some(offered.pop_front()?.take(tables))
    }

    /// For a helper, which should then [`Upcoming::decode`] it. It is the farthest, so that the owner need not wait for it.
    pub fn claim(&self) -> Option<Arc<Upcoming>> {
        let mut queue = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        std::iter::from_fn(|| queue.pop()).find_map(|upcoming| upcoming.upgrade())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::query::ColumnId;
    use crate::table::{Catalog, SurveyTask, TextOptions, survey_on_threads};

    #[test]
    fn the_owner_gets_every_row_in_order_whichever_splits_were_decoded_for_it() {
        let folder = tempfile::tempdir().unwrap();
        (0..9).for_each(|part| {
            std::fs::write(
                folder.path().join(format!("{part}.csv")),
                format!("n\n{part}0\n{part}1\n").replace("\n0", "\n"),
            )
            .unwrap()
        });
        let (options, surveyor) = (TextOptions::default(), |tasks: &[SurveyTask]| survey_on_threads(tasks, 1));
        let mut catalog = Catalog::new(&[], &options, 1, &surveyor);
        catalog.open(&folder.path().to_string_lossy()).unwrap();
        let (tables, mut helped) = (&catalog.tables[..], 0);
        for seed in 0..40 {
            let (mut random, read_ahead, mut offered) =
                (fastrand::Rng::with_seed(seed), ReadAhead::default(), VecDeque::new());
            let mut splits = tables[0].splits.iter().map(|split| Upcoming::new(0, vec![0], split.clone()));
            let (mut read, mut claimed) = (Vec::new(), Vec::new());
            while let Some(batches) = read_ahead.next(&mut offered, &mut splits, tables) {
                batches.unwrap().for_each(|batch| read.extend_from_slice(batch.unwrap().keys(ColumnId(0))));
                claimed.extend((0..random.usize(..3)).filter_map(|_| read_ahead.claim()));
                // Those left for a later turn may come after their owner.
                helped += claimed.extract_if(.., |_| random.bool()).map(|upcoming| upcoming.decode(tables)).count();
            }
            assert_eq!(read, (0..18).map(|row| row / 2 * 10 + row % 2).collect::<Vec<_>>(), "seed {seed}");
        }
        assert!(helped > 100, "only {helped} splits were decoded ahead");
    }
}
