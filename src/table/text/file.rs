//! A text file whose dialect and column names are known.

use serde::{Deserialize, Serialize};

use super::cell::Spelling;
use super::content::Content;
use super::dialect::Dialect;
use super::marks::Marks;
use crate::table::file::InputFile;
use crate::table::schema::TableColumn;

#[derive(Debug, Serialize, Deserialize)]
pub struct TextFile {
    pub(super) content: Content,
    pub(super) dialect: Dialect,
    pub(super) spelling: Spelling,
    pub(super) marks: Marks,
    /// Before the survey: a column's type is `Null` unless the format fixes it, its alternative is what the format
    /// allows, and it is hidden if it turns out to be empty.
    pub columns: Vec<TableColumn>,
    pub(super) doubts: Vec<Doubt>,
    /// Those of its conversion.
    pub(super) warnings: Vec<String>,
}

/// A guess about a line that the user may not expect.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Doubt {
    pub offset: u64,
    pub message: String,
}

impl Doubt {
    pub fn new(offset: u64, message: &str) -> Self {
        Self { offset, message: message.to_owned() }
    }
}

impl TextFile {
    pub fn file(&self) -> &InputFile {
        &self.content.file
    }
}
