//! Finds tables by name or path, and opens each once.

use std::path::PathBuf;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

use super::listing::Listing;
use super::names::Mentions;
use super::open;
use super::opened::Table;
use super::options::{Request, TextOptions};
use super::schema::TableColumn;
use super::text::Surveyor;
use crate::error::{Error, Result, suggest};

#[derive(Clone, Debug)]
pub enum TableSource {
    /// A file, a folder, a glob, or `-` for standard input.
    Path(String, Box<TextOptions>),
    Memory(SchemaRef, Vec<RecordBatch>),
}

impl TableSource {
    /// The files that it may read, without a look into any. None where they cannot be listed.
    pub fn paths(&self) -> Vec<PathBuf> {
        match self {
            Self::Path(path, _) if path != "-" => {
                Listing::of(path).unwrap_or_default().files.into_iter().map(|file| file.path).collect()
            }
            _ => Vec::new(),
        }
    }
}

pub struct Catalog<'a> {
    sources: &'a [(String, TableSource)],
    defaults: &'a TextOptions,
    workers: usize,
    surveyor: &'a dyn Surveyor,
    /// A text file's other columns are not examined.
    pub mentions: Mentions,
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
            mentions: Mentions::wildcard(),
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
        let unregistered = TableSource::Path(name.to_owned(), Box::default());
        let source = self.sources.iter().find(|(known, _)| known == name).map_or(&unregistered, |(_, source)| source);
        self.open_source(name, source)
    }

    /// The same for the files at `path`, even if a table has that name.
    pub fn open_path(&mut self, path: &str, options: TextOptions) -> Result<usize> {
        self.open_source(path, &TableSource::Path(path.to_owned(), options.into()))
    }

    fn open_source(&mut self, name: &str, source: &TableSource) -> Result<usize> {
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
                let request = Request { name, options: &identity.1, mentions: &self.mentions, workers: self.workers };
                let table = open::from_path(path, &request, self.surveyor, &mut self.warnings)?;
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
    let names = || table.columns.iter().flat_map(TableColumn::all_names);
    match options.types.keys().find(|typed| names().all(|name| name.to_lowercase() != typed.to_lowercase())) {
        Some(typed) => Err(Error::Query(format!(
            "a type is set for \"{typed}\", but table \"{}\" has no such column{}",
            table.name,
            suggest(typed, names())
        ))),
        None => Ok(()),
    }
}
