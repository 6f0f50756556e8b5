//! The plan of a local join, as plain data. Inputs are named by their positions in the job.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::boxes::Bounding;
use crate::query::{ColumnId, Comparison, Dimension, Expr, Operator};
use crate::totals::Totals;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LocalPlan {
    /// In order. A branch is folded only after those that hang from it.
    pub folds: Vec<Fold>,
    /// The inputs that are listed.
    pub core: Listing,
    pub goal: Goal,
    pub totals: Totals,
    pub output: BTreeSet<ColumnId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Goal {
    /// Every result row.
    Rows,
    /// Weighted rows, for an aggregate.
    Totals,
    /// The root's rows that have a match.
    Matched,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Listing {
    pub root: usize,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Step {
    pub input: usize,
    pub access: Access,
    pub checks: Vec<Expr>,
    /// The one earlier input that this step probes from, where its tuples without a partner are removed beforehand.
    pub reduces: Option<usize>,
    /// Whether its tuples match so often that it pays to put their columns in the order of the index.
    pub is_reordered: bool,
    /// An estimate of the candidates that are tested.
    pub tried_pairs: f64,
}

/// How an index serves a step's comparisons. Each has the indexed input on its left.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Access {
    pub equalities: Vec<Comparison>,
    /// The sort order within equal keys. A lone `<>` may stand here too.
    pub range: Option<Dimension>,
    /// A second dimension, and how far apart the keys of a match usually may lie in it.
    pub strips: Option<(Dimension, f64)>,
    /// A tree of boxes within equal keys, in place of those two. Its condition implies the filters and the step's checks.
    pub boxes: Option<Bounding>,
    /// Tested on each candidate.
    pub filters: Vec<Comparison>,
}

/// Replaces the inputs of `branch.steps` by weights on `branch.root`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fold {
    pub branch: Listing,
    pub method: FoldMethod,
    /// Whether the totals are worked out only once for each distinct set of the parent's keys.
    pub is_memoised: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum FoldMethod {
    /// One input whose matches are runs of its index: prefix sums, or a segment tree. In a tree of boxes, only the matches
    /// at the edge of the condition are listed.
    Ranges,
    /// Lists the branch's matches.
    Listed,
}

impl Fold {
    /// The input whose tuples are swept rather than indexed, unless one order turns out to serve both its inequalities.
    pub fn swept_input(&self) -> Option<usize> {
        let step = self.branch.steps.first().filter(|_| self.method == FoldMethod::Ranges)?;
        step.access.may_need_sweep().then_some(step.input)
    }
}

impl Listing {
    /// The inputs in the order in which they are bound.
    pub fn inputs(&self) -> impl Iterator<Item = usize> {
        std::iter::once(self.root).chain(self.steps.iter().map(|step| step.input))
    }

    /// The columns of any input that its steps probe with or check.
    pub fn reads(&self) -> BTreeSet<ColumnId> {
        let mut columns = Expr::columns_of(self.steps.iter().flat_map(|step| &step.checks));
        columns.extend(self.steps.iter().flat_map(|step| step.access.probed()));
        columns
    }
}

impl Access {
    /// Whether it has inequalities on two keys, so that a probe's matches need not be one run.
    pub fn may_need_sweep(&self) -> bool {
        self.range.is_some_and(|range| range.second.is_some() && !range.is_band())
    }

    /// The columns that probes must have.
    pub fn probed(&self) -> BTreeSet<ColumnId> {
        let mut columns: BTreeSet<ColumnId> = self.comparisons().map(|comparison| comparison.right.key).collect();
        columns.extend(self.boxes.iter().flat_map(|boxes| &boxes.condition.columns() - &boxes.own));
        columns
    }

    pub fn comparisons(&self) -> impl Iterator<Item = Comparison> {
        let dimensions = self.range.into_iter().chain(self.strips.map(|(strips, _)| strips));
        self.equalities.iter().chain(&self.filters).copied().chain(dimensions.flat_map(Dimension::comparisons))
    }
}

impl Step {
    /// The algorithm's name, as `explain` gives it.
    pub fn algorithm(&self) -> String {
        let range = self.access.range.map(|range| match range.second {
            _ if self.access.strips.is_some() => "2-D band",
            None if range.first.operator == Operator::NotEqual => "all but one run",
            None => "range",
            Some(_) if range.is_band() => "band",
            Some(second) if second.right == range.first.right => "interval lookup",
            Some(_) => "overlap or dominance",
        });
        let range = if self.access.boxes.is_some() { Some("tree of boxes") } else { range };
        match (self.access.equalities.is_empty(), range) {
            (true, None) if self.checks.is_empty() => "cross product".into(),
            (true, None) => "nested loop".into(),
            (true, Some(range)) => range.into(),
            (false, None) => "hash".into(),
            (false, Some(range)) => format!("hash + {range}"),
        }
    }
}
