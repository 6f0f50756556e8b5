//! The integration tests, in one binary because each further one would link all the dependencies again.
//!
//! This folder has only tests. Their tools are in `tests/support`, and the SQL cases are in `tests/cases`.

#[path = "../support/mod.rs"]
mod support;

mod best_matches;
mod changing_files;
mod cli;
mod cluster;
mod column_names;
mod compressed_blocks;
mod dates_and_times;
mod experiments;
mod floats;
mod folders;
mod formatted_values;
mod formula_joins;
mod golden_plans;
mod host_figures;
mod hosts;
mod json_and_archives;
mod layout;
mod malformed_text;
mod many_aliases;
mod multi_job_plans;
mod outputs;
mod parquet_and_arrow;
mod planning;
mod query_limits;
mod random_joins;
mod random_subqueries;
mod random_windows;
mod reader_and_cancelling;
mod scale_out;
mod shared_scans;
mod spilling;
mod spreading;
mod sql_cases;
mod streaming;
mod table_options;
mod text_files;
mod text_headers;
mod uneven_keys;
mod wide_tables;
mod with_tables;
mod workbooks;
