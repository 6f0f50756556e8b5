//! The TOML files that name a query's tables and settings, and a cluster's hosts. Paths in a file are relative to it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::de::{self, DeserializeOwned};
use serde::{Deserialize, Serialize};

use super::{DataSet, Generated};
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::partition::Partitioner;
use crate::plan::Planner;
use crate::session::Session;
use crate::table::TextOptions;

pub const VERSION: i64 = 1;
/// Where generated tables are kept, under the current folder.
pub const DATA_FOLDER: &str = "data";

/// A file without a version is of version 1.
pub fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let fault = |cause: toml::de::Error| Error::in_file(path, cause.to_string().trim_end());
    let text = std::fs::read_to_string(path).map_err(|cause| Error::in_file(path, cause))?;
    match text.parse::<toml::Table>().map_err(fault)?.get("version") {
        Some(version) if version.as_integer() != Some(VERSION) => {
            Err(Error::in_file(path, format!("it is of version {version}; this release reads version {VERSION}")))
        }
        _ => toml::from_str(&text).map_err(fault),
    }
}

pub fn read_sql(file: &Path) -> Result<String> {
    std::fs::read_to_string(file)
        .map(|sql| sql.trim_start_matches('\u{feff}').to_owned())
        .map_err(|cause| Error::in_file(file, cause))
}

pub fn absolute(path: &Path) -> Result<PathBuf> {
    std::path::absolute(path).map_err(|cause| Error::in_file(path, cause))
}

pub fn beside(config: &Path, path: &Path) -> PathBuf {
    if path == "-" { path.into() } else { config.parent().unwrap_or(Path::new("")).join(path) }
}

/// Reads a size such as `4GiB`, `500MB` or `1048576`.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.trim().to_lowercase();
    let (prefix, base) =
        unit.strip_suffix("ib").map_or((unit.trim_end_matches('b'), 1000.0_f64), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix);
    let bytes = number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * base.powi(power as i32));
    bytes
        .filter(|&bytes| bytes >= 1.0)
        .map(|bytes| bytes as u64)
        .ok_or_else(|| format!("\"{text}\" is not a size such as 512MiB or 4GiB"))
}

pub fn secret() -> Result<String> {
    let secret = std::env::var("THETAFLOW_TOKEN").ok().filter(|secret| !secret.is_empty());
    secret.ok_or_else(|| Error::Query("set THETAFLOW_TOKEN to the secret that the driver and the workers share".into()))
}

fn read_cluster(path: &Path) -> Result<Cluster> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct ClusterFile {
        #[serde(rename = "version")]
        _version: Option<i64>,
        hosts: Vec<String>,
    }
    Ok(Cluster::new(read_toml::<ClusterFile>(path)?.hosts, secret()?))
}

/// What `run` and `explain` take, from a file or from flags.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct RunConfig {
    pub version: Option<i64>,
    pub sql: Option<String>,
    pub file: Option<PathBuf>,
    pub output: Option<PathBuf>,
    pub report: Option<PathBuf>,
    pub workers: Option<usize>,
    pub processes: Option<usize>,
    pub cluster: Option<PathBuf>,
    pub planner: Option<Planner>,
    pub partitioner: Option<Partitioner>,
    pub memory_limit: Option<String>,
    pub profile: Option<PathBuf>,
    pub null: Vec<String>,
    #[serde(deserialize_with = "paths_or_tables")]
    pub tables: BTreeMap<String, TableConfig>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct TableConfig {
    pub path: Option<PathBuf>,
    pub generate: Option<DataSet>,
    /// Rows, or TPC-H's scale factor.
    pub size: Option<f64>,
    pub seed: Option<u64>,
    pub separator: Option<String>,
    pub encoding: Option<String>,
    pub header: Option<bool>,
    pub date_format: Option<String>,
    pub decimal: Option<char>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub null: Vec<String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub types: BTreeMap<String, String>,
}

/// `name = "path"` is short for `name = { path = "path" }`.
pub fn paths_or_tables<'de, D: serde::Deserializer<'de>>(
    deserializer: D,
) -> Result<BTreeMap<String, TableConfig>, D::Error> {
    let table = |(name, value): (String, toml::Value)| match value {
        toml::Value::String(path) => Ok((name, TableConfig { path: Some(path.into()), ..TableConfig::default() })),
        other => other
            .try_into()
            .map(|table| (name.clone(), table))
            .map_err(|cause| de::Error::custom(format!("in table \"{name}\": {}", cause.message()))),
    };
    BTreeMap::<String, toml::Value>::deserialize(deserializer)?.into_iter().map(table).collect()
}

impl TableConfig {
    pub fn text_options(&self) -> TextOptions {
        let Self { separator, encoding, header, date_format, decimal, null: nulls, types, .. } = self.clone();
        TextOptions { separator, encoding, header, date_format, decimal, nulls, types }
    }

    /// Generates the table first if that is asked for and has not been done.
    pub fn locate(&self, name: &str, data_folder: &Path, workers: usize) -> Result<PathBuf> {
        match (&self.path, self.generate, self.size) {
            (Some(path), None, None) => Ok(path.clone()),
            (None, Some(data_set), Some(size)) => {
                Generated { data_set, size, seed: self.seed.unwrap_or(1) }.cached(name, data_folder, workers)
            }
            _ => Err(Error::Query(format!("table \"{name}\" needs either a path, or generate and size"))),
        }
    }
}

impl RunConfig {
    pub fn read(path: &Path) -> Result<Self> {
        let mut config: Self = read_toml(path)?;
        let own = [&mut config.file, &mut config.output, &mut config.report, &mut config.cluster, &mut config.profile];
        own.into_iter()
            .chain(config.tables.values_mut().map(|table| &mut table.path))
            .flatten()
            .for_each(|relative| *relative = beside(path, relative));
        Ok(config)
    }

    pub fn sql(&self) -> Result<String> {
        match (&self.sql, &self.file) {
            (Some(sql), None) => Ok(sql.clone()),
            (None, Some(file)) => read_sql(file),
            _ => Err(Error::Query("give one query: as an argument, with --file, or in a --config".into())),
        }
    }

    pub fn session(&self) -> Result<Session> {
        let mut session = Session::new();
        let settings = &mut session.settings;
        (settings.workers, settings.processes) = (self.workers, self.processes.unwrap_or(1));
        (settings.planner, settings.partitioner) =
            (self.planner.unwrap_or_default(), self.partitioner.unwrap_or_default());
        settings.cluster = self.cluster.as_deref().map(read_cluster).transpose()?;
        settings.memory_limit = self.memory_limit.as_deref().map(parse_size).transpose().map_err(Error::Query)?;
        settings.profile =
            self.profile.clone().or_else(|| super::calibrate::usual_profile().filter(|path| path.exists()));
        settings.text.nulls.clone_from(&self.null);
        for (name, table) in &self.tables {
            let path = table.locate(
                name,
                Path::new(DATA_FOLDER),
                if table.path.is_some() { 1 } else { session.settings.worker_count()? },
            )?;
            session.register_text(name, path, table.text_options());
        }
        session.protected.clone_from(&self.report);
        Ok(session)
    }
}
