//! From paths to a [`Table`]: looks into each file, leaves out those that are not data, and cuts the rest into splits.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};

use super::hive::{PartitionColumn, partition_columns};
use super::ipc::IpcFile;
use super::kind::Kind;
use super::line_up::{OpenedPart, line_up};
use super::listing::{FileListing, Listed, Standing};
use super::opened::{PartFormat, SplitRange, Table};
use super::options::Request;
use super::parquet::ParquetFile;
use super::schema::TableColumn;
use super::text::{self, DetectTask, Surveyor, TextFile};
use super::threads::map_on_threads;
use crate::column::{BATCH_ROWS, type_of_field};
use crate::error::{Error, Result};
use crate::query::{Type, Value};
use crate::store::{InputFile, Opener, store_of};

/// A row group is cut up only to give every worker something, and not into pieces smaller than this.
const MIN_SPLIT_ROWS: usize = 1 << 16;
/// The most files that a message names.
const NAMED_FILES: usize = 5;
/// The column that the option `filename` adds.
const FILENAME: &str = "filename";

/// A file whose columns have names.
enum Described {
    Columnar(Box<OpenedPart>),
    Text(Box<TextFile>),
}

/// A file whose kind is known.
enum Examined {
    Columnar(Box<OpenedPart>),
    Text(Box<DetectTask>),
}

impl Described {
    fn path(&self) -> &Path {
        match self {
            Self::Columnar(part) => &part.name,
            Self::Text(text) => &text.file().name,
        }
    }

    fn names(&self) -> BTreeSet<String> {
        let columns = match self {
            Self::Columnar(part) => &part.columns,
            Self::Text(text) => &text.columns,
        };
        columns.iter().map(|column| column.name.to_lowercase()).collect()
    }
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
    Ok(Table { memory: batches.to_vec(), ..line_up(name, vec![part], Vec::new()) })
}

pub fn from_paths(
    paths: &[String],
    request: &Request,
    opener: &Opener,
    surveyor: &dyn Surveyor,
    warnings: &mut Vec<String>,
) -> Result<Table> {
    let listing = FileListing::of_table(paths)?;
    let described = describe_listed(&listing, request, opener, surveyor)?;
    let files = data_files(&paths.join(", "), &listing, described, warnings)?;
    let mut parts = Vec::new();
    let mut texts = Vec::new();
    for file in files {
        match file {
            Described::Columnar(part) => parts.push(*part),
            Described::Text(text) => texts.push(*text),
        }
    }
    for text in text::open(texts, request, surveyor, warnings)? {
        parts.push(OpenedPart {
            name: text.part.file().name.clone(),
            format: PartFormat::Text(text.part),
            columns: text.columns,
            splits: text.splits.into_iter().map(|(rows, bytes)| (rows, SplitRange::Bytes(bytes))).collect(),
        });
    }
    let paths: Vec<&Path> = parts.iter().map(|part| part.name.as_path()).collect();
    let mut constants = partition_columns(&listing.root, &paths, request.options)?;
    if request.options.filename == Some(true) {
        constants.insert(0, filename_column(&parts, &constants)?);
    }
    Ok(line_up(request.name, parts, constants))
}

fn filename_column(parts: &[OpenedPart], partitions: &[PartitionColumn]) -> Result<PartitionColumn> {
    let is_namesake = |column: &TableColumn| column.name.eq_ignore_ascii_case(FILENAME);
    let has_partition = partitions.iter().any(|partition| is_namesake(&partition.column));
    if let Some(part) = parts.iter().find(|part| has_partition || part.columns.iter().any(is_namesake)) {
        return Err(Error::Query(format!(
            "the option filename adds a column \"{FILENAME}\", but {} has one of that name already",
            part.name.display()
        )));
    }
    let values = parts.iter().map(|part| Value::Text(part.name.display().to_string())).collect();
    Ok(PartitionColumn { column: TableColumn::new(FILENAME.into(), Ok(Type::Text)), ty: Type::Text, values })
}

/// For each listed file; `None` if it has no rows to give.
fn describe_listed(
    listing: &FileListing,
    request: &Request,
    opener: &Opener,
    surveyor: &dyn Surveyor,
) -> Result<Vec<Option<Described>>> {
    let examined = map_on_threads(&listing.files, request.workers, |listed| examine(listed, listing, request, opener));
    let (mut positions, mut files) = (Vec::new(), Vec::new());
    for (position, file) in examined.into_iter().enumerate() {
        if let Some(file) = file? {
            let text_file = if let Examined::Text(task) = &file { Some(task.file.clone()) } else { None };
            positions.push((position, text_file));
            files.push(file);
        }
    }
    let is_beside_data = listing.files.iter().any(|other| other.standing == Standing::Data);
    let mut all: Vec<Option<Described>> = listing.files.iter().map(|_| None).collect();
    for ((position, text_file), described) in positions.into_iter().zip(describe(files, request.workers, surveyor)?) {
        let may_be_no_data = listing.files[position].standing == Standing::Vague && is_beside_data;
        match (described, text_file) {
            (Err(Error::Input(_)), Some(file)) if may_be_no_data => text::check_whole(&file)?,
            (described, _) => all[position] = Some(described?),
        }
    }
    Ok(all)
}

fn describe(files: Vec<Examined>, workers: usize, surveyor: &dyn Surveyor) -> Result<Vec<Result<Described>>> {
    let text = |file: &Examined| if let Examined::Text(task) = file { Some(DetectTask::clone(task)) } else { None };
    let mut tasks: Vec<DetectTask> = files.iter().filter_map(text).collect();
    text::unpack_blocks(&mut tasks, workers, surveyor)?;
    let mut texts = surveyor.detect(&tasks)?.into_iter();
    let mut described = Vec::new();
    for file in files {
        match file {
            Examined::Columnar(part) => described.push(Ok(Described::Columnar(part))),
            Examined::Text(_) => described.extend(texts.next().map(|text| Ok(Described::Text(text?.into())))),
        }
    }
    Ok(described)
}

/// The listed files that hold rows. A warning names the others.
fn data_files(
    path: &str,
    listing: &FileListing,
    described: Vec<Option<Described>>,
    warnings: &mut Vec<String>,
) -> Result<Vec<Described>> {
    let mut sure_names = BTreeSet::new();
    for (file, listed) in described.iter().zip(&listing.files) {
        if let Some(file) = file
            && (listed.standing == Standing::Data || matches!(file, Described::Columnar(_)))
        {
            sure_names.extend(file.names());
        }
    }
    let mut files = Vec::new();
    let mut skipped = listing.skipped.clone();
    for (file, listed) in described.into_iter().zip(&listing.files) {
        let must_resemble = listed.standing != Standing::Data && !sure_names.is_empty();
        match file {
            Some(file) if !must_resemble || !file.names().is_disjoint(&sure_names) => files.push(file),
            _ => skipped.push(listed.path.clone()),
        }
    }
    let left_out =
        (!skipped.is_empty()).then(|| format!("left out as empty, hidden or not data: {}", some_of(&skipped)));
    let Some(first) = files.first() else {
        let reason = left_out.map(|left_out| format!("; {left_out}")).unwrap_or_default();
        return Err(Error::in_file(path.as_ref(), format!("no data files found{reason}")));
    };
    warnings.extend(left_out);
    let first_names = first.names();
    let strangers = files.iter().filter(|file| file.names().is_disjoint(&first_names));
    let strangers: Vec<PathBuf> = strangers.map(|file| file.path().to_owned()).collect();
    if files.len() > 1 && !strangers.is_empty() {
        let (first, strangers) = (first.path().display(), some_of(&strangers));
        warnings.push(format!("read as data, although no column is in common with {first}: {strangers}"));
    }
    Ok(files)
}

fn some_of(paths: &[PathBuf]) -> String {
    let names: Vec<String> = paths.iter().take(NAMED_FILES).map(|path| path.display().to_string()).collect();
    match paths.len() - names.len() {
        0 => names.join(", "),
        more => format!("{} and {more} more", names.join(", ")),
    }
}

/// `None` for a file that has no rows to give.
fn examine(listed: &Listed, listing: &FileListing, request: &Request, opener: &Opener) -> Result<Option<Examined>> {
    if listed.standing != Standing::Data && store_of(&listed.path).kind(&listed.path).is_none() {
        return Ok(None);
    }
    let file = opener.open(&listed.path)?;
    let kind = Kind::of(&file)?;
    let is_among_others = listing.files.len() > 1;
    if kind == Kind::Text && (listed.standing == Standing::Unlikely || is_among_others && text::is_empty(&file)) {
        return Ok(None);
    }
    look_into(kind, file, request, request.workers.div_ceil(listing.files.len())).map(Some)
}

/// `workers` are those that this one file must keep busy.
fn look_into(kind: Kind, file: InputFile, request: &Request, workers: usize) -> Result<Examined> {
    let name = file.name.clone();
    let (schema, splits, format) = match kind {
        Kind::Text => return Ok(Examined::Text(DetectTask::new(file, request).into())),
        Kind::Parquet => {
            let parquet = ParquetFile::new(file);
            let (schema, rows) = parquet.layout()?;
            (schema, row_splits(&rows, workers), PartFormat::Parquet(parquet))
        }
        Kind::ArrowFile | Kind::ArrowStream => {
            let ipc = IpcFile::new(file, kind == Kind::ArrowStream);
            let (schema, rows) = ipc.layout()?;
            (schema, row_splits(&rows, 1), PartFormat::Ipc(ipc))
        }
    };
    Ok(Examined::Columnar(OpenedPart { name, format, columns: columns_of(&schema), splits }.into()))
}

fn columns_of(schema: &Schema) -> Vec<TableColumn> {
    let column = |field: &arrow::datatypes::FieldRef| {
        let ty = type_of_field(field).ok_or_else(|| format!("its type, {}, is not supported", field.data_type()));
        TableColumn::new(field.name().clone(), ty)
    };
    schema.fields().iter().map(column).collect()
}

/// Small groups are put together, and a large one is cut up.
fn row_splits(groups: &[usize], workers: usize) -> Vec<(u64, SplitRange)> {
    let total: usize = groups.iter().sum();
    let share = total.div_ceil(workers).max(MIN_SPLIT_ROWS);
    let least = BATCH_ROWS.min(total / (4 * workers));
    let mut splits = Vec::new();
    let mut first = 0;
    let mut rows = 0;
    for (last, &size) in groups.iter().enumerate() {
        rows += size;
        if rows < least && last + 1 < groups.len() {
            continue;
        }
        let pieces = ((rows + share / 2) / share).max(1);
        let step = rows.div_ceil(pieces).max(1);
        for skip in (0..rows).step_by(step) {
            splits.push((step.min(rows - skip) as u64, SplitRange::Rows { groups: first..last + 1, skip }));
        }
        first = last + 1;
        rows = 0;
    }
    splits
}
