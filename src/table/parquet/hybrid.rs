//! Parquet's hybrid of repeated and bit-packed runs, in which dictionary indices and definition levels are stored.

use bytes::Bytes;

use crate::column::unpack_bits;

pub struct Hybrid {
    bytes: Bytes,
    position: usize,
    width: usize,
    /// What is left of the current run: copies of a value, or groups of eight packed ones.
    repeats: (usize, u32),
    groups: usize,
    /// The rest of a group that was only partly wanted.
    surplus: Vec<u32>,
}

/// Reads a number of seven bits to a byte, lowest first.
pub fn unsigned(bytes: &[u8], position: &mut usize) -> Option<u64> {
    let rest = bytes.get(*position..)?;
    let length = 1 + rest.iter().take(10).position(|byte| byte & 0x80 == 0)?;
    *position += length;
    Some(rest[..length].iter().rev().fold(0, |number, byte| number << 7 | u64::from(byte & 0x7f)))
}

impl Hybrid {
    pub fn new(bytes: Bytes, width: u8) -> Option<Self> {
        (width <= 32).then(|| Self {
            bytes,
            position: 0,
            width: width.into(),
            repeats: (0, 0),
            groups: 0,
            surplus: Vec::new(),
        })
    }

    /// Starts the next run if the current one is done. A damaged run is not passed, so it fails every time.
    fn advance(&mut self) -> Option<()> {
        while self.repeats.0 == 0 && self.groups == 0 {
            let mut position = self.position;
            let header = u32::try_from(unsigned(&self.bytes, &mut position)?).ok()? as usize;
            if header & 1 == 1 {
                self.groups = header >> 1;
            } else {
                let bytes = self.bytes.get(position..position + self.width.div_ceil(8))?;
                let value = bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
                self.repeats = (header >> 1, (value >> self.width == 0).then_some(value as u32)?);
                position += bytes.len();
            }
            self.position = position;
        }
        Some(())
    }

    /// Skips the next `count` values if one run says that they all are `value`.
    pub fn skip_repeats(&mut self, value: u32, count: usize) -> bool {
        let are_repeats =
            self.surplus.is_empty() && self.advance().is_some() && self.repeats.0 >= count && self.repeats.1 == value;
        self.repeats.0 -= if are_repeats { count } else { 0 };
        are_repeats
    }

    /// The next `count` values, in `buffer`. `None` if the bytes end before them, or are damaged.
    pub fn read<'a>(&mut self, count: usize, buffer: &'a mut Vec<u32>) -> Option<&'a [u32]> {
        buffer.resize(buffer.len().max(count + 8), 0);
        let mut filled = self.surplus.len();
        buffer[..filled].copy_from_slice(&self.surplus);
        while filled < count {
            self.advance()?;
            let repeats = self.repeats.0.min(count - filled);
            buffer[filled..filled + repeats].fill(self.repeats.1);
            self.repeats.0 -= repeats;
            let (groups, packed) = (self.groups.min((count - filled).div_ceil(8)), self.bytes.get(self.position..)?);
            // Some writers leave out the padding of the last group.
            let present =
                (8 * packed.len()).checked_div(self.width).map_or(8 * groups, |values| values.min(8 * groups));
            if present < (8 * groups).min(count - filled) {
                return None;
            }
            unpack_bits(packed, self.width, buffer[filled..filled + 8 * groups].as_chunks_mut().0);
            self.groups -= groups;
            self.position += groups * self.width;
            filled += repeats + present;
        }
        buffer[count..filled].clone_into(&mut self.surplus);
        Some(&buffer[..count])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeated_value_must_fit_the_width() {
        let read = |value: u8| {
            let mut levels = Hybrid::new(vec![6, value, 6, 1].into(), 1)?;
            if levels.skip_repeats(1, 3) {
                Some(vec![1; 3])
            } else {
                levels.read(3, &mut Vec::new()).map(<[u32]>::to_vec)
            }
        };
        assert_eq!([0, 1, 3].map(read), [Some(vec![0; 3]), Some(vec![1; 3]), None]);
    }
}
