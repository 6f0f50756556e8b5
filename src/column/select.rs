//! Picks the keys that pass one comparison, from a run of them.

use super::{LANES, Lanes, with_lanes};
use crate::query::Operator;

/// The keys `low`, `low + 1`, ... `low + width`, wrapping round. That covers every operator: `<> 5` is 6 up round to 4.
#[derive(Clone, Copy, Debug)]
pub struct Interval {
    low: i64,
    width: u64,
}

impl Interval {
    /// The keys for which `key θ value` holds; `None` if there are none.
    #[inline(always)]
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

    #[inline(always)]
    pub fn holds(self, key: i64) -> bool {
        key.wrapping_sub(self.low) as u64 <= self.width
    }

    /// A bit for each key that lies in the interval.
    #[inline(always)]
    pub fn mask(self, lanes: Lanes, keys: &[i64; LANES]) -> u32 {
        // Vectors compare only signed numbers, so both sides are moved down by half the range.
        let mut offsets = *keys;
        offsets.iter_mut().for_each(|key| *key = key.wrapping_sub(self.low ^ i64::MIN));
        lanes.above(&offsets, self.width as i64 ^ i64::MIN) ^ 0xff
    }

    /// The rows whose keys lie in the interval.
    pub fn rows(self, keys: &[i64]) -> Vec<u32> {
        let mut rows = vec![0; keys.len()];
        let room = &mut rows[..];
        let count = with_lanes(
            #[inline(always)]
            move |lanes| select(lanes, keys, self, room),
        );
        rows.truncate(count);
        rows
    }
}

/// For each mask of eight bits: the places of its ones, then padding.
static PLACES: [[u8; LANES]; 256] = {
    let (mut places, mut bit) = ([[0; LANES]; 256], 0);
    while bit < 256 * LANES {
        let (mask, place) = (bit / LANES, bit % LANES);
        places[mask][(mask & ((1_usize << place) - 1)).count_ones() as usize] = place as u8;
        bit += 1;
    }
    places
};

/// Writes `first + i` to `out` for each bit `i` of `mask`, and returns how many. It overwrites eight places of `out`.
#[inline(always)]
pub fn write_places(mask: u32, first: u32, out: &mut [u32]) -> usize {
    for (out, place) in out[..LANES].iter_mut().zip(PLACES[mask as usize % 256]) {
        *out = first.wrapping_add(place.into());
    }
    (mask % 256).count_ones() as usize
}

/// Writes `i` to `out` for each `keys[i]` in the interval, and returns how many. `out` is as long as `keys` or more.
#[inline(always)]
fn select(lanes: Lanes, keys: &[i64], interval: Interval, out: &mut [u32]) -> usize {
    let ((blocks, rest), mut count, mut position) = (keys.as_chunks(), 0, 0);
    for block in blocks {
        count += write_places(interval.mask(lanes, block), position, &mut out[count..]);
        position += LANES as u32;
    }
    for (position, &key) in (position..).zip(rest) {
        out[count] = position;
        count += usize::from(interval.holds(key));
    }
    count
}

/// The rows in which `left θ right` holds.
pub fn rows_comparing(left: &[i64], operator: Operator, right: &[i64]) -> Vec<u32> {
    let mut rows = vec![0; left.len()];
    let (room, blocks) = (&mut rows[..], left.as_chunks().0.iter().zip(right.as_chunks().0));
    let count = with_lanes(
        #[inline(always)]
        move |lanes| {
            let (mut count, mut first) = (0, 0);
            for (left, right) in blocks {
                count += write_places(lanes.compare(*left, operator, *right), first, &mut room[count..]);
                first += LANES as u32;
            }
            count
        },
    );
    rows.truncate(count);
    let rest = left.len() / LANES * LANES..left.len();
    rows.extend(rest.filter(|&row| operator.holds(left[row].cmp(&right[row]))).map(|row| row as u32));
    rows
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
                let expected: Vec<u32> =
                    (0..length).filter(|&at| operator.holds(keys[at as usize].cmp(&value))).collect();
                for is_portable in [false, true] {
                    crate::column::IS_PORTABLE.set(is_portable);
                    let rows = Interval::of(operator, value).map_or(Vec::new(), |interval| interval.rows(&keys));
                    assert_eq!(rows_comparing(&keys, operator, &vec![value; keys.len()]), expected);
                    assert_eq!(rows, expected, "{operator:?} {value} in {keys:?}");
                }
            }
        }
    }
}
