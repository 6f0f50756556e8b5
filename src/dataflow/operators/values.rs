//! Rows that the query spells out. The first worker gives them.

use crate::column::{Batch, Column};
use crate::dataflow::runtime::{Operator, Outlook, Worker};
use crate::error::Result;
use crate::query::{ColumnId, Query, Value};

pub struct Constants {
    /// Until its one round.
    all: Option<Batch>,
    rows: u64,
    pending: std::vec::IntoIter<Batch>,
}

impl Constants {
    pub fn new(rows: usize, columns: &[(ColumnId, Vec<Value>)], query: &Query) -> Self {
        let mut all = Batch::new(rows);
        for (id, values) in columns {
            let storage = query.type_of(*id).storage();
            let mut column = Column::empty(storage);
            values.iter().for_each(|value| column.append(&Column::filled(value, storage, 1)));
            all.set(*id, column);
        }
        Self { all: Some(all), rows: rows as u64, pending: Vec::new().into_iter() }
    }
}

impl Operator for Constants {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        let Some(all) = self.all.take() else { return Ok(false) };
        if worker.context.number == 0 {
            self.pending = all.chunks(worker.context.task.batch_rows).collect::<Vec<_>>().into_iter();
        }
        Ok(true)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        Ok(self.pending.next())
    }

    fn outlook(&self) -> Outlook {
        Outlook { rows: self.rows, ..Outlook::default() }
    }
}
