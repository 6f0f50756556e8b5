//! Defines the planner's input: the join graph, its statistics, what the consumer needs, and the available resources.
//!
//! The *consumer* is the operator above the join. A *step* is a part of a query that asks for its own memory grant,
//! such as one job.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::cost::{MAX_ROWS, product};
use super::{OutputKind, Planner, Profile};
use crate::eval::may_fail;
use crate::join::Goal;
use crate::partition::Partitioner;
use crate::query::{Alias, AliasSet, ColumnId, ColumnInfo, Expr, JoinGraph, Storage};
use crate::stats::{Edge, Statistics};
use crate::totals::{Measure, Totals};

/// A demand says what the operator above a join needs from the join.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Demand {
    pub goal: Goal,
    /// The operator needs these columns row by row, rather than as totals.
    pub columns: BTreeSet<ColumnId>,
    pub totals: Totals,
    /// The flag is set for outer joins and for mark joins (EXISTS and IN). Such a join must run as one job, which
    /// itself outputs the row ids of the matches.
    pub needs_one_job: bool,
}

#[derive(Clone, Copy)]
pub struct PlanningProblem<'a> {
    pub graph: &'a JoinGraph,
    pub statistics: &'a Statistics,
    pub demand: &'a Demand,
    pub columns: &'a [ColumnInfo],
    /// The alias that is joined while it is read, if there is one. [`super::loading`] says when an alias streams.
    pub streamed: Option<Alias>,
    /// These aliases were collapsed into weighted tuples when they were read.
    pub collapsed: AliasSet,
    /// The number of available workers (the paper's k_P).
    pub workers: usize,
    pub processes: usize,
    /// The largest process has this share of the workers, and so of evenly partitioned rows.
    pub largest_share: f64,
    pub batch_rows: usize,
    /// The memory grant: the number of bytes that a step may use in each process.
    pub grant: f64,
    pub planner: Planner,
    pub partitioner: Partitioner,
    pub profile: &'a Profile,
}

impl Demand {
    /// Returns a demand with no totals.
    pub fn of(goal: Goal, columns: BTreeSet<ColumnId>) -> Self {
        Self { goal, columns, totals: Totals::default(), needs_one_job: false }
    }

    /// Returns the alias on whose tuples a measure can be computed before the join. Returns `None` if the measure must
    /// be computed after the join, for either of two reasons:
    ///
    /// - It reads several aliases, or none.
    /// - It may raise an error. The join might drop the failing tuple, and then the query must not fail.
    pub fn owner(measure: &Measure, graph: &JoinGraph) -> Option<Alias> {
        graph.aliases_of(&measure.expr).single().filter(|_| !may_fail(&measure.expr))
    }

    /// Returns the columns that the join's rows must have, even if every possible alias is folded or collapsed.
    pub fn listed(&self, graph: &JoinGraph) -> BTreeSet<ColumnId> {
        let late = self.totals.measures.iter().filter(|measure| Self::owner(measure, graph).is_none());
        &self.columns | &Expr::columns_of(late.map(|measure| &measure.expr))
    }

    /// Returns the columns that the join's rows must have if no alias is folded or collapsed.
    pub fn all_columns(&self) -> BTreeSet<ColumnId> {
        &self.columns | &Expr::columns_of(self.totals.measures.iter().map(|measure| &measure.expr))
    }

    /// Returns whether aliases may be folded or collapsed into weights.
    pub fn may_weigh(&self) -> bool {
        !self.needs_one_job || self.goal == Goal::Totals
    }

    pub fn lists_matches(&self) -> bool {
        self.goal != Goal::Matched
    }

    pub fn output(&self) -> OutputKind {
        if self.goal == Goal::Totals { OutputKind::Aggregated } else { OutputKind::Written }
    }
}

impl PlanningProblem<'_> {
    pub fn all_aliases(&self) -> AliasSet {
        AliasSet::first(self.graph.alias_count())
    }

    /// Returns the aliases that the consumer reads row by row, rather than as totals. These aliases have a column in
    /// [`Demand::listed`], and cannot be folded.
    pub fn listed_aliases(&self) -> AliasSet {
        let listed = self.demand.listed(self.graph);
        self.all_aliases()
            .iter()
            .filter(|&alias| !self.graph.columns_of(AliasSet::only(alias)).is_disjoint(&listed))
            .collect()
    }

    /// Returns a limit on the planner's searches, `256 / aliases`, which bounds the planning time. A search with one
    /// option per alias, such as the choice of a local join's root, tries at most this many options. So with up to 16
    /// aliases it tries them all.
    pub fn breadth(&self) -> usize {
        16 * 16 / self.graph.alias_count()
    }

    pub fn edge(&self, edge: usize) -> &Edge {
        &self.statistics.edges[edge]
    }

    pub fn edges_within(&self, aliases: AliasSet) -> Vec<usize> {
        (0..self.statistics.edges.len()).filter(|&edge| aliases.covers(self.edge(edge).aliases)).collect()
    }

    /// Estimates the cardinality of the join of `aliases` on `edges`. Edges are assumed to be independent, except in
    /// the cycles that the statistics have measured.
    pub fn cardinality(&self, aliases: AliasSet, edges: &[usize]) -> f64 {
        let sizes = aliases.iter().map(|alias| self.statistics.aliases[alias].rows);
        let selectivities = edges.iter().map(|&edge| self.edge(edge).selectivity);
        let cycles = self.statistics.cycles.iter().filter(|cycle| cycle.edges.iter().all(|edge| edges.contains(edge)));
        product(sizes.chain(selectivities).chain(cycles.map(|cycle| cycle.factor)))
    }

    pub fn result_rows(&self) -> f64 {
        self.cardinality(self.all_aliases(), &self.edges_within(self.all_aliases()))
    }

    /// Estimates an upper bound on the number of distinct values of `columns`. That many rows remain if rows are
    /// collapsed on those columns. Returns [`MAX_ROWS`] if such rows must not be collapsed.
    pub fn groups(&self, columns: &BTreeSet<ColumnId>) -> f64 {
        // Unless an aggregate consumes the join, rows are never collapsed on output columns, because equal values such
        // as 0.0 and -0.0 may print differently.
        if self.demand.goal != Goal::Totals && !self.demand.columns.is_disjoint(columns) {
            return MAX_ROWS;
        }
        product(self.all_aliases().iter().map(|alias| {
            let own = &self.graph.columns_of(AliasSet::only(alias)) & columns;
            let rows = self.statistics.aliases[alias].rows.max(1.0);
            self.statistics.distinct_together(own.into_iter()).min(rows)
        }))
    }

    /// Returns the keys and columns that are read to evaluate the edges.
    pub fn reads(&self, edges: impl IntoIterator<Item = usize>) -> BTreeSet<ColumnId> {
        edges.into_iter().flat_map(|edge| &self.edge(edge).reads).copied().collect()
    }

    /// Estimates how many 64-bit words a row of these columns takes.
    pub fn words<'c>(&self, columns: impl IntoIterator<Item = &'c ColumnId>) -> f64 {
        let of = |id: &ColumnId| match self.columns.get(id.0 as usize).map(|column| column.ty.storage()) {
            Some(Storage::Text) => 4.0,
            Some(Storage::Wide) => 2.0,
            None if *id >= Totals::WEIGHT => 2.0,
            _ => 1.0,
        };
        columns.into_iter().map(of).sum()
    }
}
