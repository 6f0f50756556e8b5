//! Results out. Each worker's [`Encoder`] makes self-contained pieces; an [`Assembler`] joins them into one stream.
//!
//! All the work of formatting and compressing is in the encoders. A piece is plain bytes, so it is the same whether it
//! comes from a thread or from another host.

mod assemble;
mod delta;
mod encode;
mod parts;
mod row_group;
mod staged;
mod terminal;

use std::path::Path;

pub use assemble::Assembler;
pub use encode::Encoder;
pub use parts::Parts;
use serde::{Deserialize, Serialize};
pub use staged::StagedFile;
pub use terminal::{aligned, printable};

use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Format {
    Parquet,
    Csv,
    Tsv,
    JsonLines,
    Arrow,
    /// Aligned columns for a terminal.
    Table,
}

const EXTENSIONS: [(&str, Format); 5] = [
    ("parquet", Format::Parquet),
    ("csv", Format::Csv),
    ("tsv", Format::Tsv),
    ("jsonl", Format::JsonLines),
    ("arrow", Format::Arrow),
];

impl Format {
    pub fn of(path: &Path) -> Result<Self> {
        let extension = path.extension().unwrap_or_default();
        EXTENSIONS.iter().find(|(known, _)| extension.eq_ignore_ascii_case(known)).map(|(_, format)| *format).ok_or_else(|| {
            Error::Query(format!("cannot tell the format of {}: end it in .parquet, .csv, .tsv, .jsonl or .arrow, or in / for a folder", path.display()))
        })
    }

    pub fn extension(self) -> &'static str {
        EXTENSIONS.iter().find(|(_, format)| *format == self).map_or("txt", |(extension, _)| extension)
    }
}

/// A failure to write to `target`.
pub fn write_fault(target: &str, cause: &std::io::Error) -> Error {
    use std::io::ErrorKind::{BrokenPipe, IsADirectory, NotADirectory, NotFound, PermissionDenied, ReadOnlyFilesystem};
    let message = format!("cannot write {target}: {cause}");
    match cause.kind() {
        BrokenPipe => Error::Cancelled,
        NotFound | PermissionDenied | ReadOnlyFilesystem | IsADirectory | NotADirectory => Error::Query(message),
        _ => Error::System(message),
    }
}
