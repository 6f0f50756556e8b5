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
    #[serde(
        deserialize_with = "one_or_several",
        serialize_with = "bare_if_one",
        skip_serializing_if = "Vec::is_empty"
    )]
    pub path: Vec<PathBuf>,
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
    pub quote: Option<String>,
    pub null_padding: Option<bool>,
    pub ignore_errors: Option<bool>,
    #[serde(deserialize_with = "one_or_several", skip_serializing_if = "Vec::is_empty")]
    pub names: Vec<String>,
    pub filename: Option<bool>,
}

/// `name = "path"` is short for `name = { path = "path" }`, and so is a list of paths.
pub fn paths_or_tables<'de, D: serde::Deserializer<'de>>(
    deserializer: D,
) -> Result<BTreeMap<String, TableConfig>, D::Error> {
    let table = |(name, value): (String, toml::Value)| {
        let keys = match value {
            toml::Value::String(_) | toml::Value::Array(_) => toml::Table::from_iter([("path".into(), value)]).into(),
            keys => keys,
        };
        match keys.try_into() {
            Ok(table) => Ok((name, table)),
            Err(cause) => Err(de::Error::custom(format!("in table \"{name}\": {}", cause.message()))),
        }
    };
    BTreeMap::<String, toml::Value>::deserialize(deserializer)?.into_iter().map(table).collect()
}

fn one_or_several<'de, D: serde::Deserializer<'de>, T: From<String> + de::DeserializeOwned>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    match toml::Value::deserialize(deserializer)? {
        toml::Value::String(one) => Ok(vec![one.into()]),
        several => several.try_into().map_err(|cause| de::Error::custom(cause.message())),
    }
}

/// An experiment carries on only if its config is written as it was before.
fn bare_if_one<S: serde::Serializer>(paths: &[PathBuf], serializer: S) -> Result<S::Ok, S::Error> {
    if let [only] = paths { only.serialize(serializer) } else { paths.serialize(serializer) }
}

fn name_or_number<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    match toml::Value::deserialize(deserializer)? {
        toml::Value::Integer(number) => Ok(Some(number.to_string())),
        name => name.try_into().map_err(|cause| de::Error::custom(cause.message())),
    }
}

impl TableConfig {
    pub fn text_options(&self) -> TextOptions {
        let own = self.clone();
        TextOptions {
            separator: own.separator,
            encoding: own.encoding,
            header: own.header,
            date_format: own.date_format,
            decimal: own.decimal,
            nulls: own.null,
            types: own.types,
            skip: own.skip,
            comments: own.comment,
            sheet: own.sheet,
            quote: own.quote,
            null_padding: own.null_padding,
            ignore_errors: own.ignore_errors,
            names: own.names,
            filename: own.filename,
        }
    }

    /// Generates the table first if that is asked for and has not been done.
    pub fn locate(&self, name: &str, data_folder: &Path, workers: usize) -> Result<Vec<PathBuf>> {
        match (&self.path[..], self.generate, self.size) {
            ([_, ..], None, None) => Ok(self.path.clone()),
            ([], Some(data_set), Some(size)) => {
                let generated = Generated { data_set, size, seed: self.seed.unwrap_or(1) };
                Ok(vec![generated.cached(name, data_folder, workers)?])
            }
            _ => Err(Error::Query(format!("table \"{name}\" needs either a path, or generate and size"))),
        }
    }
}
