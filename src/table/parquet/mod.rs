//! Reads Parquet files.

mod file;
mod hybrid;
mod numbers;
#[cfg(test)]
mod tests;

pub use file::ParquetFile;
