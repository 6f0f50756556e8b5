//! The second dimension of a 2-D index. Tuples are cut into strips a little wider than a probe, at quantiles of one key, and
//! each strip is sorted on the first dimension. A probe visits the one or two strips that it can reach.

use super::envelope::first_reaching;
use super::sorted::Sorted;
use crate::column::{key_value, with_lanes};

const MOST_STRIPS: usize = 1 << 12;
const LEAST_TUPLES_A_STRIP: usize = 16;
const SAMPLES_A_STRIP: usize = 2;

/// As in the index, the conditions are `key <= upper` and `value >= lower`.
pub struct Strips {
    /// The least key of each strip but the first.
    splitters: Sorted,
    /// The greatest value in each strip or any before it.
    maxima: Vec<i64>,
}

impl Strips {
    /// Also returns the strip of each tuple. `groups` is the number of equality groups that each need every strip.
    pub fn new(
        keys: &[i64],
        values: Option<&[i64]>,
        is_float: bool,
        probe_width: f64,
        groups: usize,
    ) -> (Self, Vec<u32>) {
        let least_tuples = (LEAST_TUPLES_A_STRIP * groups).max(keys.len() / MOST_STRIPS);
        let mut sample: Vec<i64> = keys.iter().step_by((least_tuples / SAMPLES_A_STRIP).max(1)).copied().collect();
        sample.sort_unstable();
        let mut splitters: Vec<i64> = sample.into_iter().step_by(SAMPLES_A_STRIP).skip(1).collect();
        splitters.dedup_by(|next, last| key_value(*next, is_float) - key_value(*last, is_float) <= 1.5 * probe_width);
        let mut maxima = vec![if values.is_some() { i64::MIN } else { i64::MAX }; splitters.len() + 1];
        let splitters = Sorted::splitters(&splitters, is_float);
        let strips: Vec<u32> = splitters.ranks(keys, |rank| rank);
        for (&strip, &value) in strips.iter().zip(values.unwrap_or_default()) {
            maxima[strip as usize] = maxima[strip as usize].max(value);
        }
        (1..maxima.len()).for_each(|strip| maxima[strip] = maxima[strip].max(maxima[strip - 1]));
        (Self { splitters, maxima }, strips)
    }

    pub fn count(&self) -> usize {
        self.maxima.len()
    }

    /// For each probe, the first strip that may hold a match and the one after the last.
    pub fn reaches(&self, uppers: &[i64], lowers: Option<&[i64]>) -> Vec<(u32, u32)> {
        let mut reaches = self.splitters.ranks(uppers, |last| (0, last + 1));
        let (maxima, probes) = (&self.maxima[..], reaches.iter_mut().zip(lowers.unwrap_or_default()));
        with_lanes(
            #[inline(always)]
            move |lanes| {
                for ((start, end), &lower) in probes {
                    *start = first_reaching(lanes, maxima, 0, *end as usize, lower) as u32;
                }
            },
        );
        reaches
    }
}
