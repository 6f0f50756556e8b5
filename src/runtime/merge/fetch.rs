//! Late materialization after a merge. A merged row has only row ids, so its columns must be *fetched*. For each id,
//! the row is sent to the id's *owner*, the worker that keeps the tuple with that id. The owner replaces the id by the
//! tuple's columns.

use super::owners::worker_bits;
use crate::column::{Batch, Compact, mapped, rows_with, widest};
use crate::error::Result;
use crate::exchange::{Communicator, MessageStream, Routing};
use crate::query::ColumnId;
use crate::topology::Topology;
use crate::totals::Totals;

/// A fetcher adds one alias's columns to merged rows. It holds the tuples of that alias that this worker owns and that
/// belong to the current pass.
pub struct Fetcher {
    id: ColumnId,
    worker_bits: u32,
    ids: OwnedIds,
    tuples: Batch,
}

enum OwnedIds {
    /// The tuples were numbered consecutively by this worker, and the first has this id. A tuple's position can
    /// therefore be computed from its id, without a search.
    From(i64),
    Listed(Vec<i64>),
}

impl Fetcher {
    /// Returns a fetcher for `tuples`, which must be sorted by their column `id`.
    pub fn new(id: ColumnId, tuples: &[Compact], topology: Topology) -> Result<Self> {
        let worker_bits = worker_bits(topology);
        let only = |ids| tuples.iter().map(|tuples| tuples.only(&ids)).collect::<Vec<_>>();
        let bounds = tuples.iter().map(|tuples| tuples.bounds(id)).collect::<Result<Vec<_>>>()?;
        let (least, greatest) = widest(bounds);
        let rows = Compact::total_rows(tuples);
        let ids = match rows == 0 || greatest.abs_diff(least) >> worker_bits == rows - 1 {
            true => OwnedIds::From(least),
            false => OwnedIds::Listed(Compact::concat_all(&only([id].into()))?.keys(id).to_vec()),
        };
        let fetched = tuples.iter().take(1).flat_map(Compact::ids).filter(|&column| column != id).collect();
        Ok(Self { id, worker_bits, ids, tuples: Compact::concat_all(&only(fetched))? })
    }

    /// Returns the position in `self.tuples` of the tuple with this `id`. If that tuple is not in this pass, it returns
    /// `self.tuples.rows`, which is past the end.
    fn position(&self, id: i64) -> u32 {
        let position = match &self.ids {
            OwnedIds::From(least) => (id.wrapping_sub(*least) >> self.worker_bits) as usize,
            OwnedIds::Listed(ids) => ids.binary_search(&id).unwrap_or(usize::MAX),
        };
        position.min(self.tuples.rows) as u32
    }

    /// Returns `batch` with each id replaced by its tuple's columns. A row whose tuple is not in this pass is dropped
    /// here, and is produced again in the pass that has the tuple.
    fn with_columns(&self, mut batch: Batch, totals: &Totals) -> Batch {
        let mut positions = mapped(batch.keys(self.id), |id| self.position(id));
        let rows = self.tuples.rows as u32;
        let found = rows_with(&positions, |position| position < rows);
        positions.retain(|&position| position < rows);
        batch.columns.retain(|(id, _)| *id != self.id);
        totals.multiply(batch.keep(&found), self.tuples.take(&positions))
    }

    /// Adds the dataflow operators that send each row to the owner of its id, and that replace the id by the tuple's
    /// columns.
    pub fn fetch<'scope>(
        self,
        rows: MessageStream<'scope>,
        totals: Totals,
        peers: &Communicator,
    ) -> MessageStream<'scope> {
        let routing = Routing::Owner { column: self.id, bits: self.worker_bits };
        peers.reshuffle(rows, routing, move |batch| self.with_columns(batch, &totals))
    }
}
