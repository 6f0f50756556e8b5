//! Numbers a worker's tuples, and later gives out their columns by those ids.
//!
//! An id is a position among its owner's tuples, above the bits of the owner's number. So ids are nearly dense.

use std::collections::BTreeSet;
use std::rc::Rc;

use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;

use super::packing::Packing;
use crate::column::{Batch, Column, Compact, mapped};
use crate::dataflow::runtime::{Context, Parcel, Parcels, Stream, Worker, combined, rows_by_destination, to_peer};
use crate::error::Result;
use crate::plan::Finish;
use crate::query::{AliasSet, ColumnId, JoinGraph};
use crate::totals::Totals;

/// This worker's tuples of one alias.
struct Owner {
    id: ColumnId,
    fetched: BTreeSet<ColumnId>,
    tuples: Batch,
}

pub struct Owners {
    /// By alias.
    owners: Vec<Owner>,
    context: Rc<Context>,
}

fn bits_below(count: usize) -> u32 {
    count.next_power_of_two().trailing_zeros()
}

impl Owners {
    pub fn new(graph: &JoinGraph, finish: &Finish, context: &Rc<Context>) -> Self {
        let owner = |(alias, fetched): (usize, &BTreeSet<ColumnId>)| Owner {
            id: graph.row_id(alias),
            fetched: fetched.clone(),
            tuples: Batch::default(),
        };
        Self { owners: finish.fetched.iter().enumerate().map(owner).collect(), context: context.clone() }
    }

    pub fn id_column(&self, alias: usize) -> ColumnId {
        self.owners[alias].id
    }

    /// The aliases that have columns to give.
    pub fn wanted(&self) -> AliasSet {
        (0..self.owners.len()).filter(|&alias| !self.owners[alias].fetched.is_empty()).collect()
    }

    /// Gives `tuples` their ids, as those of `alias`.
    pub fn number(&mut self, alias: usize, tuples: &mut [Compact]) -> Result<()> {
        let owner = &mut self.owners[alias];
        let worker_bits = bits_below(self.context.task.workers);
        let mut ids = (0_i64..).map(|position| position << worker_bits | self.context.number as i64);
        for batch in tuples.iter_mut() {
            let mut numbered = Batch::new(batch.rows());
            numbered.set(owner.id, Column::from(ids.by_ref().take(batch.rows()).collect::<Vec<_>>()));
            batch.add(Compact::new(numbered));
        }
        let wanted: Vec<Compact> = tuples.iter().map(|batch| batch.only(&owner.fetched)).collect();
        owner.tuples = Compact::concat_all(&wanted)?.only(&owner.fetched);
        Ok(())
    }

    /// One with room for every worker's ids.
    pub fn packing(&self, worker: &mut Worker) -> Result<Packing> {
        let own: Vec<usize> = self.owners.iter().map(|owner| owner.tuples.rows).collect();
        let most = |all: Vec<Vec<usize>>| {
            (0..self.owners.len()).map(|alias| all.iter().map(|counts| counts[alias]).max().unwrap_or(0)).collect()
        };
        let worker_bits = bits_below(self.context.task.workers);
        let bits = |count: usize| if count == 0 { 0 } else { bits_below(count) + worker_bits };
        let counts = combined(worker, own, most)?;
        Ok(Packing::new(self.owners.iter().zip(counts).map(|(owner, count)| (owner.id, bits(count)))))
    }

    /// Takes each row to the owner of each of its wanted ids in turn, which puts its columns in the id's place.
    pub fn fetch<'scope>(self, mut rows: Stream<'scope, Parcel>, totals: &Totals) -> Stream<'scope, Parcel> {
        for owner in self.owners.into_iter().filter(|owner| !owner.fetched.is_empty()) {
            let addressed = address(rows, owner.id, self.context.clone());
            rows = add_columns(addressed, owner, totals.clone(), self.context.clone());
        }
        rows
    }
}

fn address(rows: Stream<'_, Parcel>, id: ColumnId, context: Rc<Context>) -> Stream<'_, Parcel> {
    let owner_mask = (1 << bits_below(context.task.workers)) - 1;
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

fn add_columns(rows: Stream<'_, Parcel>, owner: Owner, totals: Totals, context: Rc<Context>) -> Stream<'_, Parcel> {
    let worker_bits = bits_below(context.task.workers);
    rows.unary::<Parcels, _, _, _>(to_peer(), "Fetch", |_, _| {
        move |input, output| {
            input.for_each(|time, parcel| {
                let Some(mut batch) = context.attempt(|| parcel.open_batch()) else { return };
                let positions = mapped(batch.keys(owner.id), |id| (id >> worker_bits) as u32);
                batch.columns.retain(|(id, _)| *id != owner.id);
                let batch = totals.multiply(batch, owner.tuples.take(&positions));
                output.session(&time).give_container(&mut Parcel::new(0, 0, batch));
            });
        }
    })
}
