//! Numbers a worker's tuples, and keeps the columns that will be fetched by those ids.
//!
//! An id is a position among its owner's tuples, above the bits of the owner's number. So ids are nearly dense.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::packing::Packing;
use crate::column::{Batch, Column, Compact};
use crate::dataflow::runtime::{Context, Task, Worker, combined};
use crate::error::Result;
use crate::plan::Finish;
use crate::query::{AliasSet, ColumnId, JoinGraph};
use crate::spill::{Holding, Pack};

/// This worker's tuples of one alias.
struct Owner {
    id: ColumnId,
    fetched: BTreeSet<ColumnId>,
    count: usize,
    tuples: Vec<Pack>,
}

pub struct Owners {
    /// By alias.
    owners: Vec<Owner>,
    context: Rc<Context>,
}

fn bits_below(count: usize) -> u32 {
    count.next_power_of_two().trailing_zeros()
}

/// The lowest bits of an id, which name its owner.
pub fn worker_bits(task: &Task) -> u32 {
    bits_below(task.workers)
}

impl Owners {
    pub fn new(graph: &JoinGraph, finish: &Finish, context: &Rc<Context>) -> Self {
        let owner = |(alias, fetched): (usize, &BTreeSet<ColumnId>)| Owner {
            id: graph.row_id(alias),
            fetched: fetched.clone(),
            count: 0,
            tuples: Vec::new(),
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
    pub fn number(&mut self, alias: usize, tuples: &mut Vec<Pack>) -> Result<()> {
        let (owner, context) = (&mut self.owners[alias], &self.context);
        let id_at = |position: usize| (position << worker_bits(&context.task) | context.number) as i64;
        let kept = &owner.fetched | &[owner.id].into();
        context.memory.change(tuples, |mut tuples| {
            let ids: Vec<i64> = (owner.count..owner.count + tuples.rows()).map(id_at).collect();
            owner.count += ids.len();
            tuples.add(Compact::new(Batch::of_column(owner.id, Column::from(ids))));
            if !owner.fetched.is_empty() {
                owner.tuples.push(context.memory.hold(Holding::JoinInputs, tuples.only(&kept))?);
            }
            Ok(Some(tuples))
        })
    }

    /// One with room for every worker's ids.
    pub fn packing(&self, worker: &mut Worker) -> Result<Packing> {
        let own: Vec<usize> = self.owners.iter().map(|owner| owner.count).collect();
        let most = |all: Vec<Vec<usize>>| {
            (0..self.owners.len()).map(|alias| all.iter().map(|counts| counts[alias]).max().unwrap_or(0)).collect()
        };
        let worker_bits = worker_bits(&self.context.task);
        let bits = |count: usize| if count == 0 { 0 } else { bits_below(count) + worker_bits };
        let counts = combined(worker, own, most)?;
        Ok(Packing::new(self.owners.iter().zip(counts).map(|(owner, count)| (owner.id, bits(count)))))
    }

    /// This worker's tuples of `alias`: their ids, which rise, and the columns to fetch.
    pub fn take(&mut self, alias: usize) -> Vec<Pack> {
        std::mem::take(&mut self.owners[alias].tuples)
    }
}
