//! Predicts the time of one job by the paper's cost model (section 4.1, equations 1 to 6), and bounds the job's number
//! of reducers (section 5.1, equation 10).
//!
//! The model has three phases: map (routing tuples), copy (sending them) and reduce (the local join). Map and copy
//! overlap. It differs from the paper's model in three ways. A map task is one batch. The reduce phase has a term for
//! the CPU time of the local join, where the paper counts only I/O. An estimate of skew replaces the paper's three
//! standard deviations.
//!
//! A *word* is 64 bits of a row. *Mappers* are the workers that route a job's tuples, and *reducers* are the workers
//! that join them. A *sweep* computes a fold's totals in one ordered scan of two inputs.

use serde::{Deserialize, Serialize};

use super::Profile;
use crate::column::BATCH_ROWS;

/// The best number of reducers minimises the paper's equation 10, which is
/// `LAMBDA * tuple copies + (1 - LAMBDA) * work of one reducer`. The value is the paper's.
const LAMBDA: f64 = 0.4;
/// Cardinality estimates are capped at this value, so that costs stay finite.
pub const MAX_ROWS: f64 = 1e100;

/// Returns the product of some sizes and selectivities, as a cardinality estimate of at most [`MAX_ROWS`]. A separate
/// exponent keeps the partial products from overflowing or underflowing.
pub fn product(factors: impl IntoIterator<Item = f64>) -> f64 {
    let (mut value, mut exponent) = (1.0_f64, 0);
    for factor in factors {
        value *= factor;
        if value > MAX_ROWS {
            value /= MAX_ROWS;
            exponent += 1;
        } else if value < MAX_ROWS.recip() {
            value *= MAX_ROWS;
            exponent -= 1;
        }
    }
    if value == 0.0 { 0.0 } else { MAX_ROWS.min(value * MAX_ROWS.powi(exponent)) }
}

/// Says what consumes a job's rows. The consumer determines the cost per output word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum OutputKind {
    #[default]
    Written,
    Aggregated,
    /// The rows are kept for a later job or a merge.
    Kept,
}

/// The estimated work of a local join. It is summed over the whole job, as if no tuple were copied to several workers.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Work {
    pub probes: f64,
    /// A measure of the probes' cache misses. Each probe adds the [`coldness`] of the index that it reads.
    pub cold_probes: f64,
    /// The number of candidate pairs that the indexes return, each weighted by the relative cost of testing it.
    pub candidates: f64,
    /// This many tuples pass through a sweep.
    pub swept: f64,
    /// The join produces this many rows.
    pub rows: f64,
}

/// A job's shape holds every quantity that its predicted time depends on. Reports store it, and calibration reads it
/// back.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct JobShape {
    /// The number of workers that scan and route tuples (the paper's m').
    pub mappers: f64,
    /// The number of workers that join tuples (the paper's n).
    pub reducers: f64,
    /// The reducers read this many words of a streamed input.
    pub streamed_words: f64,
    /// This many tuples are given a destination.
    pub routed: f64,
    /// This many of the routed tuples also have their bucket looked up among the splitters.
    pub ranked: f64,
    /// The `hilbert` partitioner considers this many edges of the join graph when it cuts the curve. An edge that
    /// rules out most pairs of buckets counts as a small fraction.
    pub cut_edges: f64,
    /// The number of words that are shuffled, counting every copy (the paper's α S_I).
    pub shuffled_words: f64,
    /// This share of the shuffled words goes to another process.
    pub crossing: f64,
    /// This many tuples go into indexes, counting every copy.
    pub indexed: f64,
    /// A measure of the cache misses of building the indexes. Each indexed tuple adds the [`coldness`] of its index.
    pub cold_indexed: f64,
    pub work: Work,
    /// The number of words that the job outputs (the paper's β S_r, summed over the reducers).
    pub output_words: f64,
    pub output: OutputKind,
    /// This many output rows go through a hash table to be collapsed.
    pub grouped: f64,
    /// The work of the merges, in rows. An input row counts as one, and an output row as a fraction of one.
    pub merged: f64,
    /// The skew is the busiest reducer's load divided by the mean load.
    pub skew: f64,
}

/// Returns the *coldness* of an index of `tuples` tuples, which is a measure of its cache misses per access. The
/// coldness is 0 if the index fits the L2 cache, and rises by 1 for each fourfold growth beyond that size.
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

    /// Returns the total work of this part of a join followed by `next`. The output rows are those of `next`.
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

impl OutputKind {
    pub fn nanos_per_word(self, cost: &Profile) -> f64 {
        match self {
            Self::Written => cost.write,
            Self::Aggregated => cost.aggregate,
            Self::Kept => cost.keep,
        }
    }
}

impl JobShape {
    pub fn seconds(&self, cost: &Profile) -> f64 {
        // A map task is one batch. Each mapper runs one task at a time, so the tasks run in `tasks / mappers` waves
        // (the paper's m / m').
        let tasks = (self.routed / BATCH_ROWS as f64).max(1.0);
        let waves = (tasks / self.mappers).max(1.0);
        // Equations 1 and 2 give the time of one map task and of the map phase.
        let map_task = (cost.route * self.routed + cost.rank * self.ranked + cost.copy * self.shuffled_words) / tasks;
        let map = map_task * waves;
        // Equations 3 and 4 give the copy times. One core sends a task's output to all n reducers, so the volume is not
        // divided by n as it is in the paper.
        let copy_task = cost.network * self.crossing * self.shuffled_words / tasks + cost.message * self.reducers;
        let copy = copy_task * waves;
        // Equation 5 gives the time of the busiest reducer.
        let local_join = cost.index * self.indexed + cost.miss * self.cold_indexed + self.work.nanos(cost);
        let output = self.output.nanos_per_word(cost) * self.output_words + cost.group * self.grouped;
        let all_reducers = cost.copy * self.shuffled_words + local_join + cost.merge * self.merged + output;
        let reduce = (all_reducers + cost.scan * self.streamed_words) * self.skew / self.reducers;
        // Equation 6 overlaps the map and copy phases, so the quicker phase adds only one task's time.
        let shuffle = if map_task >= copy_task { map + copy_task } else { map_task + copy };
        let setup = cost.job + cost.cut * self.cut_edges * self.reducers.min(32.0).powi(2);
        (setup + shuffle + reduce) / 1e9
    }
}

/// Returns the number of reducers k_R that minimises equation 10, for d inputs of the given sizes.
///
/// With `k` reducers and a Hilbert curve through `d` axes, the equation is `LAMBDA * copies + (1 - LAMBDA) * work`:
///
/// - `copies = sum(sizes) * k^(1 - 1/d)` tuples are shuffled. The paper calls this Score(f).
/// - `work = product(sizes) / k` combinations of tuples are tested by each reducer.
///
/// The result is the `k` at which the derivative is zero, rounded up.
pub fn most_reducers(sizes: impl Iterator<Item = f64> + Clone) -> f64 {
    let exponent = 1.0 - 1.0 / sizes.clone().count() as f64;
    let tuples: f64 = sizes.clone().sum();
    let work_term = (1.0 - LAMBDA) * product(sizes);
    let copy_term = (LAMBDA * tuples * exponent).max(f64::MIN_POSITIVE);
    let optimum = (work_term / copy_term).powf(1.0 / (1.0 + exponent));
    optimum.ceil().max(1.0)
}
