//! Gives each row a number of times: a series, or the copies that INTERSECT ALL and EXCEPT ALL leave.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use crate::column::{Batch, Column};
use crate::dataflow::runtime::{Context, Operator, Outlook, Worker};
use crate::error::Result;
use crate::eval::evaluate;
use crate::query::{ColumnId, Expr, Value};

pub struct Repeat {
    context: Rc<Context>,
    input: Box<dyn Operator>,
    times: Expr,
    index: ColumnId,
    rows: Batch,
    /// Of each of those.
    counts: Arc<Column>,
    /// The next row, and its next copy.
    row: usize,
    copy: i64,
}

impl Repeat {
    pub fn new(input: Box<dyn Operator>, times: Expr, index: ColumnId, context: &Rc<Context>) -> Self {
        let counts = Arc::new(Vec::<i64>::new().into());
        Self { context: context.clone(), input, times, index, rows: Batch::default(), counts, row: 0, copy: 0 }
    }
}

impl Operator for Repeat {
    fn begin_round(&mut self, worker: &mut Worker) -> Result<bool> {
        self.input.begin_round(worker)
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        self.context.check()?;
        if self.row == self.rows.rows {
            let Some(rows) = self.input.next()? else { return Ok(None) };
            if rows.rows == 0 {
                return Ok(Some(rows));
            }
            self.counts = evaluate(&self.times, &rows)?;
            self.rows = rows;
            self.row = 0;
        }
        let (mut sources, mut copies) = (Vec::new(), Vec::new());
        while self.row < self.rows.rows && copies.len() < self.context.task.batch_rows {
            let count = if self.counts.is_valid(self.row) { self.counts.ints()[self.row] } else { 0 };
            copies.extend((self.copy..count).take(self.context.task.batch_rows - copies.len()));
            self.copy += (copies.len() - sources.len()) as i64;
            sources.resize(copies.len(), self.row as u32);
            if self.copy >= count {
                self.row += 1;
                self.copy = 0;
            }
        }
        let mut repeated = self.rows.take(&sources);
        repeated.set(self.index, Column::from(copies));
        Ok(Some(repeated))
    }

    fn outlook(&self) -> Outlook {
        self.input.outlook()
    }
}

/// The numbers from 0 below a constant. Each worker gives one stretch of them, the first worker the first.
pub struct Series {
    context: Rc<Context>,
    index: ColumnId,
    count: u64,
    own: Range<u64>,
    has_begun: bool,
}

impl Series {
    pub fn new(count: &Value, index: ColumnId, context: &Rc<Context>) -> Self {
        let count = if let Value::Exact(count) = count { (*count).max(0) as u64 } else { 0 };
        let share = count.div_ceil(context.task.workers as u64).max(context.task.batch_rows as u64);
        let start = |worker: usize| share.saturating_mul(worker as u64).min(count);
        let own = start(context.number)..start(context.number + 1);
        Self { context: context.clone(), index, count, own, has_begun: false }
    }
}

impl Operator for Series {
    fn begin_round(&mut self, _: &mut Worker) -> Result<bool> {
        Ok(!std::mem::replace(&mut self.has_begun, true))
    }

    fn next(&mut self) -> Result<Option<Batch>> {
        self.context.check()?;
        let numbers: Vec<i64> = self.own.by_ref().take(self.context.task.batch_rows).map(u64::cast_signed).collect();
        let rows = numbers.len();
        Ok((rows > 0).then(|| Batch::of_column(self.index, Column::from(numbers))))
    }

    fn outlook(&self) -> Outlook {
        Outlook { rows: self.count, may_stream: true, is_doubtful: false }
    }
}
