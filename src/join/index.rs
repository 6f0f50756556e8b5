//! One index for all the comparisons between an input and those bound before it.
//!
//! Tuples are grouped by their equality keys (and strip), and sorted by one key within a group. Complementing a key
//! reverses its order, so any inequality can be put as `key <= upper`, which a search answers, and any second one as
//! `value >= lower`, which an [`Envelope`] answers. A probe's candidates are then runs of neighbouring positions.
//!
//! Building costs a radix sort. A probe costs a hash lookup and about two cache misses, plus its candidates.

use std::borrow::Cow;

use super::Access;
use super::envelope::{Envelope, first_reaching};
use super::sorted::{Sorted, offsets};
use super::strips::Strips;
use crate::column::{ABSENT, Batch, CACHED_ENTRIES, Numbering, prefetch};
use crate::query::{ColumnId, Comparison, Dimension, Operator};

/// Candidates for one probe: positions `start..end` of the index.
#[derive(Clone, Copy, Debug, Default)]
pub struct Run {
    pub probe: u32,
    pub start: u32,
    pub end: u32,
}

/// A comparison that each candidate must still pass, with the index's keys in sorted position.
pub struct Filter {
    pub operator: Operator,
    pub keys: Vec<i64>,
    pub probe_key: ColumnId,
    /// What both sides are XORed with.
    pub flip: i64,
}

pub struct Index {
    access: Access,
    numbering: Numbering,
    strips: Option<Strips>,
    pub sorted: Sorted,
    /// `None` without a second inequality, and where that is on the sort key itself.
    pub envelope: Option<Envelope>,
    /// If the envelope is not tight, its comparison comes first.
    pub filters: Vec<Filter>,
}

/// The mask that turns the comparison into `key <= upper`.
fn upper_flip(comparison: Comparison) -> i64 {
    if comparison.operator.is_below() || !comparison.operator.is_range() { 0 } else { -1 }
}

fn flipped(keys: &[i64], flip: i64) -> Cow<'_, [i64]> {
    if flip == 0 { keys.into() } else { keys.iter().map(|key| key ^ flip).collect() }
}

/// A dimension's two columns of `batch`, as `key` and `value`: the tuples' from the left sides, the probes' from the right.
fn oriented(
    dimension: Dimension,
    batch: &Batch,
    column: fn(Comparison) -> ColumnId,
) -> (Cow<'_, [i64]>, Option<Cow<'_, [i64]>>) {
    let lower = dimension.second.map(|second| flipped(batch.keys(column(second)), !upper_flip(second)));
    (flipped(batch.keys(column(dimension.first)), upper_flip(dimension.first)), lower)
}

fn left(comparison: Comparison) -> ColumnId {
    comparison.left.key
}

fn right(comparison: Comparison) -> ColumnId {
    comparison.right.key
}

impl Index {
    pub fn new(access: &Access, input: &Batch) -> Self {
        let mut numbering = Numbering::default();
        let mut groups = numbering
            .insert(&access.equalities.iter().map(|&equal| input.keys(left(equal))).collect::<Vec<_>>(), input.rows);
        let strips = access.strips.map(|(dimension, probe_width)| {
            let (keys, values) = oriented(dimension, input, left);
            let (strips, places) =
                Strips::new(&keys, values.as_deref(), dimension.first.left.is_float, probe_width, numbering.count());
            groups.iter_mut().zip(places).for_each(|(group, strip)| *group = *group * strips.count() as u32 + strip);
            strips
        });
        let group_count = numbering.count() * strips.as_ref().map_or(1, Strips::count);
        let first = access.range.map(|range| range.first);
        let keys = first.map(|first| flipped(input.keys(left(first)), upper_flip(first))).unwrap_or_default();
        let sorted = Sorted::new(groups, group_count, &keys, first.is_some_and(|first| first.left.is_float));
        let filter = |comparison: Comparison, flip: i64| {
            let keys = input.keys(left(comparison));
            let operator = if flip == 0 { comparison.operator } else { comparison.operator.mirrored() };
            Filter {
                operator,
                keys: sorted.rows.iter().map(|&row| keys[row as usize] ^ flip).collect(),
                probe_key: right(comparison),
                flip,
            }
        };
        let second = access.range.filter(|range| !range.is_band()).and_then(|range| range.second);
        let second = second.map(|second| filter(second, !upper_flip(second)));
        let envelope = second.as_ref().map(|second| Envelope::new(&second.keys, &sorted, group_count));
        let loose = second.filter(|_| envelope.as_ref().is_some_and(|envelope| !envelope.is_tight));
        let others = access
            .strips
            .into_iter()
            .flat_map(|(strips, _)| strips.comparisons())
            .chain(access.filters.iter().copied());
        let filters = loose.into_iter().chain(others.map(|comparison| filter(comparison, 0))).collect();
        Self { access: access.clone(), numbering, strips, sorted, envelope, filters }
    }

    /// The envelope, if its comparison is the first filter.
    pub fn loose_envelope(&self) -> Option<&Envelope> {
        self.envelope.as_ref().filter(|envelope| !envelope.is_tight)
    }

    /// Each probe with each group that it must look in.
    pub fn visits(&self, probes: &Batch) -> Vec<(u32, u32)> {
        let groups = self.numbering.find(
            &self.access.equalities.iter().map(|&equal| probes.keys(right(equal))).collect::<Vec<_>>(),
            probes.rows,
        );
        let (Some(strips), Some((dimension, _))) = (&self.strips, self.access.strips) else {
            return kept((0..).zip(groups).collect(), |visit| visit.1 != ABSENT);
        };
        let (uppers, lowers) = oriented(dimension, probes, right);
        let mut visits = Vec::with_capacity(2 * probes.rows);
        for ((probe, group), reach) in
            (0..).zip(groups).zip(strips.reach(&uppers, lowers.as_deref())).filter(|((_, group), _)| *group != ABSENT)
        {
            visits.extend(reach.map(|strip| (probe, group * strips.count() as u32 + strip)));
        }
        visits
    }

    /// The runs that are not empty, by probe. `probes` has the right sides' keys.
    pub fn runs(&self, probes: &Batch) -> Vec<Run> {
        let visits = self.visits(probes);
        let whole = |&(probe, group): &(u32, u32)| {
            let (start, end) = self.sorted.group(group);
            Run { probe, start, end }
        };
        let mut runs: Vec<Run> = visits.iter().map(whole).collect();
        let Some(range) = self.access.range else { return runs };
        let (uppers, lowers) = oriented(range, probes, right);
        let cut = |runs: &mut [Run], is_strict: bool| {
            let bounds =
                visits.iter().map(|&(probe, group)| (group, uppers[probe as usize].saturating_sub(is_strict.into())));
            for (run, end) in runs.iter_mut().zip(self.sorted.ends(bounds)) {
                run.end = if is_strict && uppers[run.probe as usize] == i64::MIN { run.start } else { end };
            }
        };
        if range.first.operator == Operator::NotEqual {
            let (mut below, mut through) = (runs.clone(), runs.clone());
            cut(&mut below, true);
            cut(&mut through, false);
            runs = below
                .into_iter()
                .zip(through)
                .zip(runs)
                .flat_map(|((below, through), all)| [below, Run { start: through.end, ..all }])
                .collect();
        } else {
            cut(&mut runs, range.first.operator.is_strict());
        }
        if let (Some(second), Some(lowers)) = (range.second, lowers) {
            let rising = self.envelope.as_ref().map_or(&self.sorted.keys[..], Envelope::maxima);
            if rising.len() > CACHED_ENTRIES {
                runs.iter()
                    .flat_map(|run| [1, 6].map(|back| run.end.wrapping_sub(back)))
                    .for_each(|at| prefetch(rising, at as usize));
            }
            for run in &mut runs {
                let lower = lowers[run.probe as usize].checked_add(second.operator.is_strict().into());
                run.start = lower.map_or(run.end, |lower| {
                    first_reaching(rising, run.start as usize, run.end as usize, lower) as u32
                });
            }
        }
        kept(runs, |run| run.start < run.end)
    }

    /// An order of `probes` in which neighbours look in nearby parts of the index, so that it is read like a merge. Those
    /// that have no group are left out.
    pub fn nearby_order(&self, probes: &Batch) -> Vec<u32> {
        const PARTS: usize = 1 << 8;
        let shift = self.sorted.cell_count().div_ceil(PARTS).next_power_of_two().trailing_zeros();
        let mut parts = vec![PARTS as u16; probes.rows];
        for (first, chunk) in (0..).step_by(4096).zip(probes.chunks(4096)) {
            let uppers =
                self.access.range.map(|range| flipped(chunk.keys(right(range.first)), upper_flip(range.first)));
            for (probe, group) in self.visits(&chunk) {
                let upper = uppers.as_ref().map_or(0, |uppers| uppers[probe as usize]);
                parts[first + probe as usize] = (self.sorted.cell(group, upper) >> shift) as u16;
            }
        }
        let mut ends = offsets(parts.iter().map(|&part| part.into()), PARTS + 1);
        let (with_group, mut order) = (ends[PARTS] as usize, vec![0; probes.rows]);
        for (row, &part) in (0..).zip(&parts) {
            order[ends[usize::from(part)] as usize] = row;
            ends[usize::from(part)] += 1;
        }
        order.truncate(with_group);
        order
    }
}

/// `Vec::retain` without a branch for each item.
fn kept<T: Copy>(mut items: Vec<T>, test: impl Fn(&T) -> bool) -> Vec<T> {
    let mut count = 0;
    for at in 0..items.len() {
        let item = items[at];
        items[count] = item;
        count += usize::from(test(&item));
    }
    items.truncate(count);
    items
}
