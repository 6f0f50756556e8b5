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

    /// Starts the next run if the current one is done.
    fn advance(&mut self) -> Option<()> {
        while self.repeats.0 == 0 && self.groups == 0 {
            let rest = self.bytes.get(self.position..)?;
            let length = 1 + rest.iter().take(5).position(|byte| byte & 0x80 == 0)?;
            let header = rest[..length].iter().rev().fold(0, |header, byte| header << 7 | usize::from(byte & 0x7f));
            self.position += length;
            if header & 1 == 1 {
                self.groups = header >> 1;
            } else {
                let value = rest.get(length..length + self.width.div_ceil(8))?;
                self.position += value.len();
                self.repeats = (header >> 1, value.iter().rev().fold(0, |word, &byte| word << 8 | u32::from(byte)));
            }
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

    /// The next `count` values, in `buffer`. `None` if the bytes end before them.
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
