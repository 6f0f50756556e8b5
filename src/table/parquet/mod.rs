//! Reads Parquet files.

mod deltas;
mod file;
mod hybrid;
mod leaf;
mod page_size;
mod pages;
mod repair;
mod schema;
mod selection;
#[cfg(test)]
mod tests;

pub use file::ParquetFile;
pub use selection::Selection;
