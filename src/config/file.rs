//! Reads the files that configs are made of.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use crate::error::{Error, Result};

pub const VERSION: i64 = 1;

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
