//! Unpacks numbers that lie side by side in so many bits each, lowest bit first.

use super::{LANES, Lanes, with_lanes};

/// Eight numbers of up to 32 bits can each be read as a whole word from this many bytes.
const WINDOW: usize = 40;

/// Every group of eight starts inside `packed`; what the last ones lack is taken as zero. `width` is at most 32.
pub fn unpack_bits(packed: &[u8], width: usize, groups: &mut [[u32; LANES]]) {
    with_lanes(
        #[inline(always)]
        move |lanes| {
            let (unpacker, mut rest) = (Unpacker::new(lanes, width), packed);
            for group in groups {
                *group = match rest.first_chunk() {
                    Some(window) => unpacker.unpack(window),
                    None => {
                        let mut padded = [0; WINDOW];
                        padded[..rest.len()].copy_from_slice(rest);
                        unpacker.unpack(&padded)
                    }
                };
                rest = rest.get(width..).unwrap_or_default();
            }
        },
    );
}

#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
struct Unpacker {
    width: usize,
    /// Whether AVX2 is there, and each number lies within four bytes.
    uses_avx2: bool,
    /// For each number: the places of its four bytes in its half of the group, and the bits before it in the first of them.
    bytes: [u32; LANES],
    shifts: [u32; LANES],
}

impl Unpacker {
    #[inline(always)]
    fn new(lanes: Lanes, width: usize) -> Self {
        let (mut bytes, mut shifts) = ([0; LANES], [0; LANES]);
        for lane in 0..LANES {
            let bit = (lane * width - lane / 4 * (width / 2 * 8)) as u32;
            (bytes[lane], shifts[lane]) = (bit / 8 * 0x0101_0101 + 0x0302_0100, bit % 8);
        }
        Self { width, uses_avx2: lanes.has_avx2() && width <= 25, bytes, shifts }
    }

    #[inline(always)]
    fn unpack(&self, window: &[u8; WINDOW]) -> [u32; LANES] {
        let mask = ((1_u64 << self.width) - 1) as u32;
        #[cfg(target_arch = "x86_64")]
        if self.uses_avx2 {
            use std::arch::x86_64::{
                __m128i, _mm256_and_si256, _mm256_set_m128i, _mm256_shuffle_epi8, _mm256_srlv_epi32,
            };

            use bytemuck::{cast, pod_read_unaligned};
            let second = self.width / 2 % 16;
            let (low, high): (__m128i, __m128i) =
                (pod_read_unaligned(&window[..16]), pod_read_unaligned(&window[second..second + 16]));
            // SAFETY: `uses_avx2` is set only if `Lanes` has seen that the processor supports AVX2, which is all that these need.
            #[allow(unsafe_code)]
            return cast(unsafe {
                let words = _mm256_shuffle_epi8(_mm256_set_m128i(high, low), cast(self.bytes));
                _mm256_and_si256(_mm256_srlv_epi32(words, cast(self.shifts)), cast([mask; LANES]))
            });
        }
        std::array::from_fn(|lane| {
            let (byte, bit) = (lane * self.width / 8, lane * self.width % 8);
            (u64::from_le(bytemuck::pod_read_unaligned(&window[byte..byte + 8])) >> bit) as u32 & mask
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_paths_unpack_every_width_as_bit_by_bit() {
        let mut random = fastrand::Rng::with_seed(1);
        for (width, is_portable) in (0..=32).flat_map(|width| [(width, false), (width, true)]) {
            crate::column::IS_PORTABLE.set(is_portable);
            let (packed, mut groups): (Vec<u8>, _) =
                ((0..50 * width).map(|_| random.u8(..)).collect(), [[0; LANES]; 50]);
            unpack_bits(&packed, width, &mut groups);
            let bit = |at: usize| u32::from(packed[at / 8] >> (at % 8) & 1);
            let expected =
                (0..50 * LANES).map(|number| (0..width).map(|place| bit(number * width + place) << place).sum());
            assert_eq!(groups.as_flattened(), expected.collect::<Vec<u32>>(), "width {width}");
        }
    }
}
