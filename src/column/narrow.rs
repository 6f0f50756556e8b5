//! Integers as 1-, 2- or 4-byte offsets from the least of them.

use std::ops::Range;

use super::{Bounds, extend_mapped, extremes, pick, prefetch, widest};

#[derive(Clone, Debug, PartialEq)]
enum Offsets {
    Byte(Vec<u8>),
    Short(Vec<u16>),
    Long(Vec<u32>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Narrow {
    /// No value lies outside these.
    pub bounds: Bounds,
    offsets: Offsets,
}

fn offset_bytes((least, greatest): Bounds) -> Option<usize> {
    [1, 2, 4].into_iter().find(|bytes| least <= greatest && greatest.abs_diff(least) >> (8 * bytes) == 0)
}

impl Narrow {
    /// The values of all the parts. `None` if they are too far apart, or there are none.
    pub fn of(parts: &[&[i64]]) -> Option<Self> {
        fn offsets<T: Copy>(parts: &[&[i64]], least: i64, cut: impl Fn(i64) -> T + Copy) -> Vec<T> {
            let mut offsets = Vec::with_capacity(parts.iter().map(|part| part.len()).sum());
            parts
                .iter()
                .for_each(|part| extend_mapped(&mut offsets, part, move |value| cut(value.wrapping_sub(least))));
            offsets
        }
        let bounds @ (least, _) = widest(parts.iter().map(|part| extremes(part)));
        let offsets = match offset_bytes(bounds)? {
            1 => Offsets::Byte(offsets(parts, least, |offset| offset as u8)),
            2 => Offsets::Short(offsets(parts, least, |offset| offset as u16)),
            _ => Offsets::Long(offsets(parts, least, |offset| offset as u32)),
        };
        Some(Self { bounds, offsets })
    }

    pub fn take(&self, rows: &[u32]) -> Self {
        let offsets = match &self.offsets {
            Offsets::Byte(offsets) => Offsets::Byte(pick(offsets, rows)),
            Offsets::Short(offsets) => Offsets::Short(pick(offsets, rows)),
            Offsets::Long(offsets) => Offsets::Long(pick(offsets, rows)),
        };
        Self { bounds: self.bounds, offsets }
    }

    /// Appends the values in `rows`.
    pub fn widen_into(&self, values: &mut Vec<i64>, rows: Range<usize>) {
        let least = self.bounds.0;
        match &self.offsets {
            Offsets::Byte(offsets) => {
                extend_mapped(values, &offsets[rows], move |offset| least.wrapping_add(offset.into()))
            }
            Offsets::Short(offsets) => {
                extend_mapped(values, &offsets[rows], move |offset| least.wrapping_add(offset.into()))
            }
            Offsets::Long(offsets) => {
                extend_mapped(values, &offsets[rows], move |offset| least.wrapping_add(offset.into()))
            }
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
            Offsets::Byte(offsets) => offsets,
            Offsets::Short(offsets) => bytemuck::cast_slice(offsets),
            Offsets::Long(offsets) => bytemuck::cast_slice(offsets),
        }
    }

    /// Takes `rows` offsets, padded to whole words, off the front of `words`.
    pub fn from_words(bounds: Bounds, rows: usize, words: &mut &[u64]) -> Option<Self> {
        let bytes = offset_bytes(bounds)?;
        let own = words.split_off(..(rows * bytes).div_ceil(8))?;
        let offsets = match bytes {
            1 => Offsets::Byte(bytemuck::cast_slice(own)[..rows].to_vec()),
            2 => Offsets::Short(bytemuck::cast_slice(own)[..rows].to_vec()),
            _ => Offsets::Long(bytemuck::cast_slice(own)[..rows].to_vec()),
        };
        Some(Self { bounds, offsets })
    }
}
