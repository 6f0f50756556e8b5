//! Record batches from the arrow crates, turned into columns.

use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow::array::RecordBatch;

use super::file::InputFile;
use crate::column::{BATCH_ROWS, Column, from_arrow};
use crate::error::{Error, Result};
use crate::query::Type;

pub type RecordBatches = Box<dyn Iterator<Item = Result<RecordBatch>>>;
pub type Decoded = Box<dyn Iterator<Item = Result<Vec<Column>>>>;

pub fn decode(batches: RecordBatches, types: Vec<Type>, file: &str) -> Decoded {
    let file = file.to_owned();
    let in_slices = batches.flat_map(|batch| match batch {
        Ok(batch) => {
            let starts = (0..batch.num_rows()).step_by(BATCH_ROWS);
            starts.map(|start| Ok(batch.slice(start, BATCH_ROWS.min(batch.num_rows() - start)))).collect()
        }
        Err(fault) => vec![Err(fault)],
    });
    Box::new(in_slices.map(move |batch| {
        let columns = batch?.into_parts().1.into_iter().zip(&types).map(|(array, &ty)| from_arrow(array, ty));
        columns.collect::<Result<_>>().map_err(|cause| Error::Input(format!("{file}: {cause}")))
    }))
}

/// The arrow crates panic on some damaged files. Either way the fault is the file's.
pub fn guarded<T, E: std::fmt::Display>(
    file: &InputFile,
    format: &str,
    action: impl FnOnce() -> Result<T, E>,
) -> Result<T> {
    let cause = match catch_unwind(AssertUnwindSafe(action)) {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(cause)) => cause.to_string(),
        Err(payload) => Error::panic_message(&*payload),
    };
    Err(file.fault(format!("not a readable {format} file; it may be truncated or damaged ({cause})")))
}
