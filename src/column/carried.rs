//! The values of a [`Carried`] type, stored as texts so that they go wherever texts go.
//!
//! A value is its bytes in Arrow's row format, each as the character of that number. That keeps equality and order.

use std::fmt::{self, Write};

use arrow::array::{Array, ArrayRef, AsArray, new_null_array};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use arrow::util::display::{ArrayFormatter, FormatOptions};

use super::nested_times::NestedTimes;
use super::strict_cast;
use super::texts::Texts;
use crate::query::Carried;

pub fn packed(array: &dyn Array, ty: Carried) -> Result<Texts, ArrowError> {
    let description = ty.description();
    let plain = strict_cast(array, description.field.data_type())?;
    let mut texts = Texts::default();
    let mut text = String::new();
    for row in &description.converter.convert_columns(&[plain])? {
        text.clear();
        text.extend(row.data().iter().copied().map(char::from));
        texts.push(&text);
    }
    Ok(texts)
}

/// `None` stands for NULL.
pub fn unpacked<'a>(values: impl Iterator<Item = Option<&'a str>>, ty: Carried) -> Result<ArrayRef, ArrowError> {
    let description = ty.description();
    let converter = &description.converter;
    let null = converter.convert_columns(&[new_null_array(description.field.data_type(), 1)])?;
    let bytes = |value: Option<&str>| match value {
        Some(text) => text.chars().map(|character| character as u8).collect(),
        None => null.row(0).data().to_vec(),
    };
    let rows: Vec<Vec<u8>> = values.map(bytes).collect();
    let parser = converter.parser();
    Ok(converter.convert_rows(rows.iter().map(|row| parser.parse(row)))?.remove(0))
}

/// A UUID with its dashes, binary with `\x00` for what is not printable, and the rest as `[1, 2]` or `{a: 1}`.
pub fn write_carried(out: &mut String, value: &str, ty: Carried) -> fmt::Result {
    let array = unpacked([Some(value)].into_iter(), ty).map_err(|_| fmt::Error)?;
    match array.data_type() {
        DataType::FixedSizeBinary(_) if ty.description().is_uuid() => {
            write_uuid(out, array.as_fixed_size_binary().value(0))
        }
        DataType::FixedSizeBinary(_) => write_binary(out, array.as_fixed_size_binary().value(0)),
        DataType::Binary => write_binary(out, array.as_binary::<i32>().value(0)),
        _ => {
            let options = FormatOptions::new().with_null("NULL").with_formatter_factory(Some(&NestedTimes));
            write!(out, "{}", ArrayFormatter::try_new(&array, &options).map_err(|_| fmt::Error)?.value(0))
        }
    }
}

fn write_uuid(out: &mut String, bytes: &[u8]) -> fmt::Result {
    for (position, byte) in bytes.iter().enumerate() {
        let dash = if matches!(position, 4 | 6 | 8 | 10) { "-" } else { "" };
        write!(out, "{dash}{byte:02x}")?;
    }
    Ok(())
}

fn write_binary(out: &mut String, bytes: &[u8]) -> fmt::Result {
    for &byte in bytes {
        match byte {
            b' '..=b'~' if !b"\\'\"".contains(&byte) => out.push(byte.into()),
            _ => write!(out, "\\x{byte:02X}")?,
        }
    }
    Ok(())
}
