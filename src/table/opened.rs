//! An opened table: its columns, and where its rows are.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use arrow::array::RecordBatch;
use serde::{Deserialize, Serialize};

use super::ipc::IpcFile;
use super::parquet::ParquetFile;
use super::schema::TableColumn;
use super::text::TextPart;
use crate::column::Interner;
use crate::error::Result;
use crate::query::{Type, Value};
use crate::store::InputFile;
use crate::topology::ProcessId;

/// Each attempt at a query reads a clone, which shares the files and their copies.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Table {
    pub name: String,
    pub columns: Vec<TableColumn>,
    pub splits: Vec<Split>,
    /// The positions of the columns that are read as their [`TableColumn::alternative`].
    pub switched: BTreeSet<usize>,
    pub(super) parts: Arc<[Part]>,
    /// The processes that read it, where those may be fewer than opened it.
    pub(super) processes: Option<usize>,
    #[serde(skip)]
    pub(super) memory: Vec<RecordBatch>,
    /// By column, once this process reads the table.
    #[serde(skip)]
    pub(super) interners: OnceLock<Vec<Arc<Interner>>>,
}

/// Rows that one worker reads in one go.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Split {
    pub rows: u64,
    pub(super) part: usize,
    pub(super) range: SplitRange,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum SplitRange {
    /// Rows of some Parquet row groups, or of record batches.
    Rows { groups: Range<usize>, skip: usize },
    /// Whole records of a text file.
    Bytes(Range<u64>),
}

/// One file of a table, or its record batches.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Part {
    pub name: String,
    pub format: PartFormat,
    /// One for each column of the table.
    pub sources: Vec<ColumnSource>,
}

/// Where a part's values of a column come from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum ColumnSource {
    /// Its position in the file, and its type there if it can be read.
    Stored { position: usize, ty: Option<Type> },
    /// The same in all rows: what a Hive folder's name says, or NULL where the file lacks the column.
    Constant { value: Value, ty: Type },
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum PartFormat {
    Parquet(ParquetFile),
    Ipc(IpcFile),
    Text(TextPart),
    Memory,
}

impl Table {
    pub fn rows(&self) -> u64 {
        self.splits.iter().map(|split| split.rows).sum()
    }

    /// The type that a column is read as, or why it cannot be read.
    pub fn type_of(&self, column: usize) -> Result<Type, String> {
        match self.columns[column].alternative {
            Some(alternative) if self.switched.contains(&column) => Ok(alternative),
            _ => self.columns[column].ty.clone(),
        }
    }

    pub fn files(&self) -> impl Iterator<Item = &InputFile> {
        self.parts.iter().filter_map(|part| match &part.format {
            PartFormat::Parquet(parquet) => Some(&parquet.file),
            PartFormat::Ipc(ipc) => Some(&ipc.file),
            PartFormat::Text(text) => Some(text.file()),
            PartFormat::Memory => None,
        })
    }

    /// The process that has a split's bytes at hand, if only one has.
    pub fn home(&self, split: &Split) -> Option<ProcessId> {
        let (PartFormat::Text(text), SplitRange::Bytes(bytes)) = (&self.parts[split.part].format, &split.range) else {
            return None;
        };
        let (home, segment) = text.home(bytes.start)?;
        match self.processes {
            Some(processes) if home.0 >= processes => Some(ProcessId((split.part + segment) % processes)),
            _ => Some(home),
        }
    }

    /// The same rows, for an attempt on so many processes.
    pub fn on_processes(&self, processes: usize) -> Self {
        Self { processes: Some(processes), ..self.clone() }
    }

    /// An error that names a file which is no longer the one that was pinned.
    pub fn check_unchanged(&self) -> Result<()> {
        self.files().try_for_each(|file| file.open().map(drop))
    }

    /// Whether other processes can read it too, which they cannot for record batches and standard input.
    pub fn is_on_disk(&self) -> bool {
        self.files().filter(|file| file.is_on_disk()).count() == self.parts.len()
    }

    /// What has come to light while this process read the rows.
    pub fn late_warning(&self) -> Option<String> {
        let has_dropped_nanos =
            |part: &Part| matches!(&part.format, PartFormat::Parquet(parquet) if parquet.has_dropped_nanos());
        let warning =
            || format!("table \"{}\" has INT96 timestamps with nanoseconds, which are cut to microseconds", self.name);
        self.parts.iter().any(has_dropped_nanos).then(warning)
    }
}
