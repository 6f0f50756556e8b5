//! Integers as 1-, 2- or 4-byte offsets from the least of them. Equal integers take no bytes at all.

use std::borrow::Cow;
use std::ops::Range;

use super::{Bounds, Column, Values, extend_mapped, extremes, mapped, pick, prefetch, widest};
use crate::query::Storage;

#[derive(Clone, Debug, PartialEq)]
enum Offsets {
    /// Every value is the least, so nothing is stored.
    Zero,
    Byte(Vec<u8>),
    Short(Vec<u16>),
    Long(Vec<u32>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Narrow {
    /// No value lies outside these.
    pub bounds: Bounds,
    offsets: Offsets,
    /// Of the column that it opens as: either kind of integer.
    pub storage: Storage,
    /// `None` where no value is NULL.
    pub valid: Option<Vec<bool>>,
}

fn offset_bytes((least, greatest): Bounds) -> Option<usize> {
    [0, 1, 2, 4].into_iter().find(|bytes| least <= greatest && greatest.abs_diff(least) >> (8 * bytes) == 0)
}

/// `None` unless they are integers that fit 64 bits.
fn as_ints(column: &Column) -> Option<Cow<'_, [i64]>> {
    match &column.values {
        Values::Int(values) => Some(values.into()),
        Values::Wide(values) => {
            let all_fit = values.iter().fold(true, |all, &value| all & (value == i128::from(value as i64)));
            all_fit.then(|| mapped(values, |value| value as i64).into())
        }
        Values::Float(_) | Values::Text(_) => None,
    }
}

fn validity(columns: &[&Column]) -> Vec<bool> {
    let mut valid = Vec::with_capacity(columns.iter().map(|column| column.len()).sum());
    for column in columns {
        match &column.valid {
            Some(own) => valid.extend_from_slice(own),
            None => valid.resize(valid.len() + column.len(), true),
        }
    }
    valid
}

impl Narrow {
    /// The values of all the columns. `None` if they are no integers, are too far apart, or there are none.
    pub fn of(columns: &[&Column]) -> Option<Self> {
        fn offsets<T: Copy>(parts: &[Cow<[i64]>], least: i64, cut: impl Fn(i64) -> T + Copy) -> Vec<T> {
            let mut offsets = Vec::with_capacity(parts.iter().map(|part| part.len()).sum());
            parts
                .iter()
                .for_each(|part| extend_mapped(&mut offsets, part, move |value| cut(value.wrapping_sub(least))));
            offsets
        }
        let parts = &columns.iter().map(|column| as_ints(column)).collect::<Option<Vec<_>>>()?;
        let bounds @ (least, _) = widest(parts.iter().map(|part| extremes(part)));
        let offsets = match offset_bytes(bounds)? {
            0 => Offsets::Zero,
            1 => Offsets::Byte(offsets(parts, least, |offset| offset as u8)),
            2 => Offsets::Short(offsets(parts, least, |offset| offset as u16)),
            _ => Offsets::Long(offsets(parts, least, |offset| offset as u32)),
        };
        let valid = columns.iter().any(|column| column.has_nulls()).then(|| validity(columns));
        Some(Self { bounds, offsets, storage: columns[0].storage(), valid })
    }

    /// Returns any number of copies of `value`. `storage` must be a kind of integer.
    pub fn constant(value: i64, storage: Storage) -> Self {
        Self { bounds: (value, value), offsets: Offsets::Zero, storage, valid: None }
    }

    pub fn take(&self, rows: &[u32]) -> Self {
        let offsets = match &self.offsets {
            Offsets::Zero => Offsets::Zero,
            Offsets::Byte(offsets) => Offsets::Byte(pick(offsets, rows)),
            Offsets::Short(offsets) => Offsets::Short(pick(offsets, rows)),
            Offsets::Long(offsets) => Offsets::Long(pick(offsets, rows)),
        };
        let valid = self.valid.as_ref().map(|valid| pick(valid, rows));
        Self { bounds: self.bounds, offsets, storage: self.storage, valid }
    }

    /// Appends `rows` to a column of its storage.
    pub fn append_to(&self, column: &mut Column, rows: Range<usize>) {
        let known = column.len();
        match (&self.valid, &mut column.valid) {
            (Some(own), valid) => valid.get_or_insert_with(|| vec![true; known]).extend_from_slice(&own[rows.clone()]),
            (None, Some(valid)) => valid.resize(known + rows.len(), true),
            (None, None) => {}
        }
        match &mut column.values {
            Values::Int(values) => self.widen_into(values, rows),
            Values::Wide(values) => self.widen_into(values, rows),
            _ => unreachable!("columns of different storages"),
        }
    }

    fn widen_into<T: Copy + From<i64>>(&self, values: &mut Vec<T>, rows: Range<usize>) {
        let least = self.bounds.0;
        let value = move |offset: i64| T::from(least.wrapping_add(offset));
        match &self.offsets {
            Offsets::Zero => values.resize(values.len() + rows.len(), least.into()),
            Offsets::Byte(offsets) => extend_mapped(values, &offsets[rows], move |offset| value(offset.into())),
            Offsets::Short(offsets) => extend_mapped(values, &offsets[rows], move |offset| value(offset.into())),
            Offsets::Long(offsets) => extend_mapped(values, &offsets[rows], move |offset| value(offset.into())),
        }
    }

    /// Asks the cache for the first of `rows`.
    pub fn prefetch(&self, rows: Range<usize>) {
        let width = offset_bytes(self.bounds).unwrap_or(0);
        (rows.start * width..rows.end * width).step_by(64).take(12).for_each(|at| prefetch(self.bytes(), at));
    }

    /// The offsets, in this machine's byte order.
    pub fn bytes(&self) -> &[u8] {
        match &self.offsets {
            Offsets::Zero => &[],
            Offsets::Byte(offsets) => offsets,
            Offsets::Short(offsets) => bytemuck::cast_slice(offsets),
            Offsets::Long(offsets) => bytemuck::cast_slice(offsets),
        }
    }

    /// Takes `rows` offsets, padded to whole words, off the front of `words`. None of them is NULL yet.
    pub fn from_words(bounds: Bounds, storage: Storage, rows: usize, words: &mut &[u64]) -> Option<Self> {
        let bytes = offset_bytes(bounds)?;
        let own = words.split_off(..(rows * bytes).div_ceil(8))?;
        let offsets = match bytes {
            0 => Offsets::Zero,
            1 => Offsets::Byte(bytemuck::cast_slice(own)[..rows].to_vec()),
            2 => Offsets::Short(bytemuck::cast_slice(own)[..rows].to_vec()),
            _ => Offsets::Long(bytemuck::cast_slice(own)[..rows].to_vec()),
        };
        Some(Self { bounds, offsets, storage, valid: None })
    }
}
