//! The TOML files that name a query's tables and settings, and a cluster's hosts. Paths in a file are relative to it.

mod cluster;
mod file;
mod profile;
mod run;
mod size;
mod table;

pub use cluster::secret;
pub use file::{VERSION, absolute, beside, read_sql, read_toml};
pub use profile::usual_profile;
pub use run::RunConfig;
pub use size::parse_size;
pub use table::{DATA_FOLDER, TableConfig, paths_or_tables};
