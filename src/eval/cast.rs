//! Conversions between types.

use std::sync::Arc;

use super::infinity::infinity_in;
use crate::column::calendar::{DAY_NANOS, infinite_sign};
use crate::column::{Column, Texts, Values, divide_rounding, mapped, parse, store_exact, write_value};
use crate::error::{Error, Result};
use crate::query::{Storage, Type, Value};

/// A value that `to` cannot hold is an error, or NULL if `lenient`.
pub fn cast(column: Arc<Column>, from: Type, to: Type, lenient: bool) -> Result<Arc<Column>> {
    if keeps_stored_values(from, to) {
        return Ok(column);
    }
    let rows = 0..column.len();
    let mut failed = Vec::new();
    let values = match (from.storage(), to.storage()) {
        _ if from == Type::Null => return Ok(Arc::new(Column::filled(&Value::Null, to.storage(), column.len()))),
        (_, Storage::Text) => Values::Text(rows.map(|row| spelled(&column, row, from)).collect::<Texts>()),
        (Storage::Text, Storage::Float) => {
            let texts = column.texts();
            floats(convert(&column, &mut failed, |row| parse::float(texts.get(row).trim())), to)
        }
        (Storage::Float, Storage::Float) => floats(column.floats().to_vec(), to),
        (Storage::Int, _) if from.is_integer() && to == Type::Float64 => {
            Values::Float(mapped(column.ints(), |value| value as f64))
        }
        (_, Storage::Float) => {
            let power = 10_i128.pow(from.scale().into());
            floats(rows.map(|row| exact_to_float(column.exact(row), power)).collect(), to)
        }
        (Storage::Int, _)
            if let Rescale::Times(factor) = rescaling(from, to)
                && let Some(products) = multiplied(column.ints(), factor, from, to) =>
        {
            products
        }
        (storage, _) => {
            let (least, greatest) = to.stored_range();
            let fitting = |value: Option<i128>| value.filter(|value| (least..=greatest).contains(value));
            let values = match storage {
                Storage::Text => {
                    convert(&column, &mut failed, |row| fitting(parse::exact(column.texts().get(row), to)))
                }
                Storage::Float => {
                    convert(&column, &mut failed, |row| fitting(float_to_exact(column.floats()[row], to)))
                }
                _ => {
                    let rescale = rescaling(from, to);
                    let rescaled = |value: i128| match infinite_sign(value as i64, from) {
                        Some(sign) => Some(i128::from(sign) * infinity_in(to)?),
                        None => rescale.apply(value),
                    };
                    convert(&column, &mut failed, |row| fitting(rescaled(column.exact(row))))
                }
            };
            store_exact(values, to)
        }
    };
    let mut valid = column.valid.clone();
    for row in failed {
        if !lenient {
            return Err(Error::Input(format!("cannot convert '{}' from {from} to {to}", spelled(&column, row, from))));
        }
        valid.get_or_insert_with(|| vec![true; column.len()])[row] = false;
    }
    Ok(Arc::new(Column { values, valid }))
}

/// Whether the cast changes nothing but the type.
pub fn keeps_stored_values(from: Type, to: Type) -> bool {
    let (from_range, to_range) = (from.stored_range(), to.stored_range());
    from == to
        || (from, to) == (Type::Float32, Type::Float64)
        || from != Type::Null
            && from.storage() == to.storage()
            && matches!(from.storage(), Storage::Int | Storage::Wide)
            && matches!(rescaling(from, to), Rescale::Times(1))
            && to_range.0 <= from_range.0
            && to_range.1 >= from_range.1
}

fn spelled(column: &Column, row: usize, ty: Type) -> String {
    let mut text = String::new();
    if column.is_valid(row) {
        write_value(&mut text, column, row, ty);
    }
    text
}

fn convert<T: Default>(column: &Column, failed: &mut Vec<usize>, conversion: impl Fn(usize) -> Option<T>) -> Vec<T> {
    let one = |row: usize| {
        conversion(row).unwrap_or_else(|| {
            failed.extend(column.is_valid(row).then_some(row));
            T::default()
        })
    };
    (0..column.len()).map(one).collect()
}

/// The usual widening, in one tight loop. `None` if any row, NULL or not, might not fit or be infinite.
fn multiplied(values: &[i64], factor: i128, from: Type, to: Type) -> Option<Values> {
    let largest = i128::from(values.iter().fold(0, |bits, value| bits | value.unsigned_abs()));
    let (factor, (least, greatest)) = (i64::try_from(factor).ok()?, to.stored_range());
    let is_finite = from.infinity().is_none_or(|infinity| largest < infinity.into());
    (is_finite && largest * i128::from(factor) <= greatest.min(-least)).then(|| match to.storage() {
        Storage::Int => Values::Int(values.iter().map(|value| value * factor).collect()),
        _ => Values::Wide(values.iter().map(|&value| i128::from(value) * i128::from(factor)).collect()),
    })
}

fn floats(mut values: Vec<f64>, ty: Type) -> Values {
    if ty == Type::Float32 {
        values.iter_mut().for_each(|value| *value = f64::from(*value as f32));
    }
    Values::Float(values)
}

fn exact_to_float(value: i128, power: i128) -> f64 {
    match i64::try_from(value) {
        Ok(small) if power == 1 => small as f64,
        Ok(small) if small.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS => small as f64 / power as f64,
        _ => (value / power) as f64 + (value % power) as f64 / power as f64,
    }
}

fn float_to_exact(value: f64, to: Type) -> Option<i128> {
    let rounded = match to {
        Type::Bool => return Some((value != 0.0).into()),
        Type::Decimal { scale, .. } => (value * 10_f64.powi(scale.into())).round(),
        _ => value.round_ties_even(),
    };
    (rounded.abs() < 1e38).then_some(rounded as i128)
}

#[derive(Clone, Copy)]
enum Rescale {
    Times(i128),
    Rounded(i128),
    Floored(i128),
    TimeOfDay { tick_nanos: i128 },
    Nonzero,
}

impl Rescale {
    fn apply(self, value: i128) -> Option<i128> {
        match self {
            Self::Times(1) => Some(value),
            Self::Times(factor) => value.checked_mul(factor),
            Self::Rounded(divisor) => Some(divide_rounding(value, divisor)),
            Self::Floored(divisor) => Some(value.div_euclid(divisor)),
            Self::TimeOfDay { tick_nanos } => Some((value * tick_nanos).rem_euclid(DAY_NANOS.into()) / 1000),
            Self::Nonzero => Some((value != 0).into()),
        }
    }
}

/// An instant becomes a [`Type::Total`] as its nanoseconds, which is how instants of far-apart ranges are compared.
fn rescaling(from: Type, to: Type) -> Rescale {
    let power = |digits: u8| 10_i128.pow(digits.into());
    match (from.tick_nanos().map(i128::from), to.tick_nanos().map(i128::from)) {
        (Some(from), Some(to)) if from >= to => Rescale::Times(from / to),
        (Some(from), Some(to)) => Rescale::Floored(to / from),
        (Some(tick_nanos), None) if to == Type::Time => Rescale::TimeOfDay { tick_nanos },
        (Some(tick_nanos), None) => Rescale::Times(tick_nanos),
        _ if to == Type::Bool => Rescale::Nonzero,
        _ if to.scale() >= from.scale() => Rescale::Times(power(to.scale() - from.scale())),
        _ => Rescale::Rounded(power(from.scale() - to.scale())),
    }
}
