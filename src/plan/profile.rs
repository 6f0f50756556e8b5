//! The cost model's constants: their defaults and their file.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

const VERSION: u32 = 1;

/// Nanoseconds for each unit of work.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Profile {
    version: u32,
    /// Starting a job.
    pub job: f64,
    /// The paper's C1: reading a word of a table that streams.
    pub scan: f64,
    /// Giving a tuple a bucket and a destination.
    pub route: f64,
    /// The further cost of a value-ordered bucket and its bounds.
    pub rank: f64,
    /// Cutting the curve, for each pair of workers and each edge.
    pub cut: f64,
    /// The paper's p: copying a word into or out of the exchange.
    pub copy: f64,
    /// The paper's C2: sending a word to another process.
    pub network: f64,
    /// The paper's q: sending one batch to one worker.
    pub message: f64,
    /// Putting a tuple in an index.
    pub index: f64,
    pub probe: f64,
    /// The further cost of a probe or a tuple where the index is out of the cache.
    pub miss: f64,
    pub candidate: f64,
    /// Passing a tuple through a sweep.
    pub sweep: f64,
    /// Gathering and keeping a word of output.
    pub keep: f64,
    /// Gathering, encoding and writing one.
    pub write: f64,
    /// Gathering and aggregating one.
    pub aggregate: f64,
    /// Adding a row to its group before it is handed on.
    pub group: f64,
    /// A row into or out of a merge.
    pub merge: f64,
}

impl Default for Profile {
    fn default() -> Self {
        Self {
            version: VERSION,
            job: 200_000.0,
            scan: 3.5,
            route: 3.5,
            rank: 5.0,
            cut: 80_000.0,
            copy: 2.1,
            network: 3.0,
            message: 1500.0,
            index: 48.0,
            probe: 10.0,
            miss: 6.5,
            candidate: 3.6,
            sweep: 90.0,
            keep: 3.5,
            write: 3.8,
            aggregate: 2.6,
            group: 15.0,
            merge: 190.0,
        }
    }
}

impl Profile {
    pub fn read(path: &Path) -> Result<Self> {
        let fault = |cause: &dyn std::fmt::Display| {
            Error::in_file(
                path,
                format!("{}; delete the profile or run thetaflow calibrate", cause.to_string().trim_end()),
            )
        };
        let text = std::fs::read_to_string(path).map_err(|cause| Error::in_file(path, cause))?;
        let table: toml::Table = text.parse().map_err(|cause| fault(&cause))?;
        if table.get("version").and_then(toml::Value::as_integer) != Some(VERSION.into()) {
            return Err(fault(&format!("this release reads profiles of version {VERSION}")));
        }
        let is_sound = |value: &toml::Value| {
            value
                .as_float()
                .or(value.as_integer().map(|whole| whole as f64))
                .is_some_and(|cost| cost > 0.0 && cost < 1e12)
        };
        if let Some((name, _)) = table.iter().find(|(_, value)| !is_sound(value)) {
            return Err(fault(&format!("{name} must be a positive number of nanoseconds")));
        }
        table.try_into().map_err(|cause| fault(&cause))
    }

    pub fn to_toml(&self) -> Result<String> {
        Ok(format!(
            "# Nanoseconds for each unit of work, fitted by thetaflow calibrate.\n{}",
            toml::to_string(self).map_err(Error::internal)?
        ))
    }
}
