//! Turns runs of an index into pairs of probe and tuple, a bounded number at a time, and applies the index's filters.

use super::envelope::BLOCK;
use super::index::{Index, Run};
use super::select::{Interval, select};
use crate::column::Batch;
use crate::query::Operator;

/// Pairs made in one go: few enough that all the filters run in the first-level cache.
pub const PAIRS: usize = 4096;
/// From this length a run is filtered as it is read, rather than afterwards.
const LONG_RUN: u32 = 16;
/// Runs up to this long are written with no loop.
const SHORT_RUN: usize = 4;

#[derive(Default)]
pub struct Pairs {
    pub probes: Vec<u32>,
    /// Rows of the indexed input.
    pub rows: Vec<u32>,
}

pub struct Candidates {
    probes: Batch,
    runs: Vec<Run>,
    next_run: usize,
}

impl Candidates {
    pub fn new(index: &Index, probes: Batch) -> Self {
        Self::of_runs(index.runs(&probes), probes)
    }

    pub fn of_runs(runs: Vec<Run>, probes: Batch) -> Self {
        Self { probes, runs, next_run: 0 }
    }

    pub fn is_done(&self) -> bool {
        self.next_run == self.runs.len()
    }

    /// The next pairs that pass every comparison; perhaps none, although more follow.
    pub fn next(&mut self, index: &Index) -> Pairs {
        let (mut probes, mut positions) = (vec![0; PAIRS + SHORT_RUN], vec![0; PAIRS + SHORT_RUN]);
        let mut count = self.expand(index, &mut probes, &mut positions);
        for filter in &index.filters {
            let (pairs, values) = ((&mut probes[..count], &mut positions[..count]), self.probes.keys(filter.probe_key));
            let sides =
                |probe: u32, position: u32| (filter.keys[position as usize], values[probe as usize] ^ filter.flip);
            count = match filter.operator {
                Operator::Less => compact(pairs, sides, |key, value| key < value),
                Operator::LessOrEqual => compact(pairs, sides, |key, value| key <= value),
                Operator::Equal => compact(pairs, sides, |key, value| key == value),
                Operator::GreaterOrEqual => compact(pairs, sides, |key, value| key >= value),
                Operator::Greater => compact(pairs, sides, |key, value| key > value),
                Operator::NotEqual => compact(pairs, sides, |key, value| key != value),
            };
        }
        probes.truncate(count);
        positions.truncate(count);
        positions.iter_mut().for_each(|position| *position = index.sorted.rows[*position as usize]);
        Pairs { probes, rows: positions }
    }

    fn expand(&mut self, index: &Index, probes: &mut [u32], positions: &mut [u32]) -> usize {
        let first_filter = index.filters.first().map(|filter| (filter, self.probes.keys(filter.probe_key)));
        // Keys that a filter rejects count for a little, so that a call ends even if it rejects them all.
        let (mut count, mut work) = (0, 0);
        while count < PAIRS
            && work < 64 * PAIRS
            && let Some(run) = self.runs.get_mut(self.next_run)
        {
            let (start, length) = (run.start, run.end - run.start);
            if length as usize <= SHORT_RUN {
                probes[count..count + SHORT_RUN].fill(run.probe);
                positions[count..count + SHORT_RUN]
                    .copy_from_slice(&[0, 1, 2, 3].map(|offset| start.wrapping_add(offset)));
                count += length as usize;
                self.next_run += 1;
                continue;
            }
            let mut stop = start + length.min((PAIRS - count) as u32);
            let found = match first_filter.filter(|_| length >= LONG_RUN) {
                None => {
                    positions[count..].iter_mut().zip(start..stop).for_each(|(out, position)| *out = position);
                    (stop - start) as usize
                }
                Some((filter, values)) => {
                    let (value, mut from) = (values[run.probe as usize] ^ filter.flip, start as usize);
                    if let Some(envelope) = index.loose_envelope() {
                        from = envelope.skip(from, run.end as usize, value);
                        stop = run.end.min((from + (PAIRS - count).min(2 * BLOCK)) as u32);
                    }
                    work += BLOCK + stop as usize - from;
                    let keys = &filter.keys[from..stop as usize];
                    Interval::of(filter.operator, value)
                        .map_or(0, |interval| select(keys, interval, from as u32, &mut positions[count..]))
                }
            };
            probes[count..count + found].fill(run.probe);
            count += found;
            run.start = stop;
            self.next_run += usize::from(stop == run.end);
        }
        count
    }
}

fn compact(
    (probes, positions): (&mut [u32], &mut [u32]),
    sides: impl Fn(u32, u32) -> (i64, i64),
    holds: impl Fn(i64, i64) -> bool,
) -> usize {
    let mut count = 0;
    for at in 0..probes.len() {
        let (probe, position) = (probes[at], positions[at]);
        (probes[count], positions[count]) = (probe, position);
        let (key, value) = sides(probe, position);
        count += usize::from(holds(key, value));
    }
    count
}
