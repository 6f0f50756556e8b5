//! Text files: CSV in its many dialects, TPC-H `.tbl` and JSON Lines.
//!
//! A file is passed over twice, both times in parallel. The survey finds exact record boundaries and looks at every cell
//! of the columns in use, so a type is never guessed from the first rows. The scan then parses the splits.

mod cell;
mod content;
mod dialect;
mod json_lines;
mod open;
mod profile;
mod scan;
mod survey;
pub mod tbl;
mod tokenizer;

use std::sync::Arc;

pub use open::open;
use serde::{Deserialize, Serialize};
pub use survey::{Survey, SurveyTask, Surveyor, survey_on_threads};

use super::InputFile;

/// A text file whose dialect is known.
#[derive(Debug, Serialize, Deserialize)]
pub struct TextFile {
    content: content::Content,
    dialect: dialect::Dialect,
    names: Vec<String>,
    spelling: cell::Spelling,
}

/// A surveyed text file.
#[derive(Debug, Serialize, Deserialize)]
pub struct TextPart {
    text: Arc<TextFile>,
    /// How each column's cells are read; `None` for the columns that are not in use.
    readings: Vec<Option<cell::Reading>>,
    is_windows_1252: bool,
}

impl TextPart {
    pub fn file(&self) -> &InputFile {
        &self.text.content.file
    }
}
