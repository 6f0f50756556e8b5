//! The columns that folder names such as `year=2024` stand for.

use std::path::Path;

use super::options::TextOptions;
use super::schema::TableColumn;
use crate::column::parse::{self, DateOrder};
use crate::column::{Column, Values};
use crate::error::{Error, Result};
use crate::eval::cast;
use crate::query::{Type, Value};

const HIVE_NULL: &str = "__HIVE_DEFAULT_PARTITION__";

pub struct PartitionColumn {
    pub column: TableColumn,
    pub ty: Type,
    /// One for each file.
    pub values: Vec<Value>,
}

/// The partition columns of `files`, from their folders below `root`.
pub fn partition_columns(root: &Path, files: &[&Path], options: &TextOptions) -> Result<Vec<PartitionColumn>> {
    let mut columns: Vec<(String, Vec<Option<String>>)> = Vec::new();
    for (number, file) in files.iter().enumerate() {
        for (name, text) in partitions(root, file) {
            let known = columns.iter().position(|(known, _)| known.to_lowercase() == name.to_lowercase());
            let position = known.unwrap_or(columns.len());
            if known.is_none() {
                columns.push((name, vec![None; files.len()]));
            }
            let is_null = text.is_empty() || text == HIVE_NULL || options.nulls.contains(&text);
            columns[position].1[number] = (!is_null).then_some(text);
        }
    }
    columns.into_iter().map(|(name, texts)| typed_column(name, &texts, files, options)).collect()
}

fn partitions(root: &Path, file: &Path) -> Vec<(String, String)> {
    // A glob's matches lack the `./` that it may start with.
    let root = root.strip_prefix(".").unwrap_or(root);
    let file = file.strip_prefix(".").unwrap_or(file);
    let folders = file.strip_prefix(root).ok().and_then(Path::parent).into_iter().flatten();
    let pairs = folders.filter_map(|folder| folder.to_str()?.split_once('='));
    pairs.filter(|(name, _)| !name.is_empty()).map(|(name, text)| (unescaped(name), unescaped(text))).collect()
}

/// Undoes `%3A` and the like.
fn unescaped(text: &str) -> String {
    let mut bytes = Vec::new();
    let mut rest = text.as_bytes();
    while let [first, after @ ..] = rest {
        let digit = |at: usize| char::from(*after.get(at)?).to_digit(16);
        if let (b'%', Some(high), Some(low)) = (first, digit(0), digit(1)) {
            bytes.push((16 * high + low) as u8);
            rest = &after[2..];
        } else {
            bytes.push(*first);
            rest = after;
        }
    }
    String::from_utf8(bytes).unwrap_or_else(|_| text.to_owned())
}

fn typed_column(
    name: String,
    texts: &[Option<String>],
    files: &[&Path],
    options: &TextOptions,
) -> Result<PartitionColumn> {
    let types = texts.iter().flatten().map(|text| type_of(text));
    let evident = types.reduce(|a, b| a.common(b).unwrap_or(Type::Text)).unwrap_or(Type::Null);
    let stated = options.stated_type(&name)?;
    let ty = stated.unwrap_or(evident);
    let mut values = Vec::new();
    for (text, file) in texts.iter().zip(files) {
        let Some(text) = text.as_deref().filter(|text| ty == Type::Text || type_of(text) != Type::Null) else {
            values.push(Value::Null);
            continue;
        };
        let column = Column::from(Values::Text([text].into_iter().collect()));
        let typed = cast(column.into(), Type::Text, ty, false).map_err(|cause| Error::in_file(file, cause))?;
        values.push(typed.value(0));
    }
    let mut column = TableColumn::new(name, Ok(ty));
    if stated.is_none()
        && let Some(example) = texts.iter().flatten().find(|text| parse::float(text).is_some())
    {
        column.remark_on_text_order(example);
    }
    Ok(PartitionColumn { column, ty, values })
}

/// `month=04` is a number, but `zip=01234` is a code.
fn type_of(text: &str) -> Type {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let is_code = matches!(digits.as_bytes(), [b'0', b'0'..=b'9', _, ..]);
    let is_numeric = !is_code && digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    // `1.10` is more likely a version than the number 1.1.
    let is_float = || parse::float(text).is_some_and(|number| format!("{number:?}") == text);
    match parse::instant(text, DateOrder::Iso) {
        Some(instant) if instant.nanos % 1000 != 0 => Type::Text,
        Some(instant) if instant.has_zone => Type::TIMESTAMPTZ,
        Some(instant) if instant.has_time => Type::TIMESTAMP,
        Some(_) => Type::Date,
        None if text == "NULL" => Type::Null,
        None if is_numeric && text.parse::<i64>().is_ok() => Type::BIGINT,
        None if is_numeric && is_float() => Type::Float64,
        None if parse::boolean(text).is_some() => Type::Bool,
        None => Type::Text,
    }
}
