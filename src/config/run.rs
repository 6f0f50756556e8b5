//! A query with its tables and settings, and the session that they make.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::cluster::read_cluster;
use super::file::{beside, read_sql, read_toml};
use super::profile::usual_profile;
use super::size::parse_size;
use super::table::{DATA_FOLDER, TableConfig, paths_or_tables};
use crate::error::{Error, Result};
use crate::partition::Partitioner;
use crate::plan::Planner;
use crate::session::Session;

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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub temp_dir: Option<PathBuf>,
    pub profile: Option<PathBuf>,
    pub null: Vec<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub escape_formulas: bool,
    pub output_header: Option<bool>,
    #[serde(deserialize_with = "paths_or_tables")]
    pub tables: BTreeMap<String, TableConfig>,
}

impl RunConfig {
    pub fn read(path: &Path) -> Result<Self> {
        let mut config: Self = read_toml(path)?;
        let own = [
            &mut config.file,
            &mut config.output,
            &mut config.report,
            &mut config.cluster,
            &mut config.profile,
            &mut config.temp_dir,
        ];
        own.into_iter()
            .flatten()
            .chain(config.tables.values_mut().flat_map(|table| &mut table.path))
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
        settings.temp_dir.clone_from(&self.temp_dir);
        settings.owns_process = true;
        settings.profile = self.profile.clone().or_else(|| usual_profile().filter(|path| path.exists()));
        settings.escape_formulas = self.escape_formulas;
        settings.output_header = self.output_header;
        settings.text.nulls.clone_from(&self.null);
        for (name, table) in &self.tables {
            let workers = if table.path.is_empty() { session.settings.worker_count()? } else { 1 };
            let paths = table.locate(name, Path::new(DATA_FOLDER), workers)?;
            session.register_paths(name, paths, table.text_options());
        }
        session.protected.clone_from(&self.report);
        Ok(session)
    }
}
