//! A cluster's hosts and its secret.

use std::path::Path;

use serde::Deserialize;

use super::file::read_toml;
use crate::cluster::Cluster;
use crate::error::{Error, Result};

pub fn secret() -> Result<String> {
    let secret = std::env::var("THETAFLOW_TOKEN").ok().filter(|secret| !secret.is_empty());
    secret.ok_or_else(|| Error::Query("set THETAFLOW_TOKEN to the secret that the driver and the workers share".into()))
}

pub fn read_cluster(path: &Path) -> Result<Cluster> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct ClusterFile {
        #[serde(rename = "version")]
        _version: Option<i64>,
        hosts: Vec<String>,
    }
    Ok(Cluster::new(read_toml::<ClusterFile>(path)?.hosts, secret()?))
}
