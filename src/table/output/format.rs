//! The formats that a result can have.

use std::mem::discriminant;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Format {
    Parquet,
    Csv(Formulas),
    Tsv(Formulas),
    JsonLines,
    Arrow,
    /// Aligned columns for a terminal.
    Table,
    /// Record batches that the caller keeps in memory.
    Collected(TextLayout),
}

/// Arrow's ways to hold a column of texts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum TextLayout {
    Offsets,
    /// The only one of Polars, which would convert the other on one thread.
    Views,
}

/// What becomes of text that a spreadsheet would run as a formula.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Formulas {
    Kept,
    Escaped,
}

const EXTENSIONS: [(&str, Format); 5] = [
    ("parquet", Format::Parquet),
    ("csv", Format::Csv(Formulas::Kept)),
    ("tsv", Format::Tsv(Formulas::Kept)),
    ("jsonl", Format::JsonLines),
    ("arrow", Format::Arrow),
];

impl Format {
    pub fn of(path: &Path) -> Result<Self> {
        let extension = path.extension().unwrap_or_default();
        let found = EXTENSIONS.iter().find(|(known, _)| extension.eq_ignore_ascii_case(known));
        found.map(|(_, format)| *format).ok_or_else(|| {
            Error::Query(format!(
                "cannot tell the format of {}: end it in .parquet, .csv, .tsv, .jsonl or .arrow, or in / for a folder",
                path.display()
            ))
        })
    }

    pub fn extension(self) -> &'static str {
        let found = EXTENSIONS.iter().find(|(_, format)| discriminant(format) == discriminant(&self));
        found.map_or("txt", |(extension, _)| extension)
    }

    pub fn escaping_formulas(self) -> Self {
        match self {
            Self::Csv(_) => Self::Csv(Formulas::Escaped),
            Self::Tsv(_) => Self::Tsv(Formulas::Escaped),
            other => other,
        }
    }
}
