//! The kinds of values that are decoded directly, and how they lie in a plain page.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use parquet::errors::{ParquetError, Result};

use crate::column::Texts;
use crate::table::records::Asked;

/// The Julian day of 1 January 1970.
const EPOCH_DAY: i64 = 2_440_588;
const DAY_MICROS: i64 = 86_400_000_000;

/// What the values of a top-level column are.
#[derive(Clone)]
pub enum Leaf {
    Int32,
    UInt32,
    Int64,
    Double,
    Text(Asked),
    /// Timestamps, read as microseconds. The flag is raised by one that has more digits.
    Int96(Arc<AtomicBool>),
}

pub fn damaged(what: &str) -> ParquetError {
    ParquetError::General(format!("a page has {what}"))
}

/// The nanoseconds of the day, and then the Julian day.
#[inline]
pub fn int96_micros(bytes: [u8; 12], has_nanos: &AtomicBool) -> i64 {
    let nanos = i64::from_le(bytemuck::pod_read_unaligned(&bytes[..8]));
    let day = i32::from_le(bytemuck::pod_read_unaligned(&bytes[8..]));
    if nanos % 1000 != 0 && !has_nanos.load(Ordering::Relaxed) {
        has_nanos.store(true, Ordering::Relaxed);
    }
    (i64::from(day) - EPOCH_DAY).wrapping_mul(DAY_MICROS).wrapping_add(nanos / 1000)
}

/// Takes `count` texts, each after its length, off the front of `bytes`.
pub fn plain_texts(bytes: &mut Bytes, count: usize, asked: &Asked) -> Result<Texts> {
    let (mut rest, mut slices) = (&bytes[..], Vec::with_capacity(count.min(bytes.len())));
    for _ in 0..count {
        let text = rest
            .split_first_chunk()
            .and_then(|(length, rest)| rest.split_at_checked(u32::from_le_bytes(*length) as usize));
        let (text, after) = text.ok_or_else(|| damaged("too few bytes"))?;
        slices.push(text);
        rest = after;
    }
    let texts = asked.texts(&slices).ok_or_else(|| damaged("text that is not UTF-8"))?;
    *bytes = bytes.slice(bytes.len() - rest.len()..);
    Ok(texts)
}

/// Moves the first `present` values out to the rows that are valid.
pub fn spread<T: Copy + Default>(values: &mut [T], valid: &[bool], mut present: usize) {
    for (row, &is_valid) in valid.iter().enumerate().rev() {
        present -= usize::from(is_valid);
        values[row] = std::hint::select_unpredictable(is_valid, values[present], T::default());
    }
}
