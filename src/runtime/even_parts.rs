//! Divides the splits of a table into consecutive parts of about equal size.

use std::ops::Range;

use crate::table::Split;

/// Cuts `splits` into `count` consecutive parts with about equal numbers of rows, and returns the part at `position`.
pub fn even_part(splits: &[Split], position: usize, count: usize) -> &[Split] {
    // Even an empty split takes some time to read.
    let weights = splits.iter().map(|split| u128::from(split.rows) + 1);
    &splits[part_by_weight(weights, position, count)]
}

/// An item belongs to the part in which its middle lies. No weight may be zero.
fn part_by_weight(weights: impl Iterator<Item = u128> + Clone, position: usize, count: usize) -> Range<usize> {
    let total: u128 = weights.clone().sum();
    let (mut before, mut range) = (0, 0..0);
    for weight in weights {
        let middle = before + weight / 2;
        let part = (middle * count as u128 / total) as usize;
        range.start += usize::from(part < position);
        range.end += usize::from(part <= position);
        before += weight;
    }
    range
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(weights: &[u128], count: usize) -> Vec<Range<usize>> {
        (0..count).map(|position| part_by_weight(weights.iter().copied(), position, count)).collect()
    }

    #[test]
    fn the_parts_have_every_item_once_and_in_order() {
        for seed in 0..500 {
            let mut random = fastrand::Rng::with_seed(seed);
            let weights = Vec::from_iter((0..random.usize(..30)).map(|_| 1 << random.u32(..20)));
            let items = parts(&weights, random.usize(1..12)).into_iter().flatten();
            assert!(items.eq(0..weights.len()), "seed {seed}");
        }
    }

    #[test]
    fn a_short_last_item_gives_no_part_an_extra_long_one() {
        assert_eq!(parts(&[100, 100, 100, 100, 100, 100, 20], 3), [0..2, 2..4, 4..7]);
    }
}
