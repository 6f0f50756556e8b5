//! A table that is not an input of a join itself.

use crate::column::Batch;
use crate::dataflow::block::{Reading, view};
use crate::dataflow::runtime::{Operator, Outlook, Worker};
use crate::error::Result;
use crate::query::Scan;
use crate::table::{Batches, Wanted};

#[derive(Clone, Copy, PartialEq)]
pub enum ScanOrder {
    /// The workers take the splits as they come free.
    Any,
    /// The first worker's rows, then the second's and so on, are the table's rows in their order.
    File,
}

pub struct TableScan {
    scan: Scan,
    order: ScanOrder,
    is_read: bool,
    /// Set by its one round.
    batches: Option<Batches>,
    all_rows: u64,
}

impl TableScan {
    pub fn new(scan: Scan, order: ScanOrder, is_read: bool) -> Self {
        Self { scan, order, is_read, batches: None, all_rows: 0 }
    }
}

impl Operator for TableScan {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        if self.batches.is_some() || !self.is_read {
            return Ok(false);
        }
        let wanted = [Wanted::new(&self.scan)];
        let reading = match self.order {
            ScanOrder::Any => Reading::deal(&worker.context, &wanted),
            ScanOrder::File => Reading::cut(&worker.context, &wanted),
        };
        self.all_rows = reading.all_rows;
        self.batches =
            Some(if self.order == ScanOrder::Any { reading.pooled_batches() } else { reading.own_batches() });
        Ok(true)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        let read = self.batches.as_mut().and_then(Iterator::next);
        read.map(|read| view(&self.scan, &read?)).transpose()
    }

    fn outlook(&self) -> Outlook {
        Outlook { rows: self.all_rows, may_stream: true, is_doubtful: false }
    }
}
