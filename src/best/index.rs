//! Defines the entry points of a best match. A [`PartnerIndex`] is built once and shared by the workers of a process.
//! Each worker searches it through its own [`Matcher`].
//!
//! The index is either the partners in sorted order ([`SortedRuns`]), or a *forest* with one k-d tree per group. A
//! *score* is an ORDER BY key of the match. An *axis* is a key of the partners that an inequality compares with the
//! probe.

use std::rc::Rc;
use std::sync::Arc;

use super::context::SearchContext;
use super::fences::Fences;
use super::forest::Forest;
use super::groups::EqualityGroups;
use super::limits::AxisKeys;
use super::nearest::Nearest;
use super::pairs::Pairs;
use super::plan::{BestPlan, Reads, Score};
use super::runs::SortedRuns;
use super::score::Scored;
use super::scorer::{Scorer, reached_keys};
use super::search::{ForestSearch, NEIGHBOURHOOD, PROBES};
use crate::column::{ABSENT, Batch, Compact, all_valid};
use crate::error::{Error, Result};
use crate::eval::KeyMaker;
use crate::index::CellOrder;
use crate::query::Pick;

/// One call of [`Matcher::best`] should return at most about `MAX_PAIR_BATCHES` batches of matches. If each probe has
/// many best partners, [`Matcher::most_probes`] allows fewer probes per call.
pub(super) const MAX_PAIR_BATCHES: usize = 32;
/// `STEP_GROWTH` is the maximum factor by which the number of probes grows from one call of [`Matcher::best`] to the
/// next. If the query keeps ties, one probe might match every partner, so the calls start small and grow while ties
/// prove rare.
const STEP_GROWTH: usize = 4;
/// A forest with at most `CACHED_BATCHES` batches of partners is assumed to fit in the cache. Its probes are then not
/// reordered for locality.
const CACHED_BATCHES: usize = 1;
/// `MAX_ORDERED_BATCHES` is the maximum number of batches of probes that are buffered so that [`Matcher::nearby_order`]
/// can reorder them.
const MAX_ORDERED_BATCHES: usize = 8;

enum PartnerLayout {
    SortedRuns(SortedRuns),
    Trees(Box<Trees>),
}

/// `Trees` holds the k-d trees over the partners, with the optional structures that speed up their search.
struct Trees {
    forest: Forest,
    /// `fences` lets a search start below the root of its tree. That is possible only if a good score limits the keys
    /// of any better partner, so the field is `None` unless the first score implies such a limit (a
    /// [`ScoreReach`](super::bounder::ScoreReach)).
    fences: Option<Fences>,
    /// `nearest` is the faster search for nearest neighbours. It is `None` unless the first score is a Euclidean or
    /// Manhattan distance.
    nearest: Option<Nearest>,
    /// `reached` has one entry per [`ScoreReach`](super::bounder::ScoreReach) of the first score. The entry says which
    /// of the key columns from [`reached_keys`] that inequality limits.
    reached: Vec<usize>,
}

impl Trees {
    fn context<'a>(
        &'a self,
        plan: &'a BestPlan,
        sides: [&'a Batch; 2],
        check: &'a dyn Fn() -> Result<()>,
    ) -> SearchContext<'a> {
        SearchContext { plan, forest: &self.forest, fences: self.fences.as_ref(), sides, check }
    }

    fn search(&self, plan: &BestPlan, scores: &[Score]) -> ForestSearch {
        ForestSearch::new(plan, Scorer::new(plan, scores.to_vec(), &self.reached))
    }
}

pub struct PartnerIndex {
    groups: EqualityGroups,
    axis_keys: AxisKeys,
    /// `scores` holds the plan's scores, except those that have the same value for all partners and so cannot affect
    /// the order.
    scores: Vec<Score>,
    layout: PartnerLayout,
    partners: Batch,
}

impl PartnerIndex {
    /// Builds the index over the partners in `fragments`, which are batches from [`EqualityGroups::keyed`] in compact
    /// form. Returns `None` if there are no partners.
    pub fn new(plan: &BestPlan, mut fragments: Vec<Compact>) -> Result<Option<Self>> {
        fragments.retain(|fragment| fragment.rows() > 0);
        match fragments.iter().map(Compact::rows).sum::<usize>() {
            0 => return Ok(None),
            rows if rows >= ABSENT as usize / 2 => {
                return Err(Error::System("a best match has over 2³¹ partners on one worker".into()));
            }
            _ => in_order_of_axis(plan, &mut fragments)?,
        }
        let (groups, mut numbers) = EqualityGroups::new(plan, &fragments)?;
        let indexed = plan.indexed_columns();
        for fragment in &mut fragments {
            *fragment = fragment.only(&indexed);
        }
        let mut partners = Compact::concat_all(&fragments)?;
        drop(fragments);
        let (axis_keys, axes) = AxisKeys::fit(plan, &partners)?;
        for (number, is_valid) in numbers.iter_mut().zip(all_valid(axes.iter().map(Arc::as_ref)).into_iter().flatten())
        {
            *number = if is_valid { *number } else { ABSENT };
        }
        let scores = discriminating_scores(plan, &partners)?;
        let layout = if plan.suits_runs(&scores) {
            let scored = Scored::new(&scores, &partners)?;
            partners = partners.only(&plan.output);
            PartnerLayout::SortedRuns(SortedRuns::new(
                plan,
                &numbers,
                groups.count(),
                axes.first().map(Arc::as_ref),
                &scores,
                &scored,
            ))
        } else {
            let axes: Vec<_> = (0..).zip(axes).map(|(axis, keys)| (keys, axis_keys.is_float(plan, axis))).collect();
            let (reached_keys, reached) = reached_keys(plan, &scores, &partners)?;
            let scorer = Scorer::new(plan, scores.clone(), &reached);
            let (forest, rows) = scorer.build_forest(plan, &numbers, groups.count(), &axes, reached_keys, &partners)?;
            partners = partners.only(&(&plan.output | &plan.evaluated_columns())).take(&rows);
            let fences = (!scorer.reaches.is_empty()).then(|| Fences::new(&forest, scorer.limited_keys));
            let nearest = scores.first().and_then(|first| Nearest::new(plan, &first.key, &forest, &partners));
            PartnerLayout::Trees(Trees { forest, fences, nearest, reached }.into())
        };
        Ok(Some(Self { groups, axis_keys, scores, layout, partners }))
    }
}

/// Sorts the batches in `fragments` by the axis key of their first rows, if the plan has exactly one axis. Workers read
/// a file in parallel, so its batches arrive out of order. If the file was sorted, this restores its order, and the
/// index need not sort the rows.
fn in_order_of_axis(plan: &BestPlan, fragments: &mut Vec<Compact>) -> Result<()> {
    let [axis] = &plan.axes[..] else { return Ok(()) };
    let mut maker = KeyMaker::default();
    let mut keyed = Vec::new();
    for fragment in fragments.drain(..) {
        maker.forget_rows();
        keyed.push((maker.column(&axis.key, &fragment.take(&[0]).open_all()?)?.column.ints()[0], fragment));
    }
    keyed.sort_by_key(|(first_key, _)| *first_key);
    fragments.extend(keyed.into_iter().map(|(_, fragment)| fragment));
    Ok(())
}

/// Returns the plan's scores, except those that read only the partner and are equal for all `partners`.
fn discriminating_scores(plan: &BestPlan, partners: &Batch) -> Result<Vec<Score>> {
    let mut scores = Vec::new();
    for score in &plan.scores {
        if score.reads != Reads::Partner || !Scored::new(std::slice::from_ref(score), partners)?.are_all_equal() {
            scores.push(score.clone());
        }
    }
    Ok(scores)
}

pub struct Matcher {
    plan: Rc<BestPlan>,
    index: Arc<PartnerIndex>,
    maker: KeyMaker,
    /// `search` is the state of the k-d tree search. It is created on first use, so it stays `None` if the index is
    /// [`SortedRuns`].
    search: Option<ForestSearch>,
    /// `pairs_per_probe` is the expected number of result pairs per probe in the next call. Ties make this number
    /// unpredictable, so it is estimated from the earlier calls.
    pairs_per_probe: usize,
}

impl Matcher {
    pub fn new(plan: Rc<BestPlan>, index: Arc<PartnerIndex>) -> Self {
        let pairs_per_probe = if plan.pick == Pick::EachRowWithTies { index.partners.rows } else { 1 };
        Self { plan, maker: index.axis_keys.maker(), index, search: None, pairs_per_probe }
    }

    /// Returns the maximum number of probes that the next call of [`Self::best`] may be given.
    pub fn most_probes(&self, batch_rows: usize) -> usize {
        let pairs_per_probe = self.plan.count.min(self.index.partners.rows).max(self.pairs_per_probe);
        let within_memory = MAX_PAIR_BATCHES.saturating_mul(batch_rows).div_ceil(pairs_per_probe);
        match self.index.layout {
            PartnerLayout::SortedRuns(_) => within_memory,
            PartnerLayout::Trees(_) => within_memory.min(PROBES),
        }
    }

    /// Returns how many probes the caller should buffer before it calls [`Self::nearby_order`], or zero if reordering
    /// the probes would not pay.
    pub fn ordered_probes(&self, batch_rows: usize) -> usize {
        let partners = self.index.partners.rows;
        let is_forest = matches!(self.index.layout, PartnerLayout::Trees(_));
        if !is_forest || self.plan.pick == Pick::Overall || partners <= CACHED_BATCHES * batch_rows {
            return 0;
        }
        partners.min(MAX_ORDERED_BATCHES * batch_rows)
    }

    /// Returns the row numbers of `probes`, ordered so that consecutive probes search the same part of the forest. That
    /// part then stays in the cache.
    pub fn nearby_order(&mut self, probes: &Batch) -> Result<Vec<u32>> {
        let (plan, index) = (&*self.plan, &*self.index);
        let PartnerLayout::Trees(trees) = &index.layout else {
            return Ok((0..probes.rows as u32).collect());
        };
        let search = self.search.get_or_insert_with(|| trees.search(plan, &index.scores));
        let cell_width = NEIGHBOURHOOD.max(index.partners.rows.div_ceil(u16::MAX.into()));
        let mut cells = Vec::with_capacity(probes.rows);
        for probes in probes.chunks(2 * PROBES) {
            let groups = index.groups.find(plan, &probes);
            let allowed = index.axis_keys.allowed(plan, &mut self.maker, &probes)?;
            let context = trees.context(plan, [&probes, &index.partners], &|| Ok(()));
            let destinations = search.destinations(&context, &groups, &allowed);
            cells.extend(destinations.into_iter().map(|position| (position / cell_width) as u16));
        }
        Ok(CellOrder::by_cell(&cells, index.partners.rows / cell_width + 1).rows)
    }

    /// Finds the best matches of `probes`, a batch from [`EqualityGroups::keyed`]. Returns one output row per match,
    /// and each match's row number in `probes`. A long search calls `check` regularly, and stops if it returns an
    /// error.
    pub fn best(&mut self, probes: &Batch, check: &dyn Fn() -> Result<()>) -> Result<(Batch, Vec<u32>)> {
        let (plan, index) = (&*self.plan, &*self.index);
        let groups = index.groups.find(plan, probes);
        let allowed = index.axis_keys.allowed(plan, &mut self.maker, probes)?;
        let pairs = match &index.layout {
            _ if plan.count == 0 => Pairs::default(),
            PartnerLayout::SortedRuns(runs) => runs.best(plan, &groups, allowed.first().map(Vec::as_slice)),
            PartnerLayout::Trees(trees) => {
                let search = self.search.get_or_insert_with(|| trees.search(plan, &index.scores));
                let context = trees.context(plan, [probes, &index.partners], check);
                search.best(&context, trees.nearest.as_ref(), &groups, &allowed)?
            }
        };
        let found_per_probe = pairs.probes.len().div_ceil(probes.rows.max(1));
        self.pairs_per_probe = found_per_probe.max(self.pairs_per_probe.div_ceil(STEP_GROWTH));
        Ok((pairs.rows(probes, &index.partners, &plan.output), pairs.probes))
    }
}
