//! The choices that are made while a join's inputs are read, before there are samples to plan from.
//!
//! Inputs are read from the smallest up, so that one which has few rows left can sieve those that it must equal. An alias
//! whose tuples repeat is collapsed into weighted ones as it is read. An input that dwarfs all the others streams.

use serde::{Deserialize, Serialize};

use super::variant::LEAST_REPEATS;
use crate::query::{AliasSet, Comparison, JoinGraph, Operator, Scan};

/// In batches. A sieve takes two agreements among the workers, which is about what reading this much does.
const LEAST_SIEVED: u64 = 8;
/// In batches. Holding less takes a few tens of MiB at most, and leaves the planner all its partitioners.
const LEAST_STREAMED: u64 = 64;
/// One input dwarfs another that has this many times fewer rows. Then a copy of the smaller on each of a few workers is
/// still less than the larger, and most of the larger's keys are likely to have no partner in it.
const DWARFS: u64 = 8;
/// In batches. Each stretch that is indexed starts a local join anew, which should be little beside the stretch's own work.
const LEAST_INDEXED_STRETCH: usize = 16;

/// Keeping rows for a later scan costs about as much as reading this many times more.
const KEEPING_COST: u64 = 4;

/// Whether filters that have `passed` so many of the rows `seen` leave few. The first batch is too little to go by.
pub fn leaves_few(passed: u64, seen: u64, batch_rows: usize) -> bool {
    passed <= seen / KEEPING_COST + batch_rows as u64
}

/// How many streamed tuples are indexed at a time, beside `held_rows`. With at least as many as those, probing every
/// stretch costs no more than indexing it does.
pub fn indexed_stretch(held_rows: f64, batch_rows: usize) -> f64 {
    held_rows.max(LEAST_INDEXED_STRETCH as f64 * batch_rows as f64)
}

#[derive(Clone, Copy)]
pub struct InputSize {
    table: Option<usize>,
    /// Still to be read, before any filter.
    rows: u64,
    /// Whether a filter or a sieve may leave fewer.
    is_thinned: bool,
}

impl InputSize {
    /// The output of an operator that has been run already.
    pub const HELD: Self = Self::of_operator(0);

    pub const fn of_operator(rows: u64) -> Self {
        Self { table: None, rows, is_thinned: true }
    }

    pub fn of_table(scan: &Scan, rows: u64) -> Self {
        Self { table: Some(scan.table), rows, is_thinned: !scan.filters.is_empty() }
    }
}

/// One worker's estimate of an alias's tuples, and of how many of them differ.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Repetition {
    pub rows: f64,
    pub groups: f64,
}

/// What becomes of an input that does not stream.
#[derive(Clone, Copy)]
pub enum Treatment {
    Hold,
    /// These aliases of its table are collapsed, in one pass.
    Collapse(AliasSet),
}

pub struct LoadingRules {
    pub streamable: AliasSet,
    pub collapsible: AliasSet,
    pub batch_rows: usize,
    pub workers: usize,
}

pub struct Loading<'a> {
    graph: &'a JoinGraph,
    sizes: Vec<InputSize>,
    rules: LoadingRules,
    waiting: AliasSet,
    collapsed: AliasSet,
}

impl<'a> Loading<'a> {
    pub fn new(graph: &'a JoinGraph, sizes: Vec<InputSize>, rules: LoadingRules) -> Self {
        Self { graph, waiting: AliasSet::first(sizes.len()), sizes, rules, collapsed: AliasSet::default() }
    }

    pub fn set_size(&mut self, alias: usize, size: InputSize) {
        self.sizes[alias] = size;
    }

    fn is_at_least(&self, rows: u64, batches: u64) -> bool {
        rows / self.rules.batch_rows as u64 >= batches
    }

    /// The smallest input next. Among a table's aliases, one that will be thinned out, so that it can sieve the others.
    pub fn next(&self) -> Option<usize> {
        let is_whole = |alias: usize| !self.sizes[alias].is_thinned && self.sieving(alias).is_empty();
        self.waiting.iter().min_by_key(|&alias| (self.sizes[alias].rows, self.sizes[alias].table, is_whole(alias)))
    }

    /// The waiting aliases that read what `alias` does, itself included.
    pub fn sharing(&self, alias: usize) -> AliasSet {
        let table = self.sizes[alias].table;
        self.waiting
            .iter()
            .filter(|&other| other == alias || table.is_some() && self.sizes[other].table == table)
            .collect()
    }

    /// The equalities by which a loaded alias might sieve this one, which is on their left.
    pub fn sieving(&self, alias: usize) -> Vec<Comparison> {
        // A small table is sieved too, since it may then sieve a large one.
        if !self.waiting.iter().any(|waiting| self.is_at_least(self.sizes[waiting].rows, LEAST_SIEVED)) {
            return Vec::new();
        }
        let is_small =
            |source: InputSize| source.is_thinned || source.rows.saturating_mul(DWARFS) <= self.sizes[alias].rows;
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

    /// A sieve of more keys than half the rows that it tests is unlikely to drop enough of them.
    pub fn most_sieve_keys(&self, alias: usize) -> u64 {
        self.sizes[alias].rows / 2
    }

    /// A ride takes an agreement among the workers, like a sieve.
    pub fn takes_riders(&self, alias: usize) -> bool {
        self.is_at_least(self.sizes[alias].rows, LEAST_SIEVED)
    }

    /// Its filters have ruled out all of its splits but for `rows`.
    pub fn note_skipped(&mut self, alias: usize, rows: u64) {
        self.sizes[alias].rows = rows;
    }

    /// The rows to assume for an estimate that rests on the first rows of a stream, and so may be far too low. Beside small
    /// inputs, streaming few rows costs little, and holding many a lot.
    pub fn with_doubt(&self, rows: u64) -> u64 {
        rows.max(LEAST_STREAMED * self.rules.batch_rows as u64)
    }

    pub fn note_sieved(&mut self, alias: usize) {
        self.sizes[alias].is_thinned = true;
    }

    /// Whether `alias` would be the one to stream if it had `rows`, as far as the sizes so far tell.
    pub fn might_stream(&self, alias: usize, rows: u64) -> bool {
        let is_largest = self.sizes.iter().all(|other| other.rows <= rows);
        self.rules.streamable.has(alias) && self.is_at_least(rows, LEAST_STREAMED) && is_largest
    }

    /// The most tuples that the others may have for `alias` to stream: so few that a copy on every worker is still less
    /// than it. `None` if it will not stream in any case.
    pub fn most_held_beside(&self, alias: usize) -> Option<u64> {
        let rows = self.sizes[alias].rows;
        if self.waiting != AliasSet::only(alias) || !self.might_stream(alias, rows) {
            return None;
        }
        let most = rows / DWARFS.max(self.rules.workers as u64);
        // Where whole tables settle it, the workers need not wait for each other. Half their keys may be NULL.
        let loaded = AliasSet::first(self.sizes.len()) - self.waiting - self.collapsed;
        let whole = loaded.iter().map(|other| self.sizes[other]).filter(|size| !size.is_thinned);
        (whole.map(|size| size.rows).sum::<u64>() / 2 <= most).then_some(most)
    }

    pub fn note_streamed(&mut self, alias: usize) {
        self.waiting = self.waiting - AliasSet::only(alias);
    }

    /// The aliases whose [`Repetition`]s the treatment of `alias` depends on.
    pub fn might_collapse(&self, alias: usize) -> AliasSet {
        self.sharing(alias) & self.rules.collapsible
    }

    /// `repetitions` has an entry for each of those aliases and each worker.
    pub fn treatment(&self, alias: usize, repetitions: &[(usize, Repetition)]) -> Treatment {
        let saving = |alias: usize| {
            let own = repetitions.iter().filter(|(other, _)| *other == alias);
            own.map(|(_, repetition)| repetition.rows - LEAST_REPEATS * repetition.groups).sum::<f64>()
        };
        let collapsing: AliasSet = self.might_collapse(alias).iter().filter(|&alias| saving(alias) > 0.0).collect();
        if collapsing.is_empty() { Treatment::Hold } else { Treatment::Collapse(collapsing) }
    }

    /// Returns the later aliases of the same table for which its rows should be kept.
    pub fn note_loaded(&mut self, alias: usize, treatment: Treatment) -> AliasSet {
        let sharing = self.sharing(alias);
        let loaded = match treatment {
            Treatment::Hold => AliasSet::only(alias),
            Treatment::Collapse(aliases) => aliases,
        };
        self.waiting = self.waiting - loaded;
        self.rules.collapsible = self.rules.collapsible - sharing;
        let later = sharing - loaded;
        if let Treatment::Collapse(aliases) = treatment {
            self.collapsed = self.collapsed | aliases;
            // Reading a large table twice beats holding it, if all that is left of it can stream.
            if later
                .single()
                .is_some_and(|last| self.waiting == later && self.might_stream(last, self.sizes[last].rows))
            {
                return AliasSet::default();
            }
        }
        // The rows that are kept are not read again, so nothing is gained by streaming them.
        self.rules.streamable = self.rules.streamable - later;
        later
    }
}
