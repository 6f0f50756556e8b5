//! Integers as 1-, 2- or 4-byte offsets from the least of them.

use std::ops::Range;

use super::{extend_mapped, extremes, mapped, pick, prefetch};

#[derive(Clone, Debug, PartialEq)]
enum Offsets {
    Byte(Vec<u8>),
    Short(Vec<u16>),
    Long(Vec<u32>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Narrow {
    /// No value lies outside these.
    pub bounds: (i64, i64),
    offsets: Offsets,
}

fn offset_bytes((least, greatest): (i64, i64)) -> Option<usize> {
    [1, 2, 4].into_iter().find(|bytes| least <= greatest && greatest.abs_diff(least) >> (8 * bytes) == 0)
}

impl Narrow {
    /// `None` if the values are too far apart, or there are none.
    pub fn of(values: &[i64]) -> Option<Self> {
        let bounds @ (least, _) = extremes(values);
        let offsets = match offset_bytes(bounds)? {
            1 => Offsets::Byte(mapped(values, move |value| value.wrapping_sub(least) as u8)),
            2 => Offsets::Short(mapped(values, move |value| value.wrapping_sub(least) as u16)),
            _ => Offsets::Long(mapped(values, move |value| value.wrapping_sub(least) as u32)),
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
    pub fn from_words(bounds: (i64, i64), rows: usize, words: &mut &[u64]) -> Option<Self> {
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
