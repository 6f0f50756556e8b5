//! What a user may state about a text file, rather than leave to detection.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// How to read a table's text files. Whatever is left unset is detected.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TextOptions {
    /// One ASCII character, or `tab`.
    pub separator: Option<String>,
    /// A label such as `utf-8`, `utf-16le` or `windows-1252`.
    pub encoding: Option<String>,
    /// Whether the first row names the columns.
    pub header: Option<bool>,
    /// `dmy`, `mdy`, `ymd`, or a `strftime` pattern such as `%d.%m.%Y %H:%M`.
    pub date_format: Option<String>,
    /// The decimal mark: `.` or `,`.
    pub decimal: Option<char>,
    /// Further spellings of NULL.
    pub nulls: Vec<String>,
    /// SQL types by column name.
    pub types: BTreeMap<String, String>,
}

impl TextOptions {
    /// These options, with the gaps filled from `fallback`.
    pub(crate) fn or(&self, fallback: &Self) -> Self {
        let (own, other) = (self.clone(), fallback.clone());
        Self {
            separator: own.separator.or(other.separator),
            encoding: own.encoding.or(other.encoding),
            header: own.header.or(other.header),
            date_format: own.date_format.or(other.date_format),
            decimal: own.decimal.or(other.decimal),
            nulls: [own.nulls, other.nulls].concat(),
            types: other.types.into_iter().chain(own.types).collect(),
        }
    }
}
