//! The formats that a result can have.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::compression::Compression;
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Format {
    Parquet,
    Text(TextFormat),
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TextFormat {
    pub syntax: Syntax,
    pub compression: Option<Compression>,
    pub has_header: bool,
    /// Whether text that a spreadsheet would run as a formula gets an apostrophe.
    pub escapes_formulas: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Syntax {
    Csv,
    Tsv,
    Bed,
    JsonLines,
}

impl Syntax {
    const ALL: [Self; 4] = [Self::Csv, Self::Tsv, Self::Bed, Self::JsonLines];

    fn extension(self) -> &'static str {
        match self {
            Self::Csv => "csv",
            Self::Tsv => "tsv",
            Self::Bed => "bed",
            Self::JsonLines => "jsonl",
        }
    }
}

impl Format {
    /// With a header where the syntax usually has one.
    pub fn text(syntax: Syntax, compression: Option<Compression>) -> Self {
        let has_header = matches!(syntax, Syntax::Csv | Syntax::Tsv);
        Self::Text(TextFormat { syntax, compression, has_header, escapes_formulas: false })
    }

    /// Those that a file can have.
    fn all() -> impl Iterator<Item = Self> {
        let compressions = || Compression::ALL.map(Some).into_iter().chain([None]);
        let texts =
            Syntax::ALL.into_iter().flat_map(move |syntax| compressions().map(move |own| Self::text(syntax, own)));
        texts.chain([Self::Parquet, Self::Arrow])
    }

    pub fn of(path: &Path) -> Result<Self> {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        Self::all().find(|format| name.ends_with(&format!(".{}", format.extension()))).ok_or_else(|| {
            Error::Query(format!(
                "cannot tell the format of {}: end it in .parquet, .csv, .tsv, .bed, .jsonl or .arrow, or in / for a \
                 folder; .gz or .zst may follow a format of text",
                path.display()
            ))
        })
    }

    /// Such as `parquet` or `csv.gz`.
    pub fn extension(self) -> String {
        match self {
            Self::Parquet => "parquet".into(),
            Self::Arrow | Self::Collected(_) => "arrow".into(),
            Self::Table => "txt".into(),
            Self::Text(TextFormat { syntax, compression: None, .. }) => syntax.extension().into(),
            Self::Text(TextFormat { syntax, compression: Some(compression), .. }) => {
                format!("{}.{}", syntax.extension(), compression.extension())
            }
        }
    }

    /// The same with the user's choices for text. A header that is not chosen stays as usual.
    pub fn with_choices(self, has_header: Option<bool>, escapes_formulas: bool) -> Self {
        let Self::Text(text) = self else { return self };
        Self::Text(TextFormat { has_header: has_header.unwrap_or(text.has_header), escapes_formulas, ..text })
    }
}
