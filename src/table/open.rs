//! From a path to a [`Table`]: lists the files, tells their formats, and lines up their columns by name.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};

use super::ipc::IpcFile;
use super::parquet::ParquetFile;
use super::{InputFile, Part, PartFormat, Place, Split, Surveyor, Table, TableColumn, TextOptions, text};
use crate::column::{BATCH_ROWS, type_from_arrow};
use crate::error::{Error, Result};

/// A row group is cut up only to give every worker something, and not into pieces smaller than this.
const LEAST_SPLIT_ROWS: usize = 1 << 16;
const DATA_EXTENSIONS: [&str; 14] =
    ["parquet", "parq", "pq", "csv", "tsv", "txt", "tbl", "psv", "jsonl", "ndjson", "json", "arrow", "feather", "ipc"];

pub struct Request<'a> {
    pub name: &'a str,
    pub options: &'a TextOptions,
    pub wanted: Option<&'a BTreeSet<String>>,
    pub workers: usize,
    pub surveyor: &'a dyn Surveyor,
}

/// One file before its columns are lined up with the others'.
pub struct OpenedPart {
    pub name: PathBuf,
    pub format: PartFormat,
    pub columns: Vec<TableColumn>,
    pub splits: Vec<(u64, Place)>,
}

pub fn from_memory(name: &str, schema: &SchemaRef, batches: &[RecordBatch], workers: usize) -> Result<Table> {
    let types = |schema: &Schema| schema.fields().iter().map(|field| field.data_type().clone()).collect::<Vec<_>>();
    if batches.iter().any(|batch| types(&batch.schema()) != types(schema)) {
        return Err(Error::Input(format!("a record batch of table \"{name}\" does not have the table's schema")));
    }
    let rows: Vec<usize> = batches.iter().map(RecordBatch::num_rows).collect();
    let part = OpenedPart {
        name: name.into(),
        format: PartFormat::Memory,
        columns: columns_of(schema),
        splits: row_splits(&rows, workers),
    };
    Ok(Table { memory: batches.to_vec(), ..line_up(name, vec![part]) })
}

pub fn from_path(path: &str, request: &Request, warnings: &mut Vec<String>) -> Result<Table> {
    let files = match path {
        "-" => vec![InputFile::spooled(Path::new("standard input"), &mut std::io::stdin().lock())?],
        _ => list(path)?.iter().map(|path| InputFile::at(path)).collect::<Result<_>>()?,
    };
    let workers_a_file = request.workers.div_ceil(files.len());
    let (mut parts, mut texts) = (Vec::new(), Vec::new());
    for file in files {
        let (head, name) = (file.head(8)?, file.name.clone());
        let (format, (schema, rows), workers) = match extension(&name).as_str() {
            _ if head.starts_with(b"ARROW1") || head.starts_with(&[0xff; 4]) => {
                let ipc = IpcFile { is_stream: head[0] == 0xff, file };
                let layout = ipc.layout()?;
                (PartFormat::Ipc(ipc), layout, 1)
            }
            "arrow" | "feather" | "ipc" => return Err(file.fault("not an Arrow IPC file")),
            suffix if head.starts_with(b"PAR1\x15") || matches!(suffix, "parquet" | "parq" | "pq") => {
                let parquet = ParquetFile::new(file);
                let layout = parquet.layout()?;
                (PartFormat::Parquet(parquet), layout, workers_a_file)
            }
            _ => {
                texts.push(file);
                continue;
            }
        };
        parts.push(OpenedPart { name, format, columns: columns_of(&schema), splits: row_splits(&rows, workers) });
    }
    parts.extend(text::open(texts, request, warnings)?);
    Ok(line_up(request.name, parts))
}

/// The lower-case extension that tells the format: `csv` for `a.csv.gz`.
pub fn extension(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_wrapper = |suffix: &&str| matches!(*suffix, "gz" | "zst" | "zstd") || suffix.parse::<u32>().is_ok();
    name.split('.').skip(1).filter(|suffix| !is_wrapper(suffix)).last().unwrap_or_default().to_owned()
}

fn list(pattern: &str) -> Result<Vec<PathBuf>> {
    let path = Path::new(pattern);
    let search = |pattern: &str| -> Result<Vec<PathBuf>> {
        let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
        let found = glob::glob_with(pattern, options).map_err(|cause| Error::in_file(path, cause))?;
        let found: Vec<PathBuf> = found.collect::<Result<_, _>>().map_err(|cause| Error::in_file(path, cause))?;
        Ok(found.into_iter().filter(|path| !path.is_dir()).collect())
    };
    let files = if path.is_dir() {
        // Spark and others keep their bookkeeping under names that start with an underscore.
        let is_data = |file: &PathBuf| {
            let mut inner = file.iter().rev().take(file.iter().count().saturating_sub(path.iter().count()).max(1));
            DATA_EXTENSIONS.contains(&extension(file).as_str())
                && !inner.any(|name| name.as_encoded_bytes().starts_with(b"_"))
        };
        search(&format!("{}/**/*", glob::Pattern::escape(pattern.trim_end_matches('/'))))?
            .into_iter()
            .filter(is_data)
            .collect()
    } else if path.exists() || !pattern.contains(['*', '?', '[']) {
        vec![path.to_owned()]
    } else {
        search(pattern)?
    };
    if files.is_empty() { Err(Error::in_file(path, "no data files found")) } else { Ok(files) }
}

fn columns_of(schema: &Schema) -> Vec<TableColumn> {
    let column = |field: &arrow::datatypes::FieldRef| {
        let ty = type_from_arrow(field.data_type())
            .ok_or_else(|| format!("its type, {}, is not supported", field.data_type()));
        TableColumn { name: field.name().clone(), ty }
    };
    schema.fields().iter().map(column).collect()
}

/// Small groups are put together, and a large one is cut up.
fn row_splits(groups: &[usize], workers: usize) -> Vec<(u64, Place)> {
    let total: usize = groups.iter().sum();
    let (share, least) = (total.div_ceil(workers).max(LEAST_SPLIT_ROWS), BATCH_ROWS.min(total / (4 * workers)));
    let (mut splits, mut first, mut rows) = (Vec::new(), 0, 0);
    for (last, &size) in groups.iter().enumerate() {
        rows += size;
        if rows >= least || last + 1 == groups.len() {
            let step = rows.div_ceil(((rows + share / 2) / share).max(1)).max(1);
            splits.extend(
                (0..rows)
                    .step_by(step)
                    .map(|skip| (step.min(rows - skip) as u64, Place::Rows { groups: first..last + 1, skip })),
            );
            (first, rows) = (last + 1, 0);
        }
    }
    splits
}

/// Gives a repeated name a suffix: `id`, `id_1`.
pub fn distinct_names(names: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut taken = BTreeSet::new();
    let distinct = |name: String| {
        let candidates = std::iter::once(name.clone()).chain((1..).map(|number| format!("{name}_{number}")));
        candidates.into_iter().find(|candidate| taken.insert(candidate.to_lowercase())).unwrap_or_default()
    };
    names.into_iter().map(distinct).collect()
}

fn line_up(name: &str, mut parts: Vec<OpenedPart>) -> Table {
    let mut table = Table { name: name.to_owned(), ..Table::default() };
    for part in &mut parts {
        let names = distinct_names(part.columns.iter().map(|column| column.name.clone()));
        part.columns.iter_mut().zip(names).for_each(|(column, name)| column.name = name);
    }
    let same = |a: &str, b: &str| a.eq_ignore_ascii_case(b) || !a.is_ascii() && a.to_lowercase() == b.to_lowercase();
    for column in parts.iter().flat_map(|part| &part.columns) {
        if !table.columns.iter().any(|known| same(&known.name, &column.name)) {
            table.columns.push(column.clone());
        }
    }
    for (number, part) in parts.into_iter().enumerate() {
        let place = |column: &mut TableColumn| {
            let position = part.columns.iter().position(|own| same(&own.name, &column.name));
            let own = position.map_or_else(
                || Err(format!("{} does not have it", part.name.display())),
                |at| part.columns[at].ty.clone(),
            );
            column.ty = column.ty.clone().and_then(|so_far| {
                let own = own.clone()?;
                so_far
                    .common(own)
                    .ok_or_else(|| format!("it is {own} in {} but {so_far} in other files", part.name.display()))
            });
            position.zip(own.ok())
        };
        let columns = table.columns.iter_mut().map(place).collect();
        table.parts.push(Part { name: part.name.display().to_string(), format: part.format, columns });
        table.splits.extend(part.splits.into_iter().map(|(rows, place)| Split { rows, part: number, place }));
    }
    table
}
