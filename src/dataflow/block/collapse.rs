//! Adds up, over all the workers, the tuples that agree on all but their totals.

use crate::column::{Batch, Compact};
use crate::dataflow::runtime::{Worker, shuffle_by_hash};
use crate::error::Result;
use crate::query::ColumnId;
use crate::totals::{Collapser, Totals};

/// This worker's share of the weighted tuples, given those that it has added up itself.
pub fn collapse_all(worker: &mut Worker, own: Collapser, totals: &Totals) -> Result<Vec<Compact>> {
    let mut groups = own.finish();
    if !worker.is_alone() {
        let own = groups.pop().unwrap_or_default();
        let summed = totals.columns();
        let mut identity: Vec<ColumnId> = own.columns.iter().map(|(id, _)| *id).collect();
        identity.retain(|id| !summed.contains(id));
        identity.sort_unstable();
        let received = shuffle_by_hash(worker, &own, &identity)?;
        drop(own);
        let mut share = Collapser::default();
        received.into_iter().for_each(|batch| share.add(&batch, totals));
        groups = share.finish();
    }
    let mut packer = worker.context.packer();
    let batches = groups.iter().flat_map(|groups| groups.chunks(worker.context.task.batch_rows));
    batches.for_each(|batch: Batch| packer.push(batch));
    Ok(packer.finish())
}
