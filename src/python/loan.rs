//! Lends a frame's buffers to the threads of one run, without a copy.
//!
//! The threads outlive the call that started them, so one of them may be the last to let go of a frame. They get buffers that
//! all belong to one [`Loan`], which delays the interpreter's shutdown until they are done, and frees nothing after it.

use std::sync::Arc;

use arrow::array::{ArrayData, ArrayRef, RecordBatch, RecordBatchOptions, make_array};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};
use pyo3::prelude::*;

use super::shutdown::{self, Hold};
use crate::error::{Error, Result};

struct Loan {
    originals: Vec<RecordBatch>,
    _hold: Hold,
}

impl Drop for Loan {
    fn drop(&mut self) {
        let originals = std::mem::take(&mut self.originals);
        if shutdown::has_begun() {
            std::mem::forget(originals);
        }
    }
}

/// The same rows in the same memory.
pub fn lent(py: Python, originals: Vec<RecordBatch>) -> Result<Vec<RecordBatch>> {
    let loan = Arc::new(Loan { _hold: Hold::new(py), originals });
    let lent_batch = |batch: &RecordBatch| {
        let lent_column = |column: &ArrayRef| make_array(lent_data(&column.to_data(), &loan));
        let columns = batch.columns().iter().map(lent_column).collect();
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        RecordBatch::try_new_with_options(batch.schema(), columns, &options).map_err(Error::internal)
    };
    loan.originals.iter().map(lent_batch).collect()
}

/// `data` is of one of the loan's originals.
#[allow(unsafe_code)]
fn lent_data(data: &ArrayData, loan: &Arc<Loan>) -> ArrayData {
    let lent_nulls = |nulls: &NullBuffer| {
        NullBuffer::new(BooleanBuffer::new(lent_buffer(nulls.buffer(), loan), nulls.offset(), nulls.len()))
    };
    let builder = ArrayData::builder(data.data_type().clone())
        .len(data.len())
        .offset(data.offset())
        .nulls(data.nulls().map(lent_nulls))
        .buffers(data.buffers().iter().map(|buffer| lent_buffer(buffer, loan)).collect())
        .child_data(data.child_data().iter().map(|child| lent_data(child, loan)).collect());
    // SAFETY: it has the type, the bounds and the very bytes of `data`. To check them again would read every text.
    unsafe { builder.build_unchecked() }
}

fn lent_buffer(buffer: &Buffer, loan: &Arc<Loan>) -> Buffer {
    bytes::Bytes::from_owner(LentBuffer { buffer: buffer.clone(), _loan: loan.clone() }).into()
}

/// Fields are dropped in order, so `buffer` is never the last reference to its memory: the loan still has one.
struct LentBuffer {
    buffer: Buffer,
    _loan: Arc<Loan>,
}

impl AsRef<[u8]> for LentBuffer {
    fn as_ref(&self) -> &[u8] {
        &self.buffer
    }
}
