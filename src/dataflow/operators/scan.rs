//! A table that is not an input of a join itself.

use std::cell::RefCell;
use std::rc::Rc;

use super::replay::Shared;
use crate::column::Batch;
use crate::dataflow::block::{Reading, view};
use crate::dataflow::runtime::{Context, Operator, Outlook, Worker};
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
    /// Another scan of the same table, whose rows it leaves there as it reads.
    rider: Option<(Scan, Rc<RefCell<Shared>>)>,
}

impl TableScan {
    pub fn new(scan: Scan, order: ScanOrder, is_read: bool) -> Self {
        Self { scan, order, is_read, batches: None, all_rows: 0, rider: None }
    }

    /// Also gives the rows of `other`, a scan of the same table, once this one has been drained.
    pub fn with_rider(mut self, other: &Scan, context: &Context) -> (Self, Rc<RefCell<Shared>>) {
        let rows = Shared::new(None, context);
        self.rider = Some((other.clone(), rows.clone()));
        (self, rows)
    }
}

impl Operator for TableScan {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        if self.batches.is_some() || !self.is_read {
            return Ok(false);
        }
        let riding = self.rider.iter().map(|(scan, _)| scan);
        let wanted: Vec<Wanted> = [&self.scan].into_iter().chain(riding).map(Wanted::new).collect();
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
        let Some(read) = self.batches.as_mut().and_then(Iterator::next).transpose()? else { return Ok(None) };
        if let Some((scan, rows)) = &self.rider {
            rows.borrow_mut().add(view(scan, &read)?)?;
        }
        view(&self.scan, &read).map(Some)
    }

    fn outlook(&self) -> Outlook {
        Outlook { rows: self.all_rows, may_stream: true, is_doubtful: false }
    }
}
