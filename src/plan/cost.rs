//! The time of one job: the paper's equations 1 to 6, with a term for the local join; and its equation 10.

use serde::{Deserialize, Serialize};

use super::Profile;
use crate::column::BATCH_ROWS;

/// The weight of the copies against the work of one reducer, in equation 10.
const LAMBDA: f64 = 0.4;
/// No estimate of rows is greater, so that costs stay finite.
pub const MOST_ROWS: f64 = 1e100;

/// An estimate of rows from sizes and selectivities, of which any part alone may be beyond the range of a float.
pub fn product(factors: impl IntoIterator<Item = f64>) -> f64 {
    let (mut value, mut exponent) = (1.0_f64, 0);
    for factor in factors {
        value *= factor;
        if value > MOST_ROWS {
            value /= MOST_ROWS;
            exponent += 1;
        } else if value < MOST_ROWS.recip() {
            value *= MOST_ROWS;
            exponent -= 1;
        }
    }
    if value == 0.0 { 0.0 } else { MOST_ROWS.min(value * MOST_ROWS.powi(exponent)) }
}

/// What becomes of a job's rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Output {
    #[default]
    Written,
    Aggregated,
    /// For a later job or a merge.
    Kept,
}

/// The work of a local join, over the whole job and before any copying.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Work {
    pub probes: f64,
    /// Probes, each times how far its index is out of the cache.
    pub cold_probes: f64,
    pub candidates: f64,
    pub swept: f64,
    /// The rows that it gives.
    pub rows: f64,
}

/// A job in numbers: all that its predicted time depends on.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct JobShape {
    /// The paper's m', the workers that scan and route.
    pub mappers: f64,
    /// The paper's n.
    pub reducers: f64,
    pub streamed_words: f64,
    /// The tuples that are given a destination.
    pub routed: f64,
    /// Those of them that are ranked among quantiles.
    pub ranked: f64,
    pub cut_edges: f64,
    /// The paper's α S_I.
    pub shuffled_words: f64,
    /// The share of those that go to another process.
    pub crossing: f64,
    /// Copies of tuples that go into indexes.
    pub indexed: f64,
    pub cold_indexed: f64,
    pub work: Work,
    /// The paper's β S_r, in total.
    pub output_words: f64,
    pub output: Output,
    /// The rows that are added up before they are handed on.
    pub grouped: f64,
    /// The rows into and out of merges.
    pub merged: f64,
    /// The busiest reducer's load over the mean. It stands for the paper's three sigmas.
    pub skew: f64,
}

/// From 0 for an index that fits the second-level cache, up by one for each fourfold growth.
pub fn coldness(tuples: f64) -> f64 {
    (tuples / 32_768.0).max(1.0).log2() / 2.0
}

impl Work {
    pub fn nanos(&self, cost: &Profile) -> f64 {
        cost.probe * self.probes
            + cost.miss * self.cold_probes
            + cost.candidate * self.candidates
            + cost.sweep * self.swept
    }

    /// The work of `next` after this.
    pub fn then(self, next: Self) -> Self {
        Self {
            probes: self.probes + next.probes,
            cold_probes: self.cold_probes + next.cold_probes,
            candidates: self.candidates + next.candidates,
            swept: self.swept + next.swept,
            rows: next.rows,
        }
    }
}

impl Output {
    pub fn nanos_a_word(self, cost: &Profile) -> f64 {
        match self {
            Self::Written => cost.write,
            Self::Aggregated => cost.aggregate,
            Self::Kept => cost.keep,
        }
    }
}

impl JobShape {
    pub fn seconds(&self, cost: &Profile) -> f64 {
        // A map task is one batch, so there are m of them, in m / m' rounds.
        let tasks = (self.routed / BATCH_ROWS as f64).max(1.0);
        let rounds = (tasks / self.mappers).max(1.0);
        // Equations 1 and 2.
        let map_task = (cost.route * self.routed + cost.rank * self.ranked + cost.copy * self.shuffled_words) / tasks;
        let map = map_task * rounds;
        // Equations 3 and 4. A task's one core sends to all n reducers, so the volume is not divided by n.
        let copy_task = cost.network * self.crossing * self.shuffled_words / tasks + cost.message * self.reducers;
        let copy = copy_task * rounds;
        // Equation 5.
        let local_join = cost.index * self.indexed + cost.miss * self.cold_indexed + self.work.nanos(cost);
        let output = self.output.nanos_a_word(cost) * self.output_words + cost.group * self.grouped;
        let all_reducers = cost.copy * self.shuffled_words + local_join + cost.merge * self.merged + output;
        let reduce = (all_reducers + cost.scan * self.streamed_words) * self.skew / self.reducers;
        // Equation 6.
        let shuffle = if map_task >= copy_task { map + copy_task } else { map_task + copy };
        let before = cost.job + cost.cut * self.cut_edges * self.reducers.min(32.0).powi(2);
        (before + shuffle + reduce) / 1e9
    }
}

/// The k_R at which equation 10 is least, with Score(f) = Σ|R| k^(1 - 1/d) for a curve through d axes.
pub fn most_reducers(sizes: impl Iterator<Item = f64> + Clone) -> f64 {
    let exponent = 1.0 - 1.0 / sizes.clone().count() as f64;
    let (sum, product): (f64, f64) = (sizes.clone().sum(), product(sizes));
    ((1.0 - LAMBDA) * product / (LAMBDA * sum * exponent).max(f64::MIN_POSITIVE))
        .powf(1.0 / (1.0 + exponent))
        .ceil()
        .max(1.0)
}
