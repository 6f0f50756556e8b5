//! Classifies the predicates of a best match as filters, equalities, inequalities on an axis, or residual checks.
//!
//! The two *sides* are the probes and the partners. An *axis* is a key of the partners that inequalities compare with
//! the probe, as `b.t` is in `b.t <= a.t`. A *check* is a predicate that is evaluated on each candidate pair. A *score*
//! is an ORDER BY key of the match.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::column::TextPool;
use crate::query::{Best, ColumnId, Expr, Function, JoinGraph, Key, KeyForm, Operator, OrderKey, Pick};
use crate::rewrite::by_chords;

#[derive(Clone)]
pub struct BestPlan {
    /// `columns` holds the columns of each side, indexed by [`Best::PROBES`] and [`Best::PARTNERS`].
    pub columns: Vec<BTreeSet<ColumnId>>,
    /// `filters` holds the predicates that read only one side, indexed like `columns`.
    pub filters: Vec<Vec<Expr>>,
    /// `equalities` holds the equality predicates, each as the probes' key and then the partners' key.
    pub equalities: Vec<[Key; 2]>,
    pub axes: Vec<KeyAxis>,
    /// `checks` holds the residual predicates, which keys cannot decide. They are evaluated on each candidate pair.
    pub checks: Vec<Expr>,
    /// `checks_for_bounds` is the conjunction of the checks, in the form on which interval arithmetic gives the
    /// tightest bounds.
    pub checks_for_bounds: Expr,
    pub scores: Vec<Score>,
    pub count: usize,
    pub pick: Pick,
    pub output: BTreeSet<ColumnId>,
    /// `spare_column` is the first column id that no column or key uses. This id and all later ids are free for
    /// temporary columns.
    pub spare_column: ColumnId,
    /// `key_pool` is the process's pool of interned texts, whose codes may serve as the equality keys of texts. It is
    /// `None` if the query runs in several processes, because each process would give a text a different code.
    pub key_pool: Option<Arc<TextPool>>,
}

/// `KeyAxis` is a key of the partners, with the inequalities `key θ limit` on it. Each `limit` is computed from the
/// probe.
#[derive(Clone)]
pub struct KeyAxis {
    pub key: Key,
    pub limits: Vec<(Operator, Key)>,
}

/// One ORDER BY key of the match.
#[derive(Clone)]
pub struct Score {
    pub key: OrderKey,
    pub reads: Reads,
    pub for_bounds: Expr,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Reads {
    /// The score reads only the probe, or no column at all.
    Probe,
    Partner,
    Both,
}

impl BestPlan {
    pub fn new(
        graph: &JoinGraph,
        order: &[OrderKey],
        count: u64,
        pick: Pick,
        output: BTreeSet<ColumnId>,
        key_pool: Option<Arc<TextPool>>,
    ) -> Self {
        let mut scores: Vec<Score> = order.iter().map(|key| Score::new(key, graph)).collect();
        scores.retain(|score| score.reads != Reads::Probe || pick == Pick::Overall);
        let for_bounds = graph.checks.iter().map(|check| check.for_bounds.as_ref().unwrap_or(&check.expr).clone());
        let mut plan = Self {
            columns: graph.columns.clone(),
            filters: graph.filters.clone(),
            equalities: Vec::new(),
            axes: Vec::new(),
            checks: graph.checks.iter().map(|check| check.expr.clone()).collect(),
            checks_for_bounds: Expr::connect(Function::And, for_bounds),
            scores,
            count: count.try_into().unwrap_or(usize::MAX),
            pick,
            output,
            spare_column: graph.next_key_column(),
            key_pool,
        };
        for comparison in &graph.comparisons {
            let comparison = comparison.seen_from([Best::PARTNERS].into_iter().collect());
            let [partner, probe] = [comparison.left, comparison.right].map(|side| graph.key(side.key).clone());
            // A text pattern, as in LIKE, is relaxed to a range of keys. If the pattern has a wildcard in its middle,
            // that range also contains texts that do not match, so the predicate must be checked too.
            let has_pattern = [&partner, &probe].iter().any(|key| matches!(key.form, KeyForm::Pattern { .. }));
            if has_pattern || comparison.operator == Operator::NotEqual {
                plan.check(&graph.conditions[comparison.condition].1);
            }
            match comparison.operator {
                Operator::Equal => plan.equalities.push([probe, partner]),
                Operator::NotEqual => {}
                operator => plan.limit(partner, operator, probe),
            }
        }
        plan
    }

    fn check(&mut self, condition: &Expr) {
        if !self.checks.contains(condition) {
            self.checks.push(condition.clone());
            self.checks_for_bounds = Expr::connect(Function::And, [self.checks_for_bounds.clone(), condition.clone()]);
        }
    }

    fn limit(&mut self, key: Key, operator: Operator, limit: Key) {
        match self.axes.iter_mut().find(|axis| axis.key == key) {
            Some(axis) => axis.limits.push((operator, limit)),
            None => self.axes.push(KeyAxis { key, limits: vec![(operator, limit)] }),
        }
    }

    /// Returns whether [`SortedRuns`](super::runs::SortedRuns) can serve as the index. That requires each probe's best
    /// partners to be adjacent in one sort order, so all of these must hold:
    ///
    /// - There is at most one axis, and the first score, if any, orders the partners as that axis does.
    /// - Every score reads only the partner.
    /// - There are no checks.
    /// - The top k is per probe, rather than of the whole join.
    pub fn suits_runs(&self, scores: &[Score]) -> bool {
        let is_led_by_axis = match (&self.axes[..], scores.first()) {
            ([], _) | ([_], None) => true,
            ([axis], Some(first)) => axis.follows(&first.key.expr),
            _ => false,
        };
        let is_fixed = scores.iter().all(|score| score.reads == Reads::Partner);
        is_led_by_axis && is_fixed && self.checks.is_empty() && self.pick != Pick::Overall
    }

    /// Returns the columns that the checks and scores read.
    pub fn evaluated_columns(&self) -> BTreeSet<ColumnId> {
        Expr::columns_of(self.checks.iter().chain(self.scores.iter().map(|score| &score.key.expr)))
    }

    /// Returns this plan with an output that also has the columns that the scores read.
    pub fn with_scores_in_output(&self) -> Self {
        let scored = Expr::columns_of(self.scores.iter().map(|score| &score.key.expr));
        Self { output: &self.output | &scored, ..self.clone() }
    }

    /// Returns the columns that the partner index is built from or must keep.
    pub fn indexed_columns(&self) -> BTreeSet<ColumnId> {
        let keyed = Expr::columns_of(self.axes.iter().flat_map(|axis| axis.key.form.exprs()));
        &(&keyed | &self.evaluated_columns()) | &self.output
    }
}

impl KeyAxis {
    /// Returns whether the axis's key orders the partners just as `expr` does.
    pub(super) fn follows(&self, expr: &Expr) -> bool {
        let KeyForm::Ordered(own) = &self.key.form else { return false };
        let is_exact_cast = own.is_widening() && !own.ty.is_float();
        own == expr || is_exact_cast && own.as_call().is_some_and(|(_, operands)| operands[0] == *expr)
    }
}

impl Score {
    fn new(key: &OrderKey, graph: &JoinGraph) -> Self {
        let aliases = graph.aliases_of(&key.expr);
        let reads = match (aliases.has(Best::PROBES), aliases.has(Best::PARTNERS)) {
            (_, false) => Reads::Probe,
            (false, true) => Reads::Partner,
            (true, true) => Reads::Both,
        };
        let for_bounds = by_chords(&key.expr, &|part| graph.aliases_of(part)).unwrap_or_else(|| key.expr.clone());
        Self { key: key.clone(), reads, for_bounds }
    }
}
