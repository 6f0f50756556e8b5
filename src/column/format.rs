//! The text form of a value, as casts and the text outputs write it.

use std::fmt::Write;

use super::calendar::{date_of, infinite_sign, split_day};
use super::carried::write_carried;
use super::{Column, Interval};
use crate::query::Type;

/// Appends a value that is not NULL.
pub fn write_value(out: &mut String, column: &Column, row: usize, ty: Type) {
    // Writing to a String cannot fail.
    let _ = match ty {
        Type::Text => out.write_str(column.texts().get(row)),
        Type::Carried(carried) => write_carried(out, column.texts().get(row), carried),
        Type::Bool => out.write_str(if column.exact(row) == 0 { "false" } else { "true" }),
        Type::Float32 | Type::Float64 if column.floats()[row].is_nan() => out.write_str("nan"),
        Type::Float32 => write!(out, "{:?}", column.floats()[row] as f32),
        Type::Float64 => write!(out, "{:?}", column.floats()[row]),
        Type::Decimal { scale: scale @ 1.., .. } => {
            let (value, power) = (column.exact(row), 10_u128.pow(scale.into()));
            let (sign, size) = (if value < 0 { "-" } else { "" }, value.unsigned_abs());
            write!(out, "{sign}{}.{:02$}", size / power, size % power, scale.into())
        }
        _ if ty.is_instant()
            && let Some(sign) = infinite_sign(column.ints()[row], ty) =>
        {
            out.write_str(if sign < 0 { "-infinity" } else { "infinity" })
        }
        Type::Date => write_date(out, column.ints()[row]),
        Type::Time => write_time(out, split_day(column.ints()[row], ty).1),
        Type::Timestamp { utc, .. } => {
            let (days, nanos) = split_day(column.ints()[row], ty);
            write_date(out, days)
                .and_then(|()| out.write_char(' '))
                .and_then(|()| write_time(out, nanos))
                .and_then(|()| out.write_str(if utc { "+00" } else { "" }))
        }
        Type::Interval => write_interval(out, Interval { months: 0, micros: column.ints()[row] }),
        Type::MonthInterval => write_interval(out, Interval::from_stored(column.exact(row))),
        _ => match i64::try_from(column.exact(row)) {
            Ok(small) => out.write_str(itoa::Buffer::new().format(small)),
            Err(_) => write!(out, "{}", column.exact(row)),
        },
    };
}

fn write_date(out: &mut String, days: i64) -> std::fmt::Result {
    match date_of(days) {
        Some(date) => write!(out, "{date}"),
        None => out.write_str(if days < 0 { "-infinity" } else { "infinity" }),
    }
}

fn write_time(out: &mut String, nanos: i64) -> std::fmt::Result {
    let (seconds, fraction) = (nanos / 1_000_000_000, nanos % 1_000_000_000);
    write!(out, "{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
    if fraction == 0 { Ok(()) } else { write!(out, ".{}", format!("{fraction:09}").trim_end_matches('0')) }
}

fn write_interval(out: &mut String, Interval { months, micros }: Interval) -> std::fmt::Result {
    let (days, nanos) = split_day(micros, Type::Interval);
    let mut gap = "";
    for (count, unit) in [((months / 12).into(), "year"), ((months % 12).into(), "month"), (days, "day")] {
        if count != 0 {
            write!(out, "{gap}{count} {unit}{}", if count.abs() == 1 { "" } else { "s" })?;
            gap = " ";
        }
    }
    if gap.is_empty() || nanos != 0 {
        write!(out, "{gap}{}", if nanos < 0 { "-" } else { "" })?;
        write_time(out, nanos.abs())?;
    }
    Ok(())
}
