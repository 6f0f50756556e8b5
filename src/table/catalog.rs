//! Finds tables by name or path, and opens each once.

use std::collections::BTreeSet;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

use super::open::{self, Request};
use super::{Surveyor, Table, TextOptions};
use crate::error::{Error, Result};

#[derive(Clone, Debug)]
pub enum TableSource {
    /// A file, a folder, a glob, or `-` for standard input.
    Path(String, TextOptions),
    Memory(SchemaRef, Vec<RecordBatch>),
}

pub struct Catalog<'a> {
    sources: &'a [(String, TableSource)],
    defaults: &'a TextOptions,
    workers: usize,
    surveyor: &'a dyn Surveyor,
    /// The lower-case names that the query might mean as columns; `None` if it might use any. A text file's other
    /// columns are not examined.
    pub wanted: Option<BTreeSet<String>>,
    pub tables: Vec<Table>,
    pub warnings: Vec<String>,
    opened: Vec<(String, TextOptions)>,
}

impl<'a> Catalog<'a> {
    pub fn new(
        sources: &'a [(String, TableSource)],
        defaults: &'a TextOptions,
        workers: usize,
        surveyor: &'a dyn Surveyor,
    ) -> Self {
        Self {
            sources,
            defaults,
            workers,
            surveyor,
            wanted: None,
            tables: Vec::new(),
            warnings: Vec::new(),
            opened: Vec::new(),
        }
    }

    pub fn names(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.sources.iter().map(|(name, _)| name.as_str())
    }

    /// The position in [`Self::tables`] of a registered table, or else of the files at the path `name`.
    pub fn open(&mut self, name: &str) -> Result<usize> {
        let unregistered = TableSource::Path(name.to_owned(), TextOptions::default());
        let source = self.sources.iter().find(|(known, _)| known == name).map_or(&unregistered, |(_, source)| source);
        let identity = match source {
            TableSource::Path(path, options) => (path.clone(), options.or(self.defaults)),
            TableSource::Memory(..) => (format!("\0{name}"), TextOptions::default()),
        };
        if let Some(position) = self.opened.iter().position(|known| *known == identity) {
            return Ok(position);
        }
        let table = match source {
            TableSource::Memory(schema, batches) => open::from_memory(name, schema, batches, self.workers)?,
            TableSource::Path(path, own) => {
                let (wanted, workers, surveyor) = (self.wanted.as_ref(), self.workers, self.surveyor);
                let request = Request { name, options: &identity.1, wanted, workers, surveyor };
                let table = open::from_path(path, &request, &mut self.warnings)?;
                check_typed_columns_exist(&table, own)?;
                table
            }
        };
        self.opened.push(identity);
        self.tables.push(table);
        Ok(self.tables.len() - 1)
    }
}

fn check_typed_columns_exist(table: &Table, options: &TextOptions) -> Result<()> {
    let names = || table.columns.iter().map(|column| column.name.as_str());
    match options.types.keys().find(|typed| names().all(|name| name.to_lowercase() != typed.to_lowercase())) {
        Some(typed) => Err(Error::Query(format!(
            "a type is set for \"{typed}\", but table \"{}\" has no such column{}",
            table.name,
            crate::error::suggest(typed, names())
        ))),
        None => Ok(()),
    }
}
