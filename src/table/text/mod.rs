//! Text files: CSV in its many dialects, the formats of genomics and TPC-H `.tbl`; and JSON and workbooks, which are
//! converted to CSV first.
//!
//! The first rows give a file's dialect and header. It is then passed over twice, both times in parallel. The survey
//! finds exact record boundaries and looks at every cell of the columns in use, so a type is never guessed from the first
//! rows. The scan then parses the splits.

mod blocks;
mod cell;
mod check;
mod columns;
mod content;
mod conversions;
mod date_pattern;
mod decimal_marks;
mod detect;
mod dialect;
mod encoding;
mod file;
mod first_cells;
mod first_row;
mod footer;
mod genomic;
mod gzip;
mod head;
mod header;
mod json;
mod landmarks;
mod lines;
mod looks;
mod lossless;
mod moments;
mod notation;
mod number;
mod oddities;
mod open;
mod packed;
mod packing;
mod profile;
mod quoting;
mod ragged;
mod rows;
mod scan;
mod segments;
mod separator;
mod settle;
mod survey;
mod surveyed;
mod surveyor;
pub mod tbl;
mod tokenizer;
mod top;
mod total;
mod usual;
mod value;
mod workbook;

pub use blocks::unpack_blocks;
#[cfg(feature = "python")]
pub use conversions::lock_conversions;
pub use encoding::decode_document;
pub use file::TextFile;
pub use open::open;
pub use packing::{check_whole, is_empty};
pub use scan::TextPart;
pub use surveyor::{DetectTask, OnThreads, Survey, SurveyTask, Surveyor};
