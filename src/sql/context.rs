//! What the expressions of one SELECT see, and what they leave for it to build.

use std::collections::BTreeSet;

use super::scope::Scope;
use crate::query::{Aggregate, ColumnId, Expr, Frame, JoinInput, JoinKind, Node, OrderKey, Window};

#[derive(Default)]
pub struct Context {
    pub scope: Scope,
    pub aggregates: Vec<(ColumnId, Aggregate)>,
    pub subqueries: Vec<Subquery>,
    pub windows: Vec<Window>,
    /// Those of the WINDOW clause.
    pub named_windows: Vec<(String, Over)>,
    /// Only in the clauses of a SELECT, not in ON or LIMIT.
    pub allows_windows: bool,
}

/// What follows OVER.
#[derive(Clone, Default)]
pub struct Over {
    pub partition: Vec<Expr>,
    pub order: Vec<OrderKey>,
    pub frame: Option<Frame>,
}

/// A subquery that is bound but not yet joined. The join gives each outer row once, with a mark or the subquery's columns.
pub struct Subquery {
    pub kind: JoinKind,
    /// It may read the outer row.
    pub input: JoinInput,
    /// When a row of the subquery matches an outer row.
    pub conditions: Vec<Expr>,
    /// With their number: the rows that it and the subquery before it replay.
    pub shared: Option<(usize, Node)>,
}

/// An entry of the SELECT list.
#[derive(Clone)]
pub struct Item {
    pub name: String,
    pub expr: Expr,
    /// Its SQL, where binding that again would not give this column: it has a subquery, or comes before a UNION.
    pub written: Option<String>,
}

impl Item {
    pub fn new(name: String, expr: Expr) -> Self {
        Self { name, expr, written: None }
    }
}

/// A bound query, with the names of its columns.
#[derive(Clone)]
pub struct Selection {
    pub node: Node,
    pub columns: Vec<(String, ColumnId)>,
}

impl Context {
    pub fn of(scope: Scope) -> Self {
        Self { scope, ..Self::default() }
    }

    pub fn has_aggregate(&self, expr: &Expr) -> bool {
        let used = expr.columns();
        let aggregated = self.aggregates.iter().map(|(id, _)| *id);
        !self.aggregates.is_empty() && !self.with_dependents(aggregated.collect()).is_disjoint(&used)
    }

    pub fn has_window(&self, expr: &Expr) -> bool {
        !self.windows.is_empty() && !self.after_windows().is_disjoint(&expr.columns())
    }

    /// The columns of the windows, and of the subqueries that read those.
    fn after_windows(&self) -> BTreeSet<ColumnId> {
        self.with_dependents(self.windows.iter().flat_map(Window::columns).collect())
    }

    /// With those of the subqueries that read any of them.
    pub fn with_dependents(&self, mut columns: BTreeSet<ColumnId>) -> BTreeSet<ColumnId> {
        for subquery in &self.subqueries {
            if !subquery.reads().is_disjoint(&columns) {
                columns.extend(subquery.gives());
            }
        }
        columns
    }
}

impl Subquery {
    /// The columns that it adds.
    pub fn gives(&self) -> BTreeSet<ColumnId> {
        if let JoinKind::Mark(mark) = self.kind { [mark].into() } else { self.input.node.columns() }
    }

    /// Of the rows outside it.
    pub fn reads(&self) -> BTreeSet<ColumnId> {
        &(&self.input.node.outer_columns() | &Expr::columns_of(&self.conditions)) - &self.input.node.columns()
    }

    pub fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        self.input.node.all_exprs_mut().into_iter().chain(&mut self.conditions)
    }

    pub fn attach(self, input: JoinInput) -> JoinInput {
        let alias = input.alias.clone();
        let mut node = Node::joined(self.kind, [input, self.input], self.conditions);
        if let Some((number, shared)) = self.shared {
            node = Node::With { number, shared: shared.into(), body: node.into() };
        }
        JoinInput::new(alias, node)
    }
}

/// Joins each subquery to the rows of `input`, and keeps those for which all `conditions` hold.
pub fn restrict(mut input: JoinInput, conditions: Vec<Expr>, subqueries: Vec<Subquery>) -> JoinInput {
    for subquery in subqueries {
        input = subquery.attach(input);
    }
    input.node = input.node.filtered(conditions);
    input
}
