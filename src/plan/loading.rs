//! Makes the choices that arise while a join's inputs are read, before there are samples to plan from.
//!
//! A join reads its inputs before it is planned. That costs no extra scan, and gives the planner exact sizes and
//! uniform samples of the filtered rows. A table under several aliases is normally read once, and its rows are kept for
//! the later aliases. A *shared scan* does the same across joins: it buffers rows for a scan of the same table that
//! runs later. [`Loading`] only decides; its caller does the reading.
//!
//! # Order and runtime filters
//!
//! Inputs are read from the smallest to the largest. A *runtime filter* is a summary of a loaded input's join keys,
//! with which a later scan drops rows that can have no partner. A loaded input offers one to each later input with
//! which it has an equality predicate. It does so only if it was itself filtered, or if
//! `loaded rows <= later rows / 8`. Runtime filters are built only while some unread input has at least 8 batches. The
//! caller also skips a filter that has more keys than [`Loading::most_runtime_filter_keys`], or that is too large for
//! every process to hold.
//!
//! # Collapsing
//!
//! If the result reads no column of an alias, or if an aggregate consumes the join, the alias's equal tuples may be
//! collapsed into weighted tuples as they are read. That is done if it is estimated to leave under a quarter of the
//! tuples.
//!
//! # When an input streams
//!
//! A streamed input is joined one morsel at a time as it is read, and all the other inputs are broadcast to every
//! process. It is an input of the plan's only job, or of the last job of a cascade. At most one input of a join streams.
//! All the others are *held*: they are read in full and buffered before the join starts.
//!
//! Below, the *rows* of a table are its rows before any filter, without the splits that its scan skips. If the table
//! was already read by a scan shared with a lower join, they are the rows that this scan buffered. The rows of any
//! other operator are its cardinality estimate, or zero once it has been run to completion. An input streams if and
//! only if it passes all these tests:
//!
//! 1. The input is in [`LoadingRules::streamable`]. That requires the `auto` partitioner, the `auto` or `single`
//!    planner, and a join that does not need to hold the input.
//! 2. The input has not been produced yet: its rows were not buffered by the scan of an earlier alias of this join, and
//!    it is not an operator that has been run to completion. The caller runs every input operator to completion, except
//!    for the last one that can stream and that passes [`Loading::might_stream`].
//! 3. The input is read last, and no other input has more rows.
//! 4. The input has at least 64 batches of rows. That is 1,048,576 rows with full batches, and fewer with smaller
//!    batches. An estimate that comes from another streaming join is raised to this size.
//! 5. The other inputs together hold at most `rows / max(8, 3 * processes, workers / 4)` tuples, counted after their
//!    filters, runtime filters and collapsing. If the tables that were neither filtered nor collapsed have over twice
//!    that many rows, the test fails without a count.
//! 6. The held tuples fit the memory grant when each process indexes them once for each branch of a split OR.
//!
//! The caller performs tests 5 and 6. For test 5, it compares its count of tuples with [`Loading::most_held_beside`].
//!
//! A join reads a table twice in only one case: some of its aliases collapse, and its one remaining alias is the last
//! input and passes tests 1, 3 and 4. A second scan is then cheaper than holding the table.

use serde::{Deserialize, Serialize};

use super::layout::MIN_REDUCTION;
use crate::query::{Alias, AliasSet, Comparison, JoinGraph, Operator, Scan};

/// Runtime filters and shared scans are used only if an input has at least this many batches. A runtime filter takes
/// two collectives, which cost about as much as reading that many batches.
const MIN_FILTERED_BATCHES: u64 = 8;
/// An input streams only if it has at least this many batches. A smaller input takes a few tens of MiB at most, and
/// holding it lets the planner choose any partitioner.
const MIN_STREAMED_BATCHES: u64 = 64;
/// An input counts as small relative to another input that has at least this many times its rows. At this ratio,
/// streaming the large input pays, because copies of the small input on a few workers are still smaller in total. A
/// runtime filter pays too, because most keys of the large input are likely to have no partner.
const SIZE_RATIO: u64 = 8;
/// To receive and index a broadcast tuple costs a process about as much as to shuffle this many streamed rows.
const BROADCAST_COST: usize = 3;
/// One thread of each process indexes the held tuples while the others wait. So the held tuples may be at most this
/// many times one worker's part of the streamed rows. Beyond that, it is quicker to shuffle all the inputs.
const HELD_PER_STREAMED: usize = 4;
/// If a streamed input is a build side, it is indexed one morsel at a time. Such a morsel has at least this many
/// batches. Each starts a new local join, and at this size the startup cost is small compared with the morsel's own
/// work.
const MIN_MORSEL_BATCHES: usize = 16;

/// Buffering a row for a later scan costs about as much as reading this many rows again.
const KEEPING_COST: u64 = 4;

/// Returns whether the filters of later scans are selective enough for a shared scan to buffer just the rows that pass
/// them. So far, `passed` of `seen` rows have passed. The test is `passed <= seen / 4 + batch_rows`. The extra batch is
/// allowed because the first batch is too small a sample to judge by.
pub fn is_selective_enough_to_share(passed: u64, seen: u64, batch_rows: usize) -> bool {
    passed <= seen / KEEPING_COST + batch_rows as u64
}

/// Returns the size of a morsel, in tuples, for a streamed input that is not the root. Each such morsel is indexed, and
/// the held tuples probe it. The morsel has at least `held_rows` tuples, so that probing it with the held tuples costs
/// no more than indexing it.
pub fn indexed_morsel_rows(held_rows: f64, batch_rows: usize) -> f64 {
    held_rows.max(MIN_MORSEL_BATCHES as f64 * batch_rows as f64)
}

/// Holds what is known of an input's size before the input is read.
#[derive(Clone, Copy)]
pub struct InputSize {
    table: Option<usize>,
    /// The input has this many rows to read, before any filter.
    rows: u64,
    /// The flag is set if a predicate or a runtime filter may drop some of the rows.
    is_filtered: bool,
}

impl InputSize {
    /// The size of an operator that has been run to completion, and so has no rows left to read.
    pub const HELD: Self = Self::of_operator(0);

    pub const fn of_operator(rows: u64) -> Self {
        Self { table: None, rows, is_filtered: true }
    }

    pub fn of_table(scan: &Scan, rows: u64) -> Self {
        Self { table: Some(scan.table), rows, is_filtered: !scan.filters.is_empty() }
    }
}

/// One worker estimates that it will read `rows` tuples of an alias, of which `groups` are distinct.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct DistinctEstimate {
    pub rows: f64,
    pub groups: f64,
}

/// Says whether an input that does not stream is buffered as it is, or collapsed into weighted tuples.
#[derive(Clone, Copy)]
pub enum LoadMode {
    Hold,
    /// These aliases of the input's table are collapsed, all in one scan.
    Collapse(AliasSet),
}

pub struct LoadingRules {
    /// The settings and the kind of join allow these aliases to stream.
    pub streamable: AliasSet,
    /// The equal tuples of these aliases may be replaced by one weighted tuple.
    pub collapsible: AliasSet,
    pub batch_rows: usize,
    pub workers: usize,
    pub processes: usize,
}

/// The state of loading one join's inputs. The caller asks what to do next, and records each step that it has taken.
pub struct Loading<'a> {
    graph: &'a JoinGraph,
    /// The size of each alias.
    sizes: Vec<InputSize>,
    rules: LoadingRules,
    /// These aliases have not been read yet.
    waiting: AliasSet,
    collapsed: AliasSet,
}

impl<'a> Loading<'a> {
    pub fn new(graph: &'a JoinGraph, sizes: Vec<InputSize>, rules: LoadingRules) -> Self {
        Self { graph, waiting: AliasSet::first(sizes.len()), sizes, rules, collapsed: AliasSet::default() }
    }

    pub fn set_size(&mut self, alias: Alias, size: InputSize) {
        self.sizes[alias] = size;
    }

    fn is_at_least(&self, rows: u64, batches: u64) -> bool {
        rows / self.rules.batch_rows as u64 >= batches
    }

    /// Returns the smallest unread alias, which is the one to read next, or `None` if all have been read. Among the
    /// aliases of one table, a filtered alias goes first, so that it can give the others a runtime filter.
    pub fn next(&self) -> Option<Alias> {
        let is_unfiltered =
            |alias: Alias| !self.sizes[alias].is_filtered && self.runtime_filter_equalities(alias).is_empty();
        self.waiting.iter().min_by_key(|&alias| (self.sizes[alias].rows, self.sizes[alias].table, is_unfiltered(alias)))
    }

    /// Returns the unread aliases of the same table as `alias`, including `alias` itself.
    pub fn sharing(&self, alias: Alias) -> AliasSet {
        let table = self.sizes[alias].table;
        let is_sharing =
            |&other_alias: &Alias| other_alias == alias || table.is_some() && self.sizes[other_alias].table == table;
        self.waiting.iter().filter(is_sharing).collect()
    }

    /// Returns the equalities on which a loaded alias might give `alias` a runtime filter. Each has `alias` on its
    /// left.
    pub fn runtime_filter_equalities(&self, alias: Alias) -> Vec<Comparison> {
        // While any large input is unread, small inputs get filters too, because they may then filter the large input.
        let is_large = |waiting_alias: Alias| self.is_at_least(self.sizes[waiting_alias].rows, MIN_FILTERED_BATCHES);
        if !self.waiting.iter().any(is_large) {
            return Vec::new();
        }
        let is_small =
            |source: InputSize| source.is_filtered || source.rows.saturating_mul(SIZE_RATIO) <= self.sizes[alias].rows;
        let mut equalities = Vec::new();
        for comparison in &self.graph.comparisons {
            if comparison.operator == Operator::Equal && comparison.aliases().has(alias) {
                let equality = comparison.seen_from(AliasSet::only(alias));
                if !self.waiting.has(equality.right.alias) && is_small(self.sizes[equality.right.alias]) {
                    equalities.push(equality);
                }
            }
        }
        equalities
    }

    /// Returns the maximum number of keys in a runtime filter on `alias`, which is half the alias's rows. A filter with
    /// more keys is unlikely to drop enough rows.
    pub fn most_runtime_filter_keys(&self, alias: Alias) -> u64 {
        self.sizes[alias].rows / 2
    }

    /// Returns whether the scan of `alias` is large enough to be shared with the scans of joins higher in the query. A
    /// shared scan takes a collective, as a runtime filter does.
    pub fn is_worth_sharing(&self, alias: Alias) -> bool {
        self.is_at_least(self.sizes[alias].rows, MIN_FILTERED_BATCHES)
    }

    /// Records that the scan of `alias` skips some splits, and that the remaining splits have `rows` rows.
    pub fn note_skipped(&mut self, alias: Alias, rows: u64) {
        self.sizes[alias].rows = rows;
    }

    /// Returns `rows`, raised to the minimum size at which an input streams. Use it for a cardinality estimate that
    /// comes from another streaming join. Such an estimate rests on that stream's first rows, and so may be far too
    /// low. Streaming an input that turns out small costs little, while holding an input that turns out large costs a
    /// lot.
    pub fn raised_to_streaming_size(&self, rows: u64) -> u64 {
        rows.max(MIN_STREAMED_BATCHES * self.rules.batch_rows as u64)
    }

    /// Records that `alias` has a runtime filter.
    pub fn note_runtime_filter(&mut self, alias: Alias) {
        self.sizes[alias].is_filtered = true;
    }

    /// Returns whether `alias` could stream if it had `rows` rows: the rules allow it, it is large enough, and no other
    /// input is larger.
    pub fn might_stream(&self, alias: Alias, rows: u64) -> bool {
        let is_largest = self.sizes.iter().all(|other| other.rows <= rows);
        self.rules.streamable.has(alias) && self.is_at_least(rows, MIN_STREAMED_BATCHES) && is_largest
    }

    /// Returns the maximum number of tuples that the other inputs may hold together if `alias` is to stream.
    /// Broadcasting that many tuples to every process costs no more than shuffling `alias`. Returns `None` if `alias`
    /// will not stream, whatever the exact count is.
    pub fn most_held_beside(&self, alias: Alias) -> Option<u64> {
        let rows = self.sizes[alias].rows;
        if self.waiting != AliasSet::only(alias) || !self.might_stream(alias, rows) {
            return None;
        }
        let ratio = (BROADCAST_COST * self.rules.processes).max(self.rules.workers / HELD_PER_STREAMED);
        let most = rows / SIZE_RATIO.max(ratio as u64);
        // The sizes of the unfiltered tables alone may rule streaming out, which saves the collective that counts the
        // tuples. Only half of their rows are counted, because rows with NULL keys may have been dropped.
        let loaded = AliasSet::first(self.sizes.len()) - self.waiting - self.collapsed;
        let unfiltered = loaded.iter().map(|other_alias| self.sizes[other_alias]).filter(|size| !size.is_filtered);
        let unfiltered_rows: u64 = unfiltered.map(|size| size.rows).sum();
        (unfiltered_rows / 2 <= most).then_some(most)
    }

    pub fn note_streamed(&mut self, alias: Alias) {
        self.waiting = self.waiting - AliasSet::only(alias);
    }

    /// Returns the aliases that may be collapsed in the scan of `alias`. [`Self::load_mode`] needs their
    /// [`DistinctEstimate`]s.
    pub fn might_collapse(&self, alias: Alias) -> AliasSet {
        self.sharing(alias) & self.rules.collapsible
    }

    /// Returns which aliases, if any, the scan of `alias` should collapse. `distinct_estimates` has each worker's
    /// estimate for each alias of [`Self::might_collapse`].
    pub fn load_mode(&self, alias: Alias, distinct_estimates: &[(Alias, DistinctEstimate)]) -> LoadMode {
        let saving = |alias: Alias| {
            let own = distinct_estimates.iter().filter(|(estimated_alias, _)| *estimated_alias == alias);
            own.map(|(_, distinct_estimate)| distinct_estimate.rows - MIN_REDUCTION * distinct_estimate.groups)
                .sum::<f64>()
        };
        let collapsing: AliasSet = self.might_collapse(alias).iter().filter(|&alias| saving(alias) > 0.0).collect();
        if collapsing.is_empty() { LoadMode::Hold } else { LoadMode::Collapse(collapsing) }
    }

    /// Records that `alias` has been scanned. Returns the later aliases of the same table for which the scan must
    /// buffer its rows.
    pub fn note_loaded(&mut self, alias: Alias, load_mode: LoadMode) -> AliasSet {
        let sharing = self.sharing(alias);
        let loaded = match load_mode {
            LoadMode::Hold => AliasSet::only(alias),
            LoadMode::Collapse(aliases) => aliases,
        };
        self.waiting = self.waiting - loaded;
        self.rules.collapsible = self.rules.collapsible - sharing;
        let later = sharing - loaded;
        if let LoadMode::Collapse(aliases) = load_mode {
            self.collapsed = self.collapsed | aliases;
            // Reading a large table twice is cheaper than holding it, if its last alias can then stream.
            let might_stream = |last_alias: Alias| self.might_stream(last_alias, self.sizes[last_alias].rows);
            if self.waiting == later && later.single().is_some_and(might_stream) {
                return AliasSet::default();
            }
        }
        // The rows of the later aliases are already buffered, so streaming them would save nothing.
        self.rules.streamable = self.rules.streamable - later;
        later
    }
}
