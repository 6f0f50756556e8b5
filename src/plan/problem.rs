//! All that the planner is given.

use std::collections::BTreeSet;

use super::cost::{MOST_ROWS, product};
use super::{Output, Planner, Profile};
use crate::eval::may_fail;
use crate::join::Goal;
use crate::partition::Partitioner;
use crate::query::{AliasSet, ColumnId, ColumnInfo, Expr, JoinGraph, Storage};
use crate::stats::{Edge, Statistics};
use crate::totals::{Measure, Totals};

/// What the node above a join wants from it.
#[derive(Clone, Debug)]
pub struct Demand {
    pub goal: Goal,
    /// The columns that it needs row by row, rather than as totals.
    pub columns: BTreeSet<ColumnId>,
    pub totals: Totals,
    /// Outer and mark joins need one job, which gives the row ids of the matches itself.
    pub is_direct: bool,
}

#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub graph: &'a JoinGraph,
    pub statistics: &'a Statistics,
    pub demand: &'a Demand,
    pub columns: &'a [ColumnInfo],
    /// The alias that is read while it is joined.
    pub streamed: Option<usize>,
    /// The aliases whose tuples are weighted already.
    pub collapsed: AliasSet,
    /// The paper's k_P.
    pub workers: usize,
    pub processes: usize,
    pub batch_rows: usize,
    /// The bytes that a step may take in each process.
    pub room: f64,
    pub planner: Planner,
    pub partitioner: Partitioner,
    pub profile: &'a Profile,
}

impl Demand {
    /// With no totals.
    pub fn of(goal: Goal, columns: BTreeSet<ColumnId>) -> Self {
        Self { goal, columns, totals: Totals::default(), is_direct: false }
    }

    /// The alias on which a measure can be computed before the join.
    pub fn owner(measure: &Measure, graph: &JoinGraph) -> Option<usize> {
        graph.aliases_of(&measure.expr).single().filter(|_| !may_fail(&measure.expr))
    }

    /// The columns that the join's rows must have even if every alias is folded or collapsed that can be.
    pub fn listed(&self, graph: &JoinGraph) -> BTreeSet<ColumnId> {
        let late = self.totals.measures.iter().filter(|measure| Self::owner(measure, graph).is_none());
        &self.columns | &Expr::columns_of(late.map(|measure| &measure.expr))
    }

    /// The columns that the join's rows must have if nothing is.
    pub fn all_columns(&self) -> BTreeSet<ColumnId> {
        &self.columns | &Expr::columns_of(self.totals.measures.iter().map(|measure| &measure.expr))
    }

    /// Whether an alias may be folded or collapsed into weights.
    pub fn may_weigh(&self) -> bool {
        !self.is_direct || self.goal == Goal::Totals
    }

    pub fn lists_matches(&self) -> bool {
        self.goal != Goal::Matched
    }

    pub fn output(&self) -> Output {
        if self.goal == Goal::Totals { Output::Aggregated } else { Output::Written }
    }
}

impl Problem<'_> {
    pub fn all_aliases(&self) -> AliasSet {
        AliasSet::first(self.graph.aliases())
    }

    /// Those that have a column in [`Demand::listed`].
    pub fn listed_aliases(&self) -> AliasSet {
        let listed = self.demand.listed(self.graph);
        self.all_aliases()
            .iter()
            .filter(|&alias| !self.graph.columns_of(AliasSet::only(alias)).is_disjoint(&listed))
            .collect()
    }

    /// How many alternatives a search tries where there is one for each alias: all of them, up to 16 aliases.
    pub fn breadth(&self) -> usize {
        16 * 16 / self.graph.aliases()
    }

    pub fn edge(&self, edge: usize) -> &Edge {
        &self.statistics.edges[edge]
    }

    pub fn edges_within(&self, aliases: AliasSet) -> Vec<usize> {
        (0..self.statistics.edges.len()).filter(|&edge| aliases.covers(self.edge(edge).aliases)).collect()
    }

    /// The combinations of the aliases' tuples that pass the edges.
    pub fn rows(&self, aliases: AliasSet, edges: &[usize]) -> f64 {
        let sizes = aliases.iter().map(|alias| self.statistics.aliases[alias].rows);
        let selectivities = edges.iter().map(|&edge| self.edge(edge).selectivity);
        let cycles = self.statistics.cycles.iter().filter(|cycle| cycle.edges.iter().all(|edge| edges.contains(edge)));
        product(sizes.chain(selectivities).chain(cycles.map(|cycle| cycle.factor)))
    }

    pub fn result_rows(&self) -> f64 {
        self.rows(self.all_aliases(), &self.edges_within(self.all_aliases()))
    }

    /// At most how many rows are left if those that agree on `columns` become one.
    pub fn groups(&self, columns: &BTreeSet<ColumnId>) -> f64 {
        // Values that are equal may still be written differently, as the two zeros are.
        if self.demand.goal != Goal::Totals && !self.demand.columns.is_disjoint(columns) {
            return MOST_ROWS;
        }
        product(self.all_aliases().iter().map(|alias| {
            let own = &self.graph.columns_of(AliasSet::only(alias)) & columns;
            let rows = self.statistics.aliases[alias].rows.max(1.0);
            self.statistics.distinct_together(own.into_iter()).min(rows)
        }))
    }

    /// The keys and columns that evaluating the edges reads.
    pub fn reads(&self, edges: impl IntoIterator<Item = usize>) -> BTreeSet<ColumnId> {
        edges.into_iter().flat_map(|edge| &self.edge(edge).reads).copied().collect()
    }

    /// About how many 64-bit words a row of these columns takes.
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
