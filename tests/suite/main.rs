//! The integration tests, in one binary because each further one would link all the dependencies again.

mod cases;
mod cli;
mod cluster;
mod columnar;
mod experiments;
mod folders;
mod formats;
mod formulas;
mod headers;
mod instants;
mod layout;
mod many_aliases;
mod outputs;
mod plain;
mod plain_windows;
mod planning;
mod property;
mod random_formula;
mod random_query;
mod random_table;
mod streaming;
mod support;
mod text_files;
mod values;
mod windows;
