//! Floats as 64-bit keys in the same order.

/// -0.0 equals 0.0, and every NaN is one value above infinity.
#[inline]
pub fn float_key(value: f64) -> i64 {
    reversible_float_key(value + 0.0)
}

/// Like [`float_key`], but -0.0 is just below 0.0, so that [`float_of_key`] gives each zero its sign back.
#[inline]
pub fn reversible_float_key(value: f64) -> i64 {
    let bits = if value.is_nan() { f64::NAN.abs() } else { value }.to_bits() as i64;
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

#[inline]
pub fn float_of_key(key: i64) -> f64 {
    f64::from_bits((key ^ ((key >> 63) as u64 >> 1) as i64) as u64)
}

/// A key as a finite number that never falls as the key rises, for interpolating between keys.
#[inline]
pub fn key_value(key: i64, is_float: bool) -> f64 {
    const LARGEST: i64 = 0x5000_0000_0000_0000;
    if is_float { float_of_key(key.clamp(!LARGEST, LARGEST)) } else { key as f64 }
}
