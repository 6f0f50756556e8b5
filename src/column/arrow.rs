//! Conversions to and from Arrow, which the Parquet and IPC readers and the library's callers speak.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Decimal128Array, Float64Array, Int64Array, StringArray, StringViewBuilder,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::{self as types, ArrowPrimitiveType, DataType, Field, IntervalUnit, TimeUnit as ArrowUnit};

use super::calendar::infinite_sign;
use super::carried::{packed, unpacked};
use super::exact::store_exact;
use super::format::write_value;
use super::interval::DAY_MICROS;
use super::spelled::Spelled;
use super::view_codes::coded_views;
use super::{Column, Interner, Texts, Values, prefetch, strict_cast};
use crate::error::{Error, Result};
use crate::query::{Carried, MAX_DIGITS, Storage, TimeUnit, Type, Value};

const UNITS: [(TimeUnit, ArrowUnit); 4] = [
    (TimeUnit::Second, ArrowUnit::Second),
    (TimeUnit::Milli, ArrowUnit::Millisecond),
    (TimeUnit::Micro, ArrowUnit::Microsecond),
    (TimeUnit::Nano, ArrowUnit::Nanosecond),
];

/// How many rows ahead the cache is asked for a text.
const AHEAD: usize = 16;

/// `None` for the few types that thetaflow cannot even carry, such as unions.
pub fn type_of_field(field: &Field) -> Option<Type> {
    computable_type(field.data_type()).or_else(|| Carried::of(field).map(Type::Carried))
}

fn computable_type(arrow: &DataType) -> Option<Type> {
    Some(match arrow {
        DataType::Null => Type::Null,
        DataType::Boolean => Type::Bool,
        _ if arrow.is_integer() => {
            Type::Int { bits: 8 * arrow.primitive_width()? as u8, signed: arrow.is_signed_integer() }
        }
        DataType::Float16 | DataType::Float32 => Type::Float32,
        DataType::Float64 => Type::Float64,
        DataType::Decimal32(precision, scale)
        | DataType::Decimal64(precision, scale)
        | DataType::Decimal128(precision, scale)
        | DataType::Decimal256(precision, scale) => {
            let scale = u8::try_from(*scale).ok().filter(|scale| scale <= precision && *precision <= MAX_DIGITS)?;
            Type::Decimal { precision: *precision, scale }
        }
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => Type::Text,
        DataType::Date32 | DataType::Date64 => Type::Date,
        DataType::Time32(_) | DataType::Time64(_) => Type::Time,
        DataType::Timestamp(unit, zone) => {
            Type::Timestamp { unit: UNITS.iter().find(|(_, known)| known == unit)?.0, utc: zone.is_some() }
        }
        // Arrow's other intervals are what Parquet's are read as, with a part dropped.
        DataType::Duration(_) | DataType::Interval(IntervalUnit::MonthDayNano) => Type::Interval,
        DataType::Dictionary(_, values) => computable_type(values)?,
        _ => return None,
    })
}

pub fn arrow_field(name: &str, ty: Type) -> Field {
    match ty {
        Type::Carried(carried) => carried.description().field.clone().with_name(name),
        _ => Field::new(name, arrow_type(ty), true),
    }
}

fn arrow_type(ty: Type) -> DataType {
    match ty {
        // Parquet's intervals have no sign and no microseconds.
        Type::Null | Type::Text | Type::MonthInterval => DataType::Utf8,
        Type::Bool => DataType::Boolean,
        Type::Int { bits, signed } => {
            let signed_types = [DataType::Int8, DataType::Int16, DataType::Int32, DataType::Int64];
            let unsigned_types = [DataType::UInt8, DataType::UInt16, DataType::UInt32, DataType::UInt64];
            (if signed { signed_types } else { unsigned_types })[(bits / 8).ilog2() as usize].clone()
        }
        Type::Total => DataType::Decimal128(MAX_DIGITS, 0),
        Type::Float32 => DataType::Float32,
        Type::Float64 => DataType::Float64,
        Type::Decimal { precision, scale } => DataType::Decimal128(precision, scale as i8),
        Type::Date => DataType::Date32,
        Type::Time => DataType::Time64(ArrowUnit::Microsecond),
        Type::Timestamp { unit, utc } => DataType::Timestamp(UNITS[unit as usize].1, utc.then(|| "UTC".into())),
        Type::Interval => DataType::Duration(ArrowUnit::Microsecond),
        Type::Carried(carried) => carried.description().field.data_type().clone(),
    }
}

fn converted(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    strict_cast(array, to).map_err(|cause| Error::Input(cause.to_string()))
}

/// The microseconds in one unit of a timestamp that is stored as microseconds.
pub fn stored_ticks(ty: Type) -> i64 {
    match ty {
        Type::Timestamp { unit: TimeUnit::Second, .. } => 1_000_000,
        Type::Timestamp { unit: TimeUnit::Milli, .. } => 1000,
        _ => 1,
    }
}

/// A stored timestamp in a unit of so many [`stored_ticks`]. Infinity is the largest value in any unit.
pub fn in_file_unit(value: i64, ticks: i64) -> i64 {
    if infinite_sign(value, Type::TIMESTAMP).is_some() { value } else { value / ticks }
}

/// Takes over the array's buffer where nothing else uses it and it has little to spare.
fn owned<T: ArrowPrimitiveType>(array: ArrayRef) -> Vec<T::Native> {
    let values = array.as_primitive::<T>().values().clone();
    drop(array);
    let values: Vec<T::Native> = values.into();
    // The Parquet reader's buffers grow by doubling, and a join may hold thousands of them.
    if values.capacity() > values.len() + values.len() / 16 { values.clone() } else { values }
}

/// One copy of all the bytes, rather than one for each text.
fn texts_of(array: &StringArray) -> Texts {
    let offsets = array.value_offsets();
    let (first, last) = (offsets[0] as usize, offsets[array.len()] as usize);
    match str::from_utf8(&array.value_data()[first..last]) {
        Ok(bytes) => {
            Spelled { ends: offsets[1..].iter().map(|&end| end as usize - first).collect(), bytes: bytes.to_owned() }
                .into()
        }
        Err(_) => array.iter().map(Option::unwrap_or_default).collect(),
    }
}

/// Times of day and durations are stored in microseconds, and to drop digits would make unequal values equal.
fn refuse_nanoseconds(array: &dyn Array) -> Result<()> {
    if let DataType::Time64(ArrowUnit::Nanosecond) | DataType::Duration(ArrowUnit::Nanosecond) = array.data_type()
        && let Some(value) = converted(array, &DataType::Int64)?
            .as_primitive::<types::Int64Type>()
            .iter()
            .flatten()
            .find(|value| value % 1000 != 0)
    {
        return Err(too_fine(value));
    }
    Ok(())
}

fn too_fine(nanos: i64) -> Error {
    Error::Input(format!("a time or duration of {nanos} ns is finer than the microseconds that thetaflow keeps"))
}

fn interval_micros(interval: types::IntervalMonthDayNano) -> Result<i64> {
    let types::IntervalMonthDayNano { months, days, nanoseconds } = interval;
    if months != 0 {
        return Err(Error::Input(format!("an interval of {months} months has no fixed length; give it in days")));
    }
    if nanoseconds % 1000 != 0 {
        return Err(too_fine(nanoseconds));
    }
    let micros = i128::from(days) * i128::from(DAY_MICROS) + i128::from(nanoseconds / 1000);
    i64::try_from(micros).map_err(|_| Error::Input(format!("an interval of {days} days is too long")))
}

fn validity(array: &dyn Array) -> Option<Vec<bool>> {
    array.logical_nulls().filter(|nulls| nulls.null_count() > 0).map(|nulls| nulls.iter().collect())
}

/// An array of texts as codes, without a copy of them. `None` if they are not worth coding.
pub fn coded_from_arrow(array: &dyn Array, interner: &Interner) -> Option<Column> {
    if interner.has_given_up() {
        return None;
    }
    Some(Column { values: Values::Text(coded_texts(array, interner)?), valid: validity(array) })
}

fn coded_texts(array: &dyn Array, interner: &Interner) -> Option<Texts> {
    let texts: Vec<&str> = match array.data_type() {
        DataType::Utf8 => array.as_string::<i32>().iter().map(Option::unwrap_or_default).collect(),
        DataType::LargeUtf8 => array.as_string::<i64>().iter().map(Option::unwrap_or_default).collect(),
        DataType::Utf8View => return coded_views(array.as_string_view(), interner),
        _ => {
            // Every batch has the whole dictionary, so a large one is dearer to look up than the rows are.
            let is_small = |values: &ArrayRef| (1..=array.len()).contains(&values.len());
            let dictionary = array.as_any_dictionary_opt().filter(|dictionary| is_small(dictionary.values()))?;
            let rows: Vec<u32> = dictionary.normalized_keys().into_iter().map(|key| key as u32).collect();
            return Some(coded_texts(dictionary.values(), interner)?.take(&rows));
        }
    };
    interner.coded(&texts)
}

/// `ty` is what [`type_of_field`] says of the array.
pub fn from_arrow(mut array: ArrayRef, ty: Type) -> Result<Column> {
    if ty == Type::Null {
        return Ok(Column::filled(&Value::Null, Storage::Int, array.len()));
    }
    if let DataType::Dictionary(_, values) = array.data_type() {
        array = converted(&array, values)?;
    }
    if let Some(intervals) = array.as_primitive_opt::<types::IntervalMonthDayNanoType>() {
        array = Arc::new(intervals.try_unary::<_, types::DurationMicrosecondType, _>(interval_micros)?);
    }
    refuse_nanoseconds(&array)?;
    let valid = validity(&array);
    let through =
        |array: ArrayRef, to: DataType| if *array.data_type() == to { Ok(array) } else { converted(&array, &to) };
    let values = match (ty, array.data_type()) {
        (Type::Carried(carried), _) => {
            Values::Text(packed(&array, carried).map_err(|cause| Error::Input(cause.to_string()))?)
        }
        (_, DataType::Utf8) => Values::Text(texts_of(array.as_string())),
        (_, DataType::LargeUtf8) => {
            Values::Text(array.as_string::<i64>().iter().map(Option::unwrap_or_default).collect())
        }
        (_, DataType::Utf8View) => Values::Text(array.as_string_view().iter().map(Option::unwrap_or_default).collect()),
        (_, DataType::Decimal64(..)) => Values::Int(owned::<types::Decimal64Type>(array)),
        (Type::Float32 | Type::Float64, _) => {
            Values::Float(owned::<types::Float64Type>(through(array, DataType::Float64)?))
        }
        (Type::Decimal { .. } | Type::Int { bits: 64, signed: false }, _) => {
            let wide = if ty.is_integer() { arrow_type(Type::Total) } else { arrow_type(ty) };
            store_exact(owned::<types::Decimal128Type>(through(array, wide)?), ty)
        }
        (Type::Date, _) => Values::Int(
            owned::<types::Date32Type>(through(array, DataType::Date32)?).into_iter().map(i64::from).collect(),
        ),
        _ => {
            let array = if matches!(ty, Type::Time | Type::Interval) { through(array, arrow_type(ty))? } else { array };
            let mut values = owned::<types::Int64Type>(through(array, DataType::Int64)?);
            if let ticks @ 2.. = stored_ticks(ty) {
                // Some tools write the largest value for "infinity"; it stays the largest.
                values.iter_mut().for_each(|value| *value = value.saturating_mul(ticks).max(-i64::MAX));
            }
            Values::Int(values)
        }
    };
    Ok(Column { values, valid })
}

/// Texts in the pool lie far apart, so knowing all their places first lets the cache misses overlap.
fn prefetched<'a>(texts: &'a [&str]) -> impl Iterator<Item = &'a str> {
    texts.iter().enumerate().map(|(row, &text)| {
        if let Some(later) = texts.get(row + AHEAD) {
            prefetch(later.as_bytes(), 0);
        }
        text
    })
}

fn total_length(texts: &[&str]) -> Result<usize> {
    let length: usize = texts.iter().map(|text| text.len()).sum();
    if i32::try_from(length).is_err() {
        return Err(Error::Input("a column has over 2 GiB of text in one batch, which Arrow cannot hold".into()));
    }
    Ok(length)
}

/// A column of [`Type::Text`] as `Utf8View`.
pub fn text_views(column: &Column) -> Result<ArrayRef> {
    let texts: Vec<&str> = column.texts().slices();
    let block_size = total_length(&texts)?.max(1) as u32;
    let mut views = StringViewBuilder::with_capacity(texts.len()).with_fixed_block_size(block_size);
    for (row, text) in prefetched(&texts).enumerate() {
        views.append_option(column.is_valid(row).then_some(text));
    }
    Ok(Arc::new(views.finish()))
}

fn strings(texts: &[&str], nulls: Option<NullBuffer>) -> Result<StringArray> {
    let mut bytes = Vec::with_capacity(total_length(texts)?);
    prefetched(texts).for_each(|text| bytes.extend_from_slice(text.as_bytes()));
    let offsets = OffsetBuffer::from_lengths(texts.iter().map(|text| text.len()));
    StringArray::try_new(offsets, bytes.into(), nulls).map_err(Error::internal)
}

/// A [`Type::Total`] may be written as any integer type that holds it.
pub fn to_arrow(column: Arc<Column>, ty: Type) -> Result<ArrayRef> {
    if ty == Type::MonthInterval {
        let spelled = |row: usize| {
            let mut text = String::new();
            write_value(&mut text, &column, row, ty);
            column.is_valid(row).then_some(text)
        };
        return Ok(Arc::new((0..column.len()).map(spelled).collect::<StringArray>()));
    }
    let target = arrow_type(ty);
    let Column { values, valid } = Arc::unwrap_or_clone(column);
    let nulls = valid.map(NullBuffer::from);
    let decimals = |values: Vec<i128>, nulls| {
        let shape = if ty.is_integer() { arrow_type(Type::Total) } else { target.clone() };
        Arc::new(Decimal128Array::new(values.into(), nulls).with_data_type(shape))
    };
    let array: ArrayRef = match (values, ty) {
        (Values::Int(values), Type::Null) => Arc::new(StringArray::new_null(values.len())),
        (Values::Int(values), Type::Bool) => {
            Arc::new(BooleanArray::new(values.iter().map(|&value| value != 0).collect(), nulls))
        }
        (Values::Int(values), Type::Decimal { .. }) => decimals(values.into_iter().map(i128::from).collect(), nulls),
        (Values::Int(mut values), _) => {
            if let ticks @ 2.. = stored_ticks(ty) {
                values.iter_mut().for_each(|value| *value = in_file_unit(*value, ticks));
            }
            Arc::new(Int64Array::new(values.into(), nulls))
        }
        (Values::Wide(values), _) => decimals(values, nulls),
        (Values::Float(values), _) => Arc::new(Float64Array::new(values.into(), nulls)),
        (Values::Text(texts), _) => {
            let is_valid = |row: usize| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
            let values = texts.slices().into_iter().enumerate().map(|(row, text)| is_valid(row).then_some(text));
            match ty {
                Type::Carried(carried) => unpacked(values, carried).map_err(Error::internal)?,
                _ => Arc::new(strings(&values.map(Option::unwrap_or_default).collect::<Vec<_>>(), nulls)?),
            }
        }
    };
    converted(&array, &target)
}
