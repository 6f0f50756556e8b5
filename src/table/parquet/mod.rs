//! Reads Parquet files.

mod deltas;
mod file;
mod hybrid;
mod pages;
#[cfg(test)]
mod tests;

pub use file::ParquetFile;
