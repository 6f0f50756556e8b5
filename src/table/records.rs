//! Record batches from the arrow crates, turned into columns.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};

use super::file::InputFile;
use crate::column::{BATCH_ROWS, Column, Interner, Texts, coded_from_arrow, from_arrow};
use crate::error::{Error, Result};
use crate::query::Type;

pub type RecordBatches = Box<dyn Iterator<Item = Result<RecordBatch>>>;
pub type Decoded = Box<dyn Iterator<Item = Result<Vec<Column>>>>;

pub fn decode(batches: RecordBatches, asked: Vec<Asked>, file: &str) -> Decoded {
    let file = file.to_owned();
    let in_slices = batches.flat_map(|batch| match batch {
        Ok(batch) => {
            let starts = (0..batch.num_rows()).step_by(BATCH_ROWS);
            starts.map(|start| Ok(batch.slice(start, BATCH_ROWS.min(batch.num_rows() - start)))).collect()
        }
        Err(fault) => vec![Err(fault)],
    });
    Box::new(in_slices.map(move |batch| {
        let columns = batch?.into_parts().1.into_iter().zip(&asked).map(|(array, asked)| asked.column(array));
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

/// A column that a reader is asked for.
#[derive(Clone)]
pub struct Asked {
    /// In the file.
    pub position: usize,
    pub ty: Type,
    /// For its texts, if they may become codes.
    pub interner: Option<Arc<Interner>>,
}

impl Asked {
    fn column(&self, array: ArrayRef) -> Result<Column> {
        let coded = self.interner.as_ref().and_then(|interner| coded_from_arrow(&array, interner));
        coded.map_or_else(|| from_arrow(array, self.ty), Ok)
    }

    /// `None` unless each is UTF-8.
    pub fn texts(&self, texts: &[impl AsRef<[u8]>]) -> Option<Texts> {
        self.interner.as_ref().map_or_else(|| Texts::from_slices(texts), |interner| interner.texts(texts))
    }
}
