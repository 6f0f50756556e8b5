//! What a user may state about a text file, rather than leave to detection.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::names::Mentions;
use super::schema::TableColumn;
use crate::error::{Error, Result};
use crate::query::Type;

/// How to read a table's text files and workbooks. Whatever is left unset is detected.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct TextOptions {
    /// One ASCII character, `tab`, or `spaces` for any run of spaces and tabs.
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
    /// How many lines, or rows of a sheet, come before the table.
    pub skip: Option<usize>,
    /// A line that starts with one of these is left out, wherever it is.
    pub comments: Vec<String>,
    /// The name or number of a workbook's sheet, or the name of a file in a zip archive.
    pub sheet: Option<String>,
    /// The ASCII character that encloses cells, or an empty text if none does.
    pub quote: Option<String>,
    /// Whether a row with too few cells has NULL in the others, rather than being an error.
    pub null_padding: Option<bool>,
    /// Whether rows that cannot be read are left out and counted in a warning, rather than being an error.
    pub ignore_errors: Option<bool>,
    /// Names for the first columns, in place of those in the file.
    pub names: Vec<String>,
    /// Whether a column `filename` holds the path of each row's file. This applies to files of any format.
    pub filename: Option<bool>,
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
            skip: own.skip.or(other.skip),
            comments: [own.comments, other.comments].concat(),
            sheet: own.sheet.or(other.sheet),
            quote: own.quote.or(other.quote),
            null_padding: own.null_padding.or(other.null_padding),
            ignore_errors: own.ignore_errors.or(other.ignore_errors),
            names: if own.names.is_empty() { other.names } else { own.names },
            filename: own.filename.or(other.filename),
        }
    }

    pub(crate) fn stated_type(&self, name: &str) -> Result<Option<Type>> {
        StatedTypes::new(self).of_name(name)
    }
}

/// The types that the user has set, for looking up many columns.
pub struct StatedTypes<'a>(BTreeMap<String, (&'a String, &'a String)>);

impl<'a> StatedTypes<'a> {
    pub fn new(options: &'a TextOptions) -> Self {
        Self(options.types.iter().rev().map(|(column, ty)| (column.to_lowercase(), (column, ty))).collect())
    }

    fn of_name(&self, name: &str) -> Result<Option<Type>> {
        let Some((column, ty)) = self.0.get(&name.to_lowercase()) else { return Ok(None) };
        let unknown = || Error::Query(format!("unknown type \"{ty}\" for column \"{column}\""));
        Type::from_name(ty).map(Some).ok_or_else(unknown)
    }

    /// The type that the user has set under any of a text file's column's names, or else the one that its format fixes.
    pub fn of(&self, column: &TableColumn) -> Result<Option<Type>> {
        for name in column.all_names() {
            if let Some(ty) = self.of_name(name)? {
                return Ok(Some(ty));
            }
        }
        Ok(column.ty.clone().ok().filter(|&ty| ty != Type::Null))
    }
}

/// A table to open, and what it is wanted for.
pub struct Request<'a> {
    pub name: &'a str,
    pub options: &'a TextOptions,
    pub mentions: &'a Mentions,
    pub workers: usize,
}
