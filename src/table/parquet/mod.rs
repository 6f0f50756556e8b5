//! Reads Parquet files.

mod file;
mod hybrid;
mod pages;
#[cfg(test)]
mod tests;

pub use file::ParquetFile;
