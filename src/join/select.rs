//! Picks the keys that pass one comparison, from a run of them: with AVX2 where the processor has it.

use crate::query::Operator;

/// The keys `low`, `low + 1`, ... `low + width`, wrapping round. That covers every operator: `<> 5` is 6 up round to 4.
#[derive(Clone, Copy, Debug)]
pub struct Interval {
    low: i64,
    width: u64,
}

impl Interval {
    /// The keys for which `key θ value` holds; `None` if there are none.
    pub fn of(operator: Operator, value: i64) -> Option<Self> {
        let (low, high) = match operator {
            Operator::Less => (i64::MIN, value.checked_sub(1)?),
            Operator::LessOrEqual => (i64::MIN, value),
            Operator::Equal => (value, value),
            Operator::GreaterOrEqual => (value, i64::MAX),
            Operator::Greater => (value.checked_add(1)?, i64::MAX),
            Operator::NotEqual => (value.wrapping_add(1), value.wrapping_sub(1)),
        };
        Some(Self { low, width: high.wrapping_sub(low) as u64 })
    }
}

/// Writes `first + i` to `out` for each `keys[i]` in the interval, and returns how many. `out` is as long as `keys` or more.
pub fn select(keys: &[i64], interval: Interval, first: u32, out: &mut [u32]) -> usize {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has just been seen to support AVX2, which is all that the function requires.
        #[allow(unsafe_code)]
        return unsafe { select_avx2(keys, interval, first, out) };
    }
    select_portable(keys, interval, first, out)
}

pub fn select_portable(keys: &[i64], interval: Interval, first: u32, out: &mut [u32]) -> usize {
    let mut count = 0;
    for (position, &key) in (first..).zip(keys) {
        out[count] = position;
        count += usize::from(key.wrapping_sub(interval.low) as u64 <= interval.width);
    }
    count
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn select_avx2(keys: &[i64], interval: Interval, first: u32, out: &mut [u32]) -> usize {
    use std::arch::x86_64::{
        _mm256_castsi256_pd, _mm256_cmpgt_epi64, _mm256_movemask_pd, _mm256_set_epi64x, _mm256_set1_epi64x,
        _mm256_sub_epi64,
    };

    /// For each mask of eight bits: the places of its ones, then padding.
    static PLACES: [[u8; 8]; 256] = {
        let (mut places, mut bit) = ([[0; 8]; 256], 0);
        while bit < 256 * 8 {
            let (mask, place) = (bit / 8, bit % 8);
            places[mask][(mask & ((1_usize << place) - 1)).count_ones() as usize] = place as u8;
            bit += 1;
        }
        places
    };
    // AVX2 compares only signed numbers, so both sides are moved down by half the range.
    let (low, width) =
        (_mm256_set1_epi64x(interval.low ^ i64::MIN), _mm256_set1_epi64x(interval.width as i64 ^ i64::MIN));
    let outside = |four: &[i64]| {
        let offsets = _mm256_sub_epi64(_mm256_set_epi64x(four[3], four[2], four[1], four[0]), low);
        _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpgt_epi64(offsets, width)))
    };
    let (blocks, rest) = keys.as_chunks::<8>();
    let (mut count, mut position) = (0, first);
    for block in blocks {
        let inside = !(outside(&block[..4]) | outside(&block[4..]) << 4) as u8;
        out[count..count + 8].copy_from_slice(&PLACES[usize::from(inside)].map(|place| position + u32::from(place)));
        count += inside.count_ones() as usize;
        position += 8;
    }
    count + select_portable(rest, interval, position, &mut out[count..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_paths_pick_what_the_operator_does() {
        let mut random = fastrand::Rng::with_seed(1);
        let values = [i64::MIN, i64::MIN + 1, -1, 0, 1, 7, i64::MAX - 1, i64::MAX];
        let operators = [
            Operator::Less,
            Operator::LessOrEqual,
            Operator::Equal,
            Operator::GreaterOrEqual,
            Operator::Greater,
            Operator::NotEqual,
        ];
        for length in 0..70 {
            let keys: Vec<i64> = (0..length).map(|_| values[random.usize(..values.len())]).collect();
            for (operator, value) in operators.into_iter().flat_map(|operator| values.map(|value| (operator, value))) {
                let expected: Vec<u32> = (0..length)
                    .filter(|&at| operator.holds(keys[at as usize].cmp(&value)))
                    .map(|at| at + 100)
                    .collect();
                for path in [select, select_portable] {
                    let mut out = vec![0; keys.len()];
                    let count =
                        Interval::of(operator, value).map_or(0, |interval| path(&keys, interval, 100, &mut out));
                    assert_eq!(out[..count], expected, "{operator:?} {value} in {keys:?}");
                }
            }
        }
    }
}
