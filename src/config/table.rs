//! One table of a config: where it is or how it is generated, and how to read it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize, de};

use crate::error::{Error, Result};
use crate::generate::{DataSet, Generated};
use crate::table::TextOptions;

/// Where generated tables are kept, under the current folder.
pub const DATA_FOLDER: &str = "data";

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
    pub skip: Option<usize>,
    #[serde(deserialize_with = "one_or_several", skip_serializing_if = "Vec::is_empty")]
    pub comment: Vec<String>,
    #[serde(deserialize_with = "name_or_number")]
    pub sheet: Option<String>,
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

fn one_or_several<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    match toml::Value::deserialize(deserializer)? {
        toml::Value::String(one) => Ok(vec![one]),
        several => several.try_into().map_err(|cause| de::Error::custom(cause.message())),
    }
}

fn name_or_number<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    match toml::Value::deserialize(deserializer)? {
        toml::Value::Integer(number) => Ok(Some(number.to_string())),
        name => name.try_into().map_err(|cause| de::Error::custom(cause.message())),
    }
}

impl TableConfig {
    pub fn text_options(&self) -> TextOptions {
        let Self {
            separator, encoding, header, date_format, decimal, null: nulls, types, skip, comment, sheet, ..
        } = self.clone();
        TextOptions {
            separator,
            encoding,
            header,
            date_format,
            decimal,
            nulls,
            types,
            skip,
            comments: comment,
            sheet,
            ..TextOptions::default()
        }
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
