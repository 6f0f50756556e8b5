//! Integers and decimals, as they are stored.

use super::Values;
use crate::query::{Storage, Type};

/// `value / divisor`, with halves rounded away from zero.
pub fn divide_rounding(value: i128, divisor: i128) -> i128 {
    let remainder = (value % divisor).abs();
    value / divisor + if remainder >= divisor - remainder { value.signum() } else { 0 }
}

/// Values that fit `ty`, in its storage.
pub fn store_exact(values: Vec<i128>, ty: Type) -> Values {
    match ty.storage() {
        Storage::Wide => Values::Wide(values),
        _ => Values::Int(values.into_iter().map(|value| value as i64).collect()),
    }
}
