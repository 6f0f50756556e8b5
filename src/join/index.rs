//! Builds one index for all the comparisons between an input and the inputs that are joined before it.
//!
//! Tuples are grouped by their equality keys (and by strip, in a 2-D band join), and sorted by one key within each
//! group. The bitwise complement of a key reverses its order. So any inequality can be written as `key <= upper`, which
//! a search answers, and any second inequality as `value >= lower`, which an [`Envelope`] answers. Here `key` and
//! `value` come from the tuple, and `upper` and `lower` from the probe. A probe's candidates are then *runs*, which are
//! ranges of positions. If every group has at most eight tuples, the groups are left unsorted and the inequalities
//! become *filters*, which are tested on each candidate.
//!
//! The envelope is the running maximum of `value` in the sort order. It is *tight* if `value` itself never falls, so
//! that every tuple of a run passes the second inequality. A *strip* is a range of the key of a second band: see
//! [`Strips`].
//!
//! Building costs about a counting sort. A probe costs a lookup of its group and about two cache misses, plus its
//! candidates.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::envelope::Envelope;
use super::plan::AccessPath;
use super::strips::Strips;
use crate::boxes::{BoxTree, Space};
use crate::column::{Batch, LANES, Lanes, extremes, mapped, pick_into};
use crate::eval::Side;
use crate::index::{KeyTable, SortedDirectory};
use crate::query::{ColumnId, Comparison, Dimension, Operator};

/// A comparison that each candidate must still pass.
pub struct CandidateFilter {
    pub operator: Operator,
    /// `keys` holds the key at each position of the index, followed by one SIMD vector of padding.
    pub keys: Arc<Vec<i64>>,
    pub probe_key: ColumnId,
    /// `flip` is the mask that is XORed into both sides of the comparison: all ones to reverse their order, or else
    /// zero. `keys` and `operator` already reflect it, so only the probe's key still needs it.
    pub flip: i64,
}

/// A copy of the parts of a [`CandidateFilter`] that a loop needs, so that they stay in registers.
#[derive(Clone, Copy)]
pub struct Tester<'a> {
    keys: &'a [i64],
    flip: i64,
    operator: Operator,
}

impl CandidateFilter {
    pub fn tester(&self) -> Tester<'_> {
        Tester { keys: &self.keys, flip: self.flip, operator: self.operator }
    }
}

impl Tester<'_> {
    /// Compares the [`LANES`] keys that start at `position` with `probe_key`, and returns a mask with a bit set for
    /// each key that passes.
    #[inline(always)]
    pub fn mask(self, lanes: Lanes, position: usize, probe_key: i64) -> u32 {
        let Some(keys) = self.keys[position..position + LANES].first_chunk() else { unreachable!("a whole vector") };
        lanes.compare(*keys, self.operator, [probe_key ^ self.flip; LANES])
    }
}

pub struct JoinIndex {
    pub(super) access: AccessPath,
    pub(super) groups: KeyTable,
    pub(super) strips: Option<Strips>,
    pub sorted: SortedDirectory,
    /// `boxes` holds the k-d trees over the groups, with the compiled predicate that prunes them. If they are present,
    /// a walk of the trees finds the candidates, and [`Self::runs`] is not used.
    pub boxes: Option<(Space, BoxTree)>,
    /// `length` is the difference `value - key`, if it is the same in every tuple, as it is for `t + 5` and `t`. The
    /// second inequality then becomes a bound on the sort key.
    pub(super) length: Option<i64>,
    /// `envelope` is the structure that serves the second inequality. It is `None` if there is no second inequality, or
    /// if the sort key serves that inequality too, as in a band or with a fixed `length`.
    pub envelope: Option<Envelope>,
    /// `filters` holds the comparisons that each candidate must still pass. If the envelope is not tight, its
    /// inequality comes first.
    pub filters: Vec<CandidateFilter>,
    /// `is_in_order` says whether the input has been copied into the index's order, so that a position is also a row
    /// number.
    pub(super) is_in_order: bool,
}

/// Returns the mask that, XORed into both sides, turns the comparison into `key <= upper`.
pub(super) fn upper_flip(comparison: Comparison) -> i64 {
    if comparison.operator.is_below() || !comparison.operator.is_range() { 0 } else { -1 }
}

pub(super) fn flipped(keys: &[i64], flip: i64) -> Cow<'_, [i64]> {
    if flip == 0 { keys.into() } else { mapped(keys, move |key| key ^ flip).into() }
}

/// Returns the one or two key columns of `batch` that `dimension` compares. They are complemented where needed, so that
/// its inequalities read `key <= upper` and `value >= lower`. `column` picks a side of each comparison:
///
/// - The left side gives the tuples' `key` and `value`.
/// - The right side gives the probes' `upper` and `lower`.
pub(super) fn oriented(
    dimension: Dimension,
    batch: &Batch,
    column: fn(Comparison) -> ColumnId,
) -> (Cow<'_, [i64]>, Option<Cow<'_, [i64]>>) {
    let lower = dimension.second.map(|second| flipped(batch.keys(column(second)), !upper_flip(second)));
    (flipped(batch.keys(column(dimension.first)), upper_flip(dimension.first)), lower)
}

/// Returns whether every group fits one vector comparison, so that sorting the groups would not pay.
fn are_tiny(groups: &[u32], count: usize) -> bool {
    if groups.len() == count {
        return true;
    }
    let mut sizes = vec![0_u8; count];
    groups.iter().all(|&group| {
        sizes[group as usize] += 1;
        usize::from(sizes[group as usize]) <= LANES
    })
}

/// A fixed [`JoinIndex::length`] is used only if every key and value is smaller than this in magnitude. A probe's
/// `lower` is clamped to the same range, so `lower - length` cannot overflow.
pub(super) const MODERATE: i64 = 1 << 60;

fn fixed_length(keys: &[i64], values: &[i64]) -> Option<i64> {
    let length = values.first()?.wrapping_sub(*keys.first()?);
    let is_moderate =
        |column: &[i64]| matches!(extremes(column), (least, greatest) if -MODERATE < least && greatest < MODERATE);
    let is_fixed = keys.iter().zip(values).all(|(key, &value)| key.wrapping_add(length) == value);
    (is_fixed && is_moderate(keys) && is_moderate(values)).then_some(length)
}

fn left(comparison: Comparison) -> ColumnId {
    comparison.left.key
}

pub(super) fn right(comparison: Comparison) -> ColumnId {
    comparison.right.key
}

/// Builds a k-d tree for each group, and puts the group's rows in `sorted` into the order of its tree.
fn build_trees(space: Space, input: &Batch, sorted: &mut SortedDirectory, group_count: usize) -> (Space, BoxTree) {
    let finder = sorted.finder();
    let roots = (0..group_count as u32).map(|group| finder.group(group)).map(|(start, end)| start..end);
    let tree = BoxTree::new(&space.points(Side::Own, input), sorted.rows.clone(), roots);
    sorted.rows.clone_from(&tree.rows);
    (space, tree)
}

impl JoinIndex {
    /// Builds the index over `input`. If every group has at most eight tuples, the inequalities normally become
    /// filters. With `keeps_range` the groups are sorted even then, so that a probe's matches form runs.
    pub fn new(access: &AccessPath, input: &Batch, keeps_range: bool) -> Self {
        let (numbering, mut groups) = KeyTable::new(
            &access.equalities.iter().map(|&equal| input.keys(left(equal))).collect::<Vec<_>>(),
            input.rows,
        );
        let mut access = access.clone();
        if access.range.is_some() && !keeps_range && are_tiny(&groups, numbering.count()) {
            let dimensions = access.range.take().into_iter().chain(access.strips.take().map(|(strips, _)| strips));
            access.filters.splice(..0, dimensions.flat_map(Dimension::comparisons));
        }
        let strips = access.strips.map(|(dimension, probe_width)| {
            let (keys, values) = oriented(dimension, input, left);
            let (strips, tuple_strips) =
                Strips::new(&keys, values.as_deref(), dimension.first.left.is_float, probe_width, numbering.count());
            groups
                .iter_mut()
                .zip(tuple_strips)
                .for_each(|(group, strip)| *group = *group * strips.count() as u32 + strip);
            strips
        });
        let group_count = numbering.count() * strips.as_ref().map_or(1, Strips::count);
        let first = access.range.map(|range| range.first);
        let keys = first.map(|first| flipped(input.keys(left(first)), upper_flip(first))).unwrap_or_default();
        let mut sorted =
            SortedDirectory::new(groups, group_count, &keys, first.is_some_and(|first| first.left.is_float));
        let boxes =
            access.boxes.as_ref().map(|bounding| build_trees(Space::new(bounding), input, &mut sorted, group_count));
        let mut in_order = BTreeMap::new();
        let mut filter = |comparison: Comparison, flip: i64| {
            let operator = if flip == 0 { comparison.operator } else { comparison.operator.mirrored() };
            let keys = in_order.entry((left(comparison), flip)).or_insert_with(|| {
                let (keys, mut ordered) = (input.keys(left(comparison)), Vec::with_capacity(input.rows + LANES));
                pick_into(&mut ordered, keys, &sorted.rows, move |key| key ^ flip);
                ordered.extend([0; LANES]);
                Arc::new(ordered)
            });
            CandidateFilter { operator, keys: keys.clone(), probe_key: right(comparison), flip }
        };
        let second = access.range.filter(|range| !range.is_band()).and_then(|range| range.second);
        let length =
            second.and_then(|second| fixed_length(&keys, &flipped(input.keys(left(second)), !upper_flip(second))));
        let second = second.filter(|_| length.is_none());
        let second = second.map(|second| filter(second, !upper_flip(second)));
        let envelope = second.as_ref().map(|second| Envelope::new(&second.keys[..input.rows], &sorted, group_count));
        let loose = second.filter(|_| envelope.as_ref().is_some_and(|envelope| !envelope.is_tight));
        let others = access
            .strips
            .into_iter()
            .flat_map(|(strips, _)| strips.comparisons())
            .chain(access.filters.iter().copied());
        let filters = loose.into_iter().chain(others.map(|comparison| filter(comparison, 0))).collect();
        Self { access, groups: numbering, strips, sorted, boxes, length, envelope, filters, is_in_order: false }
    }

    /// Returns `input` in the index's order. From then on, the row numbers in matches refer to the returned batch.
    pub fn put_in_order(&mut self, input: &Batch) -> Batch {
        self.is_in_order = true;
        input.take(&self.sorted.rows)
    }

    /// Returns whether the index serves only equalities and each group has exactly one tuple. A tuple's position is
    /// then its group's number.
    pub fn is_unique(&self) -> bool {
        self.access.range.is_none()
            && self.strips.is_none()
            && self.boxes.is_none()
            && self.groups.count() == self.sorted.rows.len()
    }

    /// Returns the envelope if a run may include tuples that fail the second inequality, and otherwise `None`. That
    /// inequality is then the first of `filters`.
    pub fn loose_envelope(&self) -> Option<&Envelope> {
        self.envelope.as_ref().filter(|envelope| !envelope.is_tight)
    }
}
