//! The flags that say what to run and how, laid over a config file.

use std::collections::BTreeSet;
use std::path::PathBuf;

use clap::Args;
use clap::builder::{PathBufValueParser, PossibleValuesParser, TypedValueParser};
use serde::de::{DeserializeOwned, IntoDeserializer, value};

use crate::config::{RunConfig, TableConfig};
use crate::error::{Error, Result, suggest};
use crate::partition::Partitioner;
use crate::plan::Planner;
use crate::session::Session;
use crate::table::expand_home;

/// The flags whose value may be left out.
pub const SWITCHES: [&str; 3] = ["--null-padding", "--ignore-errors", "--filename"];

/// A shell leaves `~/` alone in quotes and after `=`.
pub fn path() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().map(expand_home)
}

/// Takes the names that a config file takes.
fn one_of<T: DeserializeOwned + Clone + Send + Sync + 'static>(
    names: [&'static str; 4],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(names)
        .try_map(|name| -> Result<T, value::Error> { T::deserialize(name.into_deserializer()) })
}

#[derive(Args)]
pub struct QueryFlags {
    /// The query
    #[arg(conflicts_with = "file")]
    sql: Option<String>,
    /// Read the query from a file
    #[arg(short, long, value_name = "PATH", value_parser = path())]
    file: Option<PathBuf>,
    /// A TOML file with the query, tables and settings; flags override it
    #[arg(short, long, value_name = "PATH", value_parser = path())]
    config: Option<PathBuf>,
    /// A file, a folder, a glob, or - for standard input; repeat a NAME for several paths. FROM 'flights.csv' works without it
    #[arg(short, long, value_name = "NAME=PATH")]
    table: Vec<String>,
    /// A .parquet, .csv, .tsv, .bed, .jsonl or .arrow file, or a folder (end it in /); text may add .gz or .zst [default: standard output]
    #[arg(short, long, value_name = "PATH", value_parser = path())]
    output: Option<PathBuf>,
    /// Whether text output starts with the names of the columns [default: true for CSV and TSV, false for BED]
    #[arg(long, value_name = "BOOL")]
    output_header: Option<bool>,
    /// In CSV and TSV, put an apostrophe before text that a spreadsheet would run as a formula
    #[arg(long)]
    escape_formulas: bool,
    /// Write what was planned and what happened to a .json or .html file
    #[arg(long, value_name = "PATH", value_parser = path())]
    report: Option<PathBuf>,
    /// How joins are divided into jobs [default: auto]
    #[arg(long, value_parser = one_of::<Planner>(["auto", "paper", "single", "pairwise"]))]
    planner: Option<Planner>,
    /// How a job's tuples are spread over its workers [default: auto]
    #[arg(long, value_parser = one_of::<Partitioner>(["auto", "hilbert", "hilbert-random", "grid"]))]
    partitioner: Option<Partitioner>,
    /// For each process, such as 4GiB; what does not fit goes to the disk [default: 80% of what is free]
    #[arg(long, value_name = "SIZE")]
    memory_limit: Option<String>,
    /// For work that exceeds the memory limit, and copies of pipes and converted files [default: the system's; on a cluster, each data root]
    #[arg(long, value_name = "DIR", value_parser = path())]
    temp_dir: Option<PathBuf>,
    /// A cost profile [default: the one that calibrate saved, if any]
    #[arg(long, value_name = "PATH", value_parser = path())]
    profile: Option<PathBuf>,
    #[command(flatten)]
    workers: WorkerFlags,
    #[command(flatten)]
    text: TextFlags,
}

#[derive(Args)]
pub struct WorkerFlags {
    /// Worker threads in total, over all processes [default: the cores]
    #[arg(short, long, value_name = "N")]
    workers: Option<usize>,
    /// Spread the workers over this many processes on this machine
    #[arg(long, value_name = "P", conflicts_with = "cluster")]
    processes: Option<usize>,
    /// Use running workers: a TOML file with hosts = ["ADDRESS", ...]. The secret comes from THETAFLOW_TOKEN
    #[arg(long, value_name = "FILE", value_parser = path())]
    cluster: Option<PathBuf>,
}

#[derive(Args)]
#[command(
    next_help_heading = "Text files and workbooks (each is detected unless set; without TABLE it applies to all)"
)]
pub struct TextFlags {
    /// A further spelling of NULL
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    null: Vec<String>,
    /// One character, tab, or spaces
    #[arg(long, value_name = "[TABLE=]CHARACTER")]
    separator: Vec<String>,
    /// Such as utf-8, utf-16le or windows-1252
    #[arg(long, value_name = "[TABLE=]NAME")]
    encoding: Vec<String>,
    /// Whether the first row names the columns: true or false
    #[arg(long, value_name = "[TABLE=]BOOL")]
    header: Vec<String>,
    /// dmy, mdy, ymd, or a pattern such as %d.%m.%Y
    #[arg(long, value_name = "[TABLE=]FORMAT")]
    date_format: Vec<String>,
    /// The decimal mark: . or ,
    #[arg(long, value_name = "[TABLE=]MARK")]
    decimal: Vec<String>,
    /// How many lines come before the table
    #[arg(long, value_name = "[TABLE=]LINES")]
    skip: Vec<String>,
    /// Leave out the lines that start with this, such as '#'; may be given several times
    #[arg(long, value_name = "[TABLE=]TEXT", allow_hyphen_values = true)]
    comment: Vec<String>,
    /// A workbook's sheet, by name or number; or a file in a zip archive [default: the first sheet]
    #[arg(long, value_name = "[TABLE=]NAME")]
    sheet: Vec<String>,
    /// A column's SQL type, such as zip=text
    #[arg(long = "type", value_name = "[TABLE.]COLUMN=TYPE")]
    types: Vec<String>,
    /// The character that encloses cells, or '' if none does
    #[arg(long, value_name = "[TABLE=]CHARACTER")]
    quote: Vec<String>,
    /// Names for the first columns, such as id,name,price
    #[arg(long, value_name = "[TABLE=]NAMES")]
    names: Vec<String>,
    /// Fill rows that have too few cells with NULL
    #[arg(long, value_name = "[TABLE=]BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    null_padding: Vec<String>,
    /// Leave out the rows that cannot be read, and count them in a warning
    #[arg(long, value_name = "[TABLE=]BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    ignore_errors: Vec<String>,
    /// Add a column filename with the path of each row's file, in any format
    #[arg(long, value_name = "[TABLE=]BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    filename: Vec<String>,
}

impl WorkerFlags {
    pub fn apply(self, config: &mut RunConfig) {
        config.workers = self.workers.or(config.workers);
        if self.processes.is_some() || self.cluster.is_some() {
            (config.processes, config.cluster) = (self.processes, self.cluster);
        }
    }
}

type Setter = fn(&mut TableConfig, &str) -> Option<()>;

impl TextFlags {
    /// A flag for all tables is set in each, so that it overrides the config file; a flag for one table then overrides that.
    pub fn session(self, config: &mut RunConfig) -> Result<Session> {
        let flags: [(&str, Vec<String>, Setter); 13] = [
            ("separator", self.separator, |table, value| value.parse().ok().map(|text| table.separator = Some(text))),
            ("encoding", self.encoding, |table, value| value.parse().ok().map(|text| table.encoding = Some(text))),
            ("header", self.header, |table, value| value.parse().ok().map(|header| table.header = Some(header))),
            ("date-format", self.date_format, |table, value| {
                value.parse().ok().map(|text| table.date_format = Some(text))
            }),
            ("decimal", self.decimal, |table, value| value.parse().ok().map(|mark| table.decimal = Some(mark))),
            ("skip", self.skip, |table, value| value.parse().ok().map(|lines| table.skip = Some(lines))),
            ("comment", self.comment, |table, value| value.parse().ok().map(|start| table.comment.push(start))),
            ("sheet", self.sheet, |table, value| value.parse().ok().map(|name| table.sheet = Some(name))),
            ("quote", self.quote, |table, value| value.parse().ok().map(|quote| table.quote = Some(quote))),
            ("names", self.names, |table, value| {
                table.names = value.split(',').map(|name| name.trim().to_owned()).collect();
                table.names.iter().all(|name| !name.is_empty()).then_some(())
            }),
            ("null-padding", self.null_padding, |table, value| {
                value.parse().ok().map(|is_on| table.null_padding = Some(is_on))
            }),
            ("ignore-errors", self.ignore_errors, |table, value| {
                value.parse().ok().map(|is_on| table.ignore_errors = Some(is_on))
            }),
            ("filename", self.filename, |table, value| value.parse().ok().map(|is_on| table.filename = Some(is_on))),
        ];
        let mut shared = TableConfig::default();
        for (flag, mut values, set) in flags {
            let split = |text: &str| {
                text.split_once('=')
                    .filter(|(table, _)| !table.is_empty())
                    .map(|(table, value)| (table.to_owned(), value.to_owned()))
            };
            values.sort_by_key(|text| split(text).is_some());
            for text in values {
                let applied = match split(&text) {
                    Some((table, value)) => set(table_named(config, &table)?, &value),
                    None => config.tables.values_mut().chain([&mut shared]).try_for_each(|table| set(table, &text)),
                };
                applied.ok_or_else(|| Error::Query(format!("--{flag} does not take \"{text}\"; see --help")))?;
            }
        }
        for text in self.types {
            let (column, ty) = text
                .rsplit_once('=')
                .ok_or_else(|| Error::Query(format!("--type takes [TABLE.]COLUMN=TYPE, not \"{text}\"")))?;
            match column.split_once('.').and_then(|(table, column)| Some((table_named(config, table).ok()?, column))) {
                Some((table, column)) => table.types.insert(column.into(), ty.into()),
                None => shared.types.insert(column.into(), ty.into()),
            };
        }
        config.null.extend(self.null);
        let mut session = config.session()?;
        session.settings.text = shared.text_options().or(&session.settings.text);
        Ok(session)
    }
}

fn table_named<'a>(config: &'a mut RunConfig, name: &str) -> Result<&'a mut TableConfig> {
    let unknown = Error::Query(format!(
        "an option is set for \"{name}\", but no --table has that name{}",
        suggest(name, config.tables.keys().map(String::as_str))
    ));
    config.tables.iter_mut().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, table)| table).ok_or(unknown)
}

impl QueryFlags {
    pub fn resolve(self) -> Result<(RunConfig, Session)> {
        let mut config = self.config.as_deref().map(RunConfig::read).transpose()?.unwrap_or_default();
        if self.sql.is_some() || self.file.is_some() {
            (config.sql, config.file) = (self.sql, self.file);
        }
        (config.output, config.report) = (self.output.or(config.output), self.report.or(config.report));
        (config.planner, config.partitioner) =
            (self.planner.or(config.planner), self.partitioner.or(config.partitioner));
        (config.memory_limit, config.profile) =
            (self.memory_limit.or(config.memory_limit), self.profile.or(config.profile));
        config.temp_dir = self.temp_dir.or(config.temp_dir);
        config.escape_formulas |= self.escape_formulas;
        config.output_header = self.output_header.or(config.output_header);
        self.workers.apply(&mut config);
        let mut named = BTreeSet::new();
        for text in &self.table {
            let (name, path) = text
                .split_once('=')
                .filter(|(name, path)| !name.is_empty() && !path.is_empty())
                .ok_or_else(|| Error::Query(format!("--table takes NAME=PATH, not \"{text}\"")))?;
            let known = config.tables.keys().find(|known| known.eq_ignore_ascii_case(name)).cloned();
            let table = config.tables.entry(known.unwrap_or(name.into())).or_default();
            // The first flag for a table overrides the config file, and the others add to its list.
            if named.insert(name.to_lowercase()) {
                (table.path, table.generate, table.size) = (Vec::new(), None, None);
            }
            table.path.push(path.into());
        }
        let session = self.text.session(&mut config)?;
        Ok((config, session))
    }
}
