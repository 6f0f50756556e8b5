//! Files in and out. Input comes in splits that workers read independently; output is encoded in pieces that workers
//! make independently.

mod catalog;
mod file;
mod ipc;
mod open;
mod options;
pub mod output;
mod parquet;
mod read;
mod records;
mod skipping;
mod text;

use arrow::array::RecordBatch;
pub use catalog::{Catalog, TableSource};
pub use file::InputFile;
pub use open::distinct_names;
pub use options::TextOptions;
pub use read::Batches;
use serde::{Deserialize, Serialize};
pub use skipping::Wanted;
pub use text::{Survey, SurveyTask, Surveyor, survey_on_threads, tbl};

use crate::query::Type;

/// An opened table: its columns, and where its rows are.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Table {
    pub name: String,
    pub columns: Vec<TableColumn>,
    pub splits: Vec<Split>,
    parts: Vec<Part>,
    #[serde(skip)]
    memory: Vec<RecordBatch>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TableColumn {
    pub name: String,
    /// The type, or why the column cannot be read. That matters only to a query that uses it.
    pub ty: Result<Type, String>,
}

/// Rows that one worker reads in one go.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Split {
    pub rows: u64,
    part: usize,
    place: Place,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Place {
    /// Rows of some Parquet row groups, or of record batches.
    Rows { groups: std::ops::Range<usize>, skip: usize },
    /// Whole records of a text file.
    Bytes { start: u64, end: u64 },
}

/// One file of a table, or its record batches.
#[derive(Debug, Serialize, Deserialize)]
struct Part {
    name: String,
    format: PartFormat,
    /// For each column of the table: its position here and its type here.
    columns: Vec<Option<(usize, Type)>>,
}

#[derive(Debug, Serialize, Deserialize)]
enum PartFormat {
    Parquet(parquet::ParquetFile),
    Ipc(ipc::IpcFile),
    Text(text::TextPart),
    Memory,
}

impl Table {
    pub fn rows(&self) -> u64 {
        self.splits.iter().map(|split| split.rows).sum()
    }

    pub fn files(&self) -> impl Iterator<Item = &InputFile> {
        self.parts.iter().filter_map(|part| match &part.format {
            PartFormat::Parquet(parquet) => Some(&parquet.file),
            PartFormat::Ipc(ipc) => Some(&ipc.file),
            PartFormat::Text(text) => Some(text.file()),
            PartFormat::Memory => None,
        })
    }

    /// Whether other processes can read it too, which they cannot for record batches and standard input.
    pub fn is_on_disk(&self) -> bool {
        self.files().filter(|file| file.is_on_disk()).count() == self.parts.len()
    }
}
