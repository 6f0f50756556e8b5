//! Reads the files that configs are made of.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use crate::error::{Error, Result};
use crate::table::{decode_document, expand_home};

pub const VERSION: i64 = 1;

/// A file without a version is of version 1.
pub fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let fault = |cause: toml::de::Error| Error::in_file(path, cause.to_string().trim_end());
    let text = read_text(path)?;
    match text.parse::<toml::Table>().map_err(fault)?.get("version") {
        Some(version) if version.as_integer() != Some(VERSION) => {
            Err(Error::in_file(path, format!("it is of version {version}; this release reads version {VERSION}")))
        }
        _ => toml::from_str(&text).map_err(fault),
    }
}

/// A query or a config, in UTF-8 or UTF-16.
fn read_text(path: &Path) -> Result<String> {
    let bytes = std::fs::read(expand_home(path)).map_err(|cause| Error::in_file(path, cause))?;
    decode_document(&bytes).map_err(|cause| Error::in_file(path, cause))
}

pub fn read_sql(path: &Path) -> Result<String> {
    read_text(path)
}

pub fn absolute(path: &Path) -> Result<PathBuf> {
    std::path::absolute(path).map_err(|cause| Error::in_file(path, cause))
}

pub fn beside(config: &Path, path: &Path) -> PathBuf {
    if path == "-" { path.into() } else { config.parent().unwrap_or(Path::new("")).join(expand_home(path)) }
}
