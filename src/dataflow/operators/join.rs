//! A block of inner joins.

use std::collections::BTreeSet;

use crate::column::Batch;
use crate::dataflow::block::{Block, Request, load};
use crate::dataflow::runtime::{Operator, Outlook, Worker};
use crate::error::Result;
use crate::query::ColumnId;

/// By alias: the operator of each input that is not a table.
pub type Inputs = Vec<Option<Box<dyn Operator>>>;

pub struct InnerJoin {
    /// Until the first round loads them.
    unloaded: Option<(Request, Inputs)>,
    block: Option<Block>,
    columns: BTreeSet<ColumnId>,
}

impl InnerJoin {
    pub fn new(request: Request, inputs: Inputs) -> Self {
        let columns = &request.output | &request.demand.totals.columns();
        Self { unloaded: Some((request, inputs)), block: None, columns }
    }
}

impl Operator for InnerJoin {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        if let Some((request, inputs)) = self.unloaded.take() {
            let loaded = load(worker, &request, inputs)?;
            self.block = Some(Block::new(request, loaded));
        }
        self.block.as_mut().map_or(Ok(false), |block| block.begin_round(worker))
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        let Some(block) = &mut self.block else { return Ok(None) };
        Ok(block.next()?.map(|batch| batch.only(&self.columns)))
    }

    fn outlook(&self) -> Outlook {
        self.block.as_ref().map(Block::outlook).unwrap_or_default()
    }
}
