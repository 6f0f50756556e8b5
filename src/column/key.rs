//! Order-preserving 64-bit keys.
//!
//! Integers, dates, times and short decimals are their own keys, and floats map one to one. Texts of up to seven bytes
//! and wide numbers inside the 64-bit range are faithful too. Other values are lossy: they may share a key with
//! another value.

use std::sync::Arc;

use super::arithmetic::shifted;
use super::{Batch, Column, Texts, Values, all_valid, evaluate, mapped};
use crate::error::{Error, Result};
use crate::query::{Expr, Key, KeyForm, NullKey, Type, Value};

const FAITHFUL_TEXT_BYTES: usize = 7;

/// -0.0 equals 0.0, and every NaN is one value above infinity.
#[inline]
pub fn float_key(value: f64) -> i64 {
    let bits = if value.is_nan() { f64::NAN.abs() } else { value + 0.0 }.to_bits() as i64;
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

/// Scatters the bits of a word. It is the same in every process, as routing needs.
#[inline]
pub fn mix(word: u64) -> u64 {
    let product = u128::from(word ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
    let folded = (product >> 64) as u64 ^ product as u64;
    (folded ^ folded >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93)
}

pub fn hash_words(words: impl IntoIterator<Item = u64>) -> u64 {
    words.into_iter().fold(0, |hash, word| mix(hash.rotate_left(23) ^ word))
}

fn padded(bytes: &[u8]) -> u64 {
    bytes.iter().enumerate().fold(0, |word, (at, &byte)| word | u64::from(byte) << (56 - 8 * at))
}

/// The first seven bytes, then the length, so that "a" sorts before "a\0".
fn text_key((head, length): (u64, usize)) -> i64 {
    (head & !0xff | length.min(FAITHFUL_TEXT_BYTES + 1) as u64) as i64 ^ i64::MIN
}

/// The key of each text of up to seven bytes, and `long` of the others. No such key lies in `0..1 << 56`, since no text starts
/// with the byte 0x80.
pub fn short_text_keys(texts: &Texts, mut long: impl FnMut(&str) -> i64) -> Vec<i64> {
    let key = |(row, head): (usize, (u64, usize))| {
        if head.1 <= FAITHFUL_TEXT_BYTES { text_key(head) } else { long(texts.get(row)) }
    };
    texts.heads().enumerate().map(key).collect()
}

fn hashed_text_key(text: &str) -> i64 {
    (hash_words(text.as_bytes().chunks(8).map(padded).chain([text.len() as u64])) | 0xff) as i64
}

fn clamped(values: &[i128]) -> (Vec<i64>, bool) {
    let keys: Vec<i64> = values.iter().map(|&value| value.clamp(i64::MIN.into(), i64::MAX.into()) as i64).collect();
    let is_lossy = keys.iter().any(|&key| key == i64::MIN || key == i64::MAX);
    (keys, is_lossy)
}

/// The keys of a column's values, and whether any is lossy. With `hashed` they keep equality but not order.
pub fn order_keys(column: &Column, hashed: bool) -> (Vec<i64>, bool) {
    match &column.values {
        Values::Int(values) => (values.clone(), false),
        Values::Wide(values) => clamped(values),
        Values::Float(values) => (mapped(values, float_key), false),
        Values::Text(texts) => {
            let keys =
                if hashed { short_text_keys(texts, hashed_text_key) } else { texts.heads().map(text_key).collect() };
            let is_lossy = keys.iter().any(|&key| usize::from(key as u8) > FAITHFUL_TEXT_BYTES);
            (keys, is_lossy)
        }
    }
}

/// The column of `key` for `batch`, and whether it is lossy. It is NULL only where the tuple cannot match.
pub fn key_column(key: &Key, batch: &Batch) -> Result<(Arc<Column>, bool)> {
    let ((mut keys, is_lossy), valid) = match &key.form {
        KeyForm::Ordered(expr) | KeyForm::Hashed(expr) => {
            let column = evaluate(expr, batch)?;
            if matches!(column.values, Values::Int(_)) && (column.valid.is_none() || key.nulls == NullKey::Drop) {
                return Ok((column, false));
            }
            (order_keys(&column, matches!(key.form, KeyForm::Hashed(_))), column.valid.clone())
        }
        KeyForm::Sum { terms, constant }
            if let [(1, term)] = &terms[..]
                && let Column { values: Values::Int(values), valid } = &*evaluate(term, batch)?
                && let Some(keys) =
                    shifted(values, *constant, (i128::from(i64::MIN) + 1, i128::from(i64::MAX) - 1)) =>
        {
            ((keys, false), valid.clone())
        }
        KeyForm::Sum { terms, constant } => {
            let (sums, valid) = sum(terms, *constant, batch)?;
            (clamped(&sums), valid)
        }
        KeyForm::Margin { base, offset, subtract, upward } => {
            let slack = 8.0 * if base.ty == Type::Float32 { f32::EPSILON.into() } else { f64::EPSILON };
            let base = evaluate(base, batch)?;
            let (sign, outward, open) = (
                if *subtract { -1.0 } else { 1.0 },
                if *upward { 1.0 } else { -1.0 },
                if *upward { i64::MAX } else { i64::MIN },
            );
            let moved = move |base: f64, offset: f64| {
                let bound = base + sign * offset + outward * ((base.abs() + offset.abs()) * slack + f64::MIN_POSITIVE);
                if bound.is_finite() { float_key(bound) } else { open }
            };
            if let Some(&Value::Float(bits)) = offset.as_literal() {
                ((mapped(base.floats(), move |base| moved(base, f64::from_bits(bits))), false), base.valid.clone())
            } else {
                let offset = evaluate(offset, batch)?;
                let keys = base.floats().iter().zip(offset.floats()).map(|(&base, &offset)| moved(base, offset));
                ((keys.collect(), false), all_valid([&*base, &*offset]))
            }
        }
    };
    let valid = match (key.nulls, valid) {
        (NullKey::Lowest | NullKey::Highest, Some(valid)) => {
            let stand_in = if key.nulls == NullKey::Lowest { i64::MIN } else { i64::MAX };
            keys.iter_mut().zip(valid).filter(|(_, valid)| !valid).for_each(|(key, _)| *key = stand_in);
            None
        }
        (_, valid) => valid,
    };
    Ok((Arc::new(Column { values: Values::Int(keys), valid }), is_lossy))
}

fn sum(terms: &[(i128, Expr)], constant: i128, batch: &Batch) -> Result<(Vec<i128>, Option<Vec<bool>>)> {
    let columns = terms.iter().map(|(_, term)| evaluate(term, batch)).collect::<Result<Vec<_>>>()?;
    let mut sums = vec![constant; batch.rows];
    for ((factor, _), column) in terms.iter().zip(&columns) {
        for (row, sum) in sums.iter_mut().enumerate().filter(|(row, _)| column.is_valid(*row)) {
            let term = if *factor == 1 { Some(column.exact(row)) } else { column.exact(row).checked_mul(*factor) };
            let total = term.and_then(|term| sum.checked_add(term));
            *sum =
                total.ok_or_else(|| Error::Input("overflow: a sum in a join condition needs over 38 digits".into()))?;
        }
    }
    Ok((sums, all_valid(columns.iter().map(Arc::as_ref))))
}
