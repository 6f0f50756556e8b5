//! Reads Parquet files.

mod deltas;
mod file;
mod hybrid;
mod leaf;
mod pages;
mod repair;
mod selection;
#[cfg(test)]
mod tests;

pub use file::ParquetFile;
pub use selection::Selection;
