//! Takes rows to the owners of their ids, which put their tuples' columns in the ids' place.

use std::rc::Rc;

use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;

use super::owners::worker_bits;
use crate::column::{Batch, Compact, mapped, rows_with, widest};
use crate::dataflow::runtime::{Context, Parcel, Parcels, Stream, rows_by_destination, to_peer};
use crate::error::Result;
use crate::query::ColumnId;
use crate::totals::Totals;

/// The tuples of one alias that this worker has in a pass.
pub struct Fetcher {
    id: ColumnId,
    worker_bits: u32,
    ids: Ids,
    tuples: Batch,
}

enum Ids {
    /// All of this worker's from this one on.
    From(i64),
    Listed(Vec<i64>),
}

impl Fetcher {
    /// The ids of `tuples` rise.
    pub fn new(id: ColumnId, tuples: &[Compact], context: &Context) -> Result<Self> {
        let worker_bits = worker_bits(&context.task);
        let only = |ids| tuples.iter().map(|tuples| tuples.only(&ids)).collect::<Vec<_>>();
        let bounds = tuples.iter().map(|tuples| tuples.bounds(id)).collect::<Result<Vec<_>>>()?;
        let (least, greatest) = widest(bounds.into_iter());
        let rows = Compact::total_rows(tuples);
        let ids = match rows == 0 || greatest.abs_diff(least) >> worker_bits == rows - 1 {
            true => Ids::From(least),
            false => Ids::Listed(Compact::concat_all(&only([id].into()))?.keys(id).to_vec()),
        };
        let fetched = tuples.iter().take(1).flat_map(Compact::ids).filter(|&column| column != id).collect();
        Ok(Self { id, worker_bits, ids, tuples: Compact::concat_all(&only(fetched))? })
    }

    /// Past the last tuple where it is not in this pass.
    fn position(&self, id: i64) -> u32 {
        let position = match &self.ids {
            Ids::From(least) => (id.wrapping_sub(*least) >> self.worker_bits) as usize,
            Ids::Listed(ids) => ids.binary_search(&id).unwrap_or(usize::MAX),
        };
        position.min(self.tuples.rows) as u32
    }

    /// A row whose tuple is not in this pass is dropped, and comes again in the pass that has it.
    fn with_columns(&self, mut batch: Batch, totals: &Totals) -> Batch {
        let mut positions = mapped(batch.keys(self.id), |id| self.position(id));
        let rows = self.tuples.rows as u32;
        let found = rows_with(&positions, |position| position < rows);
        positions.retain(|&position| position < rows);
        batch.columns.retain(|(id, _)| *id != self.id);
        totals.multiply(batch.keep(&found), self.tuples.take(&positions))
    }

    pub fn fetch<'scope>(
        self,
        rows: Stream<'scope, Parcel>,
        totals: Totals,
        context: &Rc<Context>,
    ) -> Stream<'scope, Parcel> {
        let context = context.clone();
        address(rows, self.id, context.clone()).unary::<Parcels, _, _, _>(to_peer(), "Fetch", |_, _| {
            move |input, output| {
                input.for_each(|time, parcel| {
                    let Some(batch) = context.attempt(|| parcel.open_batch()) else { return };
                    output.session(&time).give_container(&mut Parcel::new(0, 0, self.with_columns(batch, &totals)));
                });
            }
        })
    }
}

fn address(rows: Stream<'_, Parcel>, id: ColumnId, context: Rc<Context>) -> Stream<'_, Parcel> {
    let owner_mask = (1 << worker_bits(&context.task)) - 1;
    rows.unary::<Parcels, _, _, _>(Pipeline, "Address", |_, _| {
        move |input, output| {
            input.for_each(|time, parcel| {
                let Some(batch) = context.attempt(|| parcel.open_batch()) else { return };
                let owners = batch.keys(id).iter().map(|&id| id as usize & owner_mask);
                for (worker, rows) in rows_by_destination(owners, context.task.workers).iter().enumerate() {
                    let mut parcel = Parcel::new(context.task.peer_of(worker), 0, batch.keep(rows));
                    output.session(&time).give_container(&mut parcel);
                }
            });
        }
    })
}
